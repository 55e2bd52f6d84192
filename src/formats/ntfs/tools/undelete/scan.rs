//! Records in free clusters. A format writes a new, small MFT, and leaves the rest of the old one.
//! Each record made since Windows XP has its own number in it, so they still make a tree.

use std::ops::Range;

use crate::device::human_size;
use crate::formats::ntfs::disk::Disk;
use crate::formats::ntfs::layout::record::Record;
use crate::jobs::deleted::ScanProgress;

const BYTES_PER_READ: u64 = 1 << 20;

/// Gives `visit` each record in the `free` clusters, after the byte where it lies. It skips the
/// holes of a sparse image, and goes on past what cannot be read.
pub(super) fn scan(
    disk: &Disk,
    free: &[Range<u64>],
    progress: ScanProgress<'_>,
    mut visit: impl FnMut(u64, Record),
) {
    let (cluster_size, record_size) = (disk.geometry.cluster_size, disk.geometry.record_size);
    let step = cluster_size.min(record_size);
    let spans =
        free.iter().map(|run| run.start * cluster_size..disk.size().min(run.end * cluster_size));
    let spans = spans.filter(|span| !span.is_empty());
    let total = spans.clone().map(|span| span.end - span.start).sum();
    let (mut done, mut unreadable, mut bytes) = (0, 0, Vec::new());
    for span in spans {
        let mut at = span.start;
        while let Some(stored) = first_stored(disk, at..span.end) {
            let start = stored.start - stored.start % step;
            at = stored.end.next_multiple_of(step).min(start + BYTES_PER_READ).min(span.end);
            // The last record may reach past the end of this batch.
            bytes.resize((span.end.min(at + record_size) - start) as usize, 0);
            if disk.storage.read(&mut bytes, start).is_err() {
                unreadable += at - start;
                continue;
            }
            for offset in (start..at).step_by(step as usize) {
                let found = bytes[(offset - start) as usize..].get(..record_size as usize);
                found
                    .and_then(Record::parse_stray)
                    .into_iter()
                    .for_each(|record| visit(offset, record));
            }
            progress(done + at - span.start, total);
        }
        done += span.end - span.start;
    }
    if unreadable > 0 {
        log::warn!("{} of free space could not be read", human_size(unreadable));
    }
}

/// The first of some `bytes` of the volume that are not in a hole of its image.
fn first_stored(disk: &Disk, bytes: Range<u64>) -> Option<Range<u64>> {
    let (window, start) = (disk.storage.device(), disk.storage.device().range().start);
    match window.image() {
        _ if bytes.is_empty() => None,
        Some(image) => {
            let stored = image.first_stored(start + bytes.start..start + bytes.end)?;
            Some(stored.start - start..stored.end - start)
        }
        None => Some(bytes),
    }
}
