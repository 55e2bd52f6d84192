//! Going through every record of the MFT, for the jobs that look at a whole volume.

use crate::device::counted;
use crate::formats::ntfs::layout::record::{Record, RecordHeader};
use crate::formats::ntfs::layout::reference::RecordNumber;
use crate::formats::ntfs::mft::Mft;

const BYTES_PER_READ: u64 = 1 << 20;

/// Gives `visit` each record that can be read, whether it is in use or not, and warns of the others.
pub(crate) fn for_each_record(mft: &Mft, mut visit: impl FnMut(Record)) {
    let size = mft.disk.geometry.record_size;
    let (count, batch) = (mft.record_count().min(mft.disk.size() / size), BYTES_PER_READ / size);
    let mut unreadable = 0;
    for first in (0..count).step_by(batch as usize) {
        let numbers = first..count.min(first + batch);
        let bytes =
            mft.disk.read_stored(&mft.table, mft.bytes_of(numbers.clone())).unwrap_or_default();
        let mut stored = bytes.chunks(size as usize);
        for number in numbers.map(RecordNumber) {
            let record = match stored.next() {
                // It has never been used.
                Some([0, 0, 0, 0, ..]) if !number.is_mirrored() => continue,
                Some(bytes) if bytes.starts_with(&RecordHeader::MAGIC) && !number.is_mirrored() => {
                    Record::parse(number, bytes.to_vec())
                }
                // One bad sector must not cost the whole batch.
                _ => mft.record(number),
            };
            match record {
                Ok(record) => visit(record),
                Err(_) => unreadable += 1,
            }
        }
    }
    if unreadable > 0 {
        log::warn!("{} could not be read", counted(unreadable, "MFT record"));
    }
}
