//! An image file or a block device of the host.

use std::io;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use rustix::fs::{FallocateFlags, SeekFrom, fallocate, seek};
use rustix::io::Errno;

use super::block_device::{BlockDevice, SECTOR_SIZE};
use super::claim::{DeviceClaim, keep_udev_away};
use super::file::{Access, HostFile};
use super::kernel_use;
use super::mount_table::MountEntry;
use super::name::{VolumeName, check_spelling};
use super::place::Place;
use super::sysfs::KernelDevice;
use super::write_behind::WriteBehind;
use crate::error::{Error, ErrorKind, Result};
use crate::sys;
use crate::text::shell_path;

const SHORT_WRITE: u64 = 256 << 10;

pub(crate) struct Image {
    file: HostFile,
    access: Access,
    claim: Option<DeviceClaim>,
    size: AtomicU64,
    sector_size: u32,
    write_behind: WriteBehind,
}

impl Image {
    /// Only whole blocks of this size are discarded, so no cached page is half in use and half not.
    pub const DISCARD_UNIT: u64 = 4096;

    /// Opens without locking. A write-protected image is a `ReadOnlyFilesystem` error.
    pub fn open(path: &Path, access: Access) -> Result<Self> {
        check_spelling(path)?;
        check_not_in_mount(path)?;
        let file = HostFile::open(path, access)?;
        file.drop_cache();
        let size = size_of_file(&file).map_err(|cause| Error::io("cannot open", cause))?;
        let sector_size = file.device.as_ref().map_or(SECTOR_SIZE as u32, |it| it.sector_size());
        let write_behind = WriteBehind::default();
        Ok(Self { file, access, claim: None, size: size.into(), sector_size, write_behind })
    }

    /// Its canonical path.
    pub fn path(&self) -> &Path {
        &self.file.path
    }

    /// Claims `range` until the image is dropped: alone for a writer, shared for a reader. Whoever is
    /// in the way gets `wait` to leave.
    pub fn lock(&mut self, range: Range<u64>, wait: Duration) -> Result<()> {
        let claim = self.claim.insert(DeviceClaim::new(&self.file, range, self.access));
        claim.take(&self.file, self.access, wait).map(|()| self.file.drop_cache())
    }

    /// Whether `path` names this file, and the file has the length that it had.
    pub(super) fn is_still_at(&self, path: &Path) -> bool {
        self.file.is_at(path) && size_of_file(&self.file).is_ok_and(|size| size == self.size())
    }

    /// Another driver's mount that may be writing to `range`.
    pub fn writable_mount(&self, range: &Range<u64>) -> Option<MountEntry> {
        kernel_use::mount_in_the_way(&Place::of(&self.file, range), Access::Read)
    }

    /// Turns the reader of the locked range into its writer, or the reverse.
    pub fn change_access(&self, access: Access) -> Result<()> {
        let Some(claim) = &self.claim else { return Ok(()) };
        if access == Access::Read {
            return claim.share(&self.file);
        }
        claim
            .take(&self.file, access, Duration::ZERO)
            .inspect_err(|_| drop(claim.share(&self.file)))
    }

    /// Gives up every claim before the image is dropped.
    pub fn unlock(&self) {
        self.claim.iter().for_each(|claim| claim.release(&self.file));
    }

    /// Leaves the device free although the image is not dropped. Each later read or write fails.
    pub fn close(&self) {
        self.unlock();
        self.file.close();
    }

    /// Runs `mount`, which asks the kernel to claim the block device and returns whether it has.
    /// It is not run if somebody else has claimed the device.
    pub fn pass_claim_to_kernel(&self, mount: impl FnOnce() -> bool) -> Result<bool> {
        self.claim.as_ref().map_or(Ok(false), |claim| claim.pass_to_kernel(&self.file, mount))
    }

    /// Runs `change` on a disk while udev does not look at it. Closing the disk then has it look.
    pub fn hidden_from_udev<T>(
        &self,
        wait: Duration,
        change: impl FnOnce() -> Result<T>,
    ) -> Result<T> {
        keep_udev_away(self.file.descriptor(), wait)?;
        let outcome = change();
        self.file.descriptor().unlock().ok();
        outcome
    }

    /// Tells the kernel of a block device's new table, after the last write. If only one partition is
    /// `resized`, the kernel keeps the others. The table stands whether or not it takes note.
    pub fn tell_kernel(&self, name: &VolumeName, resized: Option<Range<u64>>) {
        let (Some(device), disk) = (self.kernel_device(), self.file.descriptor()) else { return };
        self.claim.iter().for_each(DeviceClaim::give_up_device);
        let known = resized.and_then(|bytes| {
            let partition = device.partitions().find(|it| it.span().start == bytes.start)?;
            Some((partition.partition_number()?, bytes))
        });
        let told = match known {
            Some((number, bytes)) => sys::resize_partition(disk, number, bytes),
            None => sys::reread_partition_table(disk),
        };
        // A device that cannot have partitions, such as a plain loop device, answers EINVAL.
        if let Some(cause) = told.err().filter(|it| it.raw_os_error() != Some(libc::EINVAL)) {
            let disk = shell_path(name.image());
            log::warn!(
                "{name}: the kernel keeps the old partitions: {cause}; run `partprobe {disk}`"
            );
        }
    }

    /// Gives an image file another length, which is on the medium when this returns.
    pub fn set_size(&self, size: u64) -> Result<()> {
        let file = self.file.descriptor();
        let resized = file.set_len(size).inspect(|()| self.size.store(size, Ordering::SeqCst));
        let flushed = resized.and_then(|()| file.sync_all());
        flushed.map_err(|it| Error::io(format_args!("cannot make it {size} bytes long"), it))
    }

    /// Tells the storage that it need not keep `range`. In a file that punches a hole.
    pub fn discard(&self, range: Range<u64>) -> io::Result<()> {
        let (start, file) =
            (range.start.next_multiple_of(Self::DISCARD_UNIT), self.file.descriptor());
        let length = (range.end - range.end % Self::DISCARD_UNIT).saturating_sub(start);
        if length == 0 {
            return Ok(());
        } else if !self.is_block_device() {
            let hole = FallocateFlags::PUNCH_HOLE | FallocateFlags::KEEP_SIZE;
            return Ok(fallocate(file, hole, start, length)?);
        }
        match sys::discard(file, start, length) {
            // The kernel does not drop the unwritten pages of a device that is claimed.
            Err(cause) if cause.raw_os_error() == Some(libc::EBUSY) => {
                file.sync_data().and_then(|()| sys::discard(file, start, length))
            }
            outcome => outcome,
        }
    }

    pub(super) fn descriptor(&self) -> &std::fs::File {
        self.file.descriptor()
    }

    pub fn is_block_device(&self) -> bool {
        self.file.device.is_some()
    }

    pub fn kernel_device(&self) -> Option<&KernelDevice> {
        self.file.device.as_ref()
    }

    /// The first part of `range` that is not a hole of a sparse file. When in doubt, all of it.
    pub fn first_stored(&self, range: Range<u64>) -> Option<Range<u64>> {
        let file = self.file.descriptor();
        let stored = match seek(file, SeekFrom::Data(range.start)) {
            // Finding the next hole can take longer than a short write.
            Ok(start) if start + SHORT_WRITE >= range.end => start..range.end,
            Ok(start) => {
                start..seek(file, SeekFrom::Hole(start)).unwrap_or(u64::MAX).min(range.end)
            }
            Err(Errno::NXIO) => return None,
            Err(_) => range,
        };
        Some(stored).filter(|stored| !stored.is_empty())
    }

    /// Makes free space read as zeros. Unlike [`write_zeros_at`](BlockDevice::write_zeros_at) it
    /// leaves holes alone, so that a sparse image stays sparse.
    pub fn erase(&self, mut range: Range<u64>) -> io::Result<()> {
        while let Some(stored) = self.first_stored(range.clone()) {
            range.start = stored.end;
            self.write_zeros_at(stored.end - stored.start, stored.start)?;
        }
        Ok(())
    }

    /// Writes zeros into the holes of `range`. A flasher skips holes, and leaves there what the card
    /// held before.
    pub fn fill_holes(&self, mut range: Range<u64>) -> io::Result<()> {
        let file = self.file.descriptor();
        while let Ok(start) = seek(file, SeekFrom::Hole(range.start))
            && start < range.end
        {
            range.start = seek(file, SeekFrom::Data(start)).unwrap_or(u64::MAX).min(range.end);
            self.write_zeros_at(range.start - start, start)?;
        }
        Ok(())
    }

    /// Fails if the image has shrunk. Linux gives a device that is pulled the size 0, and takes a
    /// write past a device's end for a lack of space.
    fn check_size(&self) -> io::Result<()> {
        let message = match size_of_file(&self.file) {
            Ok(0) if self.size() > 0 && self.is_block_device() => {
                "the device or its card has been removed".to_owned()
            }
            Ok(now) if now < self.size() => {
                let what = if self.is_block_device() { "device" } else { "image" };
                format!("the {what} has shrunk from {} to {now} bytes", self.size())
            }
            _ => return Ok(()),
        };
        Err(io::Error::new(io::ErrorKind::UnexpectedEof, message))
    }

    fn true_cause(&self, cause: io::Error) -> io::Error {
        self.check_size().err().unwrap_or(cause)
    }
}

/// A directory of a mounted volume is meant as that volume, and not as a tree to make an image of.
fn check_not_in_mount(path: &Path) -> Result<()> {
    let around = path.is_dir().then(|| MountEntry::around(path)).flatten();
    let Some((mount, _)) = around.filter(|it| it.0.is_of_our_formats()) else { return Ok(()) };
    let message = format!(
        "is a directory of a mount, not an image: {mount}; use the usual tools there, or unmount \
         it and name the image"
    );
    Err(Error::new(ErrorKind::Unrecognized, message))
}

fn size_of_file(file: &HostFile) -> io::Result<u64> {
    Ok(seek(file.descriptor(), SeekFrom::End(0))?)
}

impl Drop for Image {
    fn drop(&mut self) {
        self.unlock();
    }
}

impl BlockDevice for Image {
    fn size(&self) -> u64 {
        self.size.load(Ordering::SeqCst)
    }

    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        self.file.descriptor().read_exact_at(buffer, offset).map_err(|it| self.true_cause(it))
    }

    fn write_all_at(&self, data: &[u8], offset: u64) -> io::Result<()> {
        self.file.descriptor().write_all_at(data, offset).map_err(|it| self.true_cause(it))?;
        if self.is_block_device()
            && let Some(due) = self.write_behind.after(offset..offset + data.len() as u64)
        {
            sys::start_writeback(self.file.descriptor(), due);
        }
        Ok(())
    }

    fn flush(&self) -> io::Result<()> {
        self.check_size()?;
        self.file.descriptor().sync_data().map_err(|it| self.true_cause(it))
    }

    fn sector_size(&self) -> u32 {
        self.sector_size
    }
}
