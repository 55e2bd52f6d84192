//! The two open-file tables: a system-wide row for each open file, and a row for each handle.
//!
//! A handle can outlive the process that opened it, through `fork`. So it is found by its number,
//! and the process is noted only for people to read.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, RwLock};

use foldhash::HashMap;

use crate::driver::NodeId;
use crate::error::{ErrorKind, Result};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Handle(pub u64);

/// Who opens a file, and what for.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Opening {
    pub process: u32,
    pub read: bool,
    pub write: bool,
}

/// A row of the system-wide table. The file's extents, and whether it is unlinked, are its node's.
#[derive(Default)]
pub(super) struct OpenFile {
    pub open_count: u32,
    /// The handles that can write and have not been flushed. Each has a `close` still to come.
    unflushed: BTreeSet<Handle>,
    /// Readers share this, and whoever changes the file's bytes or size has it alone. It is what
    /// keeps clusters in place while data moves outside the volume's lock.
    pub io: Arc<RwLock<()>>,
}

#[derive(Default)]
pub(super) struct OpenFiles {
    files: HashMap<NodeId, OpenFile>,
    handles: BTreeMap<Handle, (NodeId, Opening)>,
    last_handle: u64,
}

impl OpenFiles {
    pub fn open(&mut self, node: NodeId, opening: Opening) -> Handle {
        self.last_handle += 1;
        let (handle, file) = (Handle(self.last_handle), self.files.entry(node).or_default());
        file.open_count += 1;
        file.unflushed.extend(opening.write.then_some(handle));
        self.handles.insert(handle, (node, opening));
        handle
    }

    pub fn note_flush(&mut self, handle: Handle) {
        let file = self.handles.get(&handle).and_then(|(node, _)| self.files.get_mut(node));
        file.map(|file| file.unflushed.remove(&handle));
    }

    pub fn awaits_close(&self, node: NodeId) -> bool {
        self.files.get(&node).is_some_and(|file| !file.unflushed.is_empty())
    }

    /// Returns the handle's node.
    pub fn close(&mut self, handle: Handle) -> Option<NodeId> {
        let (node, _) = self.handles.remove(&handle)?;
        let file = self.files.get_mut(&node)?;
        file.open_count -= 1;
        file.unflushed.remove(&handle);
        if file.open_count == 0 {
            self.files.remove(&node);
        }
        Some(node)
    }

    pub fn get(&self, handle: Handle) -> Result<(NodeId, Opening, &OpenFile)> {
        let row = self.handles.get(&handle);
        let found = row.and_then(|&(node, opening)| Some((node, opening, self.files.get(&node)?)));
        Ok(found.ok_or(ErrorKind::PermissionDenied)?)
    }

    /// The first handle after `handle`.
    pub fn next(&self, handle: Handle) -> Option<Handle> {
        self.handles.range(Handle(handle.0.saturating_add(1))..).next().map(|(&next, _)| next)
    }
}
