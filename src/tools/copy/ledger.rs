//! Which names the sources claim in each directory of the target, over all jobs of a copy.
//!
//! A mirror deletes what nobody has claimed. A dry run cannot ask the target what it has just made,
//! and with `--parents` several jobs meet in one directory, so those two find their clashes here.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::ffi::{OsStr, OsString};
use std::path::{Path, PathBuf};

use super::folder::Folder;
use super::item::FileId;
use crate::error::{Error, ErrorKind, Result};

#[derive(Default)]
pub(super) struct Ledger {
    pub directories: Vec<Directory>,
    places: HashMap<Place, usize>,
}

#[derive(PartialEq, Eq, Hash)]
enum Place {
    Present(FileId),
    Absent(PathBuf),
}

pub(super) struct Directory {
    /// Holding its node keeps its `id` valid. If it is absent, this is a directory above it.
    pub folder: Folder,
    pub id: Option<FileId>,
    pub shown: PathBuf,
    /// By [`Folder::key`].
    pub claims: HashMap<OsString, Claim>,
    /// Only a directory that is the copy of another has one, and only there is anything deleted.
    pub scope: Option<Scope>,
}

pub(super) struct Claim {
    pub name: OsString,
    is_dir: bool,
    /// Whether something of another kind has the name, and must go first.
    pub is_obstructed: bool,
}

/// How the patterns of `--exclude` see a directory.
#[derive(Clone, Default)]
pub(super) struct Scope {
    pub path: PathBuf,
    pub ignores_case: bool,
}

impl Ledger {
    /// The number of a directory, which is added if it is new.
    pub fn number_of(&mut self, folder: &Folder, shown: &Path, is_absent: bool) -> usize {
        let id = if is_absent { None } else { folder.file_id() };
        let place = id.map_or_else(|| Place::Absent(shown.into()), Place::Present);
        *self.places.entry(place).or_insert_with(|| {
            let (folder, shown, claims) = (folder.clone(), shown.into(), HashMap::new());
            self.directories.push(Directory { folder, id, shown, claims, scope: None });
            self.directories.len() - 1
        })
    }
}

impl Directory {
    /// Fails if another source has the name in another spelling, or is of another kind.
    pub fn claim(&mut self, name: &OsStr, is_dir: bool) -> Result<&mut Claim> {
        let claim = match self.claims.entry(self.folder.key(name)) {
            Entry::Occupied(entry) => entry.into_mut(),
            Entry::Vacant(entry) => {
                entry.insert(Claim { name: name.into(), is_dir, is_obstructed: false })
            }
        };
        if claim.name != name || claim.is_dir != is_dir {
            return Err(clash_with(&claim.name));
        }
        Ok(claim)
    }
}

pub(super) fn clash_with(name: &OsStr) -> Error {
    let message = format!("would overwrite {name:?}, which this command has just made");
    Error::new(ErrorKind::AlreadyExists, message)
}
