//! Opening a file or a block device of the host.

use std::fs::File;
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::fs::{FileExt, FileTypeExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use rustix::fs::{Advice, fadvise};

use super::sysfs::KernelDevice;
use crate::error::{Error, ErrorKind, Result};
use crate::sys;
use crate::text::shell_path;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Access {
    Read,
    Write,
}

pub(super) struct HostFile {
    /// Made canonical once. A daemon must not walk it later: it may lead through its own mount.
    pub path: PathBuf,
    /// `None` for a plain file.
    pub device: Option<KernelDevice>,
    first: (File, Access),
    /// Takes the place of a read-only descriptor after `remount,rw`.
    reopened: OnceLock<File>,
}

impl HostFile {
    /// A write-protected file is a `ReadOnlyFilesystem` error.
    pub fn open(path: &Path, access: Access) -> Result<Self> {
        let file = Self::open_as_named(path, access)?;
        Ok(Self { path: path.canonicalize().unwrap_or(file.path), ..file })
    }

    /// Opens the same file again, for writing, without walking its path.
    pub fn reopen_for_writing(&self) -> Result<Self> {
        let link = format!("/proc/self/fd/{}", self.descriptor().as_raw_fd());
        Self::open_as_named(link.as_ref(), Access::Write)
    }

    fn open_as_named(path: &Path, access: Access) -> Result<Self> {
        let cannot_open = |cause| Error::io("cannot open", cause);
        // The type is asked first, because opening a FIFO would hang.
        let file_type = path.metadata().map_err(cannot_open)?.file_type();
        if file_type.is_dir() {
            let message = format!(
                "is a directory, not an image; name an image file or a block device, or make an \
                 image of it with `userfat format new.img --size fit --from {}`",
                shell_path(path)
            );
            return Err(Error::new(ErrorKind::Unrecognized, message));
        }
        let is_block_device = file_type.is_block_device();
        if !file_type.is_file() && !is_block_device {
            let message = "is neither a file nor a block device; copy its content to a file first";
            return Err(Error::new(ErrorKind::Unrecognized, message));
        }
        let writing = access == Access::Write;
        let protected = |cause: &dyn std::fmt::Display| {
            Error::new(ErrorKind::ReadOnlyFilesystem, format!("is write-protected: {cause}"))
        };
        let file = match File::options().read(true).write(writing).open(path) {
            Err(cause) if writing && forbids_writing(&cause) && File::open(path).is_ok() => {
                return Err(protected(&cause));
            }
            opened => opened.map_err(cannot_open)?,
        };
        // A read-only block device opens for writing, and then refuses even an empty write.
        if writing && is_block_device {
            file.write_at(&[], 0).map_err(|cause| protected(&cause))?;
        }
        let device = is_block_device.then(|| KernelDevice::at(path)).flatten();
        let (path, reopened) = (path.to_owned(), OnceLock::new());
        Ok(Self { path, device, first: (file, access), reopened })
    }

    pub fn descriptor(&self) -> &File {
        self.reopened.get().unwrap_or(&self.first.0)
    }

    /// Closes it while others still refer to it.
    pub fn close(&self) {
        let descriptors = self.reopened.get().into_iter().chain([&self.first.0]);
        descriptors.for_each(|it| drop(sys::close_in_place(it)));
    }

    pub fn is_same_as(&self, other: &Self) -> bool {
        identity(self.descriptor().metadata()) == identity(other.descriptor().metadata())
    }

    pub fn is_at(&self, path: &Path) -> bool {
        identity(self.descriptor().metadata()) == identity(path.metadata())
    }

    /// Has the kernel forget what it has read of a block device. It caches a disk, each partition and
    /// a loop device's file apart, so a write through one leaves the others stale.
    pub fn drop_cache(&self) {
        if self.device.is_some() {
            fadvise(self.descriptor(), 0, None, Advice::DontNeed).ok();
        }
    }

    pub fn is_open_for_writing(&self) -> bool {
        self.first.1 == Access::Write || self.reopened.get().is_some()
    }

    /// Goes on with the descriptor of `writable`, which is the same file.
    pub fn replace_descriptor(&self, writable: Self) {
        self.reopened.set(writable.first.0).ok();
    }
}

fn forbids_writing(cause: &io::Error) -> bool {
    matches!(cause.raw_os_error(), Some(libc::EACCES | libc::EPERM | libc::EROFS))
}

fn identity(metadata: io::Result<std::fs::Metadata>) -> Option<(u64, u64)> {
    metadata.ok().map(|it| (it.dev(), it.ino()))
}
