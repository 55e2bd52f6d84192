//! Files that have lost their name, but are still held.
//!
//! Such a file's clusters are free on disk with the next commit, but are not used again yet. An open
//! file stays readable. So does a closed one, since an `open` may be on its way to it, having found
//! the name just before it went. It gives its clusters up early only if the room is needed.

use super::node::{Home, Unwritten};
use super::state::{ClusterFormat, Engine};
use crate::driver::NodeId;
use crate::error::Result;

impl<F: ClusterFormat> Engine<F> {
    /// Notes a node's path, before it loses its entry.
    pub(super) fn remember_path(&mut self, id: NodeId) -> Result<()> {
        self.nodes.get_mut(id)?.last_path = Some(self.nodes.path(id).into());
        Ok(())
    }

    /// Makes a node, whose entry is gone or taken over, an unlinked one.
    pub(super) fn unlink_node(&mut self, id: NodeId, last_entry: F::Entry) -> Result<()> {
        self.nodes.get_mut(id)?.unwritten = Unwritten::Nothing;
        self.set_home(id, Home::Nowhere(last_entry.into()))?;
        self.unlinked.insert(id);
        F::free_other_entries(self, id)?;
        self.adopt_surplus(id)?;
        self.free_on_disk(id, 0)
    }

    /// Gives a node another entry, or none. Its hold on the old parent moves along.
    pub(super) fn set_home(&mut self, id: NodeId, home: Home<F::Entry>) -> Result<()> {
        if let Home::At(place) = home {
            self.nodes.hold(place.parent);
        }
        if let Home::At(place) = std::mem::replace(&mut self.nodes.get_mut(id)?.home, home) {
            self.numbers.vacate(self.slot_offset(place)?);
            self.release(place.parent, 1);
        }
        if let Some(first) = F::first_cluster(&self.disk, self.nodes.stored(id)?) {
            self.claims.moved(first);
        }
        Ok(())
    }

    /// Takes their clusters from the closed ones. An `open` of one then finds nothing.
    pub(super) fn reclaim_unlinked(&mut self) {
        for id in Vec::from_iter(self.closed_and_unlinked()) {
            self.release_if_unlinked(id);
        }
    }

    /// How many clusters [`reclaim_unlinked`](Self::reclaim_unlinked) would free.
    pub(super) fn reclaimable_clusters(&self) -> u32 {
        let chains = self.closed_and_unlinked().filter_map(|id| self.nodes.chain(id).ok());
        chains.map(|chain| chain.extents.len()).sum()
    }

    fn closed_and_unlinked(&self) -> impl Iterator<Item = NodeId> {
        let is_closed = |&id: &NodeId| self.nodes.get(id).is_ok_and(|node| node.open_count == 0);
        self.unlinked.iter().copied().filter(is_closed)
    }
}
