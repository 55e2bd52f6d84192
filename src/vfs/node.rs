//! A file or directory held by its node, for jobs on whole trees: each step costs the same at any
//! depth. Errors name no path, since the caller knows a better one.

use std::ffi::{OsStr, OsString};
use std::path::Path;

use super::file::File;
use super::filesystem::Filesystem;
use super::open_files::Opening;
use super::paths::LastLink;
use super::volume::Volume;
use crate::driver::{
    Attributes, Child, FileTimes, Metadata, NodeId, NodeKind, RenameMode, Siblings,
};
use crate::error::{ErrorKind, Result};

pub(crate) struct Node {
    volume: Volume,
    /// Held.
    id: NodeId,
}

impl Volume {
    /// What `path` leads to, behind any links.
    pub(crate) fn node(&self, path: &Path) -> Result<Node> {
        self.node_as(path, LastLink::Target)
    }

    pub(crate) fn node_as(&self, path: &Path, last: LastLink) -> Result<Node> {
        Ok(Node { volume: self.share(), id: self.filesystem().resolve(path, last)?.keep() })
    }
}

impl Node {
    pub fn volume(&self) -> &Volume {
        &self.volume
    }

    pub fn is_root(&self) -> bool {
        self.id == NodeId::ROOT
    }

    /// Fails if this is the root, and a whole copy of its tree may still lack files.
    pub fn check_nothing_is_lost(&self) -> Result<()> {
        if self.is_root() { self.filesystem().driver.check_nothing_is_lost() } else { Ok(()) }
    }

    /// Whether this is `other`, or lies somewhere below it.
    pub fn is_within(&self, other: &Self) -> bool {
        let parent = |&id: &NodeId| self.filesystem().parent(id).ok().filter(|&it| it != id);
        self.shares_volume_with(other)
            && std::iter::successors(Some(self.id), parent).any(|id| id == other.id)
    }

    pub fn shares_volume_with(&self, other: &Self) -> bool {
        std::ptr::eq(self.filesystem(), other.filesystem())
    }

    /// Two numbers that no other node of any open volume has both of.
    pub fn identity(&self) -> (usize, u64) {
        (std::ptr::from_ref(self.filesystem()).addr(), self.id.0)
    }

    pub fn metadata(&self) -> Result<Metadata> {
        self.filesystem().metadata_with_links(self.id)
    }

    pub fn short_name(&self) -> Result<Option<String>> {
        self.filesystem().driver.short_name(self.id)
    }

    pub fn read_link(&self) -> Result<OsString> {
        self.filesystem().read_link(self.id)
    }

    pub fn xattr_names(&self) -> Result<Vec<OsString>> {
        self.filesystem().xattr_names(self.id)
    }

    pub fn xattr(&self, name: &OsStr) -> Result<Option<Vec<u8>>> {
        self.filesystem().xattr(self.id, name)
    }

    /// What the entry `name` of this directory leads to, behind any links.
    pub fn follow(&self, name: &OsStr) -> Result<Self> {
        let held = self.filesystem().resolve_in(self.id, name.as_ref(), LastLink::Target)?;
        Ok(Self { volume: self.volume.share(), id: held.keep() })
    }

    /// The entry that answers to `name`, with the name that it is listed under.
    pub fn child(&self, name: &OsStr) -> Result<Option<(OsString, Self)>> {
        match self.filesystem().lookup(self.id, name) {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
            found => found.map(|child| Some(self.adopt(child))),
        }
    }

    /// The entries in the order they are stored. Each name is safe to join to a path: an entry with
    /// any other is an error. An error in the directory itself is the last item.
    pub fn children(&self) -> impl Iterator<Item = Result<(OsString, Self)>> {
        let mut position = Some(0);
        std::iter::from_fn(move || {
            let child = self.filesystem().next_child(self.id, position.take()?).transpose()?;
            Some(child.and_then(|child| {
                position = Some(child.next_position);
                let (checked, entry) = (child.name.check(), self.adopt(child));
                checked.map(|()| entry)
            }))
        })
    }

    /// Fails unless an entry of this directory has exactly this name, or could be given it.
    pub fn check_name(&self, name: &OsStr) -> Result<()> {
        self.filesystem().driver.check_name(name).or_else(|error| match self.child(name) {
            Ok(Some((listed, _))) if listed == name => Ok(()),
            _ => Err(error),
        })
    }

    pub fn create(&self, name: &str, kind: NodeKind, siblings: &Siblings) -> Result<Self> {
        let fs = self.filesystem();
        let child = fs.change(|writer| writer.create((self.id, name.as_ref()), kind, siblings))?;
        Ok(self.adopt(child).1)
    }

    /// Grows a directory to `slots` slots in one run, if there is one.
    pub fn reserve_slots(&self, slots: u32) -> Result<()> {
        self.filesystem().change(|writer| writer.reserve_slots(self.id, slots))
    }

    pub fn open_to_read(&self) -> Result<File> {
        self.filesystem().check_not_special(self.id)?;
        self.open(false)
    }

    pub fn open_to_write(&self) -> Result<File> {
        self.open(true)
    }

    pub fn remove(&self, name: &str, kind: NodeKind) -> Result<()> {
        self.filesystem().remove(self.id, name.as_ref(), kind)
    }

    /// Moves the entry `name` of this directory, replacing what has the new name.
    pub fn rename(&self, name: &str, directory: &Self, new_name: &str) -> Result<()> {
        let (from, to) = ((self.id, name.as_ref()), (directory.id, new_name.as_ref()));
        self.filesystem().rename(from, to, RenameMode::Replace).map(drop)
    }

    pub fn set_times(&self, times: FileTimes) -> Result<()> {
        self.filesystem().set_times(self.id, times)
    }

    /// Sets the attributes to what `change` makes of the present ones.
    pub fn set_attributes(&self, change: impl Fn(Attributes) -> Attributes) -> Result<()> {
        self.filesystem().set_attributes(self.id, change)
    }

    fn open(&self, write: bool) -> Result<File> {
        // Only the mount shows who has a file open, and asking for our own id is a system call.
        let handle =
            self.filesystem().open(self.id, Opening { process: 0, read: !write, write })?;
        Ok(File::new(self.volume.0.clone(), self.id, handle, false))
    }

    fn adopt(&self, child: Child) -> (OsString, Self) {
        (child.name.as_os_str().to_owned(), Self { volume: self.volume.share(), id: child.id })
    }

    fn filesystem(&self) -> &Filesystem {
        self.volume.filesystem()
    }
}

impl PartialEq for Node {
    fn eq(&self, other: &Self) -> bool {
        self.id == other.id && self.shares_volume_with(other)
    }
}

impl Clone for Node {
    fn clone(&self) -> Self {
        self.filesystem().driver.hold(self.id);
        Self { volume: self.volume.share(), id: self.id }
    }
}

impl Drop for Node {
    fn drop(&mut self) {
        self.filesystem().forget(self.id, 1);
    }
}
