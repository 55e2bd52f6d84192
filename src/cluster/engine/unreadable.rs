//! Reading around bad sectors. Metadata is read many sectors at a time, and one that fails must not
//! cost its neighbours.

use crate::cluster::commit::ClusterDisk;
use crate::cluster::extents::Extents;
use crate::cluster::slot::{Slot, has_end_mark};
use crate::device::{SECTOR_SIZE, Storage};
use crate::error::{Error, ErrorKind, Result};

const SECTOR: u64 = SECTOR_SIZE as u64;

/// A card can take seconds to fail a read, so one stretch is given up after this many.
const MAX_BAD_SECTORS: usize = 64;

/// A directory's slots, up to its end mark and perhaps a little further. Those of a sector that
/// cannot be read come as unused ones, and then there is the first such failure too.
pub(crate) fn readable_slots<D: ClusterDisk>(
    disk: &D,
    clusters: &Extents,
) -> Result<(Vec<u8>, Option<Error>)> {
    match disk.read_slots(clusters) {
        Err(error) if error.kind() == ErrorKind::Io => {}
        read => return read.map(|bytes| (bytes, None)),
    }
    let size = Slot(disk.slots_of_directory(clusters)).position();
    let spans = disk.spans_of_directory(clusters, 0..size);
    let (mut bytes, mut failures) = (Vec::new(), Vec::new());
    for offset in spans.into_iter().flat_map(|span| span.step_by(SECTOR_SIZE)) {
        let mut sector = [0; SECTOR_SIZE];
        if let Err(error) = disk.read_metadata(&mut sector, offset) {
            sector.fill(D::UNUSED_MARK);
            failures.push(error);
        }
        bytes.extend(sector);
        if has_end_mark(&sector) || failures.len() == MAX_BAD_SECTORS {
            break;
        }
    }
    bytes.truncate(size as usize);
    Ok((bytes, failures.into_iter().next()))
}

/// Reads around the cache, and gives `filler` for the bytes of each sector that cannot be read.
/// It fails only if there are too many of those.
pub(crate) fn read_or_fill(
    disk: &Storage,
    buffer: &mut [u8],
    offset: u64,
    filler: u8,
) -> Result<()> {
    if disk.read(buffer, offset).is_ok() {
        return Ok(());
    }
    let (mut rest, mut at, mut failures) = (buffer, offset, 0);
    while !rest.is_empty() {
        let length = rest.len().min((SECTOR - at % SECTOR) as usize);
        let (part, after) = rest.split_at_mut(length);
        match disk.read(part, at) {
            Ok(()) => {}
            Err(error) if failures == MAX_BAD_SECTORS => return Err(error),
            Err(_) => {
                part.fill(filler);
                failures += 1;
            }
        }
        (rest, at) = (after, at + length as u64);
    }
    Ok(())
}

/// Tells a reader that the backup stands in for a boot sector with this `flaw`. Whoever wanted to
/// write is told why the volume is read-only instead.
pub(crate) fn warn_of_backup(disk: &Storage, flaw: &str) {
    if !disk.is_writable() {
        log::warn!("{}{flaw}, so the backup boot sector is used", disk.device().name().prefix());
    }
}
