//! The items that a search finds, and what is left of each.

use jiff::civil::DateTime;
use jiff::tz::TimeZone;
use serde::Serialize;

use crate::device::Storage;
use crate::driver::Piece;
use crate::error::Result;
use crate::jobs::tree::{ItemId, TreeItem};

/// The tree of a volume, with what has been deleted from it put back in.
pub(crate) struct DeletedFiles {
    /// Each deleted item, and at least the live directories that lead to one.
    pub items: Vec<FoundItem>,
    pub content: Box<dyn DeletedContent>,
    /// How far to trust a file whose clusters are all free, in words. That depends on how much the
    /// format remembers of a deleted file.
    pub caveat: &'static str,
}

/// Finds the bytes of deleted files.
pub(crate) trait DeletedContent {
    fn storage(&self) -> &Storage;

    /// The content of a file in order, with zeros for what is lost. It may go on past the size.
    /// An error makes the file partial. Zeros for the part that has failed may follow it.
    fn pieces(&self, file: ItemId) -> Box<dyn Iterator<Item = Result<Piece>> + '_>;
}

pub(crate) struct FoundItem {
    pub parent: ItemId,
    /// It is never empty, `.` or `..`, and holds no `/` or NUL. Only the root has none.
    pub name: String,
    pub is_directory: bool,
    pub size: u64,
    /// The time of its last change, on a clock in `zone`.
    pub modified: DateTime,
    pub zone: TimeZone,
    /// The byte of the volume where its record is.
    pub offset: u64,
    /// This is `None` for an item that the driver lists too.
    pub condition: Option<Condition>,
}

impl TreeItem for FoundItem {
    fn name(&self) -> &str {
        &self.name
    }

    fn parent(&self) -> ItemId {
        self.parent
    }
}

/// How much is left of a deleted file or directory.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Condition {
    pub name: NameState,
    pub clusters: ClusterState,
    /// Whether nothing proves that it, or a directory above it, was in the directory of its path.
    pub is_directory_guessed: bool,
}

/// How much of a name has survived.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum NameState {
    Whole,
    /// Its first letter is made up.
    FirstLetterLost,
    /// The place where its end was stored has been used again.
    CutShort,
    /// Nothing leads to this directory, so it is named after its cluster or its record.
    Lost,
}

/// What has become of the clusters of a deleted file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum ClusterState {
    /// It needs no clusters.
    None,
    /// All of it is in its own record, as on NTFS a small file is.
    Resident,
    /// They are in use, for this file, and its runs are known for sure.
    Allocated,
    Free,
    /// They are free, but another deleted file leads to some of them too.
    Shared,
    /// It was in several runs, and nothing records which.
    Fragmented,
    /// The layout of its volume or its first cluster is not certain, or its content does not bear its
    /// entry out.
    Guessed,
    PartlyReused,
    Reused,
}
