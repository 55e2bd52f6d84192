//! A directory that is copied into, on the host or on a volume.
//!
//! Nothing here follows a link of the host, be it old or just made, and a listed name is never `..`
//! and holds no `/`. So nothing on a volume leads out of the folder.

use std::ffi::{OsStr, OsString};
use std::fs;
use std::os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt, symlink};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use rustix::fs::{CWD, FileType, Mode, mknodat};

use super::host_entry::HostEntry;
use super::item::{Children, FileId, Item, host_error};
use super::metadata::{Losses, NewMetadata};
use super::source::Source;
use super::stream::random_name;
use crate::driver::{FileTimes, NodeKind, Siblings, fold_case, name_text};
use crate::error::{Error, ErrorKind, Result};
use crate::vfs::{File, Node};

/// The name that stands for the folder itself.
pub(super) const ITSELF: &str = ".";

#[derive(Clone)]
pub(super) enum Folder {
    Host(PathBuf),
    Volume(Node),
}

/// A file that has just been created.
pub(super) enum NewFile {
    Host(fs::File),
    Volume(Node, File),
    /// A link, a FIFO or a socket.
    Special(PathBuf),
}

impl Folder {
    /// What is in the way if `item` is to be called `name`, with the name that it is listed under.
    pub fn find(&self, name: &OsStr, item: &Item) -> Result<Option<(OsString, Item)>> {
        let found = self.entry(name)?;
        if found.as_ref().is_some_and(|old| !self.makes_way(old, item)) {
            let message = "is a link or a special file, and is left alone";
            return Err(Error::new(ErrorKind::AlreadyExists, message));
        }
        Ok(found)
    }

    pub fn makes_way(&self, (name, old): &(OsString, Item), item: &Item) -> bool {
        let (Self::Host(path), Item::Host(old)) = (self, old) else { return true };
        may_replace(item, old, &path.join(name))
    }

    /// Fails if an entry could not have exactly this name. The host tells only when it is tried.
    pub fn check_name(&self, name: &OsStr) -> Result<()> {
        match self {
            Self::Volume(node) if name != ITSELF => node.check_name(name),
            _ => Ok(()),
        }
    }

    /// What the spellings of a name are known to have in common here.
    pub fn key(&self, name: &OsStr) -> OsString {
        match self {
            Self::Volume(node) if !node.volume().filesystem().properties().is_case_sensitive => {
                fold_case(&name.to_string_lossy()).into()
            }
            _ => name.to_owned(),
        }
    }

    pub fn itself(&self) -> Result<Item> {
        Ok(self.entry(ITSELF.as_ref())?.ok_or(ErrorKind::NotFound)?.1)
    }

    pub fn file_id(&self) -> Option<FileId> {
        self.itself().ok().map(|it| it.file_id())
    }

    /// All entries. Unlike the listing of a source, this has the host's links and special files.
    pub fn list(&self) -> Result<Children> {
        let Self::Host(path) = self else { return self.itself()?.list("".as_ref(), false) };
        let mut listing = Children::new();
        for entry in fs::read_dir(path).map_err(host_error)? {
            let entry = entry.map_err(host_error)?;
            listing.push((entry.file_name(), entry.metadata().map(Item::Host).map_err(host_error)));
        }
        listing.sort_by(|one, other| one.0.cmp(&other.0));
        Ok(listing)
    }

    pub fn entry(&self, name: &OsStr) -> Result<Option<(OsString, Item)>> {
        let found = match self {
            Self::Volume(node) if name == ITSELF => Some((ITSELF.into(), node.clone())),
            Self::Volume(node) => node.child(name)?,
            Self::Host(path) => {
                return match path.join(name).symlink_metadata().map_err(host_error) {
                    Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
                    found => found.map(|it| Some((name.to_owned(), Item::Host(it)))),
                };
            }
        };
        found.map(|(name, node)| Ok((name, Item::on_volume(node)?))).transpose()
    }

    /// The path of `name`, if this is on the host.
    pub fn host_path(&self, name: &OsStr) -> Option<PathBuf> {
        let Self::Host(path) = self else { return None };
        Some(path.join(name))
    }

    /// The `directory` that has been found under `name`.
    pub fn child(&self, name: &OsStr, directory: &Item) -> Self {
        match directory {
            Item::Volume(node, _) => Self::Volume(node.clone()),
            Item::Host(_) => Self::Host(self.host_path(name).unwrap_or_default()),
        }
    }

    /// The directory `name`, which is made unless it is `existing`.
    pub fn subfolder(
        &self,
        name: &OsStr,
        existing: Option<Item>,
        siblings: &Siblings,
        new_metadata: &NewMetadata,
    ) -> Result<Self> {
        Ok(match (self, existing) {
            (_, Some(Item::Volume(node, _))) => Self::Volume(node),
            (Self::Volume(node), _) => {
                Self::Volume(node.create(name_text(name)?, NodeKind::Directory, siblings)?)
            }
            (Self::Host(path), existing) => {
                let (path, mode) = (path.join(name), new_metadata.first_mode(0o777));
                if existing.is_none() {
                    fs::DirBuilder::new().mode(mode).create(&path).map_err(host_error)?;
                } else {
                    // If that is refused, so are its new permissions, and those are reported.
                    new_metadata.close(HostEntry::At(&path)).ok();
                }
                Self::Host(path)
            }
        })
    }

    /// Makes what `source` is, without content. It fails if `name` is taken, even by a link.
    /// The `mode` is for the host.
    pub fn create(
        &self,
        name: &OsStr,
        source: &Source,
        siblings: &Siblings,
        mode: u32,
    ) -> Result<NewFile> {
        let path = match self {
            Self::Host(path) => path.join(name),
            Self::Volume(node) => {
                let node = node.create(name_text(name)?, NodeKind::File, siblings)?;
                let file = node.open_to_write()?;
                return Ok(NewFile::Volume(node, file));
            }
        };
        let created = match source {
            Source::Link(target) => symlink(target, &path).map(|()| NewFile::Special(path)),
            Source::Special(kind) => {
                let kind = FileType::from_raw_mode(kind.mode_bits());
                let made = mknodat(CWD, &path, kind, Mode::from_raw_mode(mode), 0);
                made.map(|()| NewFile::Special(path)).map_err(Into::into)
            }
            Source::Host(_) | Source::Bytes(_) | Source::Volume(_) => fs::File::options()
                .read(true)
                .write(true)
                .create_new(true)
                .mode(mode)
                .open(path)
                .map(NewFile::Host),
        };
        created.map_err(host_error)
    }

    /// A name that is free. On a volume it takes the fewest slots that a name can. On the host it
    /// stays for a while, and must not be the name of a later source.
    pub fn temporary_name(&self) -> Result<OsString> {
        if let Self::Host(_) = self {
            return Ok(random_name());
        }
        let mut number = 0;
        loop {
            let name = OsString::from(format!("~CP{number:05}.TMP"));
            if self.entry(&name)?.is_none() {
                return Ok(name);
            }
            number += 1;
        }
    }

    pub fn remove_file(&self, name: &OsStr) -> Result<()> {
        match self {
            Self::Host(path) => fs::remove_file(path.join(name)).map_err(host_error),
            Self::Volume(node) => node.remove(name_text(name)?, NodeKind::File),
        }
    }

    pub fn remove_directory(&self, name: &OsStr) -> Result<()> {
        match self {
            Self::Host(path) => fs::remove_dir(path.join(name)).map_err(host_error),
            Self::Volume(node) => node.remove(name_text(name)?, NodeKind::Directory),
        }
    }

    pub fn restore_time(&self, modified: SystemTime) -> Result<()> {
        match self {
            // Only its owner may set the time of a directory, and others can still delete in it.
            Self::Host(path) => _ = HostEntry::At(path).set_modified(modified),
            Self::Volume(node) => node.set_times(FileTimes::new().set_modified(modified))?,
        }
        Ok(())
    }
}

/// A link or a special file of the host makes way only for its like. A link to a directory may be
/// part of the path to the folder, so it must go on leading there.
fn may_replace(item: &Item, old: &fs::Metadata, path: &Path) -> bool {
    let is_alike =
        item.special_kind().is_some_and(|it| it.mode_bits() == old.mode() & libc::S_IFMT);
    let has_same_target = || {
        let target = item.node().and_then(|node| node.read_link().ok());
        target.is_some() && target == path.read_link().ok().map(PathBuf::into_os_string)
    };
    old.is_file() || old.is_dir() || (is_alike && (!path.is_dir() || has_same_target()))
}

/// Fails if a file of `size` bytes would not fit on the volume even with `old` gone.
pub(super) fn check_room_in_place_of(old: &Item, size: u64) -> Result<()> {
    let Some(node) = old.node() else { return Ok(()) };
    let space = node.volume().space()?;
    let room = space.free + old.size().next_multiple_of(space.cluster_size);
    // Only FAT has a limit of its own, which this error names. That of exFAT is the volume's size.
    let largest = node.volume().filesystem().properties().largest_file;
    if size > largest && largest == u64::from(u32::MAX) {
        Err(ErrorKind::FileTooLarge.into())
    } else if size > room {
        let message = format!(
            "no space left on the volume: the file has {size} bytes, and only {room} would be \
             free without the old one, which is kept"
        );
        Err(Error::new(ErrorKind::StorageFull, message))
    } else {
        Ok(())
    }
}

impl NewFile {
    /// Fails early if there is no room, and otherwise keeps the file in one run if it can.
    pub fn reserve(&self, size: u64) -> Result<()> {
        let Self::Volume(node, file) = self else { return Ok(()) };
        file.reserve(size).map_err(|error| match (error.kind(), node.volume().space()) {
            (ErrorKind::StorageFull, Ok(space)) => Error::new(
                ErrorKind::StorageFull,
                format!("{error}: the file has {size} bytes, and {} are free", space.free),
            ),
            _ => error,
        })
    }

    /// Gives it its metadata. Returns what it lacks, and the file itself if that is on the host.
    pub fn finish(self, new_metadata: &NewMetadata) -> Result<(Losses, Option<fs::File>)> {
        Ok(match self {
            Self::Host(file) => (new_metadata.set_on_host(HostEntry::Open(&file))?, Some(file)),
            Self::Special(path) => (new_metadata.set_on_host(HostEntry::At(&path))?, None),
            Self::Volume(node, file) => {
                new_metadata.set_on_volume(&node).and_then(|()| file.close())?;
                (Losses::default(), None)
            }
        })
    }
}
