//! Attaching a FUSE connection to a directory: by system call where we have the right, and
//! otherwise through the setuid `fusermount3`.
//!
//! fuser could do this, but it knows neither our subtype nor `fuseblk`.

use std::ffi::OsString;
use std::fs::File;
use std::io::{self, IoSliceMut};
use std::mem::MaybeUninit;
use std::os::fd::{AsRawFd, OwnedFd};
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::process::{Command, Output};

use rustix::io::Errno;
use rustix::mount::{MountFlags, UnmountFlags, mount, mount_remount, unmount};
use rustix::net::{RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, recvmsg};
use rustix::path::Arg;
use rustix::process::{geteuid, getgid, getuid};

use super::options::MountOptions;
use super::polling::is_connected;
use crate::device::{BlockDevice, MountEntry, PAGE_SIZE};
use crate::error::{Error, ErrorKind, Result};
use crate::text::shell_path;
use crate::vfs::Filesystem;

pub(super) struct Attached {
    pub connection: OwnedFd,
    /// Our mount namespace, if the mount is `fuseblk`.
    ///
    /// A daemon that is killed may be the last in it. It would then unmount before its files are
    /// closed, and wait for its own answer for ever. Held by a file, the namespace ends after them.
    namespace: Option<File>,
}

impl Attached {
    /// Whether `umount` waits for the daemon.
    pub fn is_fuseblk(&self) -> bool {
        self.namespace.is_some()
    }
}

/// Mounts the volume of `fs`, which lies in `image`.
///
/// A block device is mounted as `fuseblk` if that can be had: the kernel then shows the device's own
/// number, and makes `umount` wait for the daemon. It takes the source for the device, so that rules
/// out `fsname=`.
pub(super) fn attach(
    image: &Path,
    fs: &Filesystem,
    directory: &Path,
    options: &MountOptions,
) -> Result<Attached> {
    let volume = fs.storage().device();
    let fsname = options.fsname.as_deref().map(Path::new).filter(|&it| it != image);
    let mark = match fsname {
        Some(_) => Some(MountEntry::mark_of_image(image)),
        None => volume.name().partition().map(MountEntry::mark_of_partition),
    };
    let source = fsname.unwrap_or(image);
    let mut words = options.kernel_words();
    words.extend(mark.as_deref());
    // A kernel without SELinux would refuse its labels, so `mount` too leaves them out there.
    let has_selinux = Path::new("/sys/fs/selinux/enforce").exists();
    let labels =
        Vec::from_iter(options.security_labels.iter().filter(|_| has_selinux).map(|it| &**it));
    let advice = "cannot open /dev/fuse, which a mount needs (`userfat cp` and `ls` do not)";
    let opened = File::options().read(true).write(true).open("/dev/fuse");
    let connection = opened.map_err(|cause| Error::io(advice, cause))?;
    let (descriptor, uid, gid) = (connection.as_raw_fd(), getuid().as_raw(), getgid().as_raw());
    let data = format!("fd={descriptor},rootmode=40000,user_id={uid},group_id={gid}");
    let data = [vec![&*data], words.clone(), labels.clone()].concat().join(",");
    let mount_as = |kind, data: &str| {
        data.into_with_c_str(|data| mount(source, directory, kind, options.flags, data))
    };

    // The kernel would claim a whole disk, and a reader of one partition must leave the others free.
    let is_writer = !options.flags.contains(MountFlags::RDONLY);
    let may_claim = geteuid().is_root() && (is_writer || volume.range().start == 0);
    if let Some(device) = volume.image().filter(|it| it.is_block_device() && may_claim)
        && fsname.is_none()
        && let Ok(namespace) = File::open("/proc/self/ns/mnt")
    {
        // This becomes the device's block size. A part of a block at its end would be out of reach,
        // and `FIBMAP` could not name a cluster that starts within one.
        let alignment = device.size() | volume.range().start | fs.alignment() | PAGE_SIZE;
        let block_size = device.sector_size().max(1 << alignment.trailing_zeros());
        let mount_device = || {
            mount_as(MountEntry::FUSEBLK, &format!("{data},blksize={block_size}")).is_ok()
                && is_ours_or_undone(&connection, directory)
        };
        if device.pass_claim_to_kernel(mount_device)? {
            return Ok(Attached { connection: connection.into(), namespace: Some(namespace) });
        }
    }
    let connection = match mount_as(MountEntry::FUSE, &data) {
        Ok(()) => Ok(connection.into()),
        Err(Errno::PERM) => {
            labels.iter().for_each(|it| log::warn!("only root can give {it}; mounting without it"));
            // fusermount3 refuses this if it is too old to know it. The formats that we write have
            // no links to follow.
            let is_needed = options.flags.contains(MountFlags::NOSYMFOLLOW) && fs.is_immutable();
            words.extend(is_needed.then_some("nosymfollow"));
            attach_as_user(source, directory, options.flags, words)
        }
        Err(errno) => {
            Err(Error::io(format_args!("cannot mount on {}", directory.display()), errno.into()))
        }
    };
    Ok(Attached { connection: connection?, namespace: None })
}

/// Changes the flags of a mount, as `mount -o remount` does.
pub(super) fn remount(directory: &Path, flags: MountFlags) -> Result<()> {
    mount_remount(directory, flags, "").map_err(|errno| match errno {
        Errno::BUSY => {
            let message = format!(
                "is busy; close the files that `userfat status {}` lists as open for writing \
                     or as unlinked",
                shell_path(directory)
            );
            Error::new(ErrorKind::ResourceBusy, message)
        }
        Errno::PERM => Error::io("only root can remount; unmount and mount again", errno.into()),
        _ => Error::io("cannot remount", errno.into()),
    })
}

/// If another reader has mounted the device just before us, the kernel has left our connection
/// unused and has given us a view of that mount, with that reader's options.
fn is_ours_or_undone(connection: &File, directory: &Path) -> bool {
    let is_ours = is_connected(connection);
    if !is_ours {
        unmount(directory, UnmountFlags::DETACH).ok();
    }
    is_ours
}

fn attach_as_user(
    source: &Path,
    directory: &Path,
    flags: MountFlags,
    mut words: Vec<&str>,
) -> Result<OwnedFd> {
    let names = [
        (MountFlags::RDONLY, "ro"),
        (MountFlags::NOEXEC, "noexec"),
        (MountFlags::NOATIME, "noatime"),
        (MountFlags::SYNCHRONOUS, "sync"),
    ];
    words.extend(names.iter().filter(|(flag, _)| flags.contains(*flag)).map(|(_, it)| it));
    words.push("nosuid,nodev,subtype=userfat,fsname=");
    let mut list = words.join(",").into_bytes();
    for &byte in source.as_os_str().as_bytes() {
        list.extend(matches!(byte, b',' | b'\\').then_some(b'\\').into_iter().chain([byte]));
    }
    // The helper sends the connection back over a socket, which we give it as its input.
    let (ours, theirs) =
        UnixStream::pair().map_err(|cause| Error::io("cannot make a socket", cause))?;
    let mut command = Command::new("fusermount3");
    command.arg("-o").arg(OsString::from_vec(list)).arg(directory);
    fusermount(command.env("_FUSE_COMMFD", "0").stdin(OwnedFd::from(theirs)))?;
    drop(command);
    let received = receive_descriptor(&ours).map_err(|it| Error::io("fusermount3 failed", it))?;
    received.ok_or_else(|| Error::new(ErrorKind::Io, "fusermount3 sent no connection"))
}

pub(super) fn fusermount(command: &mut Command) -> Result<()> {
    let advice = "cannot run fusermount3, which users other than root need (install fuse3)";
    let Output { status, stderr, .. } = command.output().map_err(|it| Error::io(advice, it))?;
    if status.success() {
        return Ok(());
    }
    Err(Error::new(ErrorKind::Io, String::from_utf8_lossy(&stderr).trim_end()))
}

/// The descriptor that the other end of `socket` sends, if it sends one.
fn receive_descriptor(socket: &UnixStream) -> io::Result<Option<OwnedFd>> {
    let mut room = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))];
    let mut control = RecvAncillaryBuffer::new(&mut room);
    recvmsg(socket, &mut [IoSliceMut::new(&mut [0])], &mut control, RecvFlags::CMSG_CLOEXEC)?;
    Ok(control.drain().find_map(|part| match part {
        RecvAncillaryMessage::ScmRights(mut descriptors) => descriptors.next(),
        _ => None,
    }))
}
