//! The engine behind the seam. One lock guards it, and is never held across file data or a flush.
//! The engine knows only stored names, so this is where `mapposix` acts.

use std::borrow::Cow;
use std::ffi::OsStr;
use std::ops::Range;
use std::sync::{Arc, Mutex, MutexGuard};

use super::entry::StoredEntry;
use super::state::{ClusterFormat, Engine};
use super::trim::discard_freed;
use crate::cluster::commit::{ClusterDisk, Committer};
use crate::device::Storage;
use crate::driver::{
    AccessRule, Attributes, Backlog, Child, Clock, Discard, Driver, FileTimes, FileWriter,
    Metadata, NameMapping, NodeId, NodeKind, Piece, Properties, RenameMode, Renamed, Siblings,
    Space, Writer, name_text,
};
use crate::error::{Error, ErrorKind, Result};

/// What Linux reports for both formats: 255 characters of up to 6 bytes.
const LONGEST_NAME: u32 = 1530;

pub(crate) struct ClusterDriver<F: ClusterFormat> {
    engine: Mutex<Engine<F>>,
    committer: Mutex<Committer<F::Disk>>,
    disk: Arc<F::Disk>,
    properties: Properties,
    clock: Clock,
    mapping: NameMapping,
}

impl<F: ClusterFormat> ClusterDriver<F> {
    /// Takes an engine whose root has been loaded.
    pub fn new(engine: Engine<F>, serial: Option<u32>) -> Self {
        let disk = engine.disk.clone();
        Self {
            committer: Mutex::new(Committer::new(disk.clone(), engine.settings.order)),
            properties: Properties {
                cluster_size: disk.heap().cluster_size,
                largest_file: F::largest_file(&disk),
                longest_name: LONGEST_NAME,
                serial: serial.map(u64::from),
                time_step: F::TIME_STEP,
                is_case_sensitive: false,
                xattr_prefixes: &[],
            },
            clock: engine.settings.clock.clone(),
            mapping: engine.settings.mapping,
            engine: Mutex::new(engine),
            disk,
        }
    }

    fn engine(&self) -> Result<MutexGuard<'_, Engine<F>>> {
        self.engine.lock().map_err(|_| Error::after_panic())
    }

    fn committer(&self) -> Result<MutexGuard<'_, Committer<F::Disk>>> {
        self.committer.lock().map_err(|_| Error::after_panic())
    }

    /// The stored form of a name. One that holds a stand-in can only be that of an entry which
    /// another system has made.
    fn stored<'n>(&self, (directory, name): (NodeId, &'n OsStr)) -> Result<Cow<'n, str>> {
        let name = name_text(name)?;
        self.mapping.stored(name).or_else(|error| {
            let stored = self.mapping.swap(name);
            let found = self.engine()?.load_directory(directory)?.find_exact(&stored);
            found.map(|_| stored).ok_or(error)
        })
    }

    fn shown(&self, mut child: Child) -> Child {
        if self.maps_posix() {
            child.name = self.mapping.swap(&child.name.to_text()).as_bytes().into();
        }
        child
    }

    fn write_batch(&self, committer: &mut Committer<F::Disk>, discard: Discard) -> Result<bool> {
        let batch = self.engine()?.take_batch(discard);
        // Another thread's commit may have taken this caller's changes, and failed.
        self.disk.check_not_failed().inspect_err(|_| committer.leave_dirty())?;
        batch.write(committer)?;
        if discard == Discard::Now && !batch.quarantine.is_empty() {
            // A power cut must not bring back a file without its content.
            self.disk.flush()?;
            discard_freed(&*self.disk, &batch.quarantine);
        }
        let had_changes = batch.has_changes();
        self.engine()?.batch_written(batch);
        Ok(had_changes)
    }
}

impl<F: ClusterFormat> Driver for ClusterDriver<F> {
    fn properties(&self) -> &Properties {
        &self.properties
    }

    fn storage(&self) -> &Storage {
        &self.disk
    }

    fn lookup(&self, directory: NodeId, name: &OsStr) -> Result<Child> {
        let name = self.stored((directory, name))?;
        self.engine()?.lookup(directory, &name).map(|child| self.shown(child))
    }

    fn check_name(&self, name: &OsStr) -> Result<()> {
        let stored = self.mapping.stored(name_text(name)?)?;
        let checked = match stored.ends_with('.') {
            true => Err(Error::new(ErrorKind::InvalidName, "a name cannot end with a dot here")),
            false => F::validate(&stored).map(drop),
        };
        checked.map_err(|error| self.mapping.explain(&stored, error))
    }

    fn maps_posix(&self) -> bool {
        self.mapping == NameMapping::Posix
    }

    fn next_child(&self, directory: NodeId, position: u64) -> Result<Option<Child>> {
        Ok(self.engine()?.next_child(directory, position)?.map(|child| self.shown(child)))
    }

    fn parent(&self, directory: NodeId) -> Result<NodeId> {
        Ok(self.engine()?.nodes.place(directory).map_or(directory, |place| place.parent))
    }

    fn path(&self, node: NodeId) -> String {
        self.engine()
            .map(|engine| self.mapping.swap_path(&engine.nodes.path(node)))
            .unwrap_or_default()
    }

    fn hold(&self, node: NodeId) {
        self.engine().map(|mut engine| engine.nodes.hold(node)).ok();
    }

    fn release(&self, node: NodeId, count: u64) {
        self.engine().map(|mut engine| engine.release(node, count)).ok();
    }

    fn has_node(&self, node: NodeId) -> bool {
        self.engine().is_ok_and(|engine| engine.nodes.get(node).is_ok())
    }

    fn node_count(&self) -> usize {
        self.engine().map_or(0, |engine| engine.nodes.count())
    }

    fn metadata(&self, node: NodeId) -> Result<Metadata> {
        self.engine()?.metadata(node)
    }

    fn short_name(&self, node: NodeId) -> Result<Option<String>> {
        let engine = self.engine()?;
        Ok(engine.nodes.stored(node)?.folded_alias(&engine.rules))
    }

    fn link_count(&self, node: NodeId) -> Result<u32> {
        self.engine()?.link_count(node)
    }

    fn open(&self, file: NodeId, writing: bool) -> Result<()> {
        self.engine()?.open_file(file, writing)
    }

    fn close(&self, file: NodeId) {
        self.engine().and_then(|mut engine| engine.close_file(file)).ok();
    }

    fn map(&self, file: NodeId, bytes: Range<u64>) -> Result<Vec<Piece>> {
        self.engine()?.map(file, bytes)
    }

    fn reach(&self, node: NodeId) -> Vec<Range<u64>> {
        self.engine().and_then(|engine| engine.reach(node)).unwrap_or_default()
    }

    fn check_nothing_is_lost(&self) -> Result<()> {
        self.engine()?.check_nothing_is_lost()
    }

    fn data_offset(&self) -> u64 {
        self.disk.heap().data_offset
    }

    fn space(&self) -> Result<Space> {
        self.engine()?.space()
    }

    fn label(&self) -> Result<Option<String>> {
        F::label(&*self.engine()?)
    }

    fn writer(&self) -> Option<&dyn Writer> {
        Some(self)
    }
}

impl<F: ClusterFormat> Writer for ClusterDriver<F> {
    fn check_writable(&self) -> Result<()> {
        self.engine()?.check_writable()
    }

    fn clock(&self) -> &Clock {
        &self.clock
    }

    fn create(&self, at: (NodeId, &OsStr), kind: NodeKind, siblings: &Siblings) -> Result<Child> {
        let name = self.stored(at)?;
        let created = self.engine()?.create(at.0, &name, kind, siblings);
        created.map(|child| self.shown(child)).map_err(|error| self.mapping.explain(&name, error))
    }

    fn reserve_slots(&self, directory: NodeId, slots: u32) -> Result<()> {
        self.engine()?.reserve_slots(directory, slots)
    }

    fn remove(&self, at: (NodeId, &OsStr), kind: NodeKind) -> Result<()> {
        let name = self.stored(at)?;
        self.engine()?.remove(at.0, &name, kind)
    }

    fn rename(
        &self,
        from: (NodeId, &OsStr),
        to: (NodeId, &OsStr),
        mode: RenameMode,
    ) -> Result<Renamed> {
        let (name, new_name) = (&*self.stored(from)?, &*self.stored(to)?);
        let mut engine = self.engine()?;
        engine.prepare_directory(from.0)?;
        engine.prepare_directory(to.0)?;
        let target = engine.find(to.0, new_name)?;
        let Child { id, name: listed, .. } = engine.lookup(from.0, name)?;
        let target = target.map(|place| engine.nodes.hold_at(place)).transpose()?;
        let renamed = match (target, mode) {
            (None, RenameMode::Exchange) => Err(ErrorKind::NotFound.into()),
            (None, _) => engine.move_to(id, to.0, new_name),
            (Some(other), RenameMode::Exchange) if other == id => Ok(()),
            (Some(other), RenameMode::Exchange) => engine.exchange(id, other),
            (Some(other), _) if other == id && listed.as_os_str() != new_name => {
                engine.move_to(id, to.0, new_name)
            }
            (Some(_), RenameMode::NoReplace) => Err(ErrorKind::AlreadyExists.into()),
            (Some(other), RenameMode::Replace) if other == id => Ok(()),
            (Some(other), RenameMode::Replace) => engine.replace(id, other),
        };
        target.into_iter().chain([id]).for_each(|id| engine.release(id, 1));
        let renamed = renamed.map_err(|error| self.mapping.explain(new_name, error));
        renamed.map(|()| Renamed { source: id, target })
    }

    fn set_attributes(
        &self,
        node: NodeId,
        change: &dyn Fn(Attributes) -> Attributes,
    ) -> Result<()> {
        self.engine()?.set_attributes(node, change)
    }

    fn set_times(&self, node: NodeId, times: FileTimes) -> Result<()> {
        self.engine()?.set_times(node, times)
    }

    fn is_access_time_stale(&self, file: NodeId, rule: AccessRule) -> bool {
        self.engine().is_ok_and(|engine| engine.is_access_time_stale(file, rule))
    }

    fn set_identity(&self, label: Option<&str>, serial: Option<u32>) -> Result<()> {
        F::set_identity(&mut *self.engine()?, label, serial)
    }

    fn files(&self) -> Result<MutexGuard<'_, dyn FileWriter + 'static>> {
        let engine: &Mutex<dyn FileWriter> = &self.engine;
        engine.lock().map_err(|_| Error::after_panic())
    }

    fn reclaim_unlinked(&self) -> Result<()> {
        self.engine().map(|mut engine| engine.reclaim_unlinked())
    }

    fn trim(&self, mut bytes: Range<u64>, shortest: u64) -> Result<u64> {
        let mut total = 0;
        // The lock is taken anew for each stretch, so that other calls get their turn.
        while let Some(count) = self.engine()?.trim_next(&mut bytes, shortest)? {
            total += count;
        }
        Ok(total)
    }

    fn backlog(&self) -> Result<Backlog> {
        Ok(self.engine()?.pending.backlog())
    }

    fn commit(&self, discard: Discard) -> Result<bool> {
        let mut committer = self.committer()?;
        let committed = self.write_batch(&mut committer, discard);
        if self.disk.is_writable()
            && self.disk.media_failure().is_some()
            && let Err(error) = F::record_media_failure(&self.disk)
        {
            log::info!("{error}");
        }
        committed
    }

    fn flush(&self) -> Result<()> {
        let mut committer = self.committer()?;
        committer.flush()?;
        self.engine().map(|mut engine| engine.flushed())
    }

    fn mark_clean(&self) -> Result<()> {
        self.committer()?.mark_clean()
    }
}
