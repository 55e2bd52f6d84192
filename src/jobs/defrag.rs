//! What a defragmenter is asked to do, and what it reports.

use std::ops::ControlFlow;

use serde::Serialize;

use super::allocation::Fragmentation;

pub(crate) struct Request<'a> {
    /// Whether to order each directory by name as well.
    pub sorts: bool,
    /// The command that an error recommends if the volume fails its check.
    pub repair_command: &'a str,
    pub progress: Progress<'a>,
}

#[derive(Debug, Serialize)]
pub(crate) struct Report {
    pub before: Fragmentation,
    pub after: Fragmentation,
    pub moved_bytes: u64,
    pub sorted_directories: u64,
    /// This is empty after an interruption.
    pub left: Vec<Left>,
    pub interrupted: bool,
}

/// A file or directory that is still fragmented or unsorted afterwards.
#[derive(Debug, Serialize)]
pub(crate) struct Left {
    pub path: String,
    pub reason: Reason,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Reason {
    /// It is in pieces, and has the system attribute or is GRUB's core image.
    System,
    /// It is in pieces, and there is no room to join them.
    NoRoom,
    /// It is a directory, and there is no room to sort it safely.
    NoRoomToSort,
}

/// This is called whenever it is safe to stop, with the bytes moved so far and the total to move.
pub(crate) type Progress<'a> = &'a mut dyn FnMut(u64, u64) -> ControlFlow<()>;
