//! Going through the sources of a copy, as `cp` does. What fails is reported and cleared away, and
//! the rest is still copied.

use std::ffi::OsStr;
use std::path::Path;

use super::copier::{Copier, Target, Transfer};
use super::folder::{Folder, ITSELF};
use super::item::{Item, cannot_store, host_error};
use super::job::{Job, Names, check_not_alias};
use super::metadata::NewMetadata;
use super::options::{CopyFlags, CopyOptions, Event, Existing, Links};
use super::read_ahead::ReadAhead;
use super::replacing::Action;
use super::stream::open_output_stream;
use super::walk::{Visit, Walk};
use crate::driver::NodeKind;
use crate::error::{Error, ErrorKind, Result};
use crate::vfs::{LastLink, Volume};

impl<'a> Copier<'a> {
    /// Carries out the jobs, until the copy is told to stop.
    pub fn copy_all(mut self, jobs: &[Job<'a>]) {
        let check_interrupt = self.options.check_interrupt;
        // A directory that nothing holds would be read anew for each source that changes nothing.
        let _held = jobs.first().map(|job| job.to.item());
        jobs.iter().take_while(|_| check_interrupt().is_ok()).for_each(|job| self.copy(job));
        self.settle();
    }

    pub(super) fn copy(&mut self, job: &Job<'a>) {
        self.job += 1;
        self.input = job.from.input.as_ref();
        let last = match self.options.flags {
            CopyFlags { links: Links::None, .. } => LastLink::Itself,
            CopyFlags { links: Links::Named, recursive: true, .. } if job.to.volume().is_none() => {
                LastLink::Itself
            }
            _ => LastLink::Target,
        };
        let item = job.from.item_as(last).map_err(|error| error.about(job.from.shown.display()));
        let copied = item.and_then(|item| self.copy_top(job, item));
        self.note(copied);
    }

    fn copy_top(&mut self, job: &Job<'_>, item: Item) -> Result<()> {
        let (from, to) = (&*job.from.shown, &job.target_path());
        let invalid = |why| Err(Error::new(ErrorKind::InvalidInput, why).about(from.display()));
        let CopyFlags { recursive, links, removes_destination, .. } = self.options.flags;
        let is_link = || match item.node() {
            Some(_) => item.special_kind() == Some(NodeKind::Symlink),
            None => self.input.is_none() && from.is_symlink(),
        };
        if links == Links::None && job.to.volume().is_some() && is_link() {
            return invalid(
                "is a symbolic link, which FAT and exFAT cannot store; leave out -P to follow it",
            );
        } else if item.is_dir() && !recursive {
            return invalid("is a directory; give -r to copy it");
        } else if job.to.is_stream() && !item.is_dir() {
            return self.copy_to_stream(&item, from, to);
        }
        // As with `cp`, it is a link itself that is removed, and not the file that it leads to.
        let is_link = job.to.volume().is_none() && to.is_symlink() && !item.is_dir();
        if is_link
            && removes_destination
            && item.special_kind().is_none()
            && self.options.existing != Existing::Keep
        {
            self.open(&item, from)?;
            std::fs::remove_file(to).map_err(|cause| host_error(cause).about(to.display()))?;
        }
        let (folder, name) = job.target(&item).map_err(|error| error.about(to.display()))?;
        if let (Folder::Volume(folder), Some(source)) = (&folder, item.node())
            && folder.is_within(source)
        {
            return invalid("cannot be copied into itself");
        }
        let names = std::mem::take(&mut self.top);
        let mut top =
            Target { folder, names, new_metadata: None, is_name_typed: job.name.is_none() };
        let mut walk = Walk::new(from);
        self.read_ahead = self.start_reading(&item, from);
        let copied = self.copy_item(&mut walk, Some(&mut top), &item, (to, &name));
        self.top = top.names;
        self.copy_below(&mut walk, job);
        self.read_ahead = ReadAhead::default();
        copied
    }

    /// Reads a directory of the host ahead, unless most of its files may never be needed.
    fn start_reading(&self, item: &Item, path: &Path) -> ReadAhead {
        let CopyOptions { flags, existing, excludes, .. } = self.options;
        let needs_all = !flags.only_newer && existing != Existing::Keep && excludes.is_none();
        match item {
            Item::Host(it) if it.is_dir() && needs_all => {
                ReadAhead::of_tree(path, it.clone(), flags.links == Links::All)
            }
            _ => ReadAhead::default(),
        }
    }

    fn copy_below(&mut self, walk: &mut Walk<Target>, job: &Job<'_>) {
        let top = job.target_path();
        while let Some(visit) = walk.advance() {
            let to = top.join(walk.relative_path());
            let outcome = match visit {
                Visit::Entry(_, Err(error)) => Err(error.about(walk.path().display())),
                Visit::Entry(_, Ok(item))
                    if self.options.excludes.is_some_and(|it| it(walk.path(), &item)) =>
                {
                    (self.observe)(Event::Excluded(walk.path()));
                    Ok(())
                }
                Visit::Entry(name, Ok(item)) => self.copy_item(walk, None, &item, (&to, &name)),
                Visit::Left(Target { folder, new_metadata, .. }) => {
                    new_metadata.map_or(Ok(()), |it| self.leave(folder, it, &to))
                }
            };
            let must_stop = outcome.is_err()
                && (job.to.volume().is_some_and(Volume::is_read_only)
                    || (self.options.check_interrupt)().is_err());
            self.note(outcome);
            if must_stop {
                return;
            }
        }
    }

    /// Gives a directory its metadata, once nothing more is going to change in it.
    fn leave(&mut self, folder: Folder, new_metadata: NewMetadata, to: &Path) -> Result<()> {
        match folder {
            Folder::Volume(node) => {
                new_metadata.set_on_volume(&node).map_err(|error| error.about(to.display()))
            }
            Folder::Host(path) => {
                self.defer(path, to, Action::SetFolder(new_metadata), 0);
                Ok(())
            }
        }
    }

    /// Copies the file that `walk` stands at, or makes its directory and enters it.
    fn copy_item(
        &mut self,
        walk: &mut Walk<Target>,
        top: Option<&mut Target>,
        item: &Item,
        (to, name): (&Path, &OsStr),
    ) -> Result<()> {
        let from = &walk.path().to_owned();
        let follows_links = self.options.flags.links == Links::All;
        let listing = item.is_dir().then(|| {
            self.read_ahead.listing(from).unwrap_or_else(|| walk.list(item, follows_links))
        });
        let listing = listing.transpose().map_err(|error| error.about(from.display()))?;
        let Some(target) = top.or(walk.state()) else { return Ok(()) };
        let transfer = Transfer { item, from, to, name };
        let about_target = |error: Error| error.about(to.display());
        (self.options.check_interrupt)().map_err(about_target)?;
        if let (Folder::Volume(_), Some(kind)) = (&target.folder, item.special_kind()) {
            return Err(cannot_store(kind == NodeKind::Symlink).about(from.display()));
        }
        let existing = target.folder.find(name, item).map_err(about_target)?;
        if !target.is_name_typed {
            check_not_alias(name, existing.as_ref()).map_err(about_target)?;
        }
        if existing.is_some() && !item.is_dir() && self.options.existing == Existing::Keep {
            self.incomplete.insert(self.job);
            (self.observe)(Event::Kept(to));
            return Ok(());
        }
        self.check_distinct(&transfer, existing.as_ref().map(|(_, it)| it))?;
        target
            .names
            .claim((&target.folder, name), item, existing.as_ref())
            .map_err(about_target)?;
        let on_host = target.folder.host_path(name);
        if let Some(listing) = listing {
            let existing = existing.map(|(_, it)| it);
            let new_metadata = self.new_metadata(item, existing.as_ref());
            let folder =
                target.folder.subfolder(name, existing, &target.names.siblings, &new_metadata);
            let names = Names::of(listing.iter().map(|(name, _)| &**name));
            let folder = folder.map_err(about_target)?;
            let target =
                Target { folder, names, new_metadata: Some(new_metadata), is_name_typed: false };
            walk.enter(item.file_id(), listing, target);
        } else if !self.copy_file(&transfer, target, existing)? {
            return Ok(());
        }
        self.note_copied(&transfer, on_host.as_deref());
        Ok(())
    }

    fn check_distinct(&self, transfer: &Transfer<'_>, existing: Option<&Item>) -> Result<()> {
        let Transfer { item, from, to, .. } = transfer;
        let is_image = |it: &Item| self.options.images.contains(&it.file_id());
        let message = if item.node().is_some_and(|it| existing.and_then(Item::node) == Some(it)) {
            format!("{} and {} are the same file", from.display(), to.display())
        } else if is_image(item) || existing.is_some_and(is_image) {
            let image = if is_image(item) { from } else { to };
            format!("{}: is the image itself", image.display())
        } else {
            return Ok(());
        };
        Err(Error::new(ErrorKind::InvalidInput, message))
    }

    /// Writes into a pipe or a device that was named as the target, such as `/dev/stdout`.
    fn copy_to_stream(&mut self, item: &Item, from: &Path, to: &Path) -> Result<()> {
        let transfer = Transfer { item, from, to, name: ITSELF.as_ref() };
        self.check_distinct(&transfer, to.metadata().ok().map(Item::Host).as_ref())?;
        let mut source = item.open(from).map_err(|error| error.about(from.display()))?;
        let mut target =
            open_output_stream(to).map_err(|cause| host_error(cause).about(to.display()))?;
        self.buffer.copy((&mut source, from), (&mut target, to), item.size(), |_| Ok(())).map(drop)
    }
}
