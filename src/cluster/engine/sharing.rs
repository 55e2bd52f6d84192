//! Which calls on names can share a plan. With barriers each plan costs its own round of flushes, so
//! a plan is closed early only for a call that depends on another in it.

use std::ops::Range;

use super::claims::MAX_HALF_RENAMED_DIRECTORIES;
use super::directory::Entry;
use super::entry::StoredEntry;
use super::node::{Place, Unwritten};
use super::state::{ClusterFormat, Engine};
use crate::cluster::plan::Hazard;
use crate::cluster::slot::{SLOTS_PER_SECTOR, Slot};
use crate::driver::{NodeId, Siblings};
use crate::error::Result;

/// Whether a record that lies in `slots` can be given to another file in one write.
pub(super) fn changes_in_one_write<E: StoredEntry>(slots: &Range<u32>) -> bool {
    let Slot(main) = E::main_slot(slots);
    main % SLOTS_PER_SECTOR + E::CONTENT_SLOTS <= SLOTS_PER_SECTOR
}

impl<F: ClusterFormat> Engine<F> {
    /// Gives a name that the open plan removes to a new node, or to node `id`, by overwriting the old
    /// record in place. `None` if that cannot be done.
    ///
    /// The record is written after the plan's other new entries and before its removals. So the old
    /// file has reached its new name by then, if it was renamed. A stored file cannot arrive so late,
    /// since its own old record may be overwritten in the same step.
    pub(super) fn overwrite_removed(
        &mut self,
        parent: NodeId,
        name: &str,
        (id, stored): (Option<NodeId>, &F::Entry),
    ) -> Result<Option<Place>> {
        let directory = self.nodes.directory(parent)?;
        let Some(old) = directory.removed(name).filter(|_| self.settings.has_barriers()) else {
            return Ok(None);
        };
        let may_hold_stored = match id {
            Some(id) => stored.is_directory() || self.is_stored(id)?,
            None => false,
        };
        // The old record keeps its name, which must therefore be stored as the new one would be.
        let usual = F::name_entry(self, directory, (name, stored), None, &Siblings::default())?;
        if may_hold_stored
            || directory.has_duplicates
            || usual.slot_count as usize != old.slots.len()
            || !stored.fits_slots_of(&old.stored)
            || !changes_in_one_write::<F::Entry>(&old.slots)
        {
            return Ok(None);
        }
        let (name, slots) = (old.name.clone(), old.slots.clone());
        let stored = stored.with_name_of(&old.stored, &self.rules);
        let place = Place { parent, slot: F::Entry::main_slot(&slots) };
        let id = id.map_or_else(|| self.number_at(place), Ok)?;
        self.nodes.directory_mut(parent)?.overwrite_removed(Entry { id, name, stored, slots });
        Ok(Some(place))
    }

    /// Closes the plan if node `id` cannot move within it to `destination`, which is its new
    /// directory or the file that it replaces.
    pub(super) fn make_way_for_move(&mut self, id: NodeId, destination: NodeId) -> Result<()> {
        let is_directory = self.nodes.stored(id)?.is_directory();
        let is_late = |id| self.nodes.get(id).is_ok_and(|it| it.unwritten == Unwritten::Overwrite);
        // What is stored must be within reach at its new place before any old record goes. An
        // overwritten record comes too late for that, and so does all below it.
        let would_be_late =
            (is_directory || self.is_stored(id)?) && self.nodes.ancestry(destination).any(is_late);
        if would_be_late || (is_directory && self.depends_on_plan(id, destination)?) {
            self.close_plan();
        }
        Ok(())
    }

    /// Notes that the open plan moves node `id` into `parent`. It has not left its entry yet.
    pub(super) fn note_move(&mut self, id: NodeId, parent: NodeId, hazard: Hazard) -> Result<()> {
        self.endanger(id, hazard)?;
        if self.is_stored(id)? {
            self.pending.moves.from_stored.insert(id);
        }
        if self.nodes.stored(id)?.is_directory() {
            let above = self.nodes.ancestry(id).skip(1).chain(self.nodes.ancestry(parent));
            self.pending.moves.above_directories.extend(above);
            self.pending.moves.directories.insert(id);
        }
        Ok(())
    }

    /// Closes the plan if it moves directory `id`, which is about to grow or to be removed. Its two
    /// entries must lead to the same clusters, and its `..` to where one of them is.
    pub(super) fn finish_move_of_directory(&mut self, id: NodeId) {
        let moves = &self.pending.moves;
        if moves.directories.contains(&id) && moves.from_stored.contains(&id) {
            self.close_plan();
        }
    }

    /// The directories that one plan moves lie apart, before and after. Otherwise two half-done moves
    /// could put two of them inside each other. Nor may one have grown, since on exFAT its two entries
    /// would then differ in size.
    fn depends_on_plan(&self, directory: NodeId, parent: NodeId) -> Result<bool> {
        let (moves, chain) = (&self.pending.moves, self.nodes.chain(directory)?);
        let mut above = self.nodes.ancestry(directory).chain(self.nodes.ancestry(parent));
        Ok(above.any(|id| moves.directories.contains(&id))
            || moves.above_directories.contains(&directory)
            || moves.directories.len() >= MAX_HALF_RENAMED_DIRECTORIES
            || (self.is_stored(directory)? && chain.stored < chain.extents.len()))
    }
}
