//! A path as the user typed it, on the host or on a volume.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use super::item::{Item, host_error};
use super::stream::{Input, is_descriptor};
use crate::driver::name_text;
use crate::error::{Error, ErrorKind, Result};
use crate::vfs::{LastLink, Node, Volume};

pub(crate) struct Location {
    /// The whole path on the host, or `IMAGE::/path`.
    pub shown: PathBuf,
    inside: Option<Inside>,
    /// What has been read from it already.
    pub(super) input: Option<Input>,
}

struct Inside {
    volume: Volume,
    image: PathBuf,
    path: PathBuf,
}

impl Location {
    pub fn on_host(path: impl Into<PathBuf>) -> Self {
        Self { shown: path.into(), inside: None, input: None }
    }

    pub fn of_input(path: impl Into<PathBuf>, input: Option<Input>) -> Self {
        Self { input, ..Self::on_host(path) }
    }

    pub fn on_volume(volume: &Volume, image: &Path, path: &Path) -> Self {
        let shown = [image.as_os_str(), path.as_os_str()].join(OsStr::new("::")).into();
        Self {
            shown,
            input: None,
            inside: Some(Inside {
                volume: volume.share(),
                image: image.to_owned(),
                path: path.to_owned(),
            }),
        }
    }

    /// Another path on the same side.
    pub(super) fn with_path(&self, path: &Path) -> Self {
        match &self.inside {
            Some(Inside { volume, image, .. }) => Self::on_volume(volume, image, path),
            None => Self::on_host(path),
        }
    }

    /// What is there, behind any links. As everywhere, a trailing `/` demands a directory.
    pub fn item(&self) -> Result<Item> {
        self.item_as(LastLink::Target)
    }

    /// The same, with a choice for the links of a volume. Those of the host are always followed.
    pub fn item_as(&self, last: LastLink) -> Result<Item> {
        let item = match &self.inside {
            Some(Inside { volume, path, .. }) => match volume.node_as(path, last) {
                Err(error) if error.kind() == ErrorKind::NotFound && self.has_wildcard() => {
                    let message = format!("{error}: nothing matches the pattern");
                    return Err(Error::new(ErrorKind::NotFound, message));
                }
                node => Item::on_volume(node?)?,
            },
            None => {
                let of_input = self.input.as_ref().map(|input| input.file.metadata());
                Item::Host(of_input.unwrap_or_else(|| self.shown.metadata()).map_err(host_error)?)
            }
        };
        if self.demands_directory() && !item.is_dir() {
            return Err(ErrorKind::NotADirectory.into());
        }
        Ok(item)
    }

    pub fn is_dir(&self) -> bool {
        self.item().is_ok_and(|item| item.is_dir())
    }

    /// Whether it is a pipe, a device or an open descriptor, which no other file can stand in for.
    pub fn is_stream(&self) -> bool {
        let Ok(Item::Host(metadata)) = self.item() else { return false };
        !metadata.is_dir() && (!metadata.is_file() || is_descriptor(&self.shown))
    }

    /// Whether it holds `*` or `?`. Unlike `[`, a new name on a volume has those only by `mapposix`.
    pub fn has_wildcard(&self) -> bool {
        self.inside.is_some() && self.bytes().iter().any(|byte| b"*?".contains(byte))
    }

    pub fn maps_posix(&self) -> bool {
        self.volume().is_some_and(|it| it.filesystem().maps_posix())
    }

    pub(super) fn ignores_case(&self) -> bool {
        self.volume().is_some_and(|it| !it.filesystem().properties().is_case_sensitive)
    }

    pub fn demands_directory(&self) -> bool {
        self.bytes().ends_with(b"/") || self.name().is_none()
    }

    /// The last name. A root has none, and neither has a path that ends in `.` or `..`.
    pub fn name(&self) -> Option<&OsStr> {
        let last = self.bytes().rsplit(|&byte| byte == b'/').find(|part| !part.is_empty())?;
        (!matches!(last, b"." | b"..")).then(|| OsStr::from_bytes(last))
    }

    /// Whether `other` is the same entry of a volume, under a name in another case.
    pub fn differs_only_in_case_from(&self, other: &Self) -> bool {
        let (Ok(Item::Volume(one, _)), Ok(Item::Volume(two, _))) = (self.item(), other.item())
        else {
            return false;
        };
        one == two && other.name().is_some() && other.name() != self.name()
    }

    /// The directory that this is in, and its name there; `None` on the host.
    pub fn entry(&self) -> Result<Option<(Node, &str)>> {
        let Some(Inside { volume, path, .. }) = &self.inside else { return Ok(None) };
        let nameless = "the root, `.` and `..` cannot be moved or removed";
        let (parent, name) = (path.parent().zip(self.name()))
            .ok_or_else(|| Error::new(ErrorKind::InvalidInput, nameless))?;
        Ok(Some((volume.node(parent)?, name_text(name)?)))
    }

    /// The directories of the volume above this, from the root down.
    pub fn ancestors(&self) -> Vec<Self> {
        let Some(Inside { volume, image, path }) = &self.inside else { return Vec::new() };
        let above: Vec<_> = path.ancestors().skip(1).collect();
        above.iter().rev().map(|path| Self::on_volume(volume, image, path)).collect()
    }

    /// The path on its own side.
    pub fn path(&self) -> &Path {
        self.inside.as_ref().map_or(&self.shown, |inside| &inside.path)
    }

    pub(super) fn volume(&self) -> Option<&Volume> {
        self.inside.as_ref().map(|inside| &inside.volume)
    }

    fn bytes(&self) -> &[u8] {
        self.path().as_os_str().as_bytes()
    }
}
