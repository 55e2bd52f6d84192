//! What a volume's tree does not lead to, and how much of it can be had back: deleted files, lost
//! ones, and those of an earlier volume.
//!
//! The device is read only once, however many formats look for something on it. Each starts a
//! [`Search`], is shown the bytes as they go by, and then says what it has found.

use std::collections::{HashMap, HashSet};
use std::time::SystemTime;

use jiff::civil::DateTime;
use jiff::tz::TimeZone;
use serde::Serialize;

use super::tree::{ItemId, TreeItem};
use crate::device::{Storage, Window};
use crate::driver::{Piece, VolumeOptions};
use crate::error::Result;

/// Is told how many bytes of free space have been searched, and how many there are.
pub(crate) type ScanProgress<'a> = &'a dyn Fn(u64, u64);

/// Where a format is to search.
#[derive(Clone, Copy)]
pub(crate) struct SearchRequest<'a> {
    /// A part of a disk, or all of it. An earlier volume may have started anywhere in it.
    pub area: &'a Window,
    /// The present volume, if the area has one and that is of this format. It may be damaged.
    pub volume: Option<&'a Window>,
    pub options: &'a VolumeOptions,
    /// Whether the area is going to be scanned. If not, there is a `volume`.
    pub scans: bool,
}

/// One format's search of an area.
pub(crate) trait Search {
    /// Is shown whole sectors from this byte of the area on, in rising order. The scan leaves out
    /// what cannot be read, the content of sound live files, and long rows of zeros.
    fn look(&mut self, _offset: u64, _bytes: &[u8]) {}

    /// What is left of each volume: of the present one first, and then of the earlier ones. A read
    /// that fails should cost only what depends on it.
    fn finish(self: Box<Self>) -> Result<Vec<Finds>>;
}

/// What a search has found of one volume. It may repeat what the driver, a repair or another search
/// finds: files of one size that start at one byte are taken for one.
pub(crate) struct Finds {
    pub files: DeletedFiles,
    /// For an earlier volume, what it was and how sure that is, as in "FAT32 with clusters of 4 KiB,
    /// on which 7 of 7 directories agree".
    pub earlier: Option<String>,
    /// The items that were never deleted, but that damage has cut off from the tree.
    pub unreachable: HashSet<ItemId>,
    /// The items that are in a recycle bin, each with the path that the driver has for it. They are
    /// listed under the names that they had before.
    pub recycled: HashMap<ItemId, String>,
}

/// Files that have been deleted from the present volume.
impl From<DeletedFiles> for Finds {
    fn from(files: DeletedFiles) -> Self {
        Self { files, earlier: None, unreachable: HashSet::new(), recycled: HashMap::new() }
    }
}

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

impl FoundItem {
    pub fn modified_time(&self) -> SystemTime {
        let time = self.zone.to_timestamp(self.modified).and_then(SystemTime::try_from);
        time.unwrap_or(SystemTime::UNIX_EPOCH)
    }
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
    /// Where it starts is a guess, as is the layout of its volume or a part of its cluster's number.
    Guessed,
    PartlyReused,
    Reused,
}
