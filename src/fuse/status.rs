//! What a daemon tells `userfat status`, `userfat unmount` and the commands that look at its
//! volume, through ioctls on the mount's root.
//!
//! The report is JSON, in pages.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::device::Address;

/// Takes the number of the last handle seen, in the buffer's first 8 bytes, and returns a page.
pub(super) const REPORT: u8 = 1;
/// Commits and flushes everything, and marks the volume clean.
pub(super) const FINISH: u8 = 2;
/// Returns a [`CommitState`].
pub(super) const COMMIT_STATE: u8 = 3;
/// The same, after all is committed and flushed. It takes the milliseconds for which commits are
/// then to pause, in the buffer's first 8 bytes.
pub(super) const SETTLE: u8 = 4;
/// Nearly the most that an ioctl's number can state.
pub(super) const PAGE_SIZE: usize = 16_000;

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Report {
    pub pid: u32,
    pub start_time: Option<u64>,
    /// The bytes of the image's path, for a mount whose source in the table is an `fsname=`.
    pub image: Option<Vec<u8>>,
    pub partition: Option<u32>,
    pub durability: String,
    pub flush: bool,
    /// The words that it was mounted with.
    pub options: String,
    /// The fingerprint of all that those words and the defaults came to.
    pub settings: u32,
    /// Why changes are refused, if they are.
    pub read_only: Option<String>,
    /// The first read or write that the medium has failed.
    pub media_failure: Option<String>,
    pub cache_hits: u64,
    pub cache_misses: u64,
    pub nodes: u64,
    /// Empty on the last page.
    pub handles: Vec<OpenHandle>,
}

/// What a reader of a mounted volume's bytes needs, to tell that they have not changed under it.
#[derive(Serialize, Deserialize)]
pub(crate) struct CommitState {
    /// The daemon's process id and start time.
    pub daemon: (u32, Option<u64>),
    pub volume: Option<Address>,
    /// This rises before any metadata is written.
    pub turns: u64,
    /// Until this long after the request, none has been written since the turn that is counted.
    pub pause: Duration,
}

/// A row of the per-process table, joined with its row of the system-wide one.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct OpenHandle {
    pub handle: u64,
    pub pid: u32,
    pub command: Option<String>,
    /// `r`, `w` or `rw`.
    pub mode: String,
    pub inode: u64,
    pub path: String,
    pub open_count: u32,
    pub unlinked: bool,
}
