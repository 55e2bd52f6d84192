//! An image file or a block device of the host.

use std::fs::File;
use std::io::{self, Seek, SeekFrom};
use std::ops::Range;
use std::os::unix::fs::{FileExt, FileTypeExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use nix::errno::Errno;
use nix::unistd::{Whence, lseek};

use super::{BlockDevice, Placement, holder, lock, zero_chunks};
use crate::error::{Error, ErrorKind, Result};

const SHORT_WRITE: u64 = 256 << 10;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Access {
    Read,
    Write,
}

pub(crate) struct Image {
    /// A writer's `O_EXCL` descriptor on a block device.
    exclusive: Option<File>,
    /// The file behind a loop device, locked too, since others may open it as itself.
    backing: Option<Box<Self>>,
    file: File,
    path: PathBuf,
    size: u64,
    access: Access,
    is_block_device: bool,
    placement: Placement,
}

impl Image {
    /// Opens without locking. A write-protected image is a `ReadOnlyFilesystem` error.
    pub fn open(path: &Path, access: Access) -> Result<Self> {
        let cannot_open = |cause| Error::io("cannot open", cause);
        Self::check_spelling(path)?;
        // Asked first, because opening a FIFO would hang.
        let file_type = path.metadata().map_err(cannot_open)?.file_type();
        if file_type.is_dir() {
            let message = "is a directory, not an image; name an image file or a block device, \
                           or make an image of it with `userfat format IMAGE --size fit --from DIR`";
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
        let mut file = match File::options().read(true).write(writing).open(path) {
            Err(cause) if writing && forbids_writing(&cause) && File::open(path).is_ok() => {
                return Err(protected(&cause));
            }
            opened => opened.map_err(cannot_open)?,
        };
        // A read-only block device opens for writing, and then refuses even an empty write.
        if writing && is_block_device {
            file.write_at(&[], 0).map_err(|cause| protected(&cause))?;
        }
        let size = file.seek(SeekFrom::End(0)).map_err(cannot_open)?;
        Ok(Self {
            exclusive: None,
            backing: None,
            file,
            path: path.to_owned(),
            size,
            access,
            is_block_device,
            placement: Placement::of(path),
        })
    }

    /// Refuses a missing path that is a file's name, colons, and then perhaps a path in that file.
    pub fn check_spelling(path: &Path) -> Result<()> {
        let text = path.to_string_lossy();
        let Some((image, inside)) = text.rsplit_once(':').filter(|_| !path.exists()) else {
            return Ok(());
        };
        let message = match image.strip_suffix(':') {
            _ if !Path::new(image.trim_end_matches(':'))
                .metadata()
                .is_ok_and(|it| !it.is_dir()) =>
            {
                return Ok(());
            }
            Some(image) => format!("this takes an image, not a path in one; write `{image}`"),
            None if inside.is_empty() || inside.starts_with('/') => format!(
                "no such file; write `{image}` for the image, or `{image}::{inside}` for a path in it"
            ),
            None => return Ok(()),
        };
        Err(Error::new(ErrorKind::NotFound, message))
    }

    /// Claims `range` until the image is dropped: alone for a writer, shared for a reader.
    pub fn lock(&mut self, range: Range<u64>) -> Result<()> {
        lock::claim(&self.file, &self.path, range.clone(), self.access)?;
        self.lock_backing_file(&range)?;
        if self.access == Access::Read {
            return Ok(());
        }
        if let Some(mount) = holder::mount_through_loop_device(&self.path, &range) {
            return Err(lock::busy(&mount));
        }
        if self.is_block_device && self.exclusive.is_none() {
            let opened = File::options().read(true).custom_flags(libc::O_EXCL).open(&self.path);
            self.exclusive = Some(opened.map_err(|cause| match cause.raw_os_error() {
                Some(libc::EBUSY) => lock::busy(&holder::describe_device_user(&self.path)),
                _ => Error::io("cannot claim the device", cause),
            })?);
        }
        Ok(())
    }

    fn lock_backing_file(&mut self, range: &Range<u64>) -> Result<()> {
        let device = self.is_block_device.then(|| self.path.canonicalize().ok()).flatten();
        let Some((path, covered)) = device.and_then(|it| holder::behind_loop_device(&it)) else {
            return Ok(());
        };
        // We may have the right to the device and none to its file.
        self.backing =
            self.backing.take().or_else(|| Self::open(&path, self.access).ok().map(Box::new));
        let range =
            covered.start + range.start..covered.end.min(covered.start.saturating_add(range.end));
        self.backing
            .iter()
            .try_for_each(|it| lock::claim(&it.file, &path, range.clone(), self.access))
    }

    pub fn is_block_device(&self) -> bool {
        self.is_block_device
    }

    /// Where a partition's own device starts on its disk.
    pub fn start_on_disk(&self) -> u64 {
        self.placement.start
    }

    /// The first part of `range` that is not a hole of a sparse file. When in doubt, all of it.
    fn first_stored(&self, range: Range<u64>) -> Option<Range<u64>> {
        let seek = |from: u64, whence| lseek(&self.file, from as libc::off_t, whence);
        let stored = match seek(range.start, Whence::SeekData) {
            // Finding the next hole can take longer than a short write.
            Ok(start) if start as u64 + SHORT_WRITE >= range.end => start as u64..range.end,
            Ok(start) => {
                let end = seek(start as u64, Whence::SeekHole).map_or(range.end, |end| end as u64);
                start as u64..end.min(range.end)
            }
            Err(Errno::ENXIO) => return None,
            Err(_) => range,
        };
        Some(stored).filter(|stored| !stored.is_empty())
    }
}

/// Closing would not end the lock while a child that another thread is starting has the file too.
impl Drop for Image {
    fn drop(&mut self) {
        // First, so that whoever gets the lock next finds the device free.
        self.exclusive = None;
        lock::release(&self.file);
    }
}

fn forbids_writing(cause: &io::Error) -> bool {
    matches!(cause.raw_os_error(), Some(libc::EACCES | libc::EPERM | libc::EROFS))
}

impl BlockDevice for Image {
    fn size(&self) -> u64 {
        self.size
    }

    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        self.file.read_exact_at(buffer, offset)
    }

    fn write_all_at(&self, data: &[u8], offset: u64) -> io::Result<()> {
        self.file.write_all_at(data, offset)
    }

    fn flush(&self) -> io::Result<()> {
        self.file.sync_data()
    }

    fn sector_size(&self) -> u32 {
        self.placement.sector_size
    }

    /// Leaves holes alone, so that a sparse image stays sparse.
    fn write_zeros_at(&self, length: u64, offset: u64) -> io::Result<()> {
        let write = |range: Range<u64>| {
            zero_chunks(range.end - range.start, range.start)
                .try_for_each(|(zeros, at)| self.file.write_all_at(zeros, at))
        };
        let mut left = offset..offset + length;
        if self.is_block_device {
            return write(left);
        }
        while let Some(stored) = self.first_stored(left.clone()) {
            left.start = stored.end;
            write(stored)?;
        }
        Ok(())
    }
}
