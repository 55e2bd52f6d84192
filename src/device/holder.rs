//! Who has a lock on an image, as far as `/proc` tells. What it hides is left out: the lock
//! decides, and this only explains. Every path given here is canonical.

use std::collections::HashSet;
use std::fmt;
use std::fs::{self, File};
use std::ops::Range;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use super::lock;
use super::mount_table::MountEntry;
use super::place::overlap;
use super::sysfs::entries;
use crate::text::escaped;

struct Process {
    /// Its folder in `/proc`.
    folder: PathBuf,
    /// Whether it serves a mount of ours.
    is_daemon: bool,
    /// The paths of all that it has open.
    files: Vec<PathBuf>,
    /// Whether its lock touches the range that we want; if not, it has another partition.
    in_the_way: bool,
}

/// Whether a lock's holder is about to let go.
pub(super) enum Prospect {
    /// It is a daemon that has outlived its mount.
    Finishing,
    Staying,
    /// No waiting would help.
    Ourselves,
    Unknown,
}

/// The processes that have a lock on an image, and the image's mounts.
pub(super) struct Holders {
    processes: Vec<Process>,
    mounts: Vec<MountEntry>,
    /// The sources of our other mounts. One of them may be this image, under an earlier name.
    other_sources: Vec<PathBuf>,
}

impl Holders {
    pub fn of(file: &File, path: &Path, range: &Range<u64>) -> Self {
        let inode = file.metadata().map_or(0, |metadata| metadata.ino());
        let mut processes: Vec<_> =
            all_processes().filter_map(|folder| Process::holding(folder, inode, range)).collect();
        // A reader that wants to write holds a lock itself, but the others are the ones to name.
        processes.sort_by_key(Process::is_us);
        // A daemon may live in another mount namespace.
        let daemon = processes.iter().find(|process| process.in_the_way && process.is_daemon);
        let mut mounts = daemon.map_or_else(MountEntry::all, |it| MountEntry::seen_by(&it.folder));
        // A daemon may know the image by a hard link, or through a loop device.
        let is_image = |mount: &MountEntry| {
            let mut files = processes.iter().filter(|it| it.is_daemon).flat_map(|it| &it.files);
            mount.is_of(path) || files.any(|file| mount.is_of(file))
        };
        let fuse_directories: Vec<_> =
            mounts.iter().filter(|it| it.is_fuse()).map(|it| it.directory.clone()).collect();
        mounts.retain(MountEntry::is_userfat);
        let (mounts, others): (Vec<_>, _) = mounts.into_iter().partition(is_image);
        // A look at a path within a FUSE mount would wait for as long as its daemon is stopped.
        let is_safe_to_look_at =
            |source: &PathBuf| !fuse_directories.iter().any(|it| source.starts_with(it));
        let sources = others.into_iter().filter(|it| !it.has_fsname()).map(|it| it.source);
        Self { processes, mounts, other_sources: sources.filter(is_safe_to_look_at).collect() }
    }

    pub fn prospect(&self) -> Prospect {
        let daemons = self.processes.iter().filter(|process| process.is_daemon).count();
        // A daemon's bind mounts all have its device number.
        let mounted: HashSet<_> = self.mounts.iter().map(|mount| &mount.device).collect();
        let lacks_mount = self.blockers().any(|it| it.is_daemon) && daemons > mounted.len();
        match self.blockers().next() {
            Some(_) if lacks_mount && !self.may_be_renamed() => Prospect::Finishing,
            Some(first) if !lacks_mount && first.is_us() => Prospect::Ourselves,
            Some(_) if !lacks_mount => Prospect::Staying,
            _ => Prospect::Unknown,
        }
    }

    /// A daemon does not look, since a source's path may lead through its own mount.
    fn may_be_renamed(&self) -> bool {
        !self.processes.iter().any(Process::is_us)
            && self.other_sources.iter().any(|it| !it.exists())
    }

    fn blockers(&self) -> impl Iterator<Item = &Process> {
        self.processes.iter().filter(|process| process.in_the_way)
    }
}

impl fmt::Display for Holders {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.blockers().next() {
            Some(Process { folder, .. }) => {
                let command = fs::read_to_string(folder.join("comm")).unwrap_or_default();
                write!(
                    out,
                    "locked by process {} ({})",
                    name_of(folder),
                    escaped(command.trim_end())
                )?;
            }
            None => write!(out, "locked by another process")?,
        }
        // Nothing tells which of several daemons has which mount.
        let is_about_all = self.processes.iter().all(|it| it.in_the_way || !it.is_daemon);
        let lead = if is_about_all { "mounted at" } else { "and the image has mounts at" };
        let places = Vec::from_iter(self.mounts.iter().map(|it| escaped(&it.directory)));
        if places.is_empty() { Ok(()) } else { write!(out, ", {lead} {}", places.join(" and ")) }
    }
}

impl Process {
    fn is_us(&self) -> bool {
        name_of(&self.folder).parse() == Ok(std::process::id())
    }

    fn holding(folder: PathBuf, inode: u64, wanted: &Range<u64>) -> Option<Self> {
        let mut locks = locks_of(&folder, inode);
        locks.retain(|(kind, _)| kind != "FLOCK");
        if locks.is_empty() {
            return None;
        }
        let in_the_way = locks.iter().any(|(_, bytes)| overlap(bytes, wanted));
        let files: Vec<_> = entries(&folder.join("fd")).flat_map(fs::read_link).collect();
        let is_ours = locks.iter().any(|(_, bytes)| lock::is_ours(bytes));
        let is_daemon = is_ours && files.iter().any(|file| file == Path::new("/dev/fuse"));
        // One that has ended since its locks were read is about to lose them.
        (!files.is_empty()).then_some(Self { folder, is_daemon, files, in_the_way })
    }
}

/// Whether this process or one above it has `flock`ed the file for itself.
pub(super) fn ancestor_has_flock(file: &File) -> bool {
    let inode = file.metadata().map_or(0, |metadata| metadata.ino());
    let parent = |folder: &PathBuf| {
        let status = fs::read_to_string(folder.join("status")).ok()?;
        let number = status.lines().find_map(|line| line.strip_prefix("PPid:"))?;
        Some(Path::new("/proc").join(number.trim()))
    };
    let mut ancestors = std::iter::successors(Some(PathBuf::from("/proc/self")), parent);
    ancestors.any(|folder| locks_of(&folder, inode).iter().any(|(kind, _)| kind == "FLOCK"))
}

/// A process in each mount namespace, and first in ours. Of other users' processes that cannot be
/// told, so they all come.
pub(super) fn mount_namespaces() -> impl Iterator<Item = PathBuf> {
    let mut seen = HashSet::new();
    let processes = std::iter::once("/proc/self".into()).chain(all_processes());
    processes.filter(move |it| fs::read_link(it.join("ns/mnt")).map_or(true, |it| seen.insert(it)))
}

fn all_processes() -> impl Iterator<Item = PathBuf> {
    entries(Path::new("/proc")).filter(|folder| name_of(folder).parse::<u32>().is_ok())
}

/// The kind and the range of each lock that a process has on a file.
fn locks_of(process: &Path, inode: u64) -> Vec<(String, Range<u64>)> {
    let mut locks = Vec::new();
    for descriptor in entries(&process.join("fdinfo")) {
        let info = fs::read_to_string(descriptor).unwrap_or_default();
        locks.extend(info.lines().filter_map(|line| parse_lock(line, inode)));
    }
    locks
}

/// Reads a line such as `lock: 1: OFDLCK ADVISORY WRITE -1 fe:00:1234 0 65535`.
fn parse_lock(line: &str, inode: u64) -> Option<(String, Range<u64>)> {
    let mut fields = line.strip_prefix("lock:")?.split_whitespace();
    let kind = fields.nth(1)?.to_owned();
    let (last, first, file) = (fields.next_back()?, fields.next_back()?, fields.next_back()?);
    let end = last.parse().map_or(u64::MAX, |last: u64| last.saturating_add(1));
    (file.rsplit(':').next()?.parse() == Ok(inode)).then_some((kind, first.parse().ok()?..end))
}

fn name_of(path: &Path) -> &str {
    path.file_name().and_then(|name| name.to_str()).unwrap_or_default()
}
