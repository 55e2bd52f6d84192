//! Keeping changes away from what the tables are wrong about. A volume that is not marked dirty is
//! not checked, so its tree is walked before the first change. Once is enough, because the engine
//! makes no such faults of its own.

use super::reach::{Doubts, TreeWalk};
use super::state::{ClusterFormat, Engine};
use crate::cluster::range_set::RangeSet;
use crate::cluster::run::{Cluster, Run};
use crate::driver::NodeId;
use crate::error::Result;

impl<F: ClusterFormat> Engine<F> {
    /// Walks the tree, if that has not been done. A cluster that is wrongly marked free is then no
    /// longer free in memory, so it is never given out, zeroed or discarded.
    pub(super) fn find_doubts(&mut self) -> Result<()> {
        if self.doubts.is_some() {
            return Ok(());
        }
        self.allocator()?;
        let (disk, doubts) = (self.disk.clone(), self.walk_tree()?);
        let allocator = self.allocator()?;
        doubts.marked_free.ranges_from(0).for_each(|range| allocator.take(Run::from(range)));
        if let count @ 1.. = doubts.marked_free.count() {
            let name = disk.device().name();
            let (subject, command) = (name.prefix(), name.command("check --repair"));
            log::warn!("{subject}{count} clusters in use are marked free; run `{command}`");
        }
        // A commit copies whole sectors of the first FAT over the others, which may be the sound ones.
        if doubts.has_broken_chain && F::tables_differ(&disk) {
            self.report_damage(
                NodeId::ROOT,
                "the first FAT has broken chains, and its copy differs",
            );
        }
        (self.doubts, self.readers_doubts) = (Some(doubts), None);
        self.check_writable()
    }

    /// Without an allocator, no cluster counts as free.
    pub(super) fn walk_tree(&self) -> Result<Doubts> {
        let (disk, root) = (&*self.disk, self.nodes.chain(NodeId::ROOT)?.extents.clone());
        let mut reach = TreeWalk::new(disk, F::table(disk));
        reach.walk_tree(root, |slots| F::entry_clusters(disk, slots));
        Ok(reach.doubts(self.allocator.as_ref().map_or(&RangeSet::default(), |it| it.free())))
    }

    /// Why a run must not be written or freed, if there is a reason.
    pub fn doubt_about(&self, run: Run) -> Option<String> {
        let Doubts { shared, marked_free, .. } = self.doubts.as_ref()?;
        match (shared.first_in(run.numbers()), marked_free.first_in(run.numbers())) {
            (Some(cluster), _) => Some(format!("it shares cluster {cluster} with another chain")),
            (_, Some(cluster)) => Some(format!("its cluster {cluster} is marked free")),
            _ => None,
        }
    }

    /// Whether a cluster was in use with no owner before our first change, and still is.
    pub(super) fn is_unowned(&self, cluster: Cluster) -> bool {
        let run = Run::single(cluster);
        self.doubts.as_ref().is_some_and(|it| it.unowned.first_in(run.numbers()).is_some())
            && self.allocator.as_ref().is_some_and(|it| !it.has_changed(run))
    }
}
