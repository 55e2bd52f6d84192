//! Logging why a file of an immutable volume cannot be read, or why a name is refused, since
//! an errno does not say.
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
            if self.is_new(line.clone()) {
                log::error!("{line}");
            }
        }
    }

    /// Each reason is logged only with its first name, since a copy may meet thousands.
    pub fn record_refused_name(&self, error: &Error, path: impl FnOnce() -> String) {
        if error.kind() == ErrorKind::InvalidName && self.is_new(error.to_string()) {
            log::warn!("{}: {error}", path());
        }
    }

    fn is_new(&self, line: String) -> bool {
        acquire(&self.0).put(line, ()).is_none()
    }
}
