//! Swapping two files or directories, as `RENAME_EXCHANGE` does.

use std::ops::Range;

use super::directory::Entry;
use super::entry::StoredEntry;
use super::node::{Place, Unwritten};
use super::state::{ClusterFormat, Engine};
use crate::cluster::plan::same_sector;
use crate::driver::NodeId;
use crate::error::{Error, ErrorKind, Result};

impl<F: ClusterFormat> Engine<F> {
    /// Swaps the contents of two entries. If they share a sector that is one write. If not, one
    /// file would be nameless between two writes, so it first gets a spare entry with its new name.
    pub(super) fn exchange(&mut self, mut one: NodeId, mut other: NodeId) -> Result<()> {
        let (first, second) = (self.nodes.place(one)?, self.nodes.place(other)?);
        self.prepare_move(one, second.parent)?;
        self.prepare_move(other, first.parent)?;
        if !self.nodes.stored(one)?.fits_slots_of(self.nodes.stored(other)?) {
            let message = "a file that has a vendor's entries cannot be exchanged";
            return Err(Error::new(ErrorKind::InvalidInput, message));
        }
        F::move_split_record(self, one).and(F::move_split_record(self, other))?;
        self.check_one_write(first).and(self.check_one_write(second))?;
        self.close_plan();
        let mut spare = None;
        if !same_sector(self.main_offset(first)?, self.main_offset(second)?) {
            spare = Some(self.add_spare(one, second).or_else(|error| {
                (one, other) = (other, one);
                self.add_spare(one, first).map_err(|_| error)
            })?);
        }
        let (first, second) = (self.nodes.place(one)?, self.nodes.place(other)?);
        self.swap_entries(first, second)?;
        self.arrive(other, first, Unwritten::Fields)?;
        if spare.is_some() {
            self.close_plan_in_order();
        }
        self.arrive(one, second, Unwritten::Fields)?;
        if let Some(slots) = spare {
            let spans = self.slot_spans(second.parent, slots.clone())?;
            F::plan_removal(&mut self.pending.plan, &spans);
            self.nodes.directory_mut(second.parent)?.retire_slots(slots);
            self.changed(second.parent, Unwritten::Nothing)?;
        }
        self.close_plan_in_order();
        self.touch_directory(first.parent).and(self.touch_directory(second.parent))
    }

    /// Writes a second record with the name at `place` and the content of node `id`.
    fn add_spare(&mut self, id: NodeId, place: Place) -> Result<Range<u32>> {
        let named = self.nodes.entry_at(place)?;
        let (name, stored) =
            (named.name.clone(), self.nodes.stored(id)?.with_name_of(&named.stored, &self.rules));
        let slots = self.take_slots(place.parent, named.slots.len() as u32)?;
        let spans = self.slot_spans(place.parent, slots.clone())?;
        F::plan_record(
            &mut self.pending.plan,
            &spans,
            &Entry { id, name, stored, slots: slots.clone() },
        );
        F::plan_parent_link(self, id, place.parent)?;
        self.close_plan_in_order();
        Ok(slots)
    }

    fn swap_entries(&mut self, first: Place, second: Place) -> Result<()> {
        let content = |place| self.nodes.entry_at(place).map(|it| (it.id, it.stored.clone()));
        for (place, (id, stored)) in [(first, content(second)?), (second, content(first)?)] {
            let entry = self.nodes.entry_at_mut(place)?;
            let was_directory = entry.stored.is_directory();
            (entry.id, entry.stored) = (id, stored.with_name_of(&entry.stored, &self.rules));
            let directory = self.nodes.directory_mut(place.parent)?;
            directory.subdirectories += u32::from(stored.is_directory());
            directory.subdirectories -= u32::from(was_directory);
        }
        Ok(())
    }
}
