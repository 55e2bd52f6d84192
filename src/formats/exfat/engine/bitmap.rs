//! Free space. The bitmap alone says what is free.

use super::state::ExFat;
use crate::cluster::engine::{Engine, read_or_fill};
use crate::cluster::{Allocator, Cluster, Order, RangeSet};
use crate::device::{SECTOR_SIZE, Storage};
use crate::driver::NodeId;
use crate::error::{ErrorKind, Result};
use crate::formats::exfat::disk::Disk;
use crate::formats::exfat::layout::bitmap;

/// So many runs of free clusters are all kept in memory. A bitmap can have two billion.
const MAX_RUNS: u32 = 1 << 20;

pub(super) fn read_free_space(disk: &Disk) -> Result<Allocator> {
    // After those, only a long run is kept, and there is no room for more than as many again.
    let long = disk.geometry.cluster_count / MAX_RUNS;
    let (mut free, mut runs, mut left_out) = (RangeSet::default(), 0, 0);
    // No cluster counts as free whose bit cannot be read.
    let read = |disk: &Storage, bytes: &mut [u8], offset| read_or_fill(disk, bytes, offset, 0xFF);
    disk.scan_bitmap_with(read, |run, in_use| {
        if !in_use && (runs < MAX_RUNS || run.count >= long) {
            free.insert(run.numbers());
            runs += 1;
        } else if !in_use {
            left_out += run.count;
        }
    })?;
    if left_out > 0 {
        log::warn!(
            "the volume has more than {MAX_RUNS} runs of free clusters, \
             so {left_out} clusters in short ones are left unused"
        );
    }
    Ok(Allocator::new(&disk.geometry, free, disk.usable_clusters().end))
}

impl Engine<ExFat> {
    /// Fails if the bits of a node's clusters cannot be read. A commit that frees them has to, and a
    /// failure there would stop the whole volume.
    pub(super) fn check_bits_are_readable(&self, id: NodeId) -> Result<()> {
        const SECTOR: u64 = SECTOR_SIZE as u64;
        if self.disk.media_failure().is_none() {
            return Ok(());
        }
        let bytes = self.nodes.chain(id)?.extents.runs().map(bitmap::byte_range);
        bytes.flat_map(|it| it.start / SECTOR..it.end.div_ceil(SECTOR)).try_for_each(|sector| {
            self.disk.read_chain_metadata(&self.disk.bitmap, &mut [0; SECTOR_SIZE], sector * SECTOR)
        })
    }

    /// Takes `count` clusters for a directory. On a new volume they follow `tail`, so that it needs
    /// no chain.
    pub(super) fn take_clusters(
        &mut self,
        mut tail: Option<Cluster>,
        count: u32,
    ) -> Result<Vec<Cluster>> {
        let (order, allocator) = (self.settings.order, self.allocator()?);
        if allocator.free().count() < count {
            return Err(ErrorKind::StorageFull.into());
        }
        let next = || {
            tail = match order {
                Order::None => allocator.take_run(tail, 0, 1).map(|run| run.first),
                _ => allocator.take_beside_directories(|_| true),
            };
            tail
        };
        Ok(std::iter::from_fn(next).take(count as usize).collect())
    }

    /// Frees the clusters that a node's other entries own: a vendor's in its set, and benign ones in
    /// it. Any that cannot be followed, or that may be another file's, are left for a repair.
    pub(super) fn free_other_entries(&mut self, id: NodeId) -> Result<()> {
        let directory = self.nodes.get(id)?.directory.as_deref();
        let benign = directory.into_iter().flat_map(|it| it.others.benign.iter().copied());
        let owned = Vec::from_iter(self.nodes.stored(id)?.set.extra_allocations().chain(benign));
        for allocation in owned {
            let Ok(clusters) = self.disk.all_clusters_of(allocation) else { continue };
            let is_own = |run| {
                let is_changed = self.allocator.as_ref().is_none_or(|it| it.has_changed(run));
                !is_changed && self.doubt_about(run).is_none()
            };
            if clusters.runs().all(is_own) {
                for run in clusters.runs() {
                    self.allocator()?.count_freed(run);
                    self.pending.plan.mark_free(run);
                    self.release_run(run);
                }
            }
        }
        Ok(())
    }
}
