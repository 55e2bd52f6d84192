//! The calls that change a volume.
//!
//! They change only memory. Each first reads and reserves all that it needs, so one that fails
//! leaves nothing to undo. [`Writer::commit`] then writes the changes in an order that is safe at
//! every point. When to commit is the caller's decision.

use std::ffi::OsStr;
use std::ops::Range;
use std::sync::MutexGuard;

use super::clock::Clock;
use super::metadata::{Attributes, FileTimes};
use super::names::Siblings;
use super::node::{Child, NodeId, NodeKind};
use crate::error::Result;

pub(crate) trait Writer {
    /// Fails, with the reason, unless changes are allowed at present.
    fn check_writable(&self) -> Result<()>;

    fn clock(&self) -> &Clock;

    fn create(&self, at: (NodeId, &OsStr), kind: NodeKind, siblings: &Siblings) -> Result<Child>;

    /// Grows a directory to `slots` slots at once, so that no file gets between its clusters.
    fn reserve_slots(&self, directory: NodeId, slots: u32) -> Result<()>;

    /// Removes a file or an empty directory. A file keeps its content while it is held.
    fn remove(&self, at: (NodeId, &OsStr), kind: NodeKind) -> Result<()>;

    fn rename(
        &self,
        from: (NodeId, &OsStr),
        to: (NodeId, &OsStr),
        mode: RenameMode,
    ) -> Result<Renamed>;

    /// Sets the attributes to what `change` makes of the present ones.
    fn set_attributes(&self, node: NodeId, change: &dyn Fn(Attributes) -> Attributes)
    -> Result<()>;

    fn set_times(&self, node: NodeId, times: FileTimes) -> Result<()>;

    /// Whether a read now would change the stored time of last access.
    fn is_access_time_stale(&self, file: NodeId, rule: AccessRule) -> bool;

    /// Sets the label and the serial number, where given. If either is refused, neither changes.
    fn set_identity(&self, label: Option<&str>, serial: Option<u32>) -> Result<()>;

    /// Locks the driver for calls on the sizes of files.
    fn files(&self) -> Result<MutexGuard<'_, dyn FileWriter + 'static>>;

    /// Takes their clusters from the files that are unlinked and closed, but still held.
    fn reclaim_unlinked(&self) -> Result<()>;

    /// Discards the free runs within `bytes` of the volume that are at least `shortest` bytes long,
    /// and returns their total length.
    fn trim(&self, bytes: Range<u64>, shortest: u64) -> Result<u64>;

    fn backlog(&self) -> Result<Backlog>;

    /// Writes every change so far, and returns whether there was any. Other calls go on meanwhile,
    /// but the caller runs one commit at a time. After an error nothing more is written.
    fn commit(&self, discard: Discard) -> Result<bool>;

    /// Puts the commits so far on the medium. No later commit puts at risk what they stored.
    fn flush(&self) -> Result<()>;

    /// Clears the dirty flag that commits have set.
    fn mark_clean(&self) -> Result<()>;
}

/// The calls that give an open file room, and change its size.
pub(crate) trait FileWriter {
    /// Sets room aside for an open file to grow to `size` bytes, until it is closed.
    fn reserve(&mut self, file: NodeId, size: u64) -> Result<()>;

    /// The size that an open file could grow to now.
    fn largest_size(&mut self, file: NodeId) -> Result<u64>;

    /// Finds room for `bytes` of an open file. An empty range extends the file to its start.
    ///
    /// The caller writes the data with no lock held, and only then lets the file's size cover it.
    /// So no commit can show bytes that are not there.
    fn begin_write(&mut self, file: NodeId, bytes: Range<u64>) -> Result<Reservation>;

    /// Makes the reserved bytes part of the file if they are `written`, or else gives the room back.
    fn end_write(&mut self, file: NodeId, reservation: &Reservation, written: bool) -> Result<()>;

    /// Cuts an open file to a `size` that is at most its own.
    fn truncate(&mut self, file: NodeId, size: u64) -> Result<()>;
}

/// When the storage is told of the clusters that a commit frees.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Discard {
    Never,
    Now,
    /// With a later commit. They are not used again until then.
    Later,
}

/// Which reads set the time of last access.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum AccessRule {
    /// `relatime`: the first after a change, and one a day.
    Relative,
    /// `strictatime`: each.
    Strict,
}

/// What to do if the new name exists.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum RenameMode {
    Replace,
    NoReplace,
    /// Swap the two; it must exist.
    Exchange,
}

/// The nodes that had the old name and the new one. They are not held.
pub(crate) struct Renamed {
    pub source: NodeId,
    pub target: Option<NodeId>,
}

/// The room for a write, which is not yet part of the file.
pub(crate) struct Reservation {
    /// The bytes of the file to be written.
    pub bytes: Range<u64>,
    /// Where those lie on the volume.
    pub spans: Vec<Range<u64>>,
    /// What has to be zeroed, between the file's old content and `bytes`.
    pub gap: Vec<Range<u64>>,
    /// How many bytes after the last span belong to nothing, and are better written as zeros.
    pub padding: usize,
    /// The bytes that the file had room for until now.
    pub reserved_before: u64,
}

/// What is waiting for a commit.
pub(crate) struct Backlog {
    pub has_changes: bool,
    /// Whether a commit and a flush would make room.
    pub frees_clusters: bool,
    /// Whether so much is waiting that it should be committed now.
    pub is_full: bool,
}
