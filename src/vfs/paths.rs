//! From paths to nodes.

use std::path::{Component, Path};

use super::filesystem::{Filesystem, State};
use crate::error::{Error, ErrorKind, Result};
use crate::fat::NodeId;

/// A hold on a node, given up when dropped.
pub(super) struct Held<'a> {
    pub filesystem: &'a Filesystem,
    pub node: NodeId,
}

impl Held<'_> {
    /// Passes the hold on to the caller.
    pub fn keep(self) -> NodeId {
        std::mem::ManuallyDrop::new(self).node
    }
}

impl Drop for Held<'_> {
    fn drop(&mut self) {
        self.filesystem.forget(self.node, 1);
    }
}

impl Filesystem {
    /// Takes over a hold that a call has returned.
    pub(super) fn held(&self, node: NodeId) -> Held<'_> {
        Held { filesystem: self, node }
    }

    /// Every path starts at the root, with or without a `/`.
    pub(super) fn resolve(&self, path: &Path) -> Result<Held<'_>> {
        let node = self.with(|state| {
            state.engine.hold(NodeId::ROOT);
            path.components().try_fold(NodeId::ROOT, |node, component| {
                let next = state.step(node, component);
                state.engine.release(node, 1);
                next
            })
        })?;
        Ok(self.held(node))
    }

    /// The directory that `path` is in, and its last name.
    pub(super) fn resolve_parent<'p>(&self, path: &'p Path) -> Result<(Held<'_>, &'p str)> {
        let Some((parent, name)) = path.parent().zip(path.file_name()) else {
            return Err(Error::new(ErrorKind::InvalidInput, "the path does not end in a name"));
        };
        let parent = self.resolve(parent)?;
        self.state()?.keep_indexed(parent.node);
        Ok((parent, name_text(name)?))
    }
}

impl State {
    /// The node that one component leads to, held.
    fn step(&mut self, node: NodeId, component: Component<'_>) -> Result<NodeId> {
        let next = match component {
            Component::Normal(name) => {
                let child = self.engine.lookup(node, name_text(name)?);
                self.keep_indexed(node);
                return Ok(child?.id);
            }
            _ if self.engine.metadata(node)?.is_file() => {
                return Err(ErrorKind::NotADirectory.into());
            }
            Component::ParentDir => self.engine.parent(node),
            _ => node,
        };
        self.engine.hold(next);
        Ok(next)
    }

    fn keep_indexed(&mut self, directory: NodeId) {
        self.engine.hold(directory);
        // This gives back the least recent one, or the directory itself if it was there already.
        if let Some((dropped, ())) = self.recent_directories.push(directory, ()) {
            self.engine.release(dropped, 1);
        }
    }
}

pub(crate) fn name_text(name: &std::ffi::OsStr) -> Result<&str> {
    name.to_str().ok_or_else(|| Error::new(ErrorKind::InvalidName, "the name is not UTF-8"))
}
