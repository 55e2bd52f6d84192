//! Deciding what one source meets under its name in the target, and entering the directories.

use std::ffi::{OsStr, OsString};
use std::path::Path;

use super::copier::{Copier, Target, Transfer};
use super::folder::Folder;
use super::item::Item;
use super::job::{Job, Names, check_not_alias};
use super::options::Change;
use crate::error::{Error, ErrorKind, Result};

/// What a source finds.
pub(super) enum Spot {
    Free,
    /// This has the name, and is listed under that one.
    Taken(OsString, Item),
    /// A mirror may delete what is in the way, so the source waits for that.
    Obstructed,
}

impl Copier<'_> {
    pub(super) fn target_in(&mut self, folder: Folder, shown: &Path, is_absent: bool) -> Target {
        let flags = self.options.flags;
        let needs_ledger = flags.deletes || flags.is_dry_run || flags.makes_parents;
        let number = needs_ledger.then(|| self.ledger.number_of(&folder, shown, is_absent));
        let names = Names::default();
        Target { folder, names, new_metadata: None, is_name_typed: false, is_absent, number }
    }

    /// The name that a source gets in `folder`.
    pub(super) fn name_in<'n>(&self, folder: &Folder, name: &'n OsStr) -> Result<&'n OsStr> {
        let trimmed = name.to_str().map(|it| it.trim_end_matches('.')).filter(|it| !it.is_empty());
        let drops_dots = self.options.drops_final_dots && matches!(folder, Folder::Volume(_));
        let name = trimmed.filter(|_| drops_dots).map_or(name, OsStr::new);
        folder.check_name(name).map(|()| name)
    }

    pub(super) fn find_spot(&mut self, target: &Target, name: &OsStr, item: &Item) -> Result<Spot> {
        if let Some(directory) = target.number.map(|it| &mut self.ledger.directories[it]) {
            let may_clear = self.may_postpone && directory.scope.is_some() && !target.is_absent;
            let claim = directory.claim(name, item.is_dir())?;
            if may_clear && let Some(old) = target.folder.entry(name)? {
                // The owner of a short name goes only if no source claims its long one.
                let is_alias = check_not_alias(name, Some(&old)).is_err();
                claim.is_obstructed = !is_alias
                    && (old.1.is_dir() != item.is_dir() || !target.folder.makes_way(&old, item));
                if is_alias || claim.is_obstructed {
                    return Ok(Spot::Obstructed);
                }
            }
        }
        let existing = if target.is_absent { None } else { target.folder.find(name, item)? };
        if !target.is_name_typed {
            check_not_alias(name, existing.as_ref())?;
        }
        Ok(existing.map_or(Spot::Free, |(listed, old)| Spot::Taken(listed, old)))
    }

    /// Whether the source at `path` is tried again after the deletions, in place of this `failure`.
    pub(super) fn waits_for_room(&mut self, path: &Path, failure: &Error) -> bool {
        let waits = self.may_postpone && failure.kind() == ErrorKind::StorageFull;
        self.postponed.extend(waits.then(|| path.to_owned()));
        waits
    }

    /// Makes the directory of a transfer unless it is `existing`, or is not to be made now.
    pub(super) fn subtarget(
        &mut self,
        Transfer { item, from, to, name }: &Transfer<'_>,
        parent: &Target,
        existing: Option<Item>,
        is_put_off: bool,
    ) -> Result<Target> {
        let is_dry_run = self.options.flags.is_dry_run;
        let new_metadata = self.new_metadata(item, existing.as_ref());
        let folder = match &existing {
            Some(old) if is_dry_run => Some(parent.folder.child(name, old)),
            _ if is_dry_run || is_put_off => None,
            _ => {
                match parent.folder.subfolder(name, existing, &parent.names.siblings, &new_metadata)
                {
                    Err(error) if self.waits_for_room(from, &error) => None,
                    made => Some(made?),
                }
            }
        };
        let is_absent = folder.is_none();
        let known = self.ledger.directories.len();
        let target = self.target_in(folder.unwrap_or_else(|| parent.folder.clone()), to, is_absent);
        if is_absent && is_dry_run && target.number == Some(known) {
            self.tell(Change::Create, to, true);
        }
        let new_metadata = (!is_absent && !is_dry_run).then_some(new_metadata);
        Ok(Target { new_metadata, ..target })
    }

    /// For `--parents`: goes from `target` through the directories that the name of a job has
    /// before its last, and makes those that are missing.
    pub(super) fn enter_parents(&mut self, job: &Job<'_>, mut target: Target) -> Result<Target> {
        let above = job.name.and_then(|name| Path::new(name).parent()).unwrap_or("".as_ref());
        let start = if job.from.path().has_root() { "/" } else { "" };
        let (mut from, mut to) = (Path::new(start).to_owned(), job.to.shown.clone());
        for name in above {
            from.push(name);
            to.push(name);
            let source = job.from.with_path(&from);
            let item = &source.item().map_err(|error| error.about(source.shown.display()))?;
            let transfer = Transfer { item, from: &job.from.shown, to: &to, name };
            let entered = self.enter_parent(&transfer, &target);
            target = entered.map_err(|error| error.about(to.display()))?;
            let new_metadata = target.new_metadata.take();
            self.parents.extend(new_metadata.map(|it| (target.folder.clone(), it, to.clone())));
        }
        Ok(target)
    }

    /// As with coreutils, only a directory that is made gets the metadata of its source.
    fn enter_parent(&mut self, transfer: &Transfer<'_>, parent: &Target) -> Result<Target> {
        parent.folder.check_name(transfer.name)?;
        match self.find_spot(parent, transfer.name, transfer.item)? {
            Spot::Free => self.subtarget(transfer, parent, None, parent.is_absent),
            Spot::Taken(_, old) if old.is_dir() => {
                Ok(self.target_in(parent.folder.child(transfer.name, &old), transfer.to, false))
            }
            Spot::Taken(..) | Spot::Obstructed => Err(ErrorKind::NotADirectory.into()),
        }
    }
}
