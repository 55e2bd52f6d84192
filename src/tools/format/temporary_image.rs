//! An image file that is built out of sight, and takes its name only when it is whole.

use std::fs::{self, File};
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use rustix::fs::{AtFlags, CWD, linkat, syncfs};

use crate::device::{Access, Image, MountEntry};
use crate::error::{Error, ErrorKind, Result};
use crate::jobs::formatting::Identity;
use crate::tools::host_access::HostAccess;

/// Dropping it leaves nothing behind. Nor does a kill, where the host supports `O_TMPFILE`.
pub(super) struct TemporaryImage {
    file: File,
    /// A path to the file: a link in `/proc`, or `temporary_name`.
    handle: PathBuf,
    temporary_name: PathBuf,
    target: PathBuf,
    is_new: bool,
}

impl TemporaryImage {
    /// For an image that does not exist yet.
    pub fn new(image: &Path) -> Result<Self> {
        Self::beside(behind_links(image), true).map_err(|cause| Error::io("cannot create", cause))
    }

    /// For a file that exists, if another can take its place with the same owner, mode, ACL and
    /// extended attributes, and no other name would be left with the old content.
    pub fn replacing(image: &Path) -> Option<Self> {
        let (target, old) = (image.canonicalize().ok()?, image.metadata().ok()?);
        if old.nlink() != 1 || MountEntry::all().iter().any(|mount| mount.directory == target) {
            return None;
        }
        let temporary = Self::beside(target, false).ok()?;
        HostAccess::of(image).and_then(|access| access.give_to(&temporary.file)).ok()?;
        Some(temporary)
    }

    fn beside(target: PathBuf, is_new: bool) -> io::Result<Self> {
        let target = std::path::absolute(target)?;
        let number = Identity::random().number("name");
        let temporary_name = target.with_file_name(format!(".userfat-{number:08x}"));
        let folder = target.parent().ok_or(io::ErrorKind::IsADirectory)?;
        let mut options = File::options();
        options.write(true).mode(if is_new { 0o666 } else { 0o600 });
        let nameless = options.clone().custom_flags(libc::O_TMPFILE).open(folder);
        let with_handle = |file: File| {
            let handle = PathBuf::from(format!("/proc/self/fd/{}", file.as_raw_fd()));
            handle.exists().then_some((file, handle))
        };
        let (file, handle) = match nameless.ok().and_then(with_handle) {
            Some(nameless) => nameless,
            None => (options.create_new(true).open(&temporary_name)?, temporary_name.clone()),
        };
        Ok(Self { file, handle, temporary_name, target, is_new })
    }

    /// The file as `size` bytes of zeros, which take no room.
    pub fn open(&self, size: u64) -> Result<Image> {
        resize(&self.handle, size)?;
        Image::open(&self.handle, Access::Write)
    }

    pub fn publish(self) -> Result<()> {
        let failed = |cause| Error::io("cannot put the new image in place", cause);
        self.file.sync_all().map_err(failed)?;
        if self.handle != self.temporary_name {
            linkat(CWD, &self.handle, CWD, &self.temporary_name, AtFlags::SYMLINK_FOLLOW)
                .map_err(|errno| failed(errno.into()))?;
        }
        if self.is_new && self.target.exists() {
            let message = "has been created by another program meanwhile, and is left alone";
            return Err(Error::new(ErrorKind::AlreadyExists, message));
        }
        fs::rename(&self.temporary_name, &self.target).map_err(failed)?;
        flush_folder_of(&self.target, &self.file)
    }
}

impl Drop for TemporaryImage {
    fn drop(&mut self) {
        fs::remove_file(&self.temporary_name).ok();
    }
}

/// Puts the name of a new `file` on the medium.
pub(crate) fn flush_folder_of(path: &Path, file: &File) -> Result<()> {
    let folder = File::open(path.with_file_name("."));
    // Not every folder that can be written can be opened, nor flushed on every filesystem.
    let flushed = folder.and_then(|it| it.sync_all()).or_else(|cause| match cause.kind() {
        io::ErrorKind::PermissionDenied | io::ErrorKind::InvalidInput => Ok(syncfs(file)?),
        _ => Err(cause),
    });
    flushed.map_err(|cause| Error::io("cannot flush its folder", cause))
}

pub(super) fn resize(image: &Path, size: u64) -> Result<()> {
    let resized = File::options().write(true).open(image).and_then(|file| file.set_len(size));
    resized.map_err(|cause| Error::io(format_args!("cannot make it {size} bytes long"), cause))
}

/// Where a link leads even if nothing is there yet. The kernel has refused a loop before.
fn behind_links(path: &Path) -> PathBuf {
    let follow = |path: &PathBuf| Some(path.parent()?.join(path.read_link().ok()?));
    std::iter::successors(Some(path.to_owned()), follow).take(40).last().unwrap_or_default()
}
