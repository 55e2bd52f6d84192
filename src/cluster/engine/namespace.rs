//! Finding, listing, creating and removing names.

use std::time::UNIX_EPOCH;

use super::directory::Entry;
use super::entry::StoredEntry;
use super::node::{Chain, Place, Unwritten};
use super::state::{ClusterFormat, Engine, Named};
use crate::cluster::slot::Slot;
use crate::driver::{Child, FileTimes, NodeId, NodeKind, Siblings};
use crate::error::{ErrorKind, Result};

impl<F: ClusterFormat> Engine<F> {
    pub(super) fn lookup(&mut self, parent: NodeId, name: &str) -> Result<Child> {
        let place = self.find(parent, name)?;
        // On a volume that is written, a miss has to stay one, or the name could not be created.
        if place.is_none() && !self.disk.is_writable() {
            self.check_listing(parent)?;
        }
        self.child_at(place.ok_or(ErrorKind::NotFound)?)
    }

    /// The first entry from `position` on. A listing starts at 0.
    pub(super) fn next_child(&mut self, parent: NodeId, position: u64) -> Result<Option<Child>> {
        let from = Slot(u32::try_from(position).unwrap_or(u32::MAX));
        let mut slot = self.load_directory(parent)?.next_from(from);
        if slot.is_none() {
            self.reveal_hidden_entries(parent)?;
            slot = self.nodes.directory(parent)?.next_from(from);
        }
        match slot {
            Some(slot) => self.child_at(Place { parent, slot }).map(Some),
            None => self.check_listing(parent).map(|()| None),
        }
    }

    pub(super) fn create(
        &mut self,
        parent: NodeId,
        name: &str,
        kind: NodeKind,
        siblings: &Siblings,
    ) -> Result<Child> {
        if self.find(parent, name)?.is_some() {
            return Err(ErrorKind::AlreadyExists.into());
        }
        self.prepare_directory(parent)?;
        let name = F::validate(name)?;
        let clusters =
            F::take_directory_clusters(self, None, (kind == NodeKind::Directory).into())?;
        let mut stored = F::new_entry(self, kind);
        if kind == NodeKind::File && self.settings.leaves_files_undated {
            stored.set_times(FileTimes::new().set_modified(UNIX_EPOCH), &self.settings.zone);
        }
        let added = self.add_entry(parent, name, (None, &stored), None, siblings);
        let (child, unwritten) = match added {
            Ok((place, unwritten)) => (self.child_at(place)?, unwritten),
            Err(error) => return self.give_back(clusters).and(Err(error)),
        };
        let chain = Chain { is_checked_for_writing: true, ..Chain::default() };
        self.nodes.get_mut(child.id)?.chain = Some(chain);
        self.changed(child.id, unwritten)?;
        if let Some(&cluster) = clusters.first() {
            let head = F::first_slots(self, cluster, parent)?;
            self.add_clusters(child.id, &clusters, head.clone())?;
            self.index_directory(child.id, &head, None)?;
        }
        self.touch_directory(parent)?;
        Ok(child)
    }

    /// Removes a file or an empty directory. See [`super::unlinked`] for what becomes of it.
    pub(super) fn remove(&mut self, parent: NodeId, name: &str, kind: NodeKind) -> Result<()> {
        self.check_writable()?;
        let id = self.lookup(parent, name)?.id;
        let removed = self.prepare_directory(parent).and_then(|()| {
            self.prepare_removal(id, kind)?;
            self.unlink(id)?;
            self.touch_directory(parent)
        });
        self.release(id, 1);
        removed
    }

    pub(super) fn find(&mut self, parent: NodeId, name: &str) -> Result<Option<Place>> {
        let directory = self.load_directory(parent)?;
        let mut found = directory.find(name);
        if found.is_none() && directory.may_hide_entries && self.may_hide_files() {
            self.reveal_hidden_entries(parent)?;
            found = self.nodes.directory(parent)?.find(name);
        }
        let directory = self.nodes.directory(parent)?;
        match found {
            Some(slot) => Ok(Some(Place { parent, slot })),
            None => F::check_missing_name(name).and(directory.check_whole()).map(|()| None),
        }
    }

    pub(super) fn child_at(&mut self, place: Place) -> Result<Child> {
        let name = self.nodes.entry_at(place)?.name.clone().into();
        let next_position = u64::from(place.slot.0) + 1;
        Ok(Child { id: self.nodes.hold_at(place)?, name, next_position })
    }

    pub(super) fn prepare_removal(&mut self, id: NodeId, kind: NodeKind) -> Result<()> {
        if kind == NodeKind::File {
            self.prepare_file(id, true)
        } else if self.load_directory(id)?.is_empty() {
            self.prepare_directory(id)?;
            self.check_nothing_is_hidden(id)
        } else {
            self.nodes.chain(id)?.flaw.as_ref().map_or(Ok(()), |it| Err(it.duplicate()))?;
            Err(ErrorKind::DirectoryNotEmpty.into())
        }
    }

    pub(super) fn unlink(&mut self, id: NodeId) -> Result<()> {
        self.remember_path(id)?;
        self.finish_move_of_directory(id);
        let stored = self.remove_entry(id)?;
        self.unlink_node(id, stored)
    }

    /// Files `stored` under a legal, unused `name`, as a new node or as node `id`. The entry in slot
    /// `leaving` is about to go, so its names are available. Returns the entry's place, and how
    /// much of it has to be written.
    pub(super) fn add_entry(
        &mut self,
        parent: NodeId,
        name: &str,
        (id, stored): (Option<NodeId>, &F::Entry),
        leaving: Option<Slot>,
        siblings: &Siblings,
    ) -> Result<(Place, Unwritten)> {
        if leaving.is_none()
            && let Some(place) = self.overwrite_removed(parent, name, (id, stored))?
        {
            return Ok((place, Unwritten::Overwrite));
        } else if self.nodes.directory(parent)?.is_retired(&F::Entry::fold(name, &self.rules)) {
            self.close_plan();
        }
        let directory = self.nodes.directory(parent)?;
        let Named { name, stored, slot_count } =
            F::name_entry(self, directory, (name, stored), leaving, siblings)?;
        if stored.folded_alias(&self.rules).is_some_and(|alias| directory.is_retired(&alias)) {
            self.close_plan();
        }
        let slots = self.take_slots(parent, slot_count)?;
        let place = Place { parent, slot: F::Entry::main_slot(&slots) };
        let id = id.map_or_else(|| self.number_at(place), Ok)?;
        self.nodes.directory_mut(parent)?.insert(Entry { id, name, stored, slots });
        Ok((place, Unwritten::WholeRecord))
    }

    /// Takes a node's entry out of its directory. The caller gives the node a new home.
    pub(super) fn remove_entry(&mut self, id: NodeId) -> Result<F::Entry> {
        let place @ Place { parent, slot } = self.nodes.place(id)?;
        let has_record = self.nodes.get(id)?.unwritten != Unwritten::WholeRecord;
        let spans = has_record.then(|| self.record_spans(place)).transpose()?;
        self.nodes.get_mut(id)?.unwritten = Unwritten::Nothing;
        let stored = self.nodes.directory_mut(parent)?.remove(slot, spans);
        self.changed(parent, Unwritten::Nothing)?;
        stored.ok_or(ErrorKind::NotFound.into())
    }
}
