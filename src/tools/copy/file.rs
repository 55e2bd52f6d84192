//! Copying one file.
//!
//! A file that exists is not touched until its replacement is whole under a temporary name, unless
//! the user has it removed first. One on a volume that has the right content already is left alone.

use std::ffi::{OsStr, OsString};
use std::path::Path;
use std::time::UNIX_EPOCH;

use rustix::fs::{CWD, RenameFlags, rename, renameat_with};
use rustix::io::Errno;

use super::copier::{Copier, Target, Transfer};
use super::folder::{Folder, check_room_in_place_of};
use super::item::{Item, host_error};
use super::metadata::UNDATED;
use super::options::Existing;
use super::source::Source;
use super::stream::random_name;
use crate::driver::name_text;
use crate::error::{Error, ErrorKind, Result};

impl Copier<'_> {
    /// Returns false if the file is skipped, because only newer ones are wanted.
    pub(super) fn copy_file(
        &mut self,
        transfer: &Transfer<'_>,
        target: &Target,
        existing: Option<(OsString, Item)>,
    ) -> Result<bool> {
        let Transfer { item, from, to, .. } = *transfer;
        let about_target = |error: Error| error.about(to.display());
        let only_newer = self.options.flags.only_newer;
        let Some((listed, old)) = existing else {
            let source = self.open(item, from)?;
            return self.make(transfer, target, source).map(|()| true);
        };
        if !self.may_replace(transfer, &old)? {
            return Ok(false);
        }
        let Some(source) = self.open_unless_equal(transfer, &old)? else {
            let time = old.node().and_then(|it| it.metadata().ok()).map(|it| it.modified());
            return Ok(!only_newer || time.is_some_and(|it| Some(it) != old.modified()));
        };
        self.hard_links.remove(&old);
        if self.options.flags.removes_destination {
            check_room_in_place_of(&old, item.size()).map_err(about_target)?;
            drop(old);
            target.folder.remove_file(&listed).map_err(about_target)?;
            return self
                .make(&Transfer { name: &listed, ..*transfer }, target, source)
                .map(|()| true);
        }
        let is_full = |error: &Error| error.kind() == ErrorKind::StorageFull;
        let mut replaced = self.replace(transfer, target, source, &old);
        if replaced.as_ref().is_err_and(is_full) && !self.replacements.is_empty() {
            // The files that are waiting to be replaced take room.
            self.settle();
            replaced =
                self.open(item, from).and_then(|it| self.replace(transfer, target, it, &old));
        }
        replaced.map(|()| true).map_err(|error| {
            if !is_full(&error) || check_room_in_place_of(&old, item.size()).is_err() {
                return error;
            }
            error.with_advice(
                "the old file stays until the new one is whole; \
                 `cp --remove-destination` removes it first",
            )
        })
    }

    /// Returns false if `-u` skips the file. A mirror skips only one with the same size and time.
    pub(super) fn may_replace(
        &self,
        Transfer { item, to, .. }: &Transfer<'_>,
        old: &Item,
    ) -> Result<bool> {
        let is_older = || item.modified() < old.modified();
        let flags = self.options.flags;
        if flags.only_newer && !(is_newer(item, old) || (flags.deletes && is_older())) {
            return Ok(false);
        } else if self.options.existing != Existing::Replace && old.is_read_only() {
            let message = "is read-only; give -f to replace it";
            return Err(Error::new(ErrorKind::PermissionDenied, message).about(to.display()));
        }
        Ok(true)
    }

    /// Opens the source, or only brings the metadata of `old` up to date. No comparison of times
    /// could tell that nothing has changed, since a copy's time may have been clamped or shifted.
    fn open_unless_equal(&mut self, transfer: &Transfer<'_>, old: &Item) -> Result<Option<Source>> {
        let Transfer { item, from, to, .. } = *transfer;
        let (mut source, flags) = (self.open(item, from)?, self.options.flags);
        let kept = Some(old).filter(|_| !flags.removes_destination);
        let new_metadata = self.new_metadata(item, kept);
        let may_be_equal = match old {
            // A move cannot know whether what is there has reached the medium.
            _ if self.options.is_move || old.size() != item.size() => false,
            Item::Volume(..) => true,
            Item::Host(it) => {
                flags.only_newer && it.is_file() && old.modified() == new_metadata.modified()
            }
        };
        let Some(Ok(mut content)) = may_be_equal.then(|| old.open(to)) else {
            return Ok(Some(source));
        };
        let may_go_on = || (self.options.check_interrupt)().is_ok();
        if !source.equals(&mut self.buffer, &mut content, may_go_on) {
            let is_used_up = !matches!(source, Source::Bytes(_));
            return if is_used_up { self.open(item, from).map(Some) } else { Ok(Some(source)) };
        }
        let has_no_time = self.input.is_some_and(|input| input.was_streamed);
        let new_metadata = if has_no_time { new_metadata.without_time() } else { new_metadata };
        let set = old.node().map_or(Ok(()), |node| new_metadata.set_on_volume(node));
        set.map(|()| None).map_err(|error| error.about(to.display()))
    }

    /// Makes a copy under a name that is free.
    fn make(&mut self, transfer: &Transfer<'_>, target: &Target, source: Source) -> Result<()> {
        let (Transfer { item, to, name, .. }, folder) = (*transfer, &target.folder);
        let link_path = folder.host_path(name).filter(|_| self.options.flags.preserved.hard_links);
        if link_path.as_ref().is_some_and(|path| self.hard_links.link(item, path)) {
            return Ok(());
        }
        let new_metadata = self.new_metadata(item, None);
        let mode = new_metadata.first_mode(0o666);
        let about_target = |error: Error| error.about(to.display());
        // The host dates a file at each write, so a part of one would pass for a newer file.
        let temporary = folder.host_path(name).map(|path| (random_name(), path));
        let first_name = temporary.as_ref().map_or(name, |(temporary, _)| temporary);
        let file = folder.create(first_name, &source, &target.names.siblings, mode);
        let new = (file.map_err(about_target)?, &new_metadata);
        let named = self.write(transfer, new, source, self.options.is_move).and_then(|()| {
            let Some((_, path)) = &temporary else { return Ok(()) };
            rename_to_free_name(&path.with_file_name(first_name), path).map_err(about_target)
        });
        named.inspect_err(|_| clear_away(folder, first_name))?;
        link_path.inspect(|path| self.hard_links.add(item, path, path));
        Ok(())
    }

    fn replace(
        &mut self,
        transfer: &Transfer<'_>,
        target: &Target,
        source: Source,
        old: &Item,
    ) -> Result<()> {
        let (Transfer { item, to, name, .. }, folder) = (*transfer, &target.folder);
        let about_target = |error: Error| error.about(to.display());
        let temporary = folder.temporary_name().map_err(about_target)?;
        let replaced = match folder {
            Folder::Host(path) => {
                let paths = (&*path.join(&temporary), &*path.join(name));
                self.replace_on_host(transfer, (target, &temporary), paths, source, old)
            }
            Folder::Volume(node) => {
                let file = folder.create(&temporary, &source, &target.names.siblings, 0);
                let new = (file.map_err(about_target)?, &self.new_metadata(item, Some(old)));
                let rename = || node.rename(name_text(&temporary)?, node, name_text(name)?);
                self.write(transfer, new, source, false)
                    .and_then(|()| rename().map_err(about_target))
            }
        };
        replaced.inspect_err(|_| clear_away(folder, &temporary))
    }
}

fn rename_to_free_name(from: &Path, to: &Path) -> Result<()> {
    let renamed = match renameat_with(CWD, from, CWD, to, RenameFlags::NOREPLACE) {
        // NFS takes no flags. The name was free when the copy began.
        Err(Errno::INVAL) => rename(from, to),
        renamed => renamed,
    };
    renamed.map_err(|errno| host_error(errno.into()))
}

/// If this fails too, the first failure is the one to report.
fn clear_away(folder: &Folder, name: &OsStr) {
    folder.remove_file(name).ok();
}

/// A volume rounds times down to its step, which must not make a copy look older than its source.
/// Where the times cannot tell, a file of another size is taken for a copy that was cut off.
fn is_newer(item: &Item, old: &Item) -> bool {
    let Some((new_time, old_time)) = item.modified().zip(old.modified()) else { return true };
    let is_other_size = item.special_kind().is_none() && item.size() != old.size();
    match new_time.duration_since(old_time) {
        Ok(lead) => lead >= old.time_step() || is_other_size,
        Err(_) => is_other_size && old.node().is_some() && old_time < UNIX_EPOCH + UNDATED,
    }
}
