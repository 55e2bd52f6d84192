//! Reading the directory that a volume is to be filled from, and finding all that the format cannot
//! store.

use std::os::unix::fs::MetadataExt;
use std::path::Path;

use crate::driver::{NameMapping, fold_case, name_text};
use crate::error::{Error, ErrorKind, Result};
use crate::jobs::formatting::{Entry, Formatter, NewDirectory, Spare, Tree, invalid};
use crate::tools::copy::{Children, Exclusion, FileId, Item, Location, Visit, Walk};

/// Reads a tree, and collects all that is wrong with it.
pub(super) struct Scanner<'a> {
    pub formatter: &'a dyn Formatter,
    pub mapping: NameMapping,
    pub follow_links: bool,
    /// The image that is being formatted.
    pub image: Option<FileId>,
    /// Case counts, so that one of `a` and `A` can be kept.
    pub excluded: Vec<Exclusion>,
    pub problems: Vec<Error>,
}

impl Scanner<'_> {
    pub fn scan(mut self, top: &Path, spare: Option<Spare>) -> Result<Tree> {
        let item = Location::on_host(top.join("")).item().map_err(|it| it.about(top.display()))?;
        let mut walk = Walk::new(top);
        let mut directories = Vec::from_iter(self.enter(&mut walk, &item, true));
        while let Some(visit) = walk.advance() {
            if let Visit::Entry(_, Ok(directory)) = visit {
                directories.extend(self.enter(&mut walk, &directory, false));
            }
        }
        if let Some(first) = self.problems.first() {
            let message = format!("{} cannot be stored:", top.display());
            return Err(Error::new(first.kind(), message).with_lines(&self.problems));
        }
        let file_sizes =
            directories.iter().flat_map(|it| &it.entries).filter_map(|it| it.size).collect();
        Ok(Tree { top: top.to_owned(), directories, file_sizes, spare })
    }

    /// Checks the directory that `walk` stands at, and has the walk visit its subdirectories.
    fn enter(
        &mut self,
        walk: &mut Walk<()>,
        directory: &Item,
        is_root: bool,
    ) -> Option<NewDirectory> {
        let listing = self.note(walk.list(directory, self.follow_links), walk.path())?;
        let (mut entries, mut subdirectories) = (Vec::<Entry>::new(), Children::new());
        for (name, item) in listing {
            let is_directory = item.as_ref().is_ok_and(Item::is_dir);
            let relative_path = || walk.relative_path().join(&name);
            if self.excluded.iter().any(|it| it.matches(&relative_path(), is_directory, false)) {
                continue;
            }
            let path = walk.path().join(&name);
            let checked =
                name_text(&name).and_then(|it| self.check_name(it, entries.last(), &path));
            let (text, item) = (self.note(checked, &path), self.note(item, &path));
            let Some(item) = item else { continue };
            let size = (!item.is_dir()).then(|| item.size());
            entries.extend(text.map(|name| Entry { name, size, modified: item.modified() }));
            if item.is_dir() {
                subdirectories.push((name, Ok(item)));
            } else {
                self.note(self.check_file(&item, &path), &path);
            }
        }
        let slots = self.note(self.slots(&entries, is_root), walk.path());
        walk.enter(directory.file_id(), subdirectories, ());
        Some(NewDirectory { slots: slots?, entries })
    }

    fn slots(&self, entries: &[Entry], is_root: bool) -> Result<u32> {
        if self.mapping == NameMapping::None {
            return self.formatter.directory_slots(entries, is_root);
        }
        let stored =
            entries.iter().map(|it| Entry { name: self.mapping.swap(&it.name).into(), ..*it });
        self.formatter.directory_slots(&Vec::from_iter(stored), is_root)
    }

    fn check_file(&self, file: &Item, path: &Path) -> Result<()> {
        if Some(file.file_id()) == self.image {
            return Err(invalid("is the image itself"));
        }
        self.formatter.check_file_size(file.size())?;
        check_readable(file, path)
    }

    /// Names come sorted whatever their case, so a name can clash only with the one `before` it.
    fn check_name(&self, name: &str, before: Option<&Entry>, path: &Path) -> Result<String> {
        let checked = self.formatter.check_name(&self.mapping.stored(name)?);
        checked.map_err(|error| self.mapping.explain(name, error))?;
        match before.filter(|before| fold_case(&before.name) == fold_case(name)) {
            Some(other) => {
                let other = path.with_file_name(&other.name);
                let message = format!("differs only in case from {}", other.display());
                Err(Error::new(ErrorKind::AlreadyExists, message))
            }
            None => Ok(name.to_owned()),
        }
    }

    fn note<T>(&mut self, outcome: Result<T>, path: &Path) -> Option<T> {
        outcome.map_err(|error| self.problems.push(error.about(path.display()))).ok()
    }
}

fn check_readable(file: &Item, path: &Path) -> Result<()> {
    match file {
        Item::Host(metadata) if metadata.mode() & 0o444 == 0o444 => Ok(()),
        _ => file.open(path).map(drop),
    }
}
