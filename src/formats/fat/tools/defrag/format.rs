//! The answers to all that the mover asks of FAT.

use std::mem::offset_of;
use std::ops::Range;

use zerocopy::FromBytes;

use super::sort_in_place;
use crate::cluster::mover::{MoveFormat, Sorted};
use crate::cluster::survey::Content;
use crate::cluster::{Cluster, Extents, Run};
use crate::driver::Attributes;
use crate::error::Result;
use crate::formats::fat::engine::disk::Disk;
use crate::formats::fat::engine::plan::{FatPatch, Plan, Step};
use crate::formats::fat::layout::boot::{BootSector, Fat32Bpb};
use crate::formats::fat::layout::entry::ShortEntry;
use crate::formats::fat::layout::records::Records;
use crate::formats::fat::layout::table::FatType;
use crate::formats::fat::tools::check::FatTables;

impl MoveFormat for FatTables {
    fn straddling(Disk { geometry, .. }: &Disk) -> Vec<Cluster> {
        let straddles = |it: &Cluster| geometry.fat_type.straddling_low_bits(*it).is_some();
        (0..Cluster::FIRST.0 + FatType::Fat12.max_clusters())
            .map(Cluster)
            .filter(straddles)
            .collect()
    }

    fn free_patch(run: Run) -> FatPatch {
        FatPatch::Free(run)
    }

    fn is_system(record: &[u8]) -> bool {
        ShortEntry::ref_from_suffix(record)
            .is_ok_and(|(_, it)| it.attributes().contains(Attributes::SYSTEM))
    }

    fn pointer_slot(count: u32) -> u32 {
        count - 1
    }

    /// A directory has no size on FAT, and a file keeps its own.
    fn point(disk: &Disk, record: &mut [u8], _: u32, content: Content) {
        if let Ok((_, entry)) = ShortEntry::mut_from_suffix(record) {
            entry.set_first_cluster(disk.geometry.fat_type, content.first);
        }
    }

    fn plan_root(disk: &Disk, plan: &mut Plan, Cluster(first): Cluster) -> Result<()> {
        let field = (offset_of!(BootSector, fat32) + offset_of!(Fat32Bpb, root_cluster)) as u64;
        plan.write(Step::Entries, field, &first.to_le_bytes());
        if let Some(backup) =
            disk.geometry.backup_boot_offset.filter(|&it| Some(it) != disk.geometry.fsinfo_offset)
        {
            plan.write(Step::Parents, backup + field, &first.to_le_bytes());
        }
        Ok(())
    }

    fn kept_records(slots: &[u8]) -> (Vec<Range<u32>>, u32) {
        let kept = Records::new(slots).filter(|it| !it.is_vacant()).map(|it| it.slots());
        (kept.collect(), Records::new(slots).last().map_or(0, |it| it.slots().end))
    }

    fn sort_in_place(
        disk: &Disk,
        clusters: &Extents,
        slots: &[u8],
        records: &[Sorted],
    ) -> Option<Vec<Plan>> {
        sort_in_place::plans(disk, clusters, slots, records)
    }
}
