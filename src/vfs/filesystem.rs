//! The calls on names and nodes, for many threads at once and for any format.
//!
//! Locks are taken in this order: a file's I/O lock, the commit lock, the driver's own. Only the
//! last is needed to look something up.

use std::ffi::{OsStr, OsString};
use std::fmt;
use std::num::NonZero;
use std::sync::{Arc, Mutex};
use std::time::SystemTime;

use lru::LruCache;

use super::commits::Commits;
use super::open_files::{Handle, OpenFiles, Opening};
use crate::device::{Storage, acquire};
use crate::driver::{
    Attributes, Child, Driver, Durability, FileTimes, Metadata, NodeId, NodeKind, Properties,
    RenameMode, Renamed, Siblings, Space, Writer,
};
use crate::error::{ErrorKind, Result};
use crate::jobs::Format;

/// How many directories stay indexed for callers that go by path and hold no nodes.
const RECENT_DIRECTORIES: NonZero<usize> = NonZero::new(64).unwrap();

pub(crate) struct Filesystem {
    pub(super) driver: Arc<dyn Driver>,
    pub commits: Arc<Commits>,
    pub(super) caveats: Vec<String>,
    pub(super) files: Mutex<OpenFiles>,
    /// Each is held.
    pub(super) recent_directories: Mutex<LruCache<NodeId, ()>>,
}

/// What `stat` shows.
pub(crate) struct Stat {
    pub metadata: Metadata,
    pub links: u32,
}

/// A handle and its file, as the two open-file tables have them.
pub(crate) struct HandleRow {
    pub handle: Handle,
    pub opening: Opening,
    pub node: NodeId,
    pub path: String,
    pub open_count: u32,
    pub is_unlinked: bool,
}

impl Filesystem {
    pub(super) fn new(
        format: &'static dyn Format,
        driver: Arc<dyn Driver>,
        durability: Durability,
        discards: bool,
        caveats: Vec<String>,
    ) -> Self {
        Self {
            caveats,
            commits: Commits::new(format, driver.clone(), durability, discards),
            driver,
            files: Mutex::default(),
            recent_directories: Mutex::new(LruCache::new(RECENT_DIRECTORIES)),
        }
    }

    pub fn properties(&self) -> &Properties {
        self.driver.properties()
    }

    pub fn storage(&self) -> &Storage {
        self.driver.storage()
    }

    pub fn maps_posix(&self) -> bool {
        self.driver.maps_posix()
    }

    /// See [`Clock::given_time`](crate::driver::Clock::given_time).
    pub fn given_time(&self) -> Option<SystemTime> {
        self.driver.writer()?.clock().given_time()
    }

    /// Runs a call. If it finds damage, the dirty flag is on disk before it returns.
    pub(super) fn with<T>(&self, call: impl FnOnce(&dyn Driver) -> Result<T>) -> Result<T> {
        call(&*self.driver).inspect_err(|error| {
            if error.kind() == ErrorKind::Damaged {
                self.commits.commit_now().ok();
            } else if error.kind() == ErrorKind::Io {
                self.commits.record_failure();
            }
        })
    }

    /// Runs a call that may need clusters, and once more if a commit can free some.
    pub(super) fn with_room<T>(&self, call: impl Fn(&dyn Writer) -> Result<T>) -> Result<T> {
        let attempt = || self.with(|_| call(self.commits.writer()?));
        match attempt() {
            Err(error) if error.kind() == ErrorKind::StorageFull => {
                self.commits.make_room().and_then(|()| attempt())
            }
            outcome => outcome,
        }
    }

    /// Runs a call that changes the volume, and commits it as the mode demands.
    pub(super) fn change<T>(&self, call: impl Fn(&dyn Writer) -> Result<T>) -> Result<T> {
        let outcome = self.with_room(call)?;
        self.commits.hand_over().map(|()| outcome)
    }

    /// The child is held until [`forget`](Self::forget), as is that of each call that returns one.
    pub fn lookup(&self, parent: NodeId, name: &OsStr) -> Result<Child> {
        self.with(|driver| driver.lookup(parent, name))
    }

    /// The first entry from `position` on. Positions stay valid while the directory changes.
    pub fn next_child(&self, parent: NodeId, position: u64) -> Result<Option<Child>> {
        self.with(|driver| driver.next_child(parent, position))
    }

    pub fn forget(&self, node: NodeId, count: u64) {
        self.driver.release(node, count);
    }

    pub fn has_node(&self, node: NodeId) -> bool {
        self.driver.has_node(node)
    }

    pub fn node_count(&self) -> usize {
        self.driver.node_count()
    }

    pub fn parent(&self, node: NodeId) -> Result<NodeId> {
        self.driver.parent(node)
    }

    pub fn metadata(&self, node: NodeId) -> Result<Metadata> {
        self.with(|driver| driver.metadata(node))
    }

    pub fn stat(&self, node: NodeId) -> Result<Stat> {
        // A directory that cannot be read still shows in its parent. One link means "unknown".
        let links = self.with(|driver| driver.link_count(node)).unwrap_or(1);
        Ok(Stat { metadata: self.metadata(node)?, links })
    }

    pub fn read_link(&self, node: NodeId) -> Result<OsString> {
        self.with(|driver| driver.read_link(node))
    }

    pub fn xattr_names(&self, node: NodeId) -> Result<Vec<OsString>> {
        self.with(|driver| driver.xattr_names(node))
    }

    pub fn xattr(&self, node: NodeId, name: &OsStr) -> Result<Option<Vec<u8>>> {
        self.with(|driver| driver.xattr(node, name))
    }

    pub fn inode_counts(&self) -> (u64, u64) {
        self.driver.inode_counts()
    }

    pub fn create_dir(&self, parent: NodeId, name: &OsStr) -> Result<Child> {
        self.change(|writer| {
            writer.create((parent, name), NodeKind::Directory, &Siblings::default())
        })
    }

    pub fn remove(&self, parent: NodeId, name: &OsStr, kind: NodeKind) -> Result<()> {
        self.change(|writer| writer.remove((parent, name), kind))
    }

    pub fn rename(
        &self,
        from: (NodeId, &OsStr),
        to: (NodeId, &OsStr),
        mode: RenameMode,
    ) -> Result<Renamed> {
        self.change(|writer| writer.rename(from, to, mode))
    }

    /// Sets the attributes to what `change` makes of the present ones.
    pub fn set_attributes(
        &self,
        node: NodeId,
        change: impl Fn(Attributes) -> Attributes,
    ) -> Result<()> {
        self.change(|writer| writer.set_attributes(node, &change))
    }

    pub fn set_times(&self, node: NodeId, times: FileTimes) -> Result<()> {
        self.change(|writer| writer.set_times(node, times))
    }

    pub fn space(&self) -> Result<Space> {
        self.with(|driver| driver.space())
    }

    /// See [`Writer::trim`].
    pub fn trim(&self, bytes: std::ops::Range<u64>, shortest: u64) -> Result<u64> {
        self.check_writable()?;
        self.commits.make_room()?;
        self.commits.sync()?;
        self.commits.writer()?.trim(bytes, shortest)
    }

    /// Whether the format is only ever read, so that nothing changes while the volume is open.
    pub fn is_immutable(&self) -> bool {
        self.driver.writer().is_none()
    }

    /// One of a node's paths, for people to read.
    pub fn path_of(&self, node: NodeId) -> String {
        self.driver.path(node)
    }

    /// Fails, with the reason, unless changes are allowed.
    pub fn check_writable(&self) -> Result<()> {
        self.commits.writer()?.check_writable()
    }

    /// The first open handle after `handle`. Numbers start at 1.
    pub fn next_handle(&self, handle: Handle) -> Result<Option<HandleRow>> {
        let files = acquire(&self.files);
        let Some(handle) = files.next(handle) else { return Ok(None) };
        let (node, opening, file) = files.get(handle)?;
        let (path, is_unlinked) = (self.driver.path(node), self.driver.link_count(node)? == 0);
        Ok(Some(HandleRow {
            handle,
            opening,
            node,
            path,
            open_count: file.open_count,
            is_unlinked,
        }))
    }
}

/// The last user to let go writes what is left. The timer's thread has no share in this.
impl Drop for Filesystem {
    fn drop(&mut self) {
        // A failure has been logged where it happened.
        self.commits.close().ok();
    }
}

impl fmt::Debug for Filesystem {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Volume")
            .field("serial", &self.properties().serial)
            .finish_non_exhaustive()
    }
}
