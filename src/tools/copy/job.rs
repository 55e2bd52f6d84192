//! Where a source of a copy or a move ends up, and that no two end up in one place.

use std::collections::{HashMap, HashSet};
use std::ffi::{OsStr, OsString};
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;

use super::folder::{Folder, ITSELF};
use super::item::{FileId, Item};
use super::ledger::clash_with;
use super::location::Location;
use crate::driver::{Siblings, fold_case};
use crate::error::{Error, ErrorKind, Result};

/// One source and where it goes.
pub(crate) struct Job<'a> {
    pub from: &'a Location,
    pub to: &'a Location,
    /// Its name in the directory `to`; without one, it becomes `to` itself. With `--parents`,
    /// it is a whole path of plain names.
    pub name: Option<&'a OsStr>,
}

/// What a run knows of the names in one target directory.
#[derive(Default)]
pub(super) struct Names {
    pub siblings: Siblings,
    written: HashSet<OsString>,
    /// On the host, the first spelling of each name, by its folded case.
    spellings: HashMap<String, OsString>,
}

impl Job<'_> {
    pub(super) fn target_path(&self) -> PathBuf {
        self.name.map_or_else(|| self.to.shown.clone(), |name| self.to.shown.join(name))
    }

    /// The folder that gets `item`, and its name there. Links in what was typed are followed.
    pub(super) fn target(&self, item: &Item) -> Result<(Folder, OsString)> {
        let Self { to, name, .. } = *self;
        if name.is_some() || to.is_dir() {
            let folder = match to.item()? {
                Item::Volume(node, _) => Folder::Volume(node),
                Item::Host(_) => Folder::Host(to.shown.clone()),
            };
            return Ok((folder, name.unwrap_or(ITSELF.as_ref()).to_owned()));
        } else if to.name().is_none() || (to.demands_directory() && !item.is_dir()) {
            return Err(to.item().err().unwrap_or(ErrorKind::NotADirectory.into()));
        } else if let Some((parent, name)) = to.entry()? {
            return Ok((Folder::Volume(parent), name.into()));
        }
        // A link takes the place of a link, and not of the file behind it.
        let behind_links = item.special_kind().is_none().then(|| to.shown.canonicalize().ok());
        let path = behind_links.flatten().unwrap_or_else(|| to.shown.clone());
        let (parent, name) = path.parent().zip(path.file_name()).ok_or(ErrorKind::NotFound)?;
        Ok((Folder::Host(parent.to_owned()), name.to_owned()))
    }
}

/// Refuses a source's `name` that is only the short name of `existing`, which is another file.
pub(super) fn check_not_alias(name: &OsStr, existing: Option<&(OsString, Item)>) -> Result<()> {
    let folded = |name: &OsStr| fold_case(&name.to_string_lossy());
    let Some((listed, _)) = existing.filter(|(listed, _)| folded(listed) != folded(name)) else {
        return Ok(());
    };
    let message =
        format!("is the short name of {listed:?}, which is left alone; give another name");
    Err(Error::new(ErrorKind::AlreadyExists, message))
}

impl Names {
    pub fn of<'a>(names: impl Iterator<Item = &'a OsStr>) -> Self {
        Self { siblings: Siblings::new(names.filter_map(OsStr::to_str)), ..Self::default() }
    }

    /// Refuses a `name` that leads to what an earlier source has made under another spelling. The
    /// host may ignore case, as a mounted card does, and its lookup does not give the listed name.
    pub fn claim_on_host(
        &mut self,
        folder: &Folder,
        name: &OsStr,
        existing: Option<&Item>,
    ) -> Result<()> {
        let Folder::Host(path) = folder else { return Ok(()) };
        let folded = fold_case(&name.to_string_lossy());
        let first = self.spellings.entry(folded).or_insert_with(|| name.into());
        let Some(Item::Host(old)) = existing.filter(|_| first != name) else { return Ok(()) };
        let has_one_name = old.is_dir() || old.nlink() == 1;
        let is_old = |it| FileId::of(&it) == FileId::of(old);
        if has_one_name && path.join(&*first).symlink_metadata().is_ok_and(is_old) {
            return Err(clash_with(first));
        }
        Ok(())
    }

    /// Notes that `item` is about to be written as `name`, where `existing` may be. Two sources
    /// with one name, in any case, must not silently become one file.
    pub fn claim(
        &mut self,
        name: &OsStr,
        item: &Item,
        existing: Option<&(OsString, Item)>,
    ) -> Result<()> {
        let Some((listed, existing)) = existing else {
            self.written.insert(name.into());
            return Ok(());
        };
        let is_merge = item.is_dir() && listed == name;
        if item.is_dir() != existing.is_dir() {
            Err(if item.is_dir() { ErrorKind::NotADirectory } else { ErrorKind::IsADirectory }
                .into())
        } else if !self.written.insert(listed.clone()) && !is_merge {
            Err(clash_with(listed))
        } else {
            Ok(())
        }
    }
}
