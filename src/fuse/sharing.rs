//! Mounting a volume that we have mounted already, or had until just now.

use std::os::fd::AsRawFd;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::time::{Duration, Instant};

use rustix::mount::{MountFlags, UnmountFlags, mount_bind, mount_remount, unmount};

use super::client;
use super::mounted::{Mounted, mounted_volumes};
use super::options::MountOptions;
use crate::device::MountEntry;
use crate::driver::NodeId;
use crate::error::{Error, Result};

const WAIT_FOR_UNMOUNT: Duration = Duration::from_secs(2);

/// `umount DIR & mount IMAGE DIR` works on Linux, whose unmount leaves the table before it writes.
/// Ours writes first, so that it can report a failure. Even a look into the mount would make it busy.
pub(super) fn wait_for_unmount(image: &Path, directory: &Path) {
    let is_there = || Mounted::on(directory).is_ok_and(|it| it.entry.is_of(image));
    let started = Instant::now();
    while is_there() && started.elapsed() < WAIT_FOR_UNMOUNT {
        std::thread::sleep(Duration::from_millis(5));
    }
}

/// As on Linux, root's second mount of a block device is another view of the first. Linux then drops
/// the second's options, so here they must be the same. Returns whether it has made such a view.
pub(super) fn add_view(device: &Path, directory: &Path, options: &MountOptions) -> Result<bool> {
    let can_share = |it: &Mounted| {
        (it.entry.filesystem == MountEntry::FUSEBLK && it.entry.source == device)
            && (it.entry.directory != directory && it.is_on_top() && it.partition().is_none())
            && !it.entry.is_filesystem_read_only
            && !options.flags.contains(MountFlags::RDONLY)
    };
    let bind = |first: Mounted| {
        first.client().ask(|root| {
            // A bind mount can show a mere part of the volume.
            let is_whole = root.metadata()?.ino() == NodeId::ROOT.0;
            if !is_whole || client::summary(root)?.settings != options.fingerprint {
                return Ok(false);
            }
            let root = format!("/proc/self/fd/{}", root.as_raw_fd());
            Ok(mount_bind(root, directory).is_ok())
        })
    };
    if !mounted_volumes().into_iter().filter(can_share).any(|it| bind(it).unwrap_or(false)) {
        return Ok(false);
    }
    let flags = MountFlags::BIND | options.flags;
    mount_remount(directory, flags, "").map(|()| true).map_err(|errno| {
        unmount(directory, UnmountFlags::DETACH).ok();
        Error::io(format_args!("cannot mount on {}", directory.display()), errno.into())
    })
}
