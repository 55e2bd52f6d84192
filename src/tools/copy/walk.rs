//! Going through a tree depth first, without recursion, since an image may nest without limit.

use std::collections::HashSet;
use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{Path, PathBuf};

use super::item::{Children, FileId, Item};
use crate::driver::depth::check_depth;
use crate::error::{Error, ErrorKind, Result};

/// A walk that goes into the directories it is told to [`enter`](Self::enter), and keeps a `T` for
/// each until it leaves.
pub(crate) struct Walk<T> {
    /// The path of the last visit.
    path: PathBuf,
    levels: Vec<Level<T>>,
    /// The directories of a volume that have been entered. Damage can give each of them two names,
    /// which without any cycle would double the walk at every level.
    entered: HashSet<FileId>,
}

struct Level<T> {
    path_length: usize,
    id: FileId,
    rest: <Children as IntoIterator>::IntoIter,
    state: T,
}

pub(crate) enum Visit<T> {
    Entry(OsString, Result<Item>),
    /// All entries of a directory have been visited.
    Left(T),
}

impl<T> Walk<T> {
    /// A walk that stands at `top`.
    pub fn new(top: &Path) -> Self {
        Self { path: top.to_owned(), levels: Vec::new(), entered: HashSet::new() }
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The path from the top down.
    pub fn relative_path(&self) -> &Path {
        let top_length = self.levels.first().map_or(usize::MAX, |level| level.path_length);
        let below = self.path.as_os_str().as_bytes().get(top_length..).unwrap_or_default();
        Path::new(OsStr::from_bytes(below.strip_prefix(b"/").unwrap_or(below)))
    }

    /// What was kept for the directory that the last visit is in.
    pub fn state(&mut self) -> Option<&mut T> {
        self.levels.last_mut().map(|level| &mut level.state)
    }

    /// Lists the directory that the walk stands at, unless it must not be entered.
    pub fn list(&self, directory: &Item, follow_links: bool) -> Result<Children> {
        let id = directory.file_id();
        check_depth(self.levels.len())?;
        if self.levels.iter().any(|level| level.id == id) {
            Err(Error::new(ErrorKind::InvalidInput, "leads back to a directory above it"))
        } else if !follow_links && self.entered.contains(&id) {
            Err(Error::new(ErrorKind::Damaged, "is damaged: this directory has another name too"))
        } else {
            directory.list(&self.path, follow_links)
        }
    }

    /// Makes `listing`, which is that of the directory the walk stands at, the next to be visited.
    pub fn enter(&mut self, id: FileId, listing: Children, state: T) {
        if let FileId::Node(_) = id {
            self.entered.insert(id);
        }
        let path_length = self.path.as_os_str().len();
        self.levels.push(Level { path_length, id, rest: listing.into_iter(), state });
    }

    pub fn advance(&mut self) -> Option<Visit<T>> {
        let level = self.levels.last_mut()?;
        let mut bytes = std::mem::take(&mut self.path).into_os_string().into_vec();
        bytes.truncate(level.path_length);
        self.path = OsString::from_vec(bytes).into();
        let Some((name, item)) = level.rest.next() else {
            return self.levels.pop().map(|level| Visit::Left(level.state));
        };
        self.path.push(&name);
        Some(Visit::Entry(name, item))
    }
}
