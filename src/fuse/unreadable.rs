//! Logging why a file of an immutable volume cannot be read, since an errno does not say.
//!
//! A format that is written logs its own damage, because that also decides what becomes of the mount.

use std::num::NonZero;
use std::sync::Mutex;

use lru::LruCache;

use crate::device::acquire;
use crate::error::{Error, ErrorKind};

/// A line is not logged again until this many others have been.
const REMEMBERED_LINES: NonZero<usize> = NonZero::new(1024).unwrap();

pub(super) struct UnreadableLog(Mutex<LruCache<String, ()>>);

impl UnreadableLog {
    pub fn new() -> Self {
        Self(Mutex::new(LruCache::new(REMEMBERED_LINES)))
    }

    pub fn record(&self, error: &Error, path: impl FnOnce() -> String) {
        use ErrorKind::{Damaged, FileTooLarge, Io, Unsupported};
        // Only an extended attribute can be too large on a volume that is not written.
        if matches!(error.kind(), Damaged | FileTooLarge | Io | Unsupported) {
            let line = format!("{}: {error}", path());
            if acquire(&self.0).put(line.clone(), ()).is_none() {
                log::error!("{line}");
            }
        }
    }
}
