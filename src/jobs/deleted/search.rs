//! The device is read only once, however many formats look for something on it. Each starts a
//! [`Search`], is shown the bytes as they go by, and then says what it has found.

use std::collections::{HashMap, HashSet};

use super::items::DeletedFiles;
use crate::device::Window;
use crate::driver::VolumeOptions;
use crate::error::Result;
use crate::jobs::tree::ItemId;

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
    /// If not, deleting leaves too little in this format, and the search is only for live files.
    fn finds_deleted(&self) -> bool {
        true
    }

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
    /// Why the search has left items out, if it has.
    pub incomplete: Option<String>,
}

/// Files that have been deleted from the present volume.
impl From<DeletedFiles> for Finds {
    fn from(files: DeletedFiles) -> Self {
        let (earlier, unreachable, recycled, incomplete) = Default::default();
        Self { files, earlier, unreachable, recycled, incomplete }
    }
}
