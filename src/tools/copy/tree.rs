//! Going through the sources of a copy, as `cp` does. What fails is reported and cleared away, and
//! the rest is still copied.

use std::ffi::OsStr;
use std::ops::Bound::{Included, Unbounded};
use std::path::Path;

use super::copier::{Copier, Target, Transfer};
use super::folder::{Folder, ITSELF};
use super::item::{Item, cannot_store, host_error};
use super::job::{Job, Names};
use super::ledger::Scope;
use super::metadata::NewMetadata;
use super::options::{Change, CopyFlags, CopyOptions, Event, Existing, Links};
use super::placing::Spot;
use super::read_ahead::ReadAhead;
use super::replacing::Action;
use super::stream::open_output_stream;
use super::walk::{Visit, Walk};
use crate::driver::NodeKind;
use crate::error::{Error, ErrorKind, Result};
use crate::vfs::LastLink;

impl<'a> Copier<'a> {
    /// Carries out the jobs, until the copy is told to stop.
    pub fn copy_all(mut self, jobs: &[Job<'a>]) {
        // A directory that nothing holds would be read anew for each source that changes nothing.
        let _held = jobs.first().map(|job| job.to.item());
        self.copy_each(jobs);
        let goes_on = self.options.flags.deletes && (self.options.check_interrupt)().is_ok();
        let Some(first) = jobs.first().filter(|_| goes_on) else { return };
        self.delete_unclaimed(&first.to.shown);
        self.may_postpone = false;
        if !self.postponed.is_empty() && !self.options.flags.is_dry_run {
            self.top = Names::of(jobs.iter().filter_map(|job| job.name));
            self.copy_each(jobs);
        }
    }

    fn copy_each(&mut self, jobs: &[Job<'a>]) {
        for job in jobs {
            if (self.options.check_interrupt)().is_ok() && self.is_due(&job.from.shown) {
                self.copy(job);
            }
        }
        while let Some((folder, new_metadata, to)) = self.parents.pop() {
            let left = self.leave(folder, new_metadata, &to);
            self.note(left);
        }
        self.settle();
    }

    /// After the deletions, only the sources that have waited are copied, with what leads to them.
    fn is_due(&self, path: &Path) -> bool {
        let next = || self.postponed.range::<Path, _>((Included(path), Unbounded)).next();
        self.may_postpone
            || self.postponed.is_empty()
            || next().is_some_and(|it| it.starts_with(path))
            || path.ancestors().any(|it| self.postponed.contains(it))
    }

    pub(super) fn copy(&mut self, job: &Job<'a>) {
        self.job += 1;
        self.input = job.from.input.as_ref();
        let own_name = if self.options.flags.makes_parents { job.name } else { job.from.name() };
        self.scope = Scope {
            path: own_name.unwrap_or_default().into(),
            ignores_case: job.from.ignores_case(),
        };
        // Such a volume may lack files without any call failing.
        self.has_failed |= job.from.volume().is_some_and(|it| !it.caveats().is_empty());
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
        let CopyFlags { recursive, links, removes_destination, deletes, is_dry_run, .. } =
            self.options.flags;
        if deletes {
            self.sources.insert(item.file_id(), item.node().cloned());
        }
        if self.excludes(&self.scope, "".as_ref(), item.is_dir()) {
            return Ok(());
        }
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
            if is_dry_run {
                self.tell(Change::Replace, to, false);
                return Ok(());
            }
            std::fs::remove_file(to).map_err(|cause| host_error(cause).about(to.display()))?;
        }
        let (folder, name) = job.target(&item).map_err(|error| error.about(to.display()))?;
        if let (Folder::Volume(folder), Some(source)) = (&folder, item.node())
            && folder.is_within(source)
        {
            return invalid("cannot be copied into itself");
        }
        let top = self.target_in(folder, &job.to.shown, false);
        let top = self.enter_parents(job, top)?;
        let last_name = Path::new(&name).file_name().unwrap_or(&name);
        let has_parents = last_name != name;
        let names = if has_parents { Names::default() } else { std::mem::take(&mut self.top) };
        let mut top = Target { names, is_name_typed: job.name.is_none(), ..top };
        let mut walk = Walk::new(from);
        self.read_ahead = self.start_reading(&item, from);
        let copied = self.copy_item(&mut walk, Some(&mut top), &item, (to, last_name));
        if !has_parents {
            self.top = top.names;
        }
        self.copy_below(&mut walk, job);
        self.read_ahead = ReadAhead::default();
        copied?;
        let whole = item.node().filter(|_| !self.incomplete.contains(&self.job));
        whole.map_or(Ok(()), |it| it.check_nothing_is_lost()).map_err(|it| it.about(from.display()))
    }

    /// Reads a directory of the host ahead, unless most of its files may never be needed.
    fn start_reading(&self, item: &Item, path: &Path) -> ReadAhead {
        let CopyOptions { flags, existing, excludes, .. } = self.options;
        let needs_all = !flags.only_newer && existing != Existing::Keep && excludes.is_none();
        let needs_all = needs_all
            && !flags.is_dry_run
            && self.options.exclusions.is_empty()
            && self.postponed.is_empty();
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
                Visit::Entry(..) if !self.is_due(walk.path()) => Ok(()),
                // Damage that has no name may hide what no pattern matches.
                Visit::Entry(name, item)
                    if !name.is_empty()
                        && self.excludes(
                            &self.scope,
                            walk.relative_path(),
                            item.as_ref().is_ok_and(Item::is_dir),
                        ) =>
                {
                    Ok(())
                }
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
            let must_stop =
                outcome.is_err() && walk.state().is_some_and(|it| self.must_stop(&it.folder));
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
        let scope = self.mirror_scope(walk, item);
        let Some(target) = top.or(walk.state()) else { return Ok(()) };
        let about_target = |error: Error| error.about(to.display());
        (self.options.check_interrupt)().map_err(about_target)?;
        if let (Folder::Volume(_), Some(kind)) = (&target.folder, item.special_kind()) {
            return Err(cannot_store(kind == NodeKind::Symlink).about(from.display()));
        }
        let name = self.name_in(&target.folder, name).map_err(about_target)?;
        let transfer = Transfer { item, from, to, name };
        let (existing, is_put_off) =
            match self.find_spot(target, name, item).map_err(about_target)? {
                Spot::Free => (None, target.is_absent),
                Spot::Taken(listed, old) => (Some((listed, old)), false),
                Spot::Obstructed => {
                    self.postponed.insert(from.clone());
                    (None, true)
                }
            };
        if existing.is_some() && !item.is_dir() && self.options.existing == Existing::Keep {
            self.incomplete.insert(self.job);
            (self.observe)(Event::Kept(to));
            return Ok(());
        }
        let old = existing.as_ref().map(|(_, it)| it);
        self.check_distinct(&transfer, old)?;
        target.names.claim_on_host(&target.folder, name, old).map_err(about_target)?;
        target.names.claim(name, item, existing.as_ref()).map_err(about_target)?;
        let on_host = target.folder.host_path(name);
        let is_copied = if let Some(listing) = listing {
            let entered = self.subtarget(&transfer, target, existing.map(|(_, it)| it), is_put_off);
            let names = Names::of(listing.iter().map(|(name, _)| &**name));
            let entered = Target { names, ..entered.map_err(about_target)? };
            if let Some(number) = entered.number {
                self.ledger.directories[number].scope = scope;
            }
            let is_there = entered.new_metadata.is_some();
            walk.enter(item.file_id(), listing, entered);
            is_there
        } else if self.options.flags.is_dry_run {
            self.preview_file(&transfer, old).map(|()| false)?
        } else {
            match (!is_put_off).then(|| self.copy_file(&transfer, target, existing)) {
                Some(Ok(is_copied)) => is_copied,
                Some(Err(error)) if !self.waits_for_room(from, &error) => return Err(error),
                // Nothing may be deleted for the sake of a source that cannot be read.
                _ => self.read_through(item, from).map(|()| false)?,
            }
        };
        if is_copied {
            self.note_copied(&transfer, on_host.as_deref());
        }
        Ok(())
    }

    /// How `--exclude` sees the copy of the directory that `walk` stands at, if that is a mirror.
    fn mirror_scope(&self, walk: &Walk<Target>, item: &Item) -> Option<Scope> {
        let ignores_case = self.scope.ignores_case || self.target_ignores_case;
        let path = || self.scope.path.join(walk.relative_path());
        (self.options.flags.deletes && item.is_dir()).then(|| Scope { path: path(), ignores_case })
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
        if self.options.flags.is_dry_run {
            self.tell(Change::Replace, to, false);
            return Ok(());
        }
        let mut target =
            open_output_stream(to).map_err(|cause| host_error(cause).about(to.display()))?;
        self.buffer.copy((&mut source, from), (&mut target, to), item.size(), |_| Ok(())).map(drop)
    }
}
