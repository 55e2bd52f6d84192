//! `IMAGE::/path`: a file or directory in an image.

use std::ffi::{OsStr, OsString};
use std::fmt;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

/// A path in an image. As the type of an argument, it also takes a bare `IMAGE` for its root.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct ImagePath {
    pub image: PathBuf,
    /// Starts with `/`, and ends as it was typed.
    pub path: PathBuf,
}

impl ImagePath {
    /// `None` for a path of the host. No FAT name holds a colon, so the last `::` divides. A host
    /// name such as `File::Find.3` may hold one too: without the `/`, the image has to exist.
    pub fn split(text: &OsStr) -> Option<Self> {
        let bytes = text.as_bytes();
        let at = bytes.windows(2).rposition(|pair| pair == b"::").filter(|&at| at > 0)?;
        let image = Path::new(OsStr::from_bytes(&bytes[..at]));
        let path = Path::new(OsStr::from_bytes(&bytes[at + 2..]));
        let is_image = path.has_root()
            || path.as_os_str().is_empty()
            || image.metadata().is_ok_and(|metadata| !metadata.is_dir());
        is_image.then(|| Self { image: image.to_owned(), path: Path::new("/").join(path) })
    }
}

impl From<OsString> for ImagePath {
    fn from(text: OsString) -> Self {
        Self::split(&text).unwrap_or_else(|| Self { image: text.into(), path: "/".into() })
    }
}

impl fmt::Display for ImagePath {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}::{}", self.image.display(), self.path.display())
    }
}
