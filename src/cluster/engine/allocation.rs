//! Growing and cutting a node's chain.

use super::node::Unwritten;
use super::state::{ClusterFormat, Engine};
use crate::cluster::plan::Hazard;
use crate::cluster::run::{Cluster, Run};
use crate::driver::NodeId;
use crate::error::Result;

impl<F: ClusterFormat> Engine<F> {
    /// Adds allocated clusters to the end of a chain.
    pub fn append(&mut self, id: NodeId, run: Run) -> Result<()> {
        self.claims.allocated(run);
        self.zeroed.remove(run.numbers());
        self.nodes.chain_mut(id)?.extents.push(run);
        Ok(())
    }

    /// Returns clusters that were allocated, but never used.
    pub fn give_back(&mut self, clusters: Vec<Cluster>) -> Result<()> {
        let allocator = self.allocator()?;
        clusters.into_iter().for_each(|cluster| allocator.give_back(Run::single(cluster)));
        Ok(())
    }

    /// Shortens a chain to `keep` clusters. The caller brings the entry into line.
    pub fn cut(&mut self, id: NodeId, keep: u32) -> Result<()> {
        let chain = self.nodes.chain(id)?;
        let tail = keep.checked_sub(1).and_then(|index| chain.extents.cluster(index));
        if let Some(tail) = tail.filter(|_| keep < chain.stored) {
            if F::cut_by_copying(self, id, keep)? {
                return Ok(());
            }
            let chain = self.nodes.chain_mut(id)?;
            F::plan_end(&mut self.pending.plan, chain, tail);
            chain.is_cut = true;
            self.changed(id, Unwritten::Nothing)?;
        }
        self.drop_clusters(id, keep)
    }

    /// Takes from a chain all but its first `keep` clusters, on disk and in memory.
    pub fn drop_clusters(&mut self, id: NodeId, keep: u32) -> Result<()> {
        if keep < self.nodes.chain(id)?.stored {
            self.endanger(id, Hazard::Cut)?;
        }
        self.free_on_disk(id, keep)?;
        for run in self.nodes.chain_mut(id)?.extents.split_off(keep) {
            self.release_run(run);
        }
        Ok(())
    }

    /// Frees the stored clusters past the first `keep` on disk. They stay reserved in memory.
    pub(super) fn free_on_disk(&mut self, id: NodeId, keep: u32) -> Result<()> {
        let chain = self.nodes.chain_mut(id)?;
        for run in chain.extents.runs_in(keep..chain.stored) {
            F::plan_free(&mut self.pending.plan, run);
            self.allocator.iter_mut().for_each(|allocator| allocator.count_freed(run));
        }
        chain.stored = chain.stored.min(keep);
        Ok(())
    }
}
