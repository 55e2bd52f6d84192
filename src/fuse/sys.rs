//! The system calls that have no safe wrapper. This is the crate's only `unsafe` code.
#![allow(unsafe_code)]

use std::fs::File;
use std::io::{self, IoSliceMut};
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd};
use std::os::unix::net::UnixStream;

use nix::sys::socket::{ControlMessageOwned, MsgFlags, recvmsg};
use nix::unistd::{ForkResult, fork};

/// Goes on in a child process, while the parent exits with status 0 and runs no destructor.
pub(super) fn continue_as_child() -> io::Result<()> {
    if std::fs::read_dir("/proc/self/task").is_ok_and(|threads| threads.count() > 1) {
        return Err(io::Error::other("a process with threads cannot fork safely"));
    }
    // SAFETY: the process has one thread, so the child inherits no lock that is held.
    match unsafe { fork() }? {
        ForkResult::Child => Ok(()),
        ForkResult::Parent { .. } => std::process::exit(0),
    }
}

/// The descriptor that the other end of `socket` sends, if it sends one.
pub(super) fn receive_descriptor(socket: &UnixStream) -> io::Result<Option<OwnedFd>> {
    let (mut byte, mut control) = ([0], nix::cmsg_space!(i32));
    let mut buffers = [IoSliceMut::new(&mut byte)];
    let flags = MsgFlags::MSG_CMSG_CLOEXEC;
    let message = recvmsg::<()>(socket.as_raw_fd(), &mut buffers, Some(&mut control), flags)?;
    let received = message.cmsgs()?.find_map(|part| match part {
        ControlMessageOwned::ScmRights(descriptors) => descriptors.first().copied(),
        _ => None,
    });
    // SAFETY: the kernel has just made this descriptor for us, so nothing else owns it.
    Ok(received.map(|descriptor| unsafe { OwnedFd::from_raw_fd(descriptor) }))
}

/// The number of one of our own ioctls, which reads and writes `SIZE` bytes.
pub(super) const fn ioctl_code<const SIZE: usize>(number: u8) -> u32 {
    libc::_IOWR::<[u8; SIZE]>(0xFA, number as u32) as u32
}

/// Makes one of our own ioctls on a FUSE mount, and returns its result.
pub(super) fn ioctl<const SIZE: usize>(
    file: &File,
    number: u8,
    buffer: &mut [u8; SIZE],
) -> io::Result<usize> {
    let code = ioctl_code::<SIZE>(number);
    // SAFETY: FUSE copies as many bytes as the code states, and that is the buffer's length.
    let result = unsafe { libc::ioctl(file.as_raw_fd(), code as _, buffer.as_mut_ptr()) };
    usize::try_from(result).map_err(|_| io::Error::last_os_error())
}

/// Has all threads allocate from one heap. glibc would give each its own, and what is freed in one
/// would stay there when another thread takes over.
pub(super) fn share_heap() {
    #[cfg(target_env = "gnu")]
    // SAFETY: it takes no pointer, and sets one number under glibc's own lock.
    unsafe {
        libc::mallopt(libc::M_ARENA_MAX, 1);
    }
}

/// Hands freed memory back to the system, which glibc does not do for the middle of its heap.
pub(super) fn trim_heap() {
    #[cfg(target_env = "gnu")]
    // SAFETY: it takes no pointer, and may be called from any thread at any time.
    unsafe {
        libc::malloc_trim(0);
    }
}
