//! How a user names one volume of a disk: `IMAGE@N`, `--partition` or `--offset`.

use std::ffi::OsStr;
use std::fmt;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use crate::error::{Error, ErrorKind, Result};
use crate::text::{after_drive, escaped, shell_path};

/// Which volume of a disk is meant.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Selector {
    /// The only one that there is.
    #[default]
    Automatic,
    Partition(u32),
    Offset(u64),
}

impl Selector {
    /// The flag that makes this choice, and a space; nothing for the default.
    fn flag(self) -> String {
        match self {
            Self::Automatic => String::new(),
            Self::Partition(number) => format!("--partition {number} "),
            Self::Offset(offset) => format!("--offset {offset} "),
        }
    }
}

/// An image and a volume in it. As text it is the subject of a message, such as `disk.img@2`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct VolumeName {
    /// Empty for a device of the library's user.
    image: PathBuf,
    pub selector: Selector,
    /// Whether `IMAGE@N` leads to it, and no file of that very name stands in the way. This is settled
    /// once, since a daemon must not walk the path later.
    has_operand: bool,
}

impl VolumeName {
    /// For an `image` that is not to be read as `IMAGE@N`.
    pub fn new(image: &Path, selector: Selector) -> Self {
        let name = Self { image: image.to_owned(), selector, has_operand: false };
        let is_partition = name.has_image() && name.partition().is_some();
        Self { has_operand: is_partition && split_partition(&name.operand()).is_some(), ..name }
    }

    pub fn without_image(selector: Selector) -> Self {
        Self::new(Path::new(""), selector)
    }

    /// Reads `IMAGE` or `IMAGE@N`, which must not contradict `selector`.
    pub fn parse(operand: &Path, selector: Selector) -> Result<Self> {
        let Some((image, number)) = split_partition(operand) else {
            return Ok(Self::new(operand, selector));
        };
        if ![Selector::Automatic, Selector::Partition(number)].contains(&selector) {
            let message = format!("names a partition already; leave out {}", selector.flag());
            return Err(Error::new(ErrorKind::InvalidInput, message.trim_end()));
        }
        Ok(Self::new(image, Selector::Partition(number)))
    }

    pub fn image(&self) -> &Path {
        &self.image
    }

    pub fn has_image(&self) -> bool {
        !self.image.as_os_str().is_empty()
    }

    pub fn partition(&self) -> Option<u32> {
        if let Selector::Partition(number) = self.selector { Some(number) } else { None }
    }

    /// Another volume of the same image.
    pub fn with(&self, selector: Selector) -> Self {
        Self::new(&self.image, selector)
    }

    /// `IMAGE@N` for a partition, and else `IMAGE`.
    pub fn operand(&self) -> PathBuf {
        let mut operand = self.image.clone().into_os_string();
        operand.push(self.partition().map(|number| format!("@{number}")).unwrap_or_default());
        operand.into()
    }

    /// What to type in a shell for this volume.
    pub fn words(&self) -> String {
        match (self.has_operand, self.has_image()) {
            (true, _) => shell_path(self.operand()),
            (false, true) => self.selector.flag() + &shell_path(&self.image),
            (false, false) => self.selector.flag() + "IMAGE",
        }
    }

    /// One of our commands for this volume, ready for a shell. `verb` may have flags.
    pub fn command(&self, verb: &str) -> String {
        format!("userfat {verb} {}", self.words())
    }

    /// What a line of the log about this volume starts with.
    pub fn prefix(&self) -> String {
        if self.has_image() { format!("{self}: ") } else { String::new() }
    }
}

impl fmt::Display for VolumeName {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&escaped(&self.operand()))
    }
}

pub(crate) fn may_be_image(path: &Path) -> bool {
    path.metadata().is_ok_and(|metadata| !metadata.is_dir())
}

/// `IMAGE@N` is a partition only if there is an IMAGE, and nothing of the whole name.
pub(crate) fn split_partition(name: &Path) -> Option<(&Path, u32)> {
    let (disk, digits) = split_at_mark(name)?;
    let number = digits.parse().ok()?;
    (may_be_image(disk) && name.symlink_metadata().is_err()).then_some((disk, number))
}

fn split_at_mark(name: &Path) -> Option<(&Path, &str)> {
    let bytes = name.as_os_str().as_bytes();
    let (disk, mark) = bytes.split_at(bytes.iter().rposition(|&byte| byte == b'@')?);
    let digits = mark.get(1..).filter(|it| !it.is_empty() && it.iter().all(u8::is_ascii_digit))?;
    Some((Path::new(OsStr::from_bytes(disk)), str::from_utf8(digits).ok()?))
}

/// Refuses a missing path that is meant as something other than a file's name: a partition, a drive
/// of Windows, or a file's name, colons, and then perhaps a path in that file. No file of such a name
/// is ever made.
pub(crate) fn check_spelling(path: &Path) -> Result<()> {
    if path.symlink_metadata().is_ok() {
        return Ok(());
    }
    let text = path.to_string_lossy();
    let is_volume = |it: &str| may_be_image(it.as_ref()) || split_partition(it.as_ref()).is_some();
    let before_colons = text.rsplit_once(':').filter(|it| is_volume(it.0.trim_end_matches(':')));
    let message = match (before_colons, split_at_mark(path)) {
        (Some((image, _)), _) if image.ends_with(':') => {
            let image = shell_path(image.trim_end_matches(':'));
            format!("this takes an image, not a path in one; write `{image}`")
        }
        (Some((image, inside)), _) if inside.is_empty() || inside.starts_with(['/', '\\']) => {
            let [image, path] = [image, &format!("{image}::{inside}")].map(shell_path);
            format!("no such file; write `{image}` for the image, or `{path}` for a path in it")
        }
        (_, Some((disk, number))) if may_be_image(disk) => {
            format!("names partition {number} of {}, which cannot be created", escaped(disk))
        }
        (_, Some((disk, number))) => {
            format!("names partition {number} of {}, and there is no such image", escaped(disk))
        }
        _ if after_drive(&text).is_some() && !path.parent().is_some_and(Path::exists) => {
            "names a drive of Windows; give a path of this system, such as /dev/sdb1 or /mnt/c/disk.img".to_owned()
        }
        _ => return Ok(()),
    };
    Err(Error::new(ErrorKind::NotFound, message))
}
