//! What a run on a failing device leaves for the next: a mapfile in the folder, which has the
//! content that is saved as finished. The next run reads none of that again, and comes to the places
//! that have failed last.

use std::fs::File;
use std::io::{self, BufReader, Write};
use std::ops::Range;

use rangemap::RangeSet;
use rustix::fs::{AtFlags, Mode, OFlags, openat, unlinkat};

use super::disk::Disk;
use crate::device::{BlockStatus, Health, Mapfile};

pub(crate) const MAP_NAME: &str = "userfat-progress.map";
const HEADING: &str = "# Mapfile. Created by userfat rescue, of the disk";
/// The start of a volume that has its serial number in any format.
const IDENTIFYING_BYTES: usize = 2048;

#[derive(Default)]
pub(super) struct Resume {
    heading: String,
    /// The content that an earlier run has saved.
    pub finished: RangeSet<u64>,
    /// What it could not read, or has died of.
    pub failed: RangeSet<u64>,
    /// The part of that which is bad for sure.
    pub bad: RangeSet<u64>,
    /// Whether there is a map, of this disk or of another.
    is_there: bool,
}

impl Resume {
    /// Anything but our own map of this very disk counts as none.
    pub fn load(folder: &File, disk: &Disk) -> Self {
        let mut checksum = crc32fast::Hasher::new();
        for area in &disk.areas {
            let mut start = [0; IDENTIFYING_BYTES];
            let offset = area.volume.as_ref().map_or(area.range.end, |it| it.range.start);
            disk.device.read_around(&mut start, offset);
            checksum.update(&start);
            checksum.update(&offset.to_le_bytes());
        }
        let heading = format!("{HEADING} {:08X}", checksum.finalize());
        let flags = OFlags::NOFOLLOW | OFlags::NONBLOCK | OFlags::CLOEXEC;
        let file = openat(folder, MAP_NAME, flags, Mode::empty()).map(File::from);
        let map = file.ok().and_then(|it| Mapfile::parse(BufReader::new(it)).ok());
        let is_there = map.as_ref().is_some_and(|it| it.heading.starts_with(HEADING));
        let map = map.filter(|it| it.heading == heading).unwrap_or_default();
        Self {
            heading,
            finished: map.bytes(&[BlockStatus::Finished]),
            failed: map.bytes(&[BlockStatus::Failed, BlockStatus::Bad]),
            bad: map.bytes(&[BlockStatus::Bad]),
            is_there,
        }
    }

    /// Removes the map of the last run, before any file that it speaks of is changed.
    pub fn forget(&mut self, folder: &File) -> io::Result<()> {
        if std::mem::take(&mut self.is_there) {
            unlinkat(folder, MAP_NAME, AtFlags::empty())?;
        }
        Ok(())
    }

    /// Leaves a map for the next run. The `saved` content is on the host's medium.
    pub fn store(
        &mut self,
        folder: &File,
        saved: impl Iterator<Item = Range<u64>>,
        (health, size): (&Health, u64),
    ) -> io::Result<()> {
        let mut map = Mapfile::default();
        map.heading = self.heading.clone();
        let mut mark = |bytes: &mut dyn Iterator<Item = Range<u64>>, status| {
            bytes.for_each(|range| map.set(range, status));
        };
        if let Some((fatal, _)) = &health.death {
            mark(&mut self.failed.iter().cloned(), BlockStatus::Failed);
            mark(&mut self.bad.iter().cloned(), BlockStatus::Bad);
            // A device can die anywhere, but hardly twice in one place by chance.
            let is_again = self.failed.overlaps(fatal);
            let status = if is_again { BlockStatus::Bad } else { BlockStatus::Failed };
            mark(&mut [fatal.clone()].into_iter(), status);
        }
        mark(&mut health.bad.iter().cloned(), BlockStatus::Bad);
        mark(&mut self.finished.iter().cloned().chain(saved), BlockStatus::Finished);
        self.forget(folder)?;
        let flags = OFlags::WRONLY | OFlags::CREATE | OFlags::EXCL | OFlags::CLOEXEC;
        let mut file = File::from(openat(folder, MAP_NAME, flags, Mode::from_raw_mode(0o666))?);
        file.write_all(map.to_text(size).as_bytes())?;
        file.sync_all().and_then(|()| folder.sync_all())
    }
}
