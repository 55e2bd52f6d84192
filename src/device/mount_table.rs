//! The kernel's table of mounts.

use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::path::{Path, PathBuf};
use std::{fmt, fs};

use crate::text::escaped;

/// One line of the mount table.
pub(crate) struct MountEntry {
    /// The filesystem's device number, as `major:minor`.
    pub device: String,
    pub source: PathBuf,
    pub directory: PathBuf,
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
        let number = |prefix| {
            self.options.split(',').find_map(|option| option.strip_prefix(prefix)?.parse().ok())
        };
        number("user_id=").zip(number("group_id="))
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
