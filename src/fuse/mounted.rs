//! Our mounts in the mount table: finding the ones that a path names, and their reports and flags.

use std::ffi::OsString;
use std::io;
use std::os::unix::ffi::OsStringExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use rustix::mount::MountFlags;
use rustix::process::geteuid;

use super::client::{self, Client};
use super::mounting;
use super::options::MountOptions;
use super::status::{self, CommitState, Report};
use crate::device::{MountEntry, Selector, VolumeName, containers};
use crate::driver::VolumeOptions;
use crate::error::{Error, ErrorKind, Result};
use crate::text::{escaped, shell_path};

/// One of our mounts.
pub(crate) struct Mounted {
    pub entry: MountEntry,
}

/// The oldest is first.
pub(crate) fn mounted_volumes() -> Vec<Mounted> {
    let ours = MountEntry::all().into_iter().filter(|entry| entry.is_userfat());
    ours.map(|entry| Mounted { entry }).collect()
}

pub(super) fn not_ours(path: &Path) -> Error {
    let message = "is not a userfat mount; `userfat status` lists them";
    Error::new(ErrorKind::InvalidInput, message).about(path.display())
}

impl Mounted {
    /// The mount that is on top at the directory `path`.
    pub fn on(path: &Path) -> Result<Self> {
        let mounts = MountEntry::all();
        let on = |path: &Path| mounts.iter().rposition(|entry| entry.directory == path);
        // The mount itself is looked at last: its daemon may be dead, or another user's.
        let by_parent = || {
            let absolute = std::path::absolute(path).ok()?;
            on(&absolute.parent()?.canonicalize().ok()?.join(absolute.file_name()?))
        };
        let found = by_parent().or_else(|| on(&path.canonicalize().ok()?));
        let ours =
            found.and_then(|index| mounts.into_iter().nth(index)).filter(|it| it.is_userfat());
        ours.map(|entry| Self { entry }).ok_or_else(|| not_ours(path))
    }

    /// The mount that `path` lies in, and its path on that volume.
    pub fn around(path: &Path) -> Option<(Self, PathBuf)> {
        let (entry, inside) = MountEntry::around(path).filter(|it| it.0.is_userfat())?;
        Some((Self { entry }, inside))
    }

    /// The mounts of `IMAGE` or `IMAGE@N`, the newest first, also through its loop devices and the
    /// devices of its partitions. There is at least one.
    pub(super) fn of_image(operand: &Path) -> Result<Vec<Self>> {
        let name = VolumeName::parse(operand, Selector::Automatic)?;
        let image = name.image().canonicalize().map_err(|_| not_ours(operand))?;
        let identity = |path: &Path| {
            let file = path.metadata().ok().filter(|it| it.is_file() && it.nlink() > 1)?;
            Some((file.dev(), file.ino()))
        };
        // Looking at another path can wait for a daemon, so that is done only for hard links.
        let linked = identity(&image);
        let is_image =
            |path: &Path| path == image || (linked.is_some() && identity(path) == linked);
        let is_meant = |mounted: &Self| {
            if mounted.entry.has_fsname() {
                let is_partition = |number| mounted.partition() == Some(number);
                return mounted.entry.is_of(&image) && name.partition().is_none_or(is_partition);
            }
            let source = &mounted.entry.source;
            containers(source).into_iter().chain([(source.clone(), None)]).any(|(path, number)| {
                let partition = number.or(mounted.partition());
                is_image(&path) && name.partition().is_none_or(|it| partition == Some(it))
            })
        };
        let mounts = Vec::from_iter(mounted_volumes().into_iter().rev().filter(is_meant));
        if mounts.is_empty() { Err(not_ours(operand)) } else { Ok(mounts) }
    }

    /// The writable mounts that may have the volume `name`. Only their daemons know for sure.
    pub fn writers_of(name: &VolumeName) -> Vec<Self> {
        let outer = containers(name.image()).into_iter().map(|(path, _)| path);
        let ways = [name.image().to_owned()].into_iter().chain(outer);
        let is_other =
            |it: &Self| it.partition().zip(name.partition()).is_some_and(|it| it.0 != it.1);
        let mounts = ways.flat_map(|way| Self::of_image(&way).unwrap_or_default());
        mounts
            .filter(|it| !it.entry.is_filesystem_read_only && !is_other(it) && it.is_on_top())
            .collect()
    }

    /// The mount on the directory at `path`, or else the one volume of that image that is mounted, or
    /// else the mount that it lies in.
    pub fn at(path: &Path) -> Result<Self> {
        Self::on(path).or_else(|_| {
            let around = |error| Self::around(path).map(|it| vec![it.0]).ok_or(error);
            let mut mounts = Self::of_image(path).or_else(around)?;
            if mounts.iter().any(|it| it.entry.device != mounts[0].entry.device) {
                let line = |it: &Self| format!("{} on {}", it.name(), escaped(&it.entry.directory));
                let message = "is mounted more than once; name one of these directories:";
                let error = Error::new(ErrorKind::InvalidInput, message).about(path.display());
                return Err(error.with_lines(mounts.iter().rev().map(line)));
            }
            Ok(mounts.swap_remove(0))
        })
    }

    pub fn is_read_only(&self) -> bool {
        self.entry.has_option("ro")
    }

    /// The user who mounted it.
    pub fn owner(&self) -> Option<u32> {
        self.entry.fuse_owner().map(|(uid, _)| uid)
    }

    /// Which partition of its source the volume is.
    pub fn partition(&self) -> Option<u32> {
        if self.entry.has_fsname() { self.name().partition() } else { self.entry.partition() }
    }

    /// Behind an `fsname=` only the daemon knows that. If it does not tell, that name has to do.
    pub fn name(&self) -> VolumeName {
        let report = self.entry.has_fsname().then(|| self.client().ask(client::summary).ok());
        let (image, partition) = match report.flatten() {
            Some(Report { image: Some(image), partition, .. }) => {
                (OsString::from_vec(image).into(), partition)
            }
            _ => (self.entry.source.clone(), self.entry.partition()),
        };
        VolumeName::new(&image, partition.map_or(Selector::Automatic, Selector::Partition))
    }

    /// The options that its volume was opened with.
    pub fn volume_options(&self) -> Result<VolumeOptions> {
        Ok(MountOptions::parse_onto(VolumeOptions::new(), &self.report()?.options)?.volume)
    }

    /// Whether its directory leads to it, and not to another mount that covers it.
    pub(super) fn is_on_top(&self) -> bool {
        Self::on(&self.entry.directory).is_ok_and(|top| top.entry.device == self.entry.device)
    }

    pub(super) fn client(&self) -> Client<'_> {
        let is_shut_out = geteuid().is_root() && !self.entry.has_option("allow_other");
        let ids = self.entry.fuse_owner().filter(|_| is_shut_out);
        Client { directory: &self.entry.directory, ids }
    }

    /// The daemon's report, with all of its handles.
    pub fn report(&self) -> Result<Report> {
        self.client().ask(client::whole_report).map_err(|cause| match cause.raw_os_error() {
            Some(libc::EPERM | libc::EACCES) => {
                self.error("only root and the user who mounted it may see its open files", cause)
            }
            _ if client::is_death(&cause) => {
                let directory = shell_path(&self.entry.directory);
                let error = self.error("its daemon has died", cause);
                error.with_advice(format_args!("run `userfat unmount {directory}`"))
            }
            _ => self.error("cannot ask its daemon", cause),
        })
    }

    /// `None` if the daemon is gone, or does not answer this user.
    pub fn commit_state(&self) -> Option<CommitState> {
        self.client().ask(|root| client::request(root, status::COMMIT_STATE, 0)).ok()
    }

    /// Has the daemon write all changes so far, and then nothing for up to `pause`.
    pub fn settle(&self, pause: Duration) -> Result<CommitState> {
        let ask = |root: &_| client::request(root, status::SETTLE, pause.as_millis() as u64);
        self.client()
            .ask(ask)
            .map_err(|it| self.error("cannot write what the mount holds back", it))
    }

    /// `mount -o remount`. Only the flags can change, and another change is refused.
    pub(super) fn remount(&self, options: &MountOptions) -> Result<()> {
        let is_possible = options.changes_only_flags_of(&self.report()?.options)?;
        // Whoever asks for `ro` may be about to switch off, so that much is done in any case.
        let is_read_only = options.flags.contains(MountFlags::RDONLY);
        if is_possible {
            return self.set_flags(options.flags);
        } else if is_read_only {
            self.make_read_only()?;
        }
        let done = if is_read_only { "is now read-only, but " } else { "" };
        let message = format!(
            "{done}a remount cannot change the volume's own options; unmount it and mount it again"
        );
        Err(Error::new(ErrorKind::InvalidInput, message).about(self.entry.directory.display()))
    }

    /// Keeps the other flags.
    pub(super) fn make_read_only(&self) -> Result<()> {
        self.set_flags(MountOptions::flags_among(&self.entry.options) | MountFlags::RDONLY)
    }

    /// After `ro` the volume is complete and clean.
    fn set_flags(&self, flags: MountFlags) -> Result<()> {
        let about = |error: Error| error.about(self.entry.directory.display());
        let set = |flags| {
            mounting::remount(&self.entry.directory, flags).map_err(about)?;
            let finished = self.client().ask(client::finish);
            finished.map_err(|it| self.error("remounted, but not all was written", it))
        };
        set(flags)?;
        match self.report()?.read_only.filter(|_| !flags.contains(MountFlags::RDONLY)) {
            Some(reason) => {
                set(flags | MountFlags::RDONLY)?;
                Err(about(Error::new(ErrorKind::ReadOnlyFilesystem, reason)))
            }
            None => Ok(()),
        }
    }

    fn error(&self, what: &str, cause: io::Error) -> Error {
        Error::io(what, cause).about(self.entry.directory.display())
    }
}
