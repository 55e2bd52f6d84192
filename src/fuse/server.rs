//! What the answers to requests share. They are in `names`, `attributes`, `files`,
//! `xattrs` and `ioctl`.

use std::ffi::OsStr;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use super::errno::Answer;
use super::kernel_cache::KernelCache;
use super::leases::Leases;
use super::options::MountOptions;
use super::prefill::Prefill;
use super::processes::Processes;
use super::remount::Remounts;
use super::unreadable::UnreadableLog;
use crate::driver::{Child, NodeId};
use crate::error::Result;
use crate::vfs::{Filesystem, Volume};

pub(super) struct Server {
    volume: Volume,
    pub options: MountOptions,
    pub remounts: Remounts,
    pub kernel: Arc<KernelCache>,
    pub leases: Leases,
    pub processes: Processes,
    pub prefill: Prefill,
    unreadable: UnreadableLog,
    /// How many nodes the kernel has forgotten.
    pub forgotten: AtomicU64,
}

/// The thread that made a request, and its user.
#[derive(Clone, Copy)]
pub(super) struct Caller {
    pub uid: Option<u32>,
    pub gid: Option<u32>,
    pub thread: u32,
}

impl Caller {
    pub fn is_root(self) -> bool {
        self.uid == Some(0)
    }
}

impl From<&fuser::Request> for Caller {
    fn from(request: &fuser::Request) -> Self {
        Self { uid: request.uid(), gid: request.gid(), thread: request.pid() }
    }
}

impl Server {
    pub fn new(volume: Volume, options: MountOptions, remounts: Remounts) -> Self {
        Self {
            volume,
            options,
            remounts,
            kernel: Arc::default(),
            leases: Leases::default(),
            processes: Processes::new(),
            prefill: Prefill::default(),
            unreadable: UnreadableLog::new(),
            forgotten: AtomicU64::new(0),
        }
    }

    pub fn fs(&self) -> &Filesystem {
        self.volume.filesystem()
    }

    /// Ends a change that has no `close` to come, where the device may be pulled before we learn of
    /// the unmount.
    pub fn sync_if_unmount_would_not(&self) -> Answer<()> {
        if self.options.flushes_each_change() { Ok(self.fs().commits.sync_all()?) } else { Ok(()) }
    }

    /// Passes on the outcome of reading `node`, and logs the cause if it is unreadable.
    pub fn logged<T>(&self, node: NodeId, outcome: Result<T>) -> Result<T> {
        self.logged_as(|| self.fs().path_of(node), outcome)
    }

    /// The same for the entry `name` of a directory.
    pub fn logged_in<T>(&self, parent: NodeId, name: &OsStr, outcome: Result<T>) -> Result<T> {
        self.logged_as(|| self.path_in(parent, name), outcome)
    }

    /// Logs why a call could not give an entry this new name.
    pub fn logged_naming<T>(&self, parent: NodeId, name: &OsStr, outcome: Result<T>) -> Result<T> {
        outcome.inspect_err(|it| {
            self.unreadable.record_refused_name(it, || self.path_in(parent, name))
        })
    }

    fn path_in(&self, parent: NodeId, name: &OsStr) -> String {
        Path::new(&self.fs().path_of(parent)).join(name).display().to_string()
    }

    fn logged_as<T>(&self, path: impl FnOnce() -> String, outcome: Result<T>) -> Result<T> {
        outcome.inspect_err(|error| {
            if self.fs().is_immutable() {
                self.unreadable.record(error, path);
            }
        })
    }

    /// Looks at the entry that answers to `name`, if there is one.
    pub fn with_child<T>(
        &self,
        parent: NodeId,
        name: &OsStr,
        look: impl FnOnce(&Child) -> T,
    ) -> Option<T> {
        let child = self.fs().lookup(parent, name).ok()?;
        let seen = look(&child);
        self.fs().forget(child.id, 1);
        Some(seen)
    }
}
