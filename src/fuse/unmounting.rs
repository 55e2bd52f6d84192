//! Ending a mount: by system call where we have the right, and otherwise through the setuid
//! `fusermount3`.

use std::fs::File;
use std::io;
use std::os::fd::{AsRawFd, OwnedFd};
use std::path::Path;
use std::process::{Child, Command, Stdio};

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::fs::inotify::{self, CreateFlags, WatchFlags};
use rustix::io::Errno;
use rustix::mount::UnmountFlags;
use rustix::process::{Pid, PidfdFlags, pidfd_open};

use super::client::{self, Client, is_death, open_path};
use super::mounted::{Mounted, mounted_volumes, not_ours};
use super::mounting::fusermount;
use super::processes::start_time;
use super::status::Report;
use crate::device::MountEntry;
use crate::error::{Error, ErrorKind, Result};
use crate::text::shell_path;

/// In milliseconds. The daemon has nothing left to write by then, so this is only a bound.
const WAIT_FOR_EXIT: Timespec = Timespec { tv_sec: 5, tv_nsec: 0 };

#[derive(Clone, Copy, Default)]
pub(crate) struct Unmounting {
    /// Whether a mount leaves the tree at once, in use or not, and its daemon is not waited for.
    pub lazily: bool,
    /// Whether a mount that is in use is made read-only instead.
    pub else_read_only: bool,
}

/// What has become of a volume when one of its mounts has gone.
#[derive(PartialEq)]
enum Left {
    Nothing,
    AnotherMount,
}

impl Unmounting {
    /// Ends the mount on the directory `path`, or else every mount of that image, and returns what
    /// went wrong. By then all is on the medium, and a daemon with no mount left has ended.
    pub fn run(self, path: &Path) -> Vec<Error> {
        if MountEntry::all().is_empty() {
            return Vec::from_iter(self.end_without_table(path).err());
        }
        match Mounted::on(path) {
            Ok(mounted) => Vec::from_iter(self.end(&mounted).err()),
            Err(_) => Mounted::of_image(path)
                .map_or_else(|it| vec![inside_mount(path).unwrap_or(it)], |it| self.end_all(&it)),
        }
    }

    fn end_all(self, mounts: &[Mounted]) -> Vec<Error> {
        let directories_of = |mounted: &Mounted| {
            let entries = mounted_volumes().into_iter().map(|it| it.entry);
            Vec::from_iter(
                entries.filter(|it| it.device == mounted.entry.device).map(|it| it.directory),
            )
        };
        let end = |mounted: &Mounted| {
            let directory = &mounted.entry.directory;
            let busy = |why| Error::new(ErrorKind::ResourceBusy, why).about(mounted.name());
            if !directories_of(mounted).contains(directory) {
                // The unmount of its peer has spread to it.
                return Ok(());
            } else if !mounted.is_on_top() {
                return Err(busy(format!("another mount covers {}", directory.display())));
            }
            if self.end(mounted)? == Left::AnotherMount && directories_of(mounted).is_empty() {
                return Err(busy("is still mounted in another mount namespace, or lazily".into()));
            }
            Ok(())
        };
        mounts.iter().filter_map(|mounted| end(mounted).err()).collect()
    }

    fn end(self, mounted: &Mounted) -> Result<Left> {
        let entry = &mounted.entry;
        if self.lazily {
            return detach_lazily(entry).map(|()| Left::Nothing);
        }
        let advice = format!("run `{}`", mounted.name().command("check"));
        let advice = (!entry.is_filesystem_read_only).then_some(&*advice);
        match finish_and_detach(mounted.client(), advice) {
            Err(busy) if busy.kind() == ErrorKind::ResourceBusy && self.else_read_only => {
                mounted.make_read_only()?;
                log::warn!("{}: is busy; remounted read-only", entry.directory.display());
                Ok(Left::Nothing)
            }
            outcome => outcome,
        }
    }

    /// Without `/proc`, only the daemon can tell that a mount is ours.
    fn end_without_table(self, directory: &Path) -> Result<()> {
        let client = Client { directory, ids: None };
        match client.ask(client::summary) {
            Err(cause) if !is_death(&cause) => {
                let advice = "without /proc, name the directory, as the user who mounted it";
                Err(not_ours(directory).with_advice(advice))
            }
            _ if self.lazily => detach(directory, true),
            _ => finish_and_detach(client, Some("check the volume")).map(drop),
        }
    }
}

/// As with `umount`, a path inside a mount does not end it: a slip could end the wrong one.
fn inside_mount(path: &Path) -> Option<Error> {
    let directory = shell_path(Mounted::around(path)?.0.entry.directory);
    let message = format!("lies inside a mount; to end that, run `userfat unmount {directory}`");
    Some(Error::new(ErrorKind::InvalidInput, message).about(path.display()))
}

/// `advice` is for a writable volume whose changes may not all have been written.
fn finish_and_detach(client: Client, advice: Option<&str>) -> Result<Left> {
    // A daemon that is dead, or out of reach, must not stand in the way of unmounting.
    let asked = client.ask(|root| {
        let watch = watch_for_unmount(root, client.directory);
        Ok((client::summary(root).ok(), watch, client::finish(root)))
    });
    let (report, watch, finished) = match asked {
        Ok((report, watch, finished)) => (report, watch.ok(), finished),
        Err(cause) => (None, None, if is_death(&cause) { Err(cause) } else { Ok(()) }),
    };
    let daemon = report.and_then(|report| process_of(&report));
    detach(client.directory, false)?;
    let is_mounted_elsewhere =
        watch.is_some_and(|watch| rustix::io::read(watch, &mut [0; 4096]).is_err());
    if let Some(daemon) = daemon.filter(|_| !is_mounted_elsewhere) {
        poll(&mut [PollFd::new(&daemon, PollFlags::IN)], Some(&WAIT_FOR_EXIT)).ok();
    }
    if let (Err(cause), Some(advice)) = (finished, advice) {
        let what = match is_death(&cause) {
            true => "unmounted, but its daemon had died, and the latest changes may be lost",
            false => "unmounted, but not all was written",
        };
        return Err(Error::io(what, cause).with_advice(advice).about(client.directory.display()));
    }
    Ok(if is_mounted_elsewhere { Left::AnotherMount } else { Left::Nothing })
}

/// A descriptor that can be read once the daemon has ended. Its id may be of another namespace, and
/// then names a process here that started at another time.
fn process_of(report: &Report) -> Option<OwnedFd> {
    let process = pidfd_open(Pid::from_raw(report.pid.try_into().ok()?)?, PidfdFlags::empty());
    process.ok().filter(|_| start_time(report.pid).is_none_or(|it| Some(it) == report.start_time))
}

/// Has an event to read once the filesystem has no mount left, in any mount namespace.
fn watch_for_unmount(root: &File, directory: &Path) -> io::Result<OwnedFd> {
    let watch = inotify::init(CreateFlags::NONBLOCK | CreateFlags::CLOEXEC)?;
    let add = |path: &Path| {
        inotify::add_watch(&watch, path, WatchFlags::from_bits_retain(libc::IN_UNMOUNT))
    };
    // The mount's owner may have no right to the way there.
    add(directory).or_else(|_| add(format!("/proc/self/fd/{}", root.as_raw_fd()).as_ref()))?;
    Ok(watch)
}

/// Takes a mount out of the tree at once, in use or not, and asks nothing of its daemon.
pub(super) fn detach_lazily(mount: &MountEntry) -> Result<()> {
    let waits_for_daemon = mount.filesystem == MountEntry::FUSEBLK;
    let _holder = waits_for_daemon.then(|| hold_in_background(&mount.directory));
    detach(&mount.directory, true)
}

pub(super) fn detach(directory: &Path, lazily: bool) -> Result<()> {
    let flags = if lazily { UnmountFlags::DETACH } else { UnmountFlags::empty() };
    let detached = match rustix::mount::unmount(directory, flags | UnmountFlags::NOFOLLOW) {
        Ok(()) => Ok(()),
        Err(Errno::PERM) => {
            let flags = if lazily { "-uz" } else { "-u" };
            fusermount(Command::new("fusermount3").args([flags, "--"]).arg(directory))
        }
        Err(Errno::BUSY) => {
            let status = format!("userfat status {}", shell_path(directory));
            let message = format!("is busy; leave it, and close the files that `{status}` lists");
            Err(Error::new(ErrorKind::ResourceBusy, message))
        }
        Err(errno) => Err(Error::io("cannot unmount", errno.into())),
    };
    detached.map_err(|error| error.about(directory.display()))
}

/// Whoever lets go of a `fuseblk` mount last waits for its daemon, and cannot be killed meanwhile.
/// This leaves that to a child process, which holds the mount until the result is dropped.
fn hold_in_background(directory: &Path) -> io::Result<Child> {
    let mut cat = Command::new("/bin/cat");
    cat.current_dir("/").stdin(Stdio::piped()).stdout(Stdio::null());
    cat.stderr(open_path(directory)?).spawn()
}
