//! Handing a small file to the page cache when it is opened for reading. That saves its reads, and
//! the `getattr` with which the kernel follows a read.
//!
//! What is handed over must be the file's latest content. So it happens only for a file that nobody
//! else has open, while nobody else is opening or truncating one.

use std::collections::BTreeSet;
use std::sync::{Mutex, PoisonError, RwLock, RwLockReadGuard};

use super::kernel_cache::KernelCache;
use crate::device::acquire;
use crate::driver::NodeId;
use crate::error::Result;
use crate::vfs::{Filesystem, Handle, Opening};

const LARGEST_FILE: u64 = 64 << 10;

#[derive(Default)]
pub(super) struct Prefill {
    /// Held alone for a prefill, and shared for whatever could overtake one.
    gate: RwLock<()>,
    /// The files that have had theirs.
    done: Mutex<BTreeSet<NodeId>>,
}

impl Prefill {
    pub fn hold_off(&self) -> RwLockReadGuard<'_, ()> {
        self.gate.read().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn pages_are_gone(&self, node: NodeId) {
        acquire(&self.done).remove(&node);
    }

    /// Opens a file, and reads it into the page cache if that is safe and worth it.
    pub fn open(
        &self,
        fs: &Filesystem,
        kernel: &KernelCache,
        node: NodeId,
        opening: Opening,
    ) -> Result<Handle> {
        let Some(_alone) = (!opening.write).then(|| self.gate.try_write().ok()).flatten() else {
            let _no_prefill = self.hold_off();
            return fs.open(node, opening);
        };
        let handle = fs.open(node, opening)?;
        let size = fs.metadata(node).map_or(0, |metadata| metadata.len());
        let is_wanted = (1..=LARGEST_FILE).contains(&size) && fs.is_only_handle(handle);
        if !is_wanted || !acquire(&self.done).insert(node) {
            return Ok(handle);
        }
        let mut content = vec![0; size as usize];
        // After an error the kernel will read for itself, and the caller gets the error then.
        if let Ok(count) = fs.read(handle, 0, &mut content) {
            kernel.store(node, &content[..count]);
        }
        Ok(handle)
    }
}
