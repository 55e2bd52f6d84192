//! The system calls that have no safe wrapper. This is the crate's only `unsafe` code.
#![allow(unsafe_code)]

use std::cmp::Ordering;
use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::fd::{AsRawFd, RawFd};

use nix::errno::Errno;
use nix::unistd::{ForkResult, fork};
use rustix::fs::{Mode, OFlags};

/// `BLKDISCARD`: tells a block device that it need not keep some bytes.
pub(crate) fn discard(device: &File, start: u64, length: u64) -> io::Result<()> {
    let range = [start, length];
    // SAFETY: the kernel reads two numbers of 64 bits, and the array has them.
    Errno::result(unsafe { libc::ioctl(device.as_raw_fd(), libc::_IO(0x12, 119), &range) })?;
    Ok(())
}

/// `fcntl` with a lock of the open file on `bytes`. It returns the kind of lock that the kernel has
/// left in the request, which is the answer to `F_OFD_GETLK`. The C library's `struct flock` and
/// `fcntl` have offsets of 32 bits on some boards, and rustix lacks these commands.
pub(crate) fn lock_bytes(
    file: &File,
    command: i32,
    kind: i32,
    bytes: Range<i64>,
) -> io::Result<i32> {
    #[repr(C)]
    struct Flock64 {
        kind: i16,
        whence: i16,
        start: i64,
        length: i64,
        process: i32,
    }
    unsafe extern "C" {
        #[cfg_attr(not(target_env = "gnu"), link_name = "fcntl")]
        fn fcntl64(descriptor: i32, command: i32, ...) -> i32;
    }
    let (kind, start, length) = (kind as i16, bytes.start, bytes.end - bytes.start);
    let mut request = Flock64 { kind, whence: libc::SEEK_SET as i16, start, length, process: 0 };
    // SAFETY: the kernel reads and writes one `struct flock64`, and the request is one.
    Errno::result(unsafe { fcntl64(file.as_raw_fd(), command, &raw mut request) })?;
    Ok(request.kind.into())
}

/// Closes a file that others still refer to. Each later read or write fails with EBADF.
pub(crate) fn close_in_place(file: &File) -> io::Result<()> {
    let inert = rustix::fs::open("/", OFlags::PATH | OFlags::CLOEXEC, Mode::empty())?;
    // SAFETY: the number stays open, and stays the property of `file`.
    Errno::result(unsafe { libc::dup3(inert.as_raw_fd(), file.as_raw_fd(), libc::O_CLOEXEC) })?;
    Ok(())
}

/// Has the kernel begin to write cached bytes. It keeps any failure for the next flush to report.
pub(crate) fn start_writeback(file: &File, bytes: Range<u64>) {
    let (start, length) = (bytes.start as i64, (bytes.end - bytes.start) as i64);
    // SAFETY: it takes no pointer.
    unsafe { libc::sync_file_range(file.as_raw_fd(), start, length, libc::SYNC_FILE_RANGE_WRITE) };
}

/// `BLKRRPART`: has the kernel read a disk's partition table again.
pub(crate) fn reread_partition_table(disk: &File) -> io::Result<()> {
    // SAFETY: this request takes no argument.
    Errno::result(unsafe { libc::ioctl(disk.as_raw_fd(), libc::_IO(0x12, 95)) })?;
    Ok(())
}

/// `BLKPG_RESIZE_PARTITION`: gives a partition that the kernel has another end, even while it is open.
pub(crate) fn resize_partition(disk: &File, number: u32, bytes: Range<u64>) -> io::Result<()> {
    #[repr(C)]
    struct Partition {
        start: u64,
        length: u64,
        number: u32,
        unused_names: [u8; 128],
    }
    #[repr(C)]
    struct Request {
        operation: i32,
        flags: i32,
        size: i32,
        partition: *const Partition,
    }
    let (start, length) = (bytes.start, bytes.end - bytes.start);
    let partition = &Partition { start, length, number, unused_names: [0; _] };
    let request =
        Request { operation: 3, flags: 0, size: size_of::<Partition>() as i32, partition };
    // SAFETY: the kernel reads a `blkpg_ioctl_arg` and its `blkpg_partition`, and these are such.
    Errno::result(unsafe { libc::ioctl(disk.as_raw_fd(), libc::_IO(0x12, 105), &request) })?;
    Ok(())
}

/// Goes on in a child process, while the parent exits with status 0 and runs no destructor.
pub(crate) fn continue_as_child() -> io::Result<()> {
    if std::fs::read_dir("/proc/self/task").is_ok_and(|threads| threads.count() > 1) {
        return Err(io::Error::other("a process with threads cannot fork safely"));
    }
    // SAFETY: the process has one thread, so the child inherits no lock that is held.
    match unsafe { fork() }? {
        ForkResult::Child => Ok(()),
        ForkResult::Parent { .. } => std::process::exit(0),
    }
}

/// `kcmp`: an order among the open files behind the descriptors of any processes. Two are equal if
/// they come from one `open`.
pub(crate) fn compare_open_files(one: (u32, RawFd), other: (u32, RawFd)) -> Option<Ordering> {
    const KCMP_FILE: usize = 0;
    let [first, second] = [one, other].map(|(pid, number)| (pid as usize, number as usize));
    // SAFETY: it takes no pointer.
    match unsafe { libc::syscall(libc::SYS_kcmp, first.0, second.0, KCMP_FILE, first.1, second.1) }
    {
        0 => Some(Ordering::Equal),
        1 => Some(Ordering::Less),
        2 => Some(Ordering::Greater),
        _ => None,
    }
}

/// The number of one of our own ioctls, which reads and writes `SIZE` bytes.
pub(crate) const fn ioctl_code<const SIZE: usize>(number: u8) -> u32 {
    libc::_IOWR::<[u8; SIZE]>(0xFA, number as u32) as u32
}

/// Makes one of our own ioctls on a FUSE mount, and returns its result.
pub(crate) fn ioctl<const SIZE: usize>(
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
pub(crate) fn share_heap() {
    #[cfg(target_env = "gnu")]
    // SAFETY: it takes no pointer, and sets one number under glibc's own lock.
    unsafe {
        libc::mallopt(libc::M_ARENA_MAX, 1);
    }
}

/// Hands freed memory back to the system, which glibc does not do for the middle of its heap.
pub(crate) fn trim_heap() {
    #[cfg(target_env = "gnu")]
    // SAFETY: it takes no pointer, and may be called from any thread at any time.
    unsafe {
        libc::malloc_trim(0);
    }
}
