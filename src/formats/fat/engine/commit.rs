//! What a commit needs to know of a FAT volume.

use std::ops::Range;

use zerocopy::IntoBytes;

use super::disk::Disk;
use super::plan::FatPatch;
use crate::cluster::{Cluster, ClusterDisk, Edits, Extents, FatEntry, Heap, Run, Summary};
use crate::error::Result;
use crate::formats::fat::layout::entry::DELETED_MARK;
use crate::formats::fat::layout::fsinfo::FsInfo;
use crate::formats::fat::layout::table::FatType;

pub(crate) type Committer = crate::cluster::Committer<Disk>;

impl ClusterDisk for Disk {
    type TablePatch = FatPatch;

    const UNUSED_MARK: u8 = DELETED_MARK;

    fn heap(&self) -> &Heap {
        &self.geometry
    }

    fn was_marked_dirty(&self) -> bool {
        self.was_dirty()
    }

    fn was_flagged(&self) -> bool {
        self.dirty_flags.in_boot_sector
    }

    fn write_flag(&self, dirty: bool, _: Option<Summary>) -> Result<()> {
        self.write_dirty_flag(dirty)
    }

    fn write_summary(&self, Summary { free_clusters, next_free }: Summary) -> Result<()> {
        // FSInfo is only a hint, so one that cannot be read in two tries fails nothing.
        let Ok(Some((mut fsinfo, offset))) = self.fsinfo().or_else(|_| self.fsinfo()) else {
            return Ok(());
        };
        fsinfo.free_clusters.set(free_clusters);
        fsinfo.next_free.set(next_free.map_or(FsInfo::UNKNOWN, |cluster| cluster.0));
        self.write_metadata(fsinfo.as_bytes(), offset)
    }

    fn table_offsets(&self) -> Vec<u64> {
        self.geometry.live_fats().map(|copy| self.geometry.fat_copy_offset(copy)).collect()
    }

    /// Half of a FAT12 entry is the number of some other cluster.
    fn can_mislead(&self, patch: FatPatch) -> Result<bool> {
        let fat_type = self.geometry.fat_type;
        let (FatPatch::Chain { run, .. } | FatPatch::Free(run)) = patch else { return Ok(false) };
        let straddles = |cluster| fat_type.straddling_low_bits(cluster).is_some();
        Ok(fat_type == FatType::Fat12 && run.clusters().any(straddles))
    }

    fn apply(
        &self,
        patch: FatPatch,
        (table, _): (&mut Edits<'_>, &mut Edits<'_>),
        _: bool,
    ) -> Result<()> {
        let fat_type = self.geometry.fat_type;
        match patch {
            FatPatch::Chain { run, last } => set_entries(table, fat_type, run, |cluster, _| {
                if cluster == run.last() { fat_type.encode(last) } else { cluster.0 + 1 }
            }),
            FatPatch::Free(run) => {
                set_entries(table, fat_type, run, |_, _| fat_type.encode(FatEntry::Free))
            }
            FatPatch::Half { cluster, entry, low } => match fat_type.straddling_low_bits(cluster) {
                Some(low_bits) => {
                    let bits = if low { low_bits } else { !low_bits };
                    let mix = |_, old| old & !bits | fat_type.encode(entry) & bits;
                    set_entries(table, fat_type, Run::single(cluster), mix)
                }
                None => Ok(()),
            },
        }
    }

    fn read_slots(&self, clusters: &Extents) -> Result<Vec<u8>> {
        self.read_directory(clusters)
    }

    fn spans_of_directory(&self, clusters: &Extents, bytes: Range<u64>) -> Vec<Range<u64>> {
        self.directory_spans(clusters, bytes)
    }

    fn slots_of_directory(&self, clusters: &Extents) -> u32 {
        self.directory_capacity(clusters)
    }
}

fn set_entries(
    table: &mut Edits<'_>,
    fat_type: FatType,
    run: Run,
    new_value: impl Fn(Cluster, u32) -> u32,
) -> Result<()> {
    let range = fat_type.byte_range(run);
    table.edit(range.clone(), |bytes| {
        for cluster in run.clusters() {
            let old = fat_type.get(bytes, range.start, cluster).unwrap_or_default();
            fat_type.set(bytes, range.start, cluster, new_value(cluster, old));
        }
    })
}
