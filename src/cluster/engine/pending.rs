//! How changes in memory become plans.
//!
//! Calls add to one open plan and mark the nodes that they change. *Closing* the plan completes it
//! with those nodes' latest state, so a thousand writes to a file cost one entry. A call that cannot
//! share a plan with what came before closes that first. Plans are written one after the other.

use super::batch::{Batch, Moves};
use super::entry::StoredEntry;
use super::node::{Home, Unwritten};
use super::state::{ClusterFormat, Engine};
use crate::cluster::commit::ClusterDisk;
use crate::cluster::order::Order;
use crate::cluster::plan::{Hazard, Step, same_sector};
use crate::cluster::run::Run;
use crate::cluster::slot::END_MARK;
use crate::driver::{Discard, NodeId};
use crate::error::Result;

type BatchOf<F> = Batch<<<F as ClusterFormat>::Disk as ClusterDisk>::TablePatch>;

impl<F: ClusterFormat> Engine<F> {
    /// Marks a node, so that closing the plan describes it.
    pub fn changed(&mut self, id: NodeId, unwritten: Unwritten) -> Result<()> {
        let node = self.nodes.get_mut(id)?;
        node.unwritten = node.unwritten.max(unwritten);
        if self.pending.changed.insert(id) {
            self.nodes.hold(id);
        }
        Ok(())
    }

    /// Whether an entry on the disk, or in a closed plan, may lead to the node.
    pub fn is_stored(&self, id: NodeId) -> Result<bool> {
        let has_record = self.nodes.get(id)?.unwritten <= Unwritten::Fields;
        Ok(has_record || self.pending.moves.from_stored.contains(&id))
    }

    /// Notes what the open plan does to a node, in case that is on the medium.
    pub(super) fn endanger(&mut self, id: NodeId, hazard: Hazard) -> Result<()> {
        if self.settings.order == Order::Hazards
            && !self.nodes.is_unlinked(id)
            && self.is_stored(id)?
        {
            let record = self.nodes.get(id)?.place().map(|it| self.main_offset(it)).transpose()?;
            self.pending.plan.hazards.insert((hazard, record));
        }
        Ok(())
    }

    /// Changes a node's entry, but not its name.
    pub fn update(&mut self, id: NodeId, change: impl FnOnce(&mut F::Entry, &Self)) -> Result<()> {
        let before = self.nodes.stored(id)?;
        let mut stored = before.clone();
        change(&mut stored, self);
        if stored == *before {
            return Ok(());
        }
        self.check_changeable(before).and(self.check_home(id))?;
        let is_redated = stored.created_stamp() != before.created_stamp();
        let sizes = |entry: &F::Entry| (entry.size(), entry.valid_size());
        // An entry that is emptied depends on nothing.
        let shows_other_data = sizes(&stored) != sizes(before) && stored.size() > 0;
        let place = match &mut self.nodes.get_mut(id)?.home {
            Home::At(place) => *place,
            Home::Nowhere(entry) => {
                **entry = stored;
                return Ok(());
            }
        };
        // The two entries of a half-renamed file are known as one by their time of creation, so a
        // change to that shares no plan with a rename, earlier or later.
        if is_redated && self.pending.moves.from_stored.contains(&id) {
            self.close_plan();
        }
        if is_redated || shows_other_data {
            self.endanger(id, Hazard::NewFields)?;
        }
        self.nodes.entry_at_mut(place)?.stored = stored;
        self.changed(id, Unwritten::Fields)?;
        if is_redated && self.nodes.get(id)?.unwritten == Unwritten::Fields {
            self.close_plan();
        }
        Ok(())
    }

    pub fn close_plan(&mut self) {
        let changed = std::mem::take(&mut self.pending.changed);
        let described = changed.iter().try_for_each(|&id| {
            self.describe_directory(id)?;
            self.describe_node(id)
        });
        if let Err(error) = described {
            // Changed nodes are held, so none can be missing. If one is, nothing more is written.
            self.disk.fail(error.about("cannot plan a commit"));
        }
        self.pending.batch.nodes.extend(changed);
        self.pending.moves = Moves::default();
        let mut plan = std::mem::take(&mut self.pending.plan);
        if let Some(allocator) = self.allocator.as_ref().filter(|_| plan.changes_fat()) {
            plan.set_summary(allocator.free_on_disk, allocator.next_free());
        }
        if !plan.is_empty() {
            self.pending.batch.plans.push(plan);
        }
    }

    /// Closes a plan that is one of several for a call, so that their order holds in any mode.
    pub fn close_plan_in_order(&mut self) {
        self.pending.plan.hazards.insert((Hazard::Move, None));
        self.close_plan();
    }

    /// Hands over all changes so far. Batches must be written in the order they were taken.
    pub(super) fn take_batch(&mut self, discard: Discard) -> BatchOf<F> {
        self.close_plan();
        let mut batch = std::mem::replace(&mut self.pending.batch, Batch::new());
        if discard == Discard::Later {
            self.pending.batch.quarantine = std::mem::take(&mut batch.quarantine);
        }
        batch
    }

    /// The batch is on disk. One that failed is never handed back, so its nodes stay as they are.
    pub(super) fn batch_written(&mut self, batch: BatchOf<F>) {
        batch.zeroed.iter().for_each(|run| self.zeroed.insert(run.numbers()));
        self.end_quarantine(batch.zeroed);
        match self.settings.order {
            Order::Hazards => self.pending.until_flush.extend(batch.quarantine),
            Order::Barriers | Order::None => self.end_quarantine(batch.quarantine),
        }
        batch.nodes.into_iter().for_each(|id| self.release(id, 1));
    }

    /// Every batch that was written is on the medium.
    pub(super) fn flushed(&mut self) {
        let runs = std::mem::take(&mut self.pending.until_flush);
        self.end_quarantine(runs);
    }

    fn end_quarantine(&mut self, runs: Vec<Run>) {
        for run in runs {
            self.pending.quarantined -= run.count;
            self.allocator.iter_mut().for_each(|allocator| allocator.give_back(run));
        }
    }

    /// Removes a directory's old records, and moves its end mark. The slots that it passes are marked
    /// unused beforehand, or else a new entry could land behind an end mark whose sector was not
    /// written.
    fn describe_directory(&mut self, id: NodeId) -> Result<()> {
        let Some(directory) = &mut self.nodes.get_mut(id)?.directory else { return Ok(()) };
        let (old_end, end, capacity) = (directory.planned_end, directory.end, directory.capacity);
        for removed in directory.plan_closed() {
            F::plan_removal(&mut self.pending.plan, &removed.spans);
        }
        if old_end == end || self.nodes.is_unlinked(id) {
            return Ok(());
        }
        for span in self.slot_spans(id, old_end + 1..capacity.min(end + 1))? {
            self.pending.plan.mark_slots(Step::Prepare, span, END_MARK);
        }
        let passed = self.slot_spans(id, old_end..end)?;
        let is_one_write = matches!(&passed[..], [only] if same_sector(only.start, only.end - 1));
        for span in passed {
            let step = if is_one_write { Step::Entries } else { Step::NewRuns };
            self.pending.plan.mark_slots_first(step, span, F::Disk::UNUSED_MARK);
        }
        Ok(())
    }

    /// Links a node's new clusters, and writes its entry.
    fn describe_node(&mut self, id: NodeId) -> Result<()> {
        if self.nodes.is_unlinked(id) {
            return Ok(());
        }
        let stored = self.nodes.stored(id)?.clone();
        let mut has_grown = false;
        if let Some(chain) = &mut self.nodes.get_mut(id)?.chain {
            let length = match stored.is_directory() {
                true => chain.extents.len(),
                false => self.disk.heap().clusters_for(stored.size()),
            };
            let added = length.saturating_sub(chain.stored);
            if added > 0 {
                has_grown = true;
                F::plan_growth(&self.disk, &mut self.pending.plan, &stored, chain, length);
            }
            self.allocator.iter_mut().for_each(|allocator| allocator.free_on_disk -= added);
            (chain.stored, chain.is_cut) = (chain.stored + added, false);
        }
        if has_grown {
            self.endanger(id, Hazard::Growth)?;
        }
        let node = self.nodes.get_mut(id)?;
        let unwritten = std::mem::replace(&mut node.unwritten, Unwritten::Nothing);
        let Some(place) = node.place().filter(|_| unwritten != Unwritten::Nothing) else {
            return Ok(());
        };
        let spans = self.record_spans(place)?;
        match unwritten {
            Unwritten::WholeRecord => {
                F::plan_record(&mut self.pending.plan, &spans, self.nodes.entry_at(place)?);
                let record = self.main_offset(place)?;
                self.pending.plan.new_records.push(record);
            }
            Unwritten::Overwrite => F::plan_overwrite(&mut self.pending.plan, &spans, &stored),
            _ => F::plan_update(&mut self.pending.plan, &spans, &stored),
        }
        Ok(())
    }
}
