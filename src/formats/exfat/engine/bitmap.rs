//! Free space. The bitmap alone says what is free, so it is checked against the tree before
//! anything is changed.

use super::cross_links::Reach;
use super::state::{Doubts, ExFat};
use crate::cluster::engine::Engine;
use crate::cluster::{Allocator, Cluster, Order, RangeSet, Run};
use crate::driver::NodeId;
use crate::error::{ErrorKind, Result};
use crate::formats::exfat::disk::Disk;

/// So many runs of free clusters are all kept in memory. A bitmap can have two billion.
const MAX_RUNS: u32 = 1 << 20;

pub(super) fn read_free_space(disk: &Disk) -> Result<Allocator> {
    // After those, only a long run is kept, and there is no room for more than as many again.
    let long = disk.geometry.cluster_count / MAX_RUNS;
    let (mut free, mut runs, mut left_out) = (RangeSet::default(), 0, 0);
    disk.scan_bitmap(|run, in_use| {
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
    /// Fails if a node has a cluster that another has too, or that the bitmap marks free.
    pub(super) fn check_own_clusters(&mut self, id: NodeId) -> Result<()> {
        if self.format.doubts.is_none() {
            self.format.doubts = Some(self.find_doubts()?);
        }
        let problem = self.nodes.chain(id)?.extents.runs().find_map(|run| self.doubt_about(run));
        problem.map_or(Ok(()), |problem| Err(self.report_damage(id, problem)))
    }

    /// Runs before the first change. A cluster that is wrongly marked free is never given out.
    fn find_doubts(&mut self) -> Result<Doubts> {
        let Reach { reached, shared } = Reach::of(&self.disk)?;
        let (allocator, mut marked_free) = (self.allocator()?, RangeSet::default());
        let free_parts = reached.ranges_from(0).flat_map(|range| allocator.free().ranges_in(range));
        free_parts.for_each(|range| marked_free.insert(range));
        marked_free.ranges_from(0).for_each(|range| allocator.take(Run::from(range)));
        if let count @ 1.. = marked_free.count() {
            let name = self.disk.device().name();
            let (subject, command) = (name.prefix(), name.command("check --repair"));
            log::warn!("{subject}{count} clusters in use are marked free; run `{command}`");
        }
        Ok(Doubts { shared, marked_free })
    }

    fn doubt_about(&self, run: Run) -> Option<String> {
        let Doubts { shared, marked_free } = self.format.doubts.as_ref()?;
        match (shared.first_in(run.numbers()), marked_free.first_in(run.numbers())) {
            (Some(cluster), _) => Some(format!("it shares cluster {cluster} with another chain")),
            (_, Some(cluster)) => Some(format!("the bitmap marks its cluster {cluster} free")),
            _ => None,
        }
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
