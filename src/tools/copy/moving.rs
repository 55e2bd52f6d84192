//! Moving files and trees, as `mv` does: a rename within a volume, and otherwise a copy
//! whose source goes only when all of it is on the medium of the other side. All copies come first, so
//! that they share that flush.

use std::ffi::OsString;
use std::fs;
use std::path::{Path, PathBuf};

use super::copier::Copier;
use super::folder::{Folder, ITSELF};
use super::item::{FileId, Item, host_error};
use super::job::{Job, check_not_alias};
use super::location::Location;
use super::options::{Event, Existing};
use super::remove::remove_tree;
use crate::driver::name_text;
use crate::error::{Error, ErrorKind, Result};

/// A source that has been copied.
struct Copied<'a> {
    job: usize,
    from: &'a Location,
    /// If it is on the host: all that was copied, as it was then, each directory before its content.
    parts: Vec<(PathBuf, fs::Metadata)>,
}

impl<'a> Copier<'a> {
    /// Carries out the jobs, which have one target, until the move is told to stop.
    pub fn move_all(mut self, jobs: &[Job<'a>]) {
        let (check_interrupt, mut copied) = (self.options.check_interrupt, Vec::new());
        for job in jobs.iter().take_while(|_| check_interrupt().is_ok()) {
            match self.rename_or_copy(job) {
                Ok(source) => copied.extend(source),
                Err(error) => (self.observe)(Event::Failed(error)),
            }
        }
        self.settle();
        copied.retain(|source| !self.incomplete.contains(&source.job));
        let Some(Job { to, .. }) = jobs.first().filter(|_| !copied.is_empty()) else { return };
        if let Err(error) =
            to.volume().map_or_else(|| self.replacements.flush_all(), |it| it.sync_all())
        {
            return self
                .note(Err(error.about(to.shown.display()).with_advice("no source is removed")));
        }
        for Copied { from, parts, .. } in copied {
            let outcomes = match from.volume() {
                Some(_) => vec![remove_tree(from, &mut |_| ())],
                None => parts.iter().rev().map(|(path, it)| remove_from_host(path, it)).collect(),
            };
            // One source may have been inside another.
            let is_gone =
                |it: &Result<()>| it.as_ref().is_err_and(|it| it.kind() == ErrorKind::NotFound);
            outcomes.into_iter().filter(|it| !is_gone(it)).for_each(|it| self.note(it));
        }
    }

    fn rename_or_copy(&mut self, job: &Job<'a>) -> Result<Option<Copied<'a>>> {
        let (from, to) = (&*job.from.shown, &job.target_path());
        let about_source = |error: Error| error.about(from.display());
        let about_both =
            |error: Error| error.about(format_args!("{} to {}", from.display(), to.display()));
        let item = job.from.item().map_err(about_source)?;
        let entry = job.from.entry().map_err(about_source)?;
        if entry.is_none()
            && (job.from.name().is_none() || from.components().as_path().is_symlink())
        {
            let message = "a link, `.` or `..` cannot be moved; copy it";
            return Err(about_source(Error::new(ErrorKind::InvalidInput, message)));
        }
        if job.from.is_stream() || job.to.is_stream() {
            let message = "a pipe or a device cannot be moved, or be moved to; use cp";
            return Err(about_both(Error::new(ErrorKind::InvalidInput, message)));
        }
        let (folder, name) = target(job, &item).map_err(about_both)?;
        let name = self.name_in(&folder, &name).map_err(|it| it.about(to.display()))?.to_owned();
        let existing = folder.find(&name, &item).map_err(about_both)?;
        let is_itself =
            item.node().is_some() && existing.as_ref().and_then(|it| it.1.node()) == item.node();
        if job.name.is_some() && !is_itself {
            check_not_alias(&name, existing.as_ref()).map_err(|error| error.about(to.display()))?;
        }
        if existing.is_some() && !is_itself && self.options.existing == Existing::Keep {
            (self.observe)(Event::Kept(to));
            return Ok(None);
        }
        match (entry, &folder) {
            (Some((parent, old_name)), Folder::Volume(it)) if it.shares_volume_with(&parent) => {
                if is_itself
                    && (job.name.is_some() || existing.as_ref().is_some_and(|it| it.0 == name))
                {
                    return Err(about_both(Error::new(
                        ErrorKind::InvalidInput,
                        "are the same file",
                    )));
                }
                self.top.claim(&name, &item, existing.as_ref()).map_err(about_both)?;
                name_text(&name)
                    .and_then(|name| parent.rename(old_name, it, name))
                    .map_err(about_both)?;
                (self.observe)(Event::Done { from, to });
                Ok(None)
            }
            _ => {
                if let Some((_, old)) = existing.filter(|(_, old)| old.is_dir() && item.is_dir())
                    && !old.list(to, false).map_err(about_both)?.is_empty()
                {
                    return Err(about_both(ErrorKind::DirectoryNotEmpty.into()));
                }
                self.copy(job);
                let parts = std::mem::take(&mut self.copied);
                Ok(Some(Copied { job: self.job, from: job.from, parts }))
            }
        }
    }
}

/// What another program has changed or added since the copy was made has no copy, and stays.
fn remove_from_host(path: &Path, copied: &fs::Metadata) -> Result<()> {
    let state = |it: &fs::Metadata| (FileId::of(it), it.len(), it.modified().ok());
    let removed = match path.symlink_metadata() {
        _ if copied.is_dir() => fs::remove_dir(path).map_err(host_error),
        Ok(present) if state(&present) != state(copied) => {
            Err(Error::new(ErrorKind::ResourceBusy, "has changed since it was copied, and is kept"))
        }
        _ => fs::remove_file(path).map_err(host_error),
    };
    removed.map_err(|error| error.about(path.display()))
}

/// Unlike a copy, a move replaces a directory that is the target, and so needs its entry.
fn target(job: &Job<'_>, item: &Item) -> Result<(Folder, OsString)> {
    let (folder, name) = job.target(item)?;
    match Some(job.to).filter(|_| name == ITSELF).map(Location::entry).transpose()?.flatten() {
        Some((parent, name)) => Ok((Folder::Volume(parent), name.into())),
        None => Ok((folder, name)),
    }
}
