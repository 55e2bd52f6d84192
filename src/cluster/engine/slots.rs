//! Room in a directory.

use std::ops::Range;

use super::entry::StoredEntry;
use super::node::{Place, Unwritten};
use super::state::{ClusterFormat, Engine};
use crate::cluster::commit::ClusterDisk;
use crate::cluster::extents::Extents;
use crate::cluster::order::Order;
use crate::cluster::plan::Hazard;
use crate::cluster::run::{Cluster, Run};
use crate::cluster::slot::{SLOTS_PER_SECTOR, Slot};
use crate::device::SECTOR_SIZE;
use crate::driver::NodeId;
use crate::error::{Error, ErrorKind, Result};

/// The most bytes that are zeroed for directories that do not exist yet.
const ZEROED_AHEAD: u32 = 1 << 20;

impl<F: ClusterFormat> Engine<F> {
    /// Makes sure that entries can be added to a directory and removed from it.
    pub fn prepare_directory(&mut self, id: NodeId) -> Result<()> {
        if self.nodes.is_unlinked(id) {
            return Err(ErrorKind::NotFound.into());
        }
        self.load_directory(id)?;
        self.load_chain_for_change(id)?;
        self.nodes.directory(id)?.check_whole()
    }

    /// Takes `count` slots in a row, growing the directory if it has none.
    pub fn take_slots(&mut self, id: NodeId, count: u32) -> Result<Range<u32>> {
        self.check_nothing_is_hidden(id)?;
        self.round_size_up(id)?;
        let old_end = self.nodes.directory(id)?.end;
        let slots = loop {
            match self.nodes.directory_mut(id)?.take_slots(count) {
                Some(slots) => break slots,
                None => self.make_room_in(id, count)?,
            }
        };
        if let Err(error) = self.read_up_to(id, slots.end) {
            let directory = self.nodes.directory_mut(id)?;
            directory.vacate(slots);
            directory.end = old_end;
            return Err(error);
        }
        self.changed(id, Unwritten::Nothing)?;
        // A record that has to leave its sector may reach into a cluster that the directory's own
        // entry does not cover yet, so that entry is written first.
        if F::Entry::STAYS_IN_SECTOR && count > SLOTS_PER_SECTOR {
            self.close_plan();
        }
        Ok(slots)
    }

    /// Grows a directory to `slots` slots at once, so that no file gets between its clusters.
    pub(super) fn reserve_slots(&mut self, id: NodeId, slots: u32) -> Result<()> {
        self.prepare_directory(id)?;
        match slots.saturating_sub(self.nodes.directory(id)?.capacity) {
            missing @ 1.. if !self.has_fixed_size(id)? => self.grow_directory(id, missing),
            _ => Ok(()),
        }
    }

    /// Adds clusters to a directory. The first starts with `head`, and all the rest is zeros.
    pub(super) fn add_clusters(
        &mut self,
        id: NodeId,
        clusters: &[Cluster],
        mut head: Vec<u8>,
    ) -> Result<()> {
        self.zero_ahead(clusters)?;
        for &cluster in clusters {
            self.append(id, Run::single(cluster))?;
            self.pending.plan.fill_cluster(cluster, std::mem::take(&mut head));
        }
        let size = self.disk.heap().bytes_in(self.nodes.chain(id)?.extents.len());
        self.record_content(id, (size, size))
    }

    /// Unless a directory's new `clusters` are zero on the medium, the plan has to flush its zeros.
    /// Those for the next directories then share that flush.
    fn zero_ahead(&mut self, clusters: &[Cluster]) -> Result<()> {
        let is_zeroed = |&it: &Cluster| self.zeroed.first_in(Run::single(it).numbers()).is_some();
        if self.settings.order != Order::Hazards || clusters.iter().all(is_zeroed) {
            return Ok(());
        }
        self.pending.plan.hazards.insert((Hazard::UnzeroedCluster, None));
        let heap = *self.disk.heap();
        if let Some(run) = self.allocator()?.take_directory_room(ZEROED_AHEAD / heap.cluster_size) {
            self.pending.plan.zero(heap.run_bytes(run));
            self.pending.quarantined += run.count;
            self.pending.batch.zeroed.push(run);
        }
        Ok(())
    }

    /// Some cameras give a directory a size of less than its clusters. Other drivers stop reading
    /// there, so it has to cover them all before a slot is taken.
    fn round_size_up(&mut self, id: NodeId) -> Result<()> {
        let size = self.disk.heap().bytes_in(self.nodes.chain(id)?.extents.len());
        if F::HAS_VALID_SIZE && id != NodeId::ROOT && self.nodes.stored(id)?.valid_size() < size {
            self.finish_move_of_directory(id);
            F::move_split_record(self, id)?;
            self.record_content(id, (size, size))?;
            self.close_plan_in_order();
        }
        Ok(())
    }

    /// Reads a directory's sectors up to the one with slot `last`. A commit has to read those that it
    /// changes, and a failure there would stop the whole volume.
    fn read_up_to(&mut self, id: NodeId, last: u32) -> Result<()> {
        while let Some(slot) = self.nodes.directory(id)?.unread.clone().next()
            && slot <= last
        {
            let offset = self.slot_offset(Place { parent: id, slot: Slot(slot) })?;
            self.disk.read_metadata(&mut [0; SECTOR_SIZE], offset)?;
            self.nodes.directory_mut(id)?.unread.start += SLOTS_PER_SECTOR;
        }
        Ok(())
    }

    /// Closing the plan frees the retired slots. With barriers that costs flushes, so for a few of
    /// them the directory rather grows.
    fn make_room_in(&mut self, id: NodeId, count: u32) -> Result<()> {
        let directory = self.nodes.directory(id)?;
        let (retired, missing) =
            (directory.retired_slot_count(), directory.slots_missing_for(count));
        if retired == 0 || (self.settings.has_barriers() && retired < directory.capacity / 2) {
            match self.grow_directory(id, missing) {
                Err(error) if retired > 0 && error.kind() == ErrorKind::StorageFull => {}
                grown => return grown,
            }
        }
        self.close_plan();
        Ok(())
    }

    fn grow_directory(&mut self, id: NodeId, missing_slots: u32) -> Result<()> {
        let capacity = self.nodes.directory(id)?.capacity;
        let per_cluster = self.disk.heap().slots_per_cluster();
        let count = missing_slots.div_ceil(per_cluster);
        if self.has_fixed_size(id)? || capacity + count * per_cluster > F::MAX_SLOTS {
            let message = format!("the directory is full: its {capacity} slots are its limit");
            return Err(Error::new(ErrorKind::StorageFull, message));
        }
        self.check_nothing_is_hidden(id)?;
        self.finish_move_of_directory(id);
        F::move_split_record(self, id)?;
        let clusters =
            F::take_directory_clusters(self, self.nodes.chain(id)?.extents.last(), count)?;
        // The new link replaces the one to a surplus, which is left for a repair.
        self.nodes.chain_mut(id)?.surplus = Extents::default();
        self.nodes.directory_mut(id)?.grow(count * per_cluster);
        self.add_clusters(id, &clusters, Vec::new())
    }

    /// The root of FAT12 and FAT16 has slots, but no clusters.
    fn has_fixed_size(&self, id: NodeId) -> Result<bool> {
        Ok(self.nodes.chain(id)?.extents.is_empty() && self.nodes.directory(id)?.capacity > 0)
    }
}
