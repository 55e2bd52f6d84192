//! Renaming. The new name is always written before the old one goes, so a crash leaves the file
//! under one name or both, and never under neither.

use super::entry::StoredEntry;
use super::node::{Home, Place, Unwritten};
use super::sharing::changes_in_one_write;
use super::state::{ClusterFormat, Engine};
use crate::cluster::plan::Hazard;
use crate::driver::{FileTimes, NodeId, NodeKind, Siblings};
use crate::error::{Error, ErrorKind, Result};

impl<F: ClusterFormat> Engine<F> {
    /// Gives node `id` a name that is free, or that is another spelling of its own.
    pub(super) fn move_to(&mut self, id: NodeId, parent: NodeId, name: &str) -> Result<()> {
        let old = self.nodes.place(id)?;
        self.prepare_move(id, parent)?;
        let name = F::validate(name)?;
        // A change of case alone may need the entry's own alias.
        let respelled = self.find(parent, name)?.map(|place| place.slot);
        // Two entries of one name must be alike in all else, for a repair to know them as one file.
        self.close_plan_if(respelled.is_some());
        self.make_way_for_move(id, parent)?;
        let stored = self.nodes.stored(id)?.clone();
        let (place, unwritten) =
            self.add_entry(parent, name, (Some(id), &stored), respelled, &Siblings::default())?;
        self.note_move(id, parent, Hazard::Move)?;
        self.remove_entry(id)?;
        self.arrive(id, place, unwritten)?;
        self.close_plan_if(respelled.is_some());
        self.touch_directory(old.parent).and(self.touch_directory(parent))
    }

    /// Points the target's entry at the source's content. That is one write, so the name is never
    /// missing. As on Linux, the name keeps the target's spelling.
    pub(super) fn replace(&mut self, id: NodeId, target: NodeId) -> Result<()> {
        let (old, place) = (self.nodes.place(id)?, self.nodes.place(target)?);
        let kind = self.prepare_move(id, place.parent)?;
        if self.nodes.ancestry(id).any(|ancestor| ancestor == target) {
            return Err(ErrorKind::DirectoryNotEmpty.into());
        }
        self.prepare_removal(target, kind)?;
        if self.nodes.stored(id)?.fits_slots_of(self.nodes.stored(target)?) {
            F::move_split_record(self, target)?;
            self.check_one_write(place)?;
            // What has just moved out of a directory must arrive before that is replaced.
            self.close_plan_if(kind == NodeKind::Directory);
            self.make_way_for_move(id, target)?;
            self.take_over_entry(id, target)?;
            self.close_plan_if(kind == NodeKind::Directory);
        } else {
            self.replace_by_new_record(id, target)?;
        }
        self.touch_directory(old.parent).and(self.touch_directory(place.parent))
    }

    fn take_over_entry(&mut self, id: NodeId, target: NodeId) -> Result<()> {
        self.mark_as_leaving(id)?;
        let unwritten = self.nodes.get(target)?.unwritten.max(Unwritten::Fields);
        self.remember_path(target)?;
        let place = self.nodes.place(target)?;
        // A directory's `..` has to be in order too.
        let is_directory = self.nodes.stored(id)?.is_directory();
        let hazard = if is_directory { Hazard::Move } else { Hazard::Replacement };
        self.endanger(target, hazard)?;
        self.note_move(id, place.parent, hazard)?;
        let moving = self.remove_entry(id)?;
        let moving = self.with_access_time(moving);
        let entry = self.nodes.entry_at_mut(place)?;
        let arriving = moving.with_name_of(&entry.stored, &self.rules);
        let replaced = std::mem::replace(&mut entry.stored, arriving);
        entry.id = id;
        self.arrive(id, place, unwritten)?;
        self.unlink_node(target, replaced)
    }

    /// Clears the time of access in a node's stored entry, ahead of the plan's other entries. A
    /// half-done replacement leaves two alike, and this tells a repair which is not the target.
    fn mark_as_leaving(&mut self, id: NodeId) -> Result<()> {
        if !self.is_stored(id)? {
            return Ok(());
        }
        // After an earlier rename in this plan, the stored entry is not the one that the node has.
        self.close_plan_if(self.pending.moves.from_stored.contains(&id));
        F::plan_clearing_access_time(self, id)
    }

    /// The entry that stays must differ from the one that is marked as leaving.
    fn with_access_time(&self, mut stored: F::Entry) -> F::Entry {
        if !stored.has_access_time() {
            stored.set_times(FileTimes::new().set_accessed(self.now()), &self.settings.zone);
        }
        stored
    }

    /// For a source whose record would not fit the target's slots. A second record with the target's
    /// name is written, then the target goes, and then the source. A repair undoes the rename for as
    /// long as that name is there twice, and completes it after that.
    fn replace_by_new_record(&mut self, id: NodeId, target: NodeId) -> Result<()> {
        let Place { parent, slot } = self.nodes.place(target)?;
        let name = self.nodes.entry_at(Place { parent, slot })?.name.clone();
        self.close_plan();
        let stored = self.with_access_time(self.nodes.stored(id)?.clone());
        let (place, _) =
            self.add_entry(parent, &name, (Some(id), &stored), Some(slot), &Siblings::default())?;
        self.mark_as_leaving(id)?;
        let spans = self.record_spans(place)?;
        F::plan_record(&mut self.pending.plan, &spans, self.nodes.entry_at(place)?);
        self.close_plan_in_order();
        self.unlink(target)?;
        self.close_plan_in_order();
        self.remove_entry(id)?;
        self.arrive(id, place, Unwritten::Nothing)?;
        self.close_plan_in_order();
        Ok(())
    }

    /// A record that is to describe another file must change in one write, so one that takes two
    /// must have been moved by now. Half a change would mix one file's entry with the other's.
    pub(super) fn check_one_write(&self, place: Place) -> Result<()> {
        if !changes_in_one_write::<F::Entry>(&self.nodes.entry_at(place)?.slots) {
            let message = "there is no room to move an entry that lies in two sectors";
            return Err(Error::new(ErrorKind::StorageFull, message));
        }
        Ok(())
    }

    /// Makes sure that a node can move into `parent`.
    pub(super) fn prepare_move(&mut self, id: NodeId, parent: NodeId) -> Result<NodeKind> {
        let stored = self.nodes.stored(id)?;
        self.check_changeable(stored)?;
        if !stored.is_directory() {
            return Ok(NodeKind::File);
        } else if self.nodes.ancestry(parent).any(|ancestor| ancestor == id) {
            return Err(Error::new(ErrorKind::InvalidInput, "a directory cannot move into itself"));
        }
        self.prepare_directory(id).map(|()| NodeKind::Directory)
    }

    fn close_plan_if(&mut self, is_alone: bool) {
        if is_alone {
            self.close_plan();
        }
    }

    pub(super) fn arrive(&mut self, id: NodeId, place: Place, unwritten: Unwritten) -> Result<()> {
        self.set_home(id, Home::At(place))?;
        self.changed(id, unwritten)?;
        F::plan_parent_link(self, id, place.parent)
    }
}
