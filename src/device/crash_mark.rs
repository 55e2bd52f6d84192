//! Telling that a volume may have been in a power cut, where its dirty flag cannot.
//!
//! A hand-over clears the dirty flag with no flush before it, so after a power cut the flag can be
//! clear on a volume that lacks other writes. An image file therefore has an extended attribute for
//! as long as that can happen. It lies outside the volume, which stays standard.

use std::io;

use rustix::fs::{XattrFlags, fgetxattr, fremovexattr, fsetxattr, getxattr};
use rustix::io::Errno;

use super::window::Window;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum CrashMark {
    Absent,
    /// The volume has had unflushed commits, and nobody has seen them all arrive.
    Present,
    /// A block device is handed over only when it is unmounted, so its dirty flag can wait for a
    /// flush and be believed.
    NotNeeded,
    /// The device has no place for a mark, so any volume on it may have crashed.
    Impossible,
}

impl CrashMark {
    /// Whether a volume whose dirty flag is clear may have crashed all the same.
    pub fn hides_crash(self) -> bool {
        matches!(self, Self::Present | Self::Impossible)
    }
}

impl Window {
    pub fn crash_mark(&self) -> CrashMark {
        let Some(image) = self.image() else { return CrashMark::Impossible };
        if let Some(device) = image.kernel_device() {
            // The file behind a loop device may have been mounted by itself.
            let is_marked = device.backing().is_some_and(|(file, start)| {
                getxattr(file, name_of_mark(start + self.range().start), &mut [0_u8; 0][..]).is_ok()
            });
            return if is_marked { CrashMark::Present } else { CrashMark::NotNeeded };
        }
        match fgetxattr(image.descriptor(), name_of_mark(self.range().start), &mut [0_u8; 0][..]) {
            Ok(_) => CrashMark::Present,
            Err(Errno::NODATA) => CrashMark::Absent,
            Err(_) => CrashMark::Impossible,
        }
    }

    pub(super) fn set_crash_mark(&self) -> io::Result<()> {
        let file = self.image().ok_or(io::ErrorKind::Unsupported)?.descriptor();
        Ok(fsetxattr(file, name_of_mark(self.range().start), &[], XattrFlags::empty())?)
    }

    /// An ordinary flush would leave the mark in the host's cache.
    pub(super) fn sync_with_mark(&self) -> io::Result<()> {
        self.image().map_or(Ok(()), |image| image.descriptor().sync_all())
    }

    /// The caller knows that the volume is whole on the medium. A mark that cannot be removed only
    /// costs a check.
    pub fn clear_crash_mark(&self) {
        self.image()
            .map(|image| fremovexattr(image.descriptor(), name_of_mark(self.range().start)));
    }
}

/// Each volume of an image has a mark of its own, named by its first byte.
fn name_of_mark(start: u64) -> String {
    format!("user.userfat.unflushed.{start}")
}
