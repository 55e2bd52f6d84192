//! The kernel's table of mounts.

use std::ffi::OsString;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::{fmt, fs};

use rustix::fs::{major, minor};

use crate::text::escaped;

/// The table has no place for a daemon's own options, but shows `max_read=`. So a partition's number
/// is added to this, which no read comes near, and can be told without asking the daemon.
const PARTITION_MARK: u32 = 1_000_000_000;
/// From this on, `max_read=` says that the source is an `fsname=`, and is a hash of the image's path.
const IMAGE_MARK: u32 = 1 << 31;

/// One line of the mount table.
pub(crate) struct MountEntry {
    /// The filesystem's device number, as `major:minor`.
    pub device: String,
    pub source: PathBuf,
    pub directory: PathBuf,
    /// The directory of the filesystem that is shown there. A bind mount can have another than `/`.
    pub root: PathBuf,
    pub filesystem: String,
    /// The mount's options, then the filesystem's, comma-separated.
    pub options: String,
    /// Whether the filesystem is read-only, and not just this mount of it.
    pub is_filesystem_read_only: bool,
}

impl MountEntry {
    /// What the mount table calls our mounts.
    pub const FUSE: &str = "fuse.userfat";
    /// The same for those where the kernel knows of the block device.
    pub const FUSEBLK: &str = "fuseblk.userfat";

    pub fn is_userfat(&self) -> bool {
        [Self::FUSE, Self::FUSEBLK].contains(&&*self.filesystem)
    }

    pub(super) fn is_fuse(&self) -> bool {
        matches!(self.filesystem.split('.').next(), Some("fuse" | "fuseblk"))
    }

    /// Whether the mount or its filesystem has this option.
    pub fn has_option(&self, word: &str) -> bool {
        self.options.split(',').any(|option| option == word)
    }

    /// The user and group that made a FUSE mount.
    pub fn fuse_owner(&self) -> Option<(u32, u32)> {
        self.number("user_id=").zip(self.number("group_id="))
    }

    /// The option by which the table tells that our mount is of this partition.
    pub fn mark_of_partition(number: u32) -> String {
        format!("max_read={}", PARTITION_MARK.saturating_add(number).min(IMAGE_MARK - 1))
    }

    /// The option by which the table tells that our mount is of `image`, whatever source it shows.
    pub fn mark_of_image(image: &Path) -> String {
        // The kernel does not show a limit of all ones.
        format!("max_read={}", IMAGE_MARK | (crc32fast::hash(image.as_os_str().as_bytes()) & !1))
    }

    pub fn partition(&self) -> Option<u32> {
        self.number("max_read=").filter(|&it| it < IMAGE_MARK)?.checked_sub(PARTITION_MARK)
    }

    /// Whether this is ours, and its source is a mere name.
    pub fn has_fsname(&self) -> bool {
        self.is_userfat() && self.number("max_read=").is_some_and(|it| it >= IMAGE_MARK)
    }

    /// Whether it was mounted from this canonical path.
    pub fn is_of(&self, image: &Path) -> bool {
        if self.has_fsname() {
            self.has_option(&Self::mark_of_image(image))
        } else {
            self.source == image
        }
    }

    fn number(&self, prefix: &str) -> Option<u32> {
        self.options.split(',').find_map(|option| option.strip_prefix(prefix)?.parse().ok())
    }

    /// The mount that `path` lies in, and its path from the root of that filesystem.
    pub fn around(path: &Path) -> Option<(Self, PathBuf)> {
        let (path, device) = (path.canonicalize().ok()?, path.metadata().ok()?.dev());
        let device = format!("{}:{}", major(device), minor(device));
        let above = |it: &Self| it.device == device && path.starts_with(&it.directory);
        let mount =
            Self::all().into_iter().filter(above).max_by_key(|it| it.directory.iter().count())?;
        let inside = mount.root.iter().chain(path.strip_prefix(&mount.directory).ok()?).collect();
        Some((mount, inside))
    }

    /// Whether this is ours, or another driver's for FAT, exFAT or NTFS.
    pub(super) fn is_of_our_formats(&self) -> bool {
        self.is_userfat()
            || ["vfat", "msdos", "exfat", "ntfs3", "fuseblk"].contains(&&*self.filesystem)
    }

    /// The mounts that this process sees, oldest first.
    pub fn all() -> Vec<Self> {
        Self::seen_by(Path::new("/proc/self"))
    }

    pub(super) fn seen_by(process: &Path) -> Vec<Self> {
        let table = fs::read(process.join("mountinfo")).unwrap_or_default();
        table.split(|&byte| byte == b'\n').filter_map(Self::parse).collect()
    }

    fn parse(line: &[u8]) -> Option<Self> {
        let fields: Vec<_> = line.split(|&byte| byte == b' ').map(unescape).collect();
        // A dash ends a part that has no fixed length.
        let dash = 6 + fields.iter().skip(6).position(|field| field == "-")?;
        let text = |index: usize| Some(fields.get(index)?.to_string_lossy().into_owned());
        Some(Self {
            device: text(2)?,
            source: fields.get(dash + 2)?.into(),
            directory: fields.get(4)?.into(),
            root: fields.get(3)?.into(),
            filesystem: text(dash + 1)?,
            options: format!("{},{}", text(5)?, text(dash + 3)?),
            is_filesystem_read_only: text(dash + 3)?.split(',').next() == Some("ro"),
        })
    }
}

impl fmt::Display for MountEntry {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{} is mounted at {}", escaped(&self.source), escaped(&self.directory))
    }
}

/// The kernel writes a space in a path as `\040`.
fn unescape(mut field: &[u8]) -> OsString {
    let mut bytes = Vec::new();
    while let Some((&first, rest)) = field.split_first() {
        let octal = rest.get(..3).filter(|_| first == b'\\');
        let escaped =
            octal.and_then(|digits| u8::from_str_radix(str::from_utf8(digits).ok()?, 8).ok());
        bytes.push(escaped.unwrap_or(first));
        field = if escaped.is_some() { &rest[3..] } else { rest };
    }
    OsString::from_vec(bytes)
}
