//! Guessing the chain of a deleted file.
//!
//! Drivers hand out free clusters in rising order. So a file most likely lay in the clusters from
//! its first one on, apart from those that other files had already. Clusters that a newer file has
//! are lost, and never stand in for content.

use std::collections::BTreeMap;
use std::ops::Range;

use crate::cluster::renames::{self, CreationTime, Identity};
use crate::cluster::{RangeSet, Run, Stamp};
use crate::device::BlockDevice;
use crate::driver::Piece;
use crate::formats::fat::engine::disk::Disk;
use crate::formats::fat::layout::entry::ShortEntry;
use crate::formats::fat::layout::geometry::Geometry;
use crate::formats::fat::layout::table::FatType;
use crate::formats::fat::tools::file_tree::FileTree;
use crate::jobs::deleted::ClusterState;

/// Which clusters are free, and since when the others have been in use.
pub(super) struct ClusterUse {
    geometry: Geometry,
    /// The free clusters, without those that a short image lacks.
    pub free: RangeSet,
    /// By the start of each run of a live item: its end, and the item's [`creation_time`].
    taken: BTreeMap<u32, (u32, CreationTime)>,
}

pub(super) fn identity(entry: &ShortEntry, fat_type: FatType) -> Identity {
    Identity {
        first_cluster: entry.first_cluster(fat_type),
        size: entry.size.get().into(),
        is_directory: entry.is_directory(),
        created: entry.created(),
        modified: entry.modified(),
    }
}

pub(super) fn creation_time(entry: &ShortEntry) -> CreationTime {
    renames::creation_time(entry.created(), entry.modified())
}

impl ClusterUse {
    pub fn new(disk: &Disk, tree: &FileTree) -> Self {
        let mut free = tree.free.clone();
        free.remove(disk.geometry.clusters_within(disk.device().size()).end..u32::MAX);
        let taken = tree.items.iter().flat_map(|item| {
            item.extents
                .runs()
                .map(|run| (run.first.0, (run.numbers().end, creation_time(&item.entry))))
        });
        Self { geometry: disk.geometry, free, taken: taken.collect() }
    }

    /// The clusters of a deleted entry if it was one run. Of a directory, only the first is known.
    pub fn assumed_run(&self, entry: &ShortEntry) -> Range<u32> {
        let first = entry.first_cluster(self.geometry.fat_type).map_or(0, |cluster| cluster.0);
        let count =
            if entry.is_directory() { 1 } else { self.geometry.clusters_for(entry.size.get()) };
        first..first.saturating_add(count)
    }

    /// Looks no further than the first obstacle, so that a listing takes little time an entry.
    pub fn state(&self, entry: &ShortEntry) -> ClusterState {
        let run = self.assumed_run(entry);
        match self.free.ranges_from(run.start).next().filter(|free| free.start < run.end) {
            _ if entry.size == 0 && !entry.is_directory() => ClusterState::None,
            _ if !self.geometry.clusters().contains(&run.start) => ClusterState::Reused,
            None => ClusterState::Reused,
            Some(free) if free.start > run.start => ClusterState::PartlyReused,
            Some(free) if free.end >= run.end => ClusterState::Free,
            Some(free) if self.is_newer(free.end, entry) => ClusterState::PartlyReused,
            Some(_) => ClusterState::Fragmented,
        }
    }

    /// The guessed chain of a file, as long as its size calls for.
    pub fn pieces(&self, entry: &ShortEntry) -> Vec<Piece> {
        let run = self.assumed_run(entry);
        let (mut at, mut left) = (run.start, run.end - run.start);
        // Once the first cluster is taken, times no longer tell which others were.
        let is_start_taken = self.free.first_in(at..at + 1).is_none();
        let mut pieces = Vec::new();
        for free in self.free.ranges_from(at) {
            if free.start > at && (is_start_taken || self.is_newer(at, entry)) {
                let lost = left.min(free.start - at);
                pieces.push(Piece::Zeros(self.geometry.bytes_in(lost)));
                left -= lost;
            }
            if left == 0 {
                break;
            }
            at = free.end.min(free.start + left);
            left -= at - free.start;
            pieces.push(Piece::Stored(self.geometry.run_bytes(Run::from(free.start..at))));
        }
        pieces.extend((left > 0).then(|| Piece::Zeros(self.geometry.bytes_in(left))));
        pieces
    }

    /// Whether `cluster` belongs to something made after the deleted file was last written.
    fn is_newer(&self, cluster: u32, deleted: &ShortEntry) -> bool {
        // The time of a change is rounded down to two seconds.
        let Stamp { date, time, .. } = deleted.modified();
        let written = creation_time(deleted).max((date, time, u8::MAX));
        let owner = self.taken.range(..=cluster).next_back();
        owner.is_some_and(|(_, &(end, made))| cluster < end && made > written)
    }
}
