//! The *surplus* of a file: the clusters that its chain has past its size.
//!
//! Cameras and recorders allocate them ahead, and a crash can leave some. They are never read, and
//! are freed when the file is removed or its size changes. But a stray link looks just the same,
//! and may lead into another file, so a surplus stops where anything else leads to the chain.

use super::entry::StoredEntry;
use super::state::{ClusterFormat, Engine};
use crate::cluster::chain::{ChainEnd, FatEntry, Walk, walk};
use crate::cluster::commit::ClusterDisk;
use crate::cluster::extents::Extents;
use crate::cluster::run::{Cluster, Run};
use crate::driver::NodeId;
use crate::error::Result;

impl<F: ClusterFormat> Engine<F> {
    /// The part of a chain from `next` on that is certain to be no other file's.
    pub(super) fn find_surplus(&self, next: Cluster) -> Result<Extents> {
        let (Some(doubts), Some(allocator)) = (&self.doubts, &self.allocator) else {
            return Ok(Extents::default());
        };
        // Links that only the second FAT could give cannot be freed in the first.
        let is_known = doubts.blind_spot.is_none() && self.disk.media_failure().is_none();
        let is_own = |cluster| {
            is_known
                && self.is_unowned(cluster)
                && allocator.junction_in(Run::single(cluster)).is_none()
        };
        let mut entry_of = F::table(&self.disk);
        // Another chain's cluster is as unusable as a bad one.
        let own_entry =
            |cluster| if is_own(cluster) { entry_of(cluster) } else { Ok(FatEntry::Bad) };
        let Walk { mut extents, end } = walk(self.disk.heap(), next, u32::MAX, own_entry)?;
        if matches!(end, ChainEnd::Free(_) | ChainEnd::Bad(_)) {
            extents.split_off(extents.len() - 1);
        }
        Ok(extents)
    }

    /// Frees the surplus of a file that is about to grow.
    pub(super) fn free_surplus(&mut self, id: NodeId) -> Result<()> {
        let stored = self.nodes.stored(id)?;
        let (size, valid_size) = (stored.size(), stored.valid_size());
        self.cut_with_surplus(id, self.disk.heap().clusters_for(size))?;
        self.record_content(id, (size, valid_size))
    }

    /// Makes the surplus a part of the stored chain, so that it is freed with the rest.
    pub(super) fn adopt_surplus(&mut self, id: NodeId) -> Result<()> {
        let (chain, allocator) = (self.nodes.chain_mut(id)?, &self.allocator);
        // Two files can have one surplus, and the other may have freed it meanwhile.
        let is_left = |&run: &Run| allocator.as_ref().is_some_and(|it| !it.has_changed(run));
        for run in std::mem::take(&mut chain.surplus).runs().take_while(is_left) {
            chain.extents.push(run);
            chain.stored += run.count;
        }
        Ok(())
    }

    /// Like [`cut`](Self::cut), and frees the surplus too.
    pub(super) fn cut_with_surplus(&mut self, id: NodeId, keep: u32) -> Result<()> {
        let length = self.nodes.chain(id)?.extents.len();
        self.adopt_surplus(id)?;
        self.cut(id, keep).or_else(|error| {
            let chain = self.nodes.chain_mut(id)?;
            chain.surplus = Extents::from_iter(chain.extents.split_off(length));
            chain.stored -= chain.surplus.len();
            Err(error)
        })
    }
}
