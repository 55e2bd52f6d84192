//! What a commit needs to know of an exFAT volume.

use zerocopy::{FromZeros, IntoBytes};

use super::plan::TablePatch;
use crate::cluster::{ClusterDisk, Edits, Extents, FatEntry, Heap, Summary};
use crate::device::BlockDevice;
use crate::error::{Error, Result};
use crate::formats::exfat::disk::{Disk, TableReader};
use crate::formats::exfat::layout::boot::{BootSector, Region};
use crate::formats::exfat::layout::entry::EntryType;
use crate::formats::exfat::layout::{bitmap, table};

impl Disk {
    /// Sets `MediaFailure`. That is always safe, so it is tried even after a failed write, when the
    /// cache no longer follows the device.
    pub(super) fn set_media_failure_flag(&self) -> Result<()> {
        let (mut boot, has_stopped) = (BootSector::new_zeroed(), self.failure().is_some());
        match has_stopped {
            true => self.read(boot.as_mut_bytes(), 0)?,
            false => self.read_metadata(boot.as_mut_bytes(), 0)?,
        }
        if self.region != Region::Main || boot.has_flag(BootSector::MEDIA_FAILURE) {
            return Ok(());
        }
        boot.volume_flags |= BootSector::MEDIA_FAILURE;
        if has_stopped {
            let written = self.device().write_all_at(boot.as_bytes(), 0);
            return written.map_err(|cause| Error::io("cannot set MediaFailure", cause));
        }
        self.write_metadata(boot.as_bytes(), 0)
    }
}

impl ClusterDisk for Disk {
    type TablePatch = TablePatch;

    const UNUSED_MARK: u8 = EntryType::FILLER.0;
    const DELETED_MARKS: &[u8] = &[
        EntryType::FILE.0 & !EntryType::IN_USE,
        EntryType::STREAM.0 & !EntryType::IN_USE,
        EntryType::NAME.0 & !EntryType::IN_USE,
    ];

    fn heap(&self) -> &Heap {
        &self.geometry
    }

    fn was_marked_dirty(&self) -> bool {
        self.was_dirty()
    }

    fn write_flag(&self, dirty: bool, summary: Option<Summary>) -> Result<()> {
        let used = summary.map(|it| self.geometry.cluster_count.saturating_sub(it.free_clusters));
        self.write_dirty_flag(dirty, used.map(|used| self.geometry.percent_in_use(used)))
    }

    fn table_offsets(&self) -> Vec<u64> {
        vec![self.geometry.active_fat_offset()]
    }

    /// The FAT keeps the links of deleted files, which may lead to clusters that are in use again.
    fn can_mislead(&self, patch: TablePatch) -> Result<bool> {
        let TablePatch::Chain { run, .. } = patch else { return Ok(false) };
        let mut table = TableReader::new(self);
        for cluster in run.clusters() {
            let is_ours = |next| cluster != run.last() && next == cluster.0 + 1;
            if matches!(table.entry(cluster)?, FatEntry::Next(next) if !is_ours(next.0)) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn apply(
        &self,
        patch: TablePatch,
        (table, other): (&mut Edits<'_>, &mut Edits<'_>),
        waits: bool,
    ) -> Result<()> {
        match patch {
            TablePatch::Mark { run, in_use } => {
                let bytes = bitmap::byte_range(run);
                let mut position = bytes.start;
                for span in self.bitmap.spans(&self.geometry, bytes) {
                    other.overwrite(span.clone(), waits, |bytes, offset| {
                        bitmap::mark(bytes, position + (offset - span.start), run, in_use);
                    })?;
                    position += span.end - span.start;
                }
                Ok(())
            }
            TablePatch::Chain { run, last } => {
                table.overwrite(table::byte_range(run), waits, |bytes, offset| {
                    table::link(bytes, offset, run, last);
                })
            }
        }
    }

    fn read_slots(&self, clusters: &Extents) -> Result<Vec<u8>> {
        self.read_directory(clusters)
    }
}
