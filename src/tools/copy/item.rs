//! A file or directory that is read from, on the host or on a volume.

use std::ffi::{OsStr, OsString};
use std::fs;
use std::io::{self, Read};
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::Path;
use std::time::{Duration, SystemTime};

use nix::errno::Errno;

use crate::driver::{Attributes, Metadata, NodeKind, Posix, fold_case};
use crate::error::{Error, ErrorKind, Result};
use crate::vfs::Node;

pub(crate) enum Item {
    Host(fs::Metadata),
    Volume(Node, Metadata),
}

/// The entries of a directory, each with what it is or why it cannot be copied. Damage that belongs
/// to no name has an empty one.
pub(crate) type Children = Vec<(OsString, Result<Item>)>;

/// Tells whether two paths lead to the same bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum FileId {
    Inode { device: u64, number: u64 },
    BlockDevice(u64),
    Node((usize, u64)),
}

impl FileId {
    pub fn of(metadata: &fs::Metadata) -> Self {
        match metadata.file_type().is_block_device() {
            true => Self::BlockDevice(metadata.rdev()),
            false => Self::Inode { device: metadata.dev(), number: metadata.ino() },
        }
    }

    pub fn at(path: &Path) -> Option<Self> {
        path.metadata().ok().map(|metadata| Self::of(&metadata))
    }
}

impl Item {
    pub fn on_volume(node: Node) -> Result<Self> {
        node.metadata().map(|metadata| Self::Volume(node, metadata))
    }

    pub fn is_dir(&self) -> bool {
        match self {
            Self::Host(metadata) => metadata.is_dir(),
            Self::Volume(_, metadata) => metadata.is_dir(),
        }
    }

    pub fn size(&self) -> u64 {
        match self {
            Self::Host(metadata) => metadata.len(),
            Self::Volume(_, metadata) => metadata.len(),
        }
    }

    /// What it is, if it is a symbolic link or a special file of a volume. One of the host is read
    /// like a file if it is named, and refused by a listing.
    pub fn special_kind(&self) -> Option<NodeKind> {
        let Self::Volume(_, metadata) = self else { return None };
        (!metadata.is_file() && !metadata.is_dir()).then_some(metadata.kind)
    }

    /// The owner and permissions that a volume stores for it.
    pub fn posix(&self) -> Option<Posix> {
        let Self::Volume(_, metadata) = self else { return None };
        metadata.posix
    }

    pub fn is_read_only(&self) -> bool {
        match (self, self.posix()) {
            (Self::Host(metadata), _) => metadata.permissions().readonly(),
            (_, Some(posix)) => posix.permissions & 0o222 == 0,
            (Self::Volume(_, metadata), _) => metadata.attributes().contains(Attributes::READ_ONLY),
        }
    }

    /// A volume's root has no time, unless it has a record of its own, with a time of change.
    pub fn modified(&self) -> Option<SystemTime> {
        match self {
            Self::Host(metadata) => metadata.modified().ok(),
            Self::Volume(node, metadata) => {
                (!node.is_root() || metadata.changed.is_some()).then(|| metadata.modified())
            }
        }
    }

    /// A time of modification is rounded down to a multiple of this.
    pub fn time_step(&self) -> Duration {
        let step = self.node().map(|it| it.volume().filesystem().properties().time_step);
        step.unwrap_or_default().max(Duration::from_nanos(1))
    }

    pub fn node(&self) -> Option<&Node> {
        match self {
            Self::Host(_) => None,
            Self::Volume(node, _) => Some(node),
        }
    }

    pub fn file_id(&self) -> FileId {
        match self {
            Self::Host(metadata) => FileId::of(metadata),
            Self::Volume(node, _) => FileId::Node(node.identity()),
        }
    }

    /// Opens this file, which is at `path`.
    pub fn open(&self, path: &Path) -> Result<Box<dyn Read + Send>> {
        Ok(match self {
            Self::Host(_) => Box::new(fs::File::open(path).map_err(host_error)?),
            Self::Volume(node, _) => Box::new(node.open_to_read()?),
        })
    }

    /// Lists this directory, which is at `path`: a volume's as stored, and the host's by name
    /// whatever the case, so that a copy does not depend on the host's order.
    pub fn list(&self, path: &Path, follow_links: bool) -> Result<Children> {
        if let Self::Volume(node, _) = self {
            return Self::list_on_volume(node, follow_links);
        }
        let mut listing = Children::new();
        for entry in fs::read_dir(path).map_err(host_error)? {
            let entry = entry.map_err(host_error)?;
            listing.push((entry.file_name(), Self::in_host_directory(&entry, follow_links)));
        }
        listing.sort_by_cached_key(|(name, _)| (fold_case(&name.to_string_lossy()), name.clone()));
        Ok(listing)
    }

    /// A directory that gives no name at all is an error as a whole.
    fn list_on_volume(directory: &Node, follow_links: bool) -> Result<Children> {
        let entry = |(name, node): (OsString, Node)| {
            let item = Self::in_volume_directory(directory, &name, node, follow_links);
            (name, item)
        };
        let nameless = |error| (OsString::new(), Err(error));
        let mut listing: Children =
            directory.children().map(|child| child.map_or_else(nameless, entry)).collect();
        let is_only_error = listing.len() == 1;
        match listing.pop_if(|(name, _)| is_only_error && name.is_empty()) {
            Some((_, Err(error))) => Err(error),
            _ => Ok(listing),
        }
    }

    fn in_volume_directory(
        directory: &Node,
        name: &OsStr,
        node: Node,
        follow_links: bool,
    ) -> Result<Self> {
        let item = Self::on_volume(node)?;
        if follow_links && item.special_kind() == Some(NodeKind::Symlink) {
            return Self::on_volume(
                directory.follow(name).map_err(|it| it.about("cannot follow it"))?,
            );
        }
        Ok(item)
    }

    fn in_host_directory(entry: &fs::DirEntry, follow_links: bool) -> Result<Self> {
        let mut metadata = entry.metadata().map_err(host_error)?;
        if metadata.is_symlink() && follow_links {
            metadata =
                entry.path().metadata().map_err(|it| host_error(it).about("cannot follow it"))?;
        }
        if !metadata.is_file() && !metadata.is_dir() {
            return Err(cannot_store(metadata.is_symlink()));
        }
        Ok(Self::Host(metadata))
    }
}

/// Why a symbolic link or a special file does not go into a volume.
pub(super) fn cannot_store(is_link: bool) -> Error {
    let message = if is_link {
        "is a symbolic link, which FAT and exFAT cannot store; --dereference copies its target"
    } else {
        "is a pipe, socket or device, which FAT and exFAT cannot store"
    };
    Error::new(ErrorKind::InvalidInput, message)
}

/// A failure of the host, or of a volume behind `Read` or `Write`, that needs only a path in front.
pub(crate) fn host_error(cause: io::Error) -> Error {
    cause.downcast().unwrap_or_else(|cause: io::Error| match cause.raw_os_error() {
        Some(libc::ENOENT) => ErrorKind::NotFound.into(),
        Some(code) => {
            let kind = match code {
                libc::ENOSPC | libc::EDQUOT => ErrorKind::StorageFull,
                libc::EACCES => ErrorKind::PermissionDenied,
                _ => ErrorKind::Io,
            };
            Error::new(kind, Errno::from_raw(code).desc().to_lowercase())
        }
        None => Error::new(ErrorKind::Io, cause.to_string()),
    })
}
