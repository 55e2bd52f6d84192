//! Where some bytes really lie. A partition, its disk, a second node of either, a loop device and
//! the file behind it are all ways to the same bytes.

use std::ops::Range;
use std::path::{Path, PathBuf};

use super::file::HostFile;
use super::mount_table::MountEntry;
use super::sysfs::{KernelDevice, KnownFile};

#[derive(Clone)]
pub(super) struct Place {
    /// The `major:minor` of the whole disk, unless this is reached as a file.
    disk: Option<String>,
    /// The file that holds the bytes in the end, unless that is a disk.
    file: Option<KnownFile>,
    /// Counted in that file, or else on the disk.
    bytes: Range<u64>,
}

impl Place {
    pub fn of(file: &HostFile, range: &Range<u64>) -> Self {
        let place = match &file.device {
            Some(device) => Self::on_device(device, range),
            None => Self::in_file(&file.path, range.clone()),
        };
        Self { file: place.file.map(|it| KnownFile::at(&it.path)), ..place }
    }

    /// All that a mount may use, if its source is a device or a file.
    pub fn of_mount(mount: &MountEntry) -> Option<Self> {
        let is_node = mount.source.starts_with("/dev") && !mount.source.starts_with("/dev/shm");
        // Such numbers stand for no device. FUSE and Btrfs have them, whatever their source is.
        let device = match mount.device.starts_with("0:") {
            false => KernelDevice::numbered(&mount.device),
            true if mount.has_fsname() => return None,
            true if is_node => KernelDevice::at(&mount.source)?,
            true if mount.is_fuse() && !mount.is_userfat() && mount.source.is_absolute() => {
                return Some(Self::in_file(&mount.source, 0..u64::MAX));
            }
            true => return None,
        };
        let Range { start, end } = device.span();
        Some(Self::on_device(&device, &(0..end - start)))
    }

    fn in_file(path: &Path, bytes: Range<u64>) -> Self {
        Self { disk: None, file: Some(KnownFile::named(path)), bytes }
    }

    fn on_device(device: &KernelDevice, range: &Range<u64>) -> Self {
        let (file, start) = device.backing().unzip();
        let bytes = shifted(range, start.unwrap_or_else(|| device.span().start));
        Self { disk: device.disk().number(), file: file.as_deref().map(KnownFile::named), bytes }
    }

    pub fn is_on_disk_of(&self, other: &Self) -> bool {
        self.disk.is_some() && self.disk == other.disk
    }

    /// `other` is the one whose path may not be safe to look at.
    pub fn shares_bytes_with(&self, other: &Self) -> bool {
        let is_same = || match (&self.file, &other.file) {
            (Some(ours), Some(theirs)) => ours.is(&theirs.path),
            _ => self.is_on_disk_of(other),
        };
        overlap(&self.bytes, &other.bytes) && is_same()
    }
}

/// The other paths by which userfat meets the users of `range` of a block device, each with those
/// bytes as it counts them: the usual node, the disk's partitions, and a loop device's file.
///
/// A partition does not lead to its disk, but the disk to its partitions. If the disk were opened
/// for writing, udev would remove all its partitions' nodes for a moment.
pub(super) fn aliases(device: &KernelDevice, range: &Range<u64>) -> Vec<(PathBuf, Range<u64>)> {
    let in_partition = |partition: KernelDevice| {
        let span = Some(partition.span()).filter(|span| overlap(span, range))?;
        let shared = range.start.max(span.start) - span.start..range.end.min(span.end) - span.start;
        Some((partition.node()?, shared))
    };
    let node = device.node().map(|node| (node, range.clone()));
    let backing = device.backing().map(|(file, start)| (file, shifted(range, start)));
    node.into_iter().chain(device.partitions().filter_map(in_partition)).chain(backing).collect()
}

/// The whole disk and the loop device's file that the block device `source` lies in, each with the
/// number of the partition that `source` is of it.
pub(crate) fn containers(source: &Path) -> Vec<(PathBuf, Option<u32>)> {
    let Some(device) = KernelDevice::at(source) else { return Vec::new() };
    let number = device.partition_number();
    let disk = number.and_then(|_| device.disk().node());
    disk.into_iter().chain(device.backing().map(|(file, _)| file)).map(|it| (it, number)).collect()
}

pub(crate) fn overlap(one: &Range<u64>, other: &Range<u64>) -> bool {
    one.start < other.end && other.start < one.end
}

fn shifted(range: &Range<u64>, by: u64) -> Range<u64> {
    range.start.saturating_add(by)..range.end.saturating_add(by)
}
