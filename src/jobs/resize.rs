//! What a resizer is asked to do, and what it reports. Sizes are bytes.
//!
//! A resizer changes only the volume. Its caller has it work the job out with read-only options,
//! lengthens the partition or the image if the volume is to grow, and has it do the job. After a
//! shrink the caller shortens them.

use serde::Serialize;

use super::defrag::Progress;
use crate::device::{exact_size, human_size};
use crate::error::{Error, ErrorKind};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Goal {
    /// This size, rounded down to whole sectors.
    Size(u64),
    /// The least that can be reached.
    Least,
    /// As much of the room as can be reached.
    Most,
}

pub(crate) struct Request<'a> {
    pub goal: Goal,
    /// The most that the volume may take. No refusal recommends more.
    pub room: u64,
    /// The command that an error recommends if the volume fails its check.
    pub repair_command: &'a str,
    pub progress: Progress<'a>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub(crate) struct Report {
    pub before: Extent,
    /// After an interruption, this is as far as the volume got.
    pub after: Extent,
    /// The content and the directories that were copied.
    pub moved_bytes: u64,
    /// How often the volume changed its size.
    pub stages: u32,
    /// Why [`Goal::Most`] leaves some of the room unused. It is a clause in lower case.
    pub limit: Option<String>,
    pub interrupted: bool,
}

/// How large a volume is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub(crate) struct Extent {
    pub size_bytes: u64,
    pub clusters: u64,
    pub free_bytes: u64,
}

/// The error for a `size` that cannot be reached. `cause` is a clause.
pub(crate) fn refusal(kind: ErrorKind, size: u64, cause: &str, nearest: u64) -> Error {
    let (exact, rough) = (exact_size(nearest), human_size(nearest));
    let nearest = if exact == rough { exact } else { format!("{exact} ({rough})") };
    Error::new(
        kind,
        format!(
            "cannot be resized to {}: {cause}; the nearest size that works is {nearest}",
            exact_size(size)
        ),
    )
}
