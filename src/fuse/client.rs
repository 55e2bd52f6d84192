//! The other end of [`status`]: asking a running daemon.

use std::fs::File;
use std::io;
use std::os::fd::OwnedFd;
use std::path::Path;

use rustix::fs::{Mode, OFlags, open, openat};
use rustix::thread::{Gid, Uid, set_thread_res_gid, set_thread_res_uid};
use serde::de::DeserializeOwned;

use super::status::{self, PAGE_SIZE, Report};
use crate::sys;

#[derive(Clone, Copy)]
pub(super) struct Client<'a> {
    pub directory: &'a Path,
    /// The user and group to ask as. FUSE keeps even root out of a user's mount.
    pub ids: Option<(u32, u32)>,
}

impl Client<'_> {
    /// Runs `question` on the mount's open root, in a thread of its own that takes on the ids. The
    /// way to the mount is tried with the rights of both users.
    pub fn ask<T: Send>(
        self,
        question: impl FnOnce(&File) -> io::Result<T> + Send,
    ) -> io::Result<T> {
        let find = || open_path(self.directory);
        let as_owner = || {
            let found = find();
            if let Some((uid, gid)) = self.ids {
                let (uid, gid) = (Uid::from_raw(uid), Gid::from_raw(gid));
                set_thread_res_gid(gid, gid, gid)
                    .and_then(|()| set_thread_res_uid(uid, uid, uid))?;
            }
            let flags = OFlags::RDONLY | OFlags::CLOEXEC;
            question(&openat(found.or_else(|_| find())?, ".", flags, Mode::empty())?.into())
        };
        let answer = std::thread::scope(|scope| scope.spawn(as_owner).join());
        answer.unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    }
}

/// A descriptor that only names a file. Opening it asks nothing of a daemon.
pub(super) fn open_path(path: &Path) -> io::Result<OwnedFd> {
    Ok(open(path, OFlags::PATH | OFlags::CLOEXEC, Mode::empty())?)
}

/// Whether a call failed because the daemon had died, or died meanwhile.
pub(super) fn is_death(cause: &io::Error) -> bool {
    matches!(cause.raw_os_error(), Some(libc::ENOTCONN | libc::ECONNABORTED))
}

pub(super) fn finish(root: &File) -> io::Result<()> {
    sys::ioctl(root, status::FINISH, &mut []).map(drop)
}

/// The report, with only the first of its handles.
pub(super) fn summary(root: &File) -> io::Result<Report> {
    page(root, 0)
}

pub(super) fn whole_report(root: &File) -> io::Result<Report> {
    let mut report = summary(root)?;
    while let Some(last) = report.handles.last() {
        let more = page(root, last.handle)?.handles;
        if more.is_empty() {
            break;
        }
        report.handles.extend(more);
    }
    Ok(report)
}

fn page(root: &File, last_handle: u64) -> io::Result<Report> {
    request(root, status::REPORT, last_handle)
}

/// Makes one of the ioctls that take a number and return JSON.
pub(super) fn request<T: DeserializeOwned>(root: &File, ioctl: u8, number: u64) -> io::Result<T> {
    let mut buffer = [0; PAGE_SIZE];
    buffer[..8].copy_from_slice(&number.to_le_bytes());
    let length = sys::ioctl(root, ioctl, &mut buffer)?;
    Ok(serde_json::from_slice(buffer.get(..length).unwrap_or_default())?)
}
