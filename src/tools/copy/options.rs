//! What a copy is asked to do, and what it tells of its work.

use std::path::Path;
use std::time::SystemTime;

use super::exclusion::Exclusion;
use super::item::{FileId, Item};
use super::metadata::Preserved;
use crate::error::{Error, Result};

/// What to do about a file that is in the way.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Existing {
    Keep,
    ReplaceUnlessReadOnly,
    Replace,
}

/// Which symbolic links are followed. The others are made again on the host, and refused by a volume.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Links {
    None,
    /// Those that are named as sources, but as with `cp -r`, not when trees are copied to the host.
    Named,
    All,
}

/// The flags of `cp` that say what is copied, and which of its metadata.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct CopyFlags {
    pub recursive: bool,
    pub links: Links,
    pub only_newer: bool,
    pub removes_destination: bool,
    pub preserved: Preserved,
    /// Whether the copy of a directory loses what its source does not have.
    pub deletes: bool,
    pub is_dry_run: bool,
    pub makes_parents: bool,
}

impl CopyFlags {
    /// Those of a plain `cp -r`.
    pub fn for_trees(preserved: Preserved) -> Self {
        Self {
            recursive: true,
            links: Links::Named,
            only_newer: false,
            removes_destination: false,
            preserved,
            deletes: false,
            is_dry_run: false,
            makes_parents: false,
        }
    }
}

pub(crate) struct CopyOptions {
    pub flags: CopyFlags,
    pub existing: Existing,
    /// Whether the sources are going to be removed, so that the copies must be on the medium.
    pub is_move: bool,
    /// Later times of modification are set back to this one.
    pub latest: Option<SystemTime>,
    /// Every copy gets this time of modification, and not that of its source.
    pub time: Option<SystemTime>,
    /// Tells which of the entries below a source are left out.
    pub excludes: Option<fn(&Path, &Item) -> bool>,
    /// What is neither copied nor deleted.
    pub exclusions: Vec<Exclusion>,
    /// Whether a name that ends in dots goes into a volume without them, in place of being refused.
    pub drops_final_dots: bool,
    /// The images in use, which must be neither read as files nor replaced.
    pub images: Vec<FileId>,
    /// Fails once the copy is to stop.
    pub check_interrupt: fn() -> Result<()>,
}

/// What happens to an entry of the target.
#[derive(Clone, Copy)]
pub(crate) enum Change {
    Create,
    Replace,
    /// Only its time or its attributes change.
    Touch,
    /// Only the case of its name changes.
    Rename,
    Delete,
}

pub(crate) enum Event<'a> {
    /// A file of this many bytes is next.
    Starting(u64),
    Advanced(u64),
    Done {
        from: &'a Path,
        to: &'a Path,
    },
    /// This target exists, and stays as it is.
    Kept(&'a Path),
    /// A dry run tells of each change in this way, and a mirror of what it deletes and renames.
    Changed {
        change: Change,
        path: &'a Path,
        is_dir: bool,
    },
    Excluded(&'a Path),
    Failed(Error),
}
