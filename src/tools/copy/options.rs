//! What a copy is asked to do, and what it tells of its work.

use std::path::Path;
use std::time::SystemTime;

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
    /// The images in use, which must be neither read as files nor replaced.
    pub images: Vec<FileId>,
    /// Fails once the copy is to stop.
    pub check_interrupt: fn() -> Result<()>,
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
    Excluded(&'a Path),
    Failed(Error),
}
