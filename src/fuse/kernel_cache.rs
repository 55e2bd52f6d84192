//! Notices to the kernel's caches.
//!
//! No result may depend on a notice that reaches the kernel after a reply, so each of these is sent
//! by the thread that serves the request, and has taken effect when it returns.

use std::sync::OnceLock;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use fuser::{INodeNo, Notifier};

use crate::driver::NodeId;
use crate::error::{Error, ErrorKind, Result};

/// The lifetime of what the kernel itself keeps right, since every change goes through it.
pub(super) const FOREVER: Duration = Duration::from_secs(365 * 24 * 3600);

#[derive(Default)]
pub(super) struct KernelCache {
    notifier: OnceLock<Notifier>,
    is_closing: AtomicBool,
}

impl KernelCache {
    pub fn connect(&self, notifier: Notifier) {
        self.notifier.set(notifier).ok();
    }

    /// Drops a node's cached attributes. The kernel also ignores those in any reply that is already
    /// on its way, which it would not do for a directory that it has only just changed.
    pub fn forget_attributes(&self, node: NodeId) {
        self.send(|notifier| notifier.inval_inode(INodeNo(node.0), -1, 0));
    }

    /// Puts a file's first bytes into the page cache. Nobody may be reading or writing them.
    pub fn store(&self, node: NodeId, data: &[u8]) {
        self.send(|notifier| notifier.store(INodeNo(node.0), 0, data));
    }

    /// Keeps new writes out of the write-back cache. The kernel takes them without asking us, but
    /// first asks for any attributes that it has dropped, and from now on gets none.
    pub fn stop_taking_writes(&self) {
        self.is_closing.store(true, SeqCst);
    }

    pub fn check_takes_writes(&self) -> Result<()> {
        match self.is_closing.load(SeqCst) {
            true => Err(Error::new(ErrorKind::Io, "the daemon is ending")),
            false => Ok(()),
        }
    }

    /// Has the kernel drop a file's attributes and write its dirty pages. It waits for other
    /// requests, so it must not be called while serving one.
    pub fn write_back(&self, node: NodeId) {
        self.send(|notifier| notifier.inval_inode(INodeNo(node.0), 0, 0));
    }

    /// A notice fails only if the kernel has nothing cached for the node.
    fn send(&self, notice: impl FnOnce(&Notifier) -> std::io::Result<()>) {
        self.notifier.get().map(notice);
    }
}
