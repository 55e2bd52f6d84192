//! Those who use a volume and take none of our locks: other drivers' mounts, and whoever has the
//! kernel's exclusive claim on a block device.

use std::fs::File;
use std::ops::Range;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use super::file::{Access, HostFile};
use super::mount_table::MountEntry;
use super::place::{Place, overlap};
use super::sysfs::KernelDevice;
use super::{holder, lock};

/// A mount that does not allow `access` to `place`. A reader minds only one that is writable.
pub(super) fn mount_in_the_way(place: &Place, access: Access) -> Option<MountEntry> {
    MountEntry::all().into_iter().find(|mount| {
        let matters = access == Access::Write || !mount.is_filesystem_read_only;
        // Our own mount of a disk may use just one partition, and its lock says which. But it has
        // no lock on the file behind a loop device if it has no right to that.
        let is_locked = |its: &Place| {
            mount.is_userfat() && (access == Access::Read || place.is_on_disk_of(its))
        };
        matters
            && Place::of_mount(mount)
                .is_some_and(|its| place.shares_bytes_with(&its) && !is_locked(&its))
    })
}

/// Any mount of the disk that `place` is on, in whichever namespace.
pub(super) fn mounts_of_disk(place: &Place) -> impl Iterator<Item = (MountEntry, Place)> {
    let tables = holder::mount_namespaces().flat_map(|process| MountEntry::seen_by(&process));
    let placed = tables.filter_map(|mount| Place::of_mount(&mount).map(|its| (mount, its)));
    placed.filter(|(_, its)| place.is_on_disk_of(its))
}

/// Whether a reader of `range` has to reckon with a writer that it cannot see, as in a container
/// with its own `/dev`. Every writer of a block device claims it, but a read-only mount does too.
pub(super) fn may_have_hidden_writer(file: &HostFile, range: &Range<u64>, place: &Place) -> bool {
    let Some(device) = &file.device else { return false };
    // A disk counts as claimed while any of its partitions is.
    let partition = device.partitions().find(|it| overlap(&it.span(), range));
    let node = partition.and_then(|it| it.node()).filter(|it| File::open(it).is_ok());
    if !is_claimed(node.as_ref().unwrap_or(&file.path)) || has_visible_writer(file, device) {
        return false;
    }
    let mut mounts =
        mounts_of_disk(place).filter(|(_, its)| node.is_none() || place.shares_bytes_with(its));
    !mounts.any(|(mount, its)| match place.shares_bytes_with(&its) {
        true => mount.is_filesystem_read_only,
        false => !device.is_partition(),
    })
}

/// Whether a userfat whose locks we can see has the whole disk. Since ours has been granted, that
/// one writes to another volume.
fn has_visible_writer(file: &HostFile, device: &KernelDevice) -> bool {
    let disk = device.disk().node().and_then(|node| File::open(node).ok());
    lock::has_writer(disk.as_ref().unwrap_or(file.descriptor()))
}

fn is_claimed(device: &Path) -> bool {
    open_exclusively(device).is_err_and(|cause| cause.raw_os_error() == Some(libc::EBUSY))
}

pub(super) fn open_exclusively(device: &Path) -> std::io::Result<File> {
    File::options().read(true).custom_flags(libc::O_EXCL).open(device)
}
