//! How a copy takes the place of a file of the host, which is to stay what it was to its users.

use std::ffi::OsStr;
use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use rustix::fs::{AtFlags, CWD, StatxAttributes, StatxFlags, statx};

use super::copier::{Copier, Target, Transfer};
use super::folder::NewFile;
use super::item::{FileId, Item, host_error};
use super::metadata::NewMetadata;
use super::options::Existing;
use super::replacing::{Action, open_old_file, open_to_overwrite};
use super::source::Source;
use super::stream::unnamed_file;
use crate::error::{Error, ErrorKind, Result};
use crate::tools::host_access::HostAccess;

/// What the copy is first made as.
enum Way {
    /// A new file, with this metadata, that is renamed.
    Rename(NewFile, NewMetadata),
    /// A temporary file, whose content goes into the old one.
    Overwrite(NewFile),
    /// The same in a folder where no file can be made.
    OverwriteFrom(fs::File),
}

impl Copier<'_> {
    /// Makes the `copy`, and has it take the place of `old`, which is at `path`, after a flush.
    pub(super) fn replace_on_host(
        &mut self,
        transfer: &Transfer<'_>,
        temporary: (&Target, &OsStr),
        (copy, path): (&Path, &Path),
        source: Source,
        old: &Item,
    ) -> Result<()> {
        let Transfer { item, to, .. } = *transfer;
        let about_target = |error: Error| error.about(to.display());
        let keeps_links = self.options.flags.preserved.hard_links;
        if keeps_links && self.hard_links.link(item, copy) {
            self.defer(path.into(), to, Action::Rename(copy.into()), 0);
            return Ok(());
        }
        let way = self.prepare(item, &source, temporary, (old, path)).map_err(about_target)?;
        let action = match way {
            Way::Rename(file, new_metadata) => {
                if matches!(file, NewFile::Special(_)) {
                    self.replacements.flush.add_name(copy);
                }
                self.write(transfer, (file, &new_metadata), source, true)?;
                keeps_links.then(|| self.hard_links.add(item, copy, path));
                Action::Rename(copy.into())
            }
            Way::Overwrite(mut file) => {
                self.fill(transfer, &mut file, source)?;
                if let NewFile::Host(file) = file {
                    self.replacements.flush.add(file).map_err(host_error).map_err(about_target)?;
                }
                self.replacements.flush.add_name(copy);
                self.overwritten.insert(old.file_id());
                Action::Overwrite(copy.into(), old.file_id(), self.new_metadata(item, Some(old)))
            }
            Way::OverwriteFrom(content) => {
                let file = content.try_clone().map_err(host_error).map_err(about_target)?;
                self.fill(transfer, &mut NewFile::Host(file), source)?;
                self.overwritten.insert(old.file_id());
                let new_metadata = self.new_metadata(item, Some(old));
                let losses = open_old_file(path, old.file_id(), &new_metadata)
                    .and_then(|old| self.replacements.overwrite(old, &content, &new_metadata));
                self.note_losses(losses.map_err(about_target)?, to);
                return Ok(());
            }
        };
        self.defer(path.into(), to, action, item.size());
        Ok(())
    }

    /// Makes the temporary file. It replaces `old` if it can be all that that is, to everyone and
    /// under each name. Otherwise `old` is written to, as `cp` always does.
    fn prepare(
        &self,
        item: &Item,
        source: &Source,
        (Target { folder, names, .. }, temporary): (&Target, &OsStr),
        (old, path): (&Item, &Path),
    ) -> Result<Way> {
        let create = |mode| folder.create(temporary, source, &names.siblings, mode);
        let as_new = || {
            let new_metadata = self.new_metadata(item, None);
            Ok(Way::Rename(create(new_metadata.first_mode(0o666))?, new_metadata))
        };
        let old_file = match old {
            Item::Host(it) if it.is_file() && item.special_kind().is_none() => it,
            _ => return as_new(),
        };
        let is_taken = self.overwritten.contains(&FileId::of(old_file));
        let may_write = || open_to_overwrite(path).map(drop).map_err(host_error);
        let file = match create(0o600) {
            Err(error) if error.kind() == ErrorKind::PermissionDenied && !is_taken => {
                return may_write().and_then(|()| unnamed_file()).map(Way::OverwriteFrom);
            }
            file => file?,
        };
        // As in `cp`, a copy that keeps its source's links does not join those of the old file.
        let has_other_names = old_file.nlink() > 1 && !self.options.flags.preserved.hard_links;
        let needs_old_file = (has_other_names && !is_taken) || is_mount_point(path);
        let is_forced = self.options.existing == Existing::Replace;
        let new_metadata = self.new_metadata(item, Some(old));
        let inherits = |file: &NewFile| {
            let NewFile::Host(file) = file else { return false };
            HostAccess::of(path).and_then(|it| new_metadata.inherited(it).give_to(file)).is_ok()
        };
        if !needs_old_file && inherits(&file) {
            return Ok(Way::Rename(file, new_metadata));
        }
        match may_write() {
            Ok(()) if !is_taken => Ok(Way::Overwrite(file)),
            Ok(()) => Err(Error::new(
                ErrorKind::AlreadyExists,
                "is another name of a file that this command has just written",
            )),
            Err(_) if is_forced && needs_old_file && inherits(&file) => {
                Ok(Way::Rename(file, new_metadata))
            }
            Err(_) if is_forced => folder.remove_file(temporary).and_then(|()| as_new()),
            Err(error) => Err(error.with_advice("give -f to put a new file in its place")),
        }
    }
}

/// A container is often given one file in this way, and nothing can be renamed over it.
fn is_mount_point(path: &Path) -> bool {
    let found = statx(CWD, path, AtFlags::SYMLINK_NOFOLLOW, StatxFlags::empty());
    found.is_ok_and(|it| it.stx_attributes.contains(StatxAttributes::MOUNT_ROOT))
}
