//! What the kernel tells of a block device: its disk, its partitions, and the file behind it.

use std::ffi::OsString;
use std::fs;
use std::ops::Range;
use std::os::unix::ffi::OsStringExt;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::{Path, PathBuf};

use rustix::fs::{major, minor};

use super::block_device::SECTOR_SIZE;

/// A block device's folder in sysfs. Where sysfs is not mounted, it is a plain disk of no size.
#[derive(Clone)]
pub(crate) struct KernelDevice(PathBuf);

impl KernelDevice {
    /// `None` for anything but a block device.
    pub fn at(path: &Path) -> Option<Self> {
        number_of_node(path).map(|number| Self::numbered(&number))
    }

    /// By `major:minor`.
    pub(super) fn numbered(number: &str) -> Self {
        Self(Path::new("/sys/dev/block").join(number))
    }

    /// The loop devices that are attached to `file`, whose path is canonical.
    pub fn loops_on(file: &Path) -> Vec<Self> {
        let (file, disks) = (KnownFile::at(file), entries(Path::new("/sys/block")).map(Self));
        disks.filter(|it| it.backing().is_some_and(|(its, _)| file.is(&its))).collect()
    }

    /// Its `major:minor`.
    pub(super) fn number(&self) -> Option<String> {
        self.text("dev")
    }

    /// Its usual node in `/dev`, if that is there.
    pub fn node(&self) -> Option<PathBuf> {
        let facts = self.text("uevent")?;
        let node =
            Path::new("/dev").join(facts.lines().find_map(|it| it.strip_prefix("DEVNAME="))?);
        (number_of_node(&node)? == self.number()?).then_some(node)
    }

    pub fn is_partition(&self) -> bool {
        self.partition_number().is_some()
    }

    pub fn partition_number(&self) -> Option<u32> {
        self.value("partition")?.try_into().ok()
    }

    /// The whole disk, which may be this device itself.
    pub fn disk(&self) -> Self {
        if self.is_partition() { Self(self.0.join("..")) } else { self.clone() }
    }

    pub fn partitions(&self) -> impl Iterator<Item = Self> + use<> {
        entries(&self.0).map(Self).filter(Self::is_partition)
    }

    /// The bytes of its disk that it covers.
    pub fn span(&self) -> Range<u64> {
        // The kernel counts these in sectors of 512 bytes, whatever the disk has.
        let [start, size] = ["start", "size"].map(|it| self.value(it).unwrap_or(0) * 512);
        start..start + size
    }

    /// The least that the disk can address.
    pub fn sector_size(&self) -> u32 {
        self.disk().value("queue/logical_block_size").unwrap_or(SECTOR_SIZE as u64) as u32
    }

    /// The file behind a loop device or one of its partitions, and the byte of it where this starts.
    pub(super) fn backing(&self) -> Option<(PathBuf, u64)> {
        let disk = self.disk();
        let mut path = fs::read(disk.0.join("loop/backing_file")).ok()?;
        path.pop_if(|last| *last == b'\n');
        Some((OsString::from_vec(path).into(), disk.value("loop/offset")? + self.span().start))
    }

    /// Whether it has partitions, or another device is built on it.
    pub fn has_children(&self) -> bool {
        self.partitions().next().is_some() || self.has_entries("holders")
    }

    /// Whether it is all of a disk of real hardware, whose medium cannot be taken out.
    pub fn is_whole_fixed_disk(&self) -> bool {
        let is_virtual = self.0.join("loop").exists() || self.has_entries("slaves");
        self.value("removable") == Some(0) && !is_virtual
    }

    fn has_entries(&self, folder: &str) -> bool {
        entries(&self.0.join(folder)).next().is_some()
    }

    fn value(&self, file: &str) -> Option<u64> {
        self.text(file)?.parse().ok()
    }

    fn text(&self, file: &str) -> Option<String> {
        Some(fs::read_to_string(self.0.join(file)).ok()?.trim_end().to_owned())
    }
}

/// The sector size of the device at `path`. Anything but a block device has the usual sectors.
pub(crate) fn sector_size_at(path: &Path) -> u32 {
    KernelDevice::at(path).map_or(SECTOR_SIZE as u32, |device| device.sector_size())
}

fn number_of_node(path: &Path) -> Option<String> {
    let id = path.metadata().ok().filter(|it| it.file_type().is_block_device())?.rdev();
    Some(format!("{}:{}", major(id), minor(id)))
}

/// A file of ours, to be known again by a path that the kernel tells.
#[derive(Clone)]
pub(super) struct KnownFile {
    pub path: PathBuf,
    /// Its device and inode, if it has other names too.
    linked: Option<(u64, u64)>,
}

impl KnownFile {
    /// `path` is canonical.
    pub fn at(path: &Path) -> Self {
        let linked = path.metadata().ok().filter(|it| it.nlink() > 1);
        Self { path: path.to_owned(), linked: linked.map(|it| (it.dev(), it.ino())) }
    }

    /// One that is not to be looked at.
    pub fn named(path: &Path) -> Self {
        Self { path: path.to_owned(), linked: None }
    }

    /// `path` is looked at only if it has to be, since it may lie in a mount that does not answer.
    pub fn is(&self, path: &Path) -> bool {
        let is_link = |ours| path.metadata().is_ok_and(|it| (it.dev(), it.ino()) == ours);
        self.path == path || self.linked.is_some_and(is_link)
    }
}

pub(super) fn entries(folder: &Path) -> impl Iterator<Item = PathBuf> + use<> {
    fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path())
}
