//! What the mover asks of a format, beyond what the survey does.

use std::ops::Range;

use super::map::Kind;
use super::sort_order::Sorted;
use crate::cluster::commit::ClusterDisk;
use crate::cluster::extents::Extents;
use crate::cluster::run::{Cluster, Run};
use crate::cluster::survey::{Content, RepairPlan, SurveyFormat};
use crate::error::Result;

/// An entry that leads to clusters, and is no file's or directory's own.
pub(crate) struct Pointer {
    pub kind: Kind,
    /// The slots of the record that it is in, and which of them it is.
    pub slots: Range<u32>,
    pub index: u32,
    pub content: Content,
}

pub(crate) trait MoveFormat: SurveyFormat {
    /// Whether records are entry sets. A set has a checksum in its first slot, and may say that its
    /// clusters need no chain.
    const HAS_SETS: bool = !Self::FAT_TELLS_USE;

    /// The clusters whose entry in the FAT lies in two sectors.
    fn straddling(_: &Self::Disk) -> Vec<Cluster> {
        Vec::new()
    }

    fn free_patch(run: Run) -> <Self::Disk as ClusterDisk>::TablePatch;

    fn is_system(record: &[u8]) -> bool;

    /// Whether a record must not be changed at all.
    fn is_sealed(_record: &[u8]) -> bool {
        false
    }

    /// Which of a file's `count` slots holds its first cluster.
    fn pointer_slot(count: u32) -> u32;

    fn other_pointers(_slots: &[u8]) -> Vec<Pointer> {
        Vec::new()
    }

    /// Has slot `index` of a record lead to `content`. Without a size, it keeps the one it has.
    fn point(disk: &Self::Disk, record: &mut [u8], index: u32, content: Content);

    /// Plans the root's new first cluster. Readers see it from [`Entries`](crate::cluster::Step) on.
    fn plan_root(disk: &Self::Disk, plan: &mut RepairPlan<Self>, first: Cluster) -> Result<()>;

    /// Does what is left to do to the boot sector after the last change.
    fn finish(_: &Self::Disk) -> Result<()> {
        Ok(())
    }

    /// The slots of each record that a sorted directory keeps, and the slot of the end mark.
    fn kept_records(slots: &[u8]) -> (Vec<Range<u32>>, u32);

    /// The plans that sort a directory with no copy of it, if there is a safe way.
    fn sort_in_place(
        _: &Self::Disk,
        _clusters: &Extents,
        _slots: &[u8],
        _records: &[Sorted],
    ) -> Option<Vec<RepairPlan<Self>>> {
        None
    }
}
