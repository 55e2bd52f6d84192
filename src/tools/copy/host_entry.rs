//! Setting the metadata of something on the host, by its descriptor or else by its path.

use std::ffi::OsStr;
use std::fs::{self, Permissions};
use std::io;
use std::os::unix::fs::{PermissionsExt, fchown, lchown};
use std::path::Path;
use std::time::SystemTime;

use rustix::fs::{AtFlags, CWD, Timespec, Timestamps, UTIME_OMIT, XattrFlags};

/// Only [`set_mode`](Self::set_mode) would follow a link.
#[derive(Clone, Copy)]
pub(super) enum HostEntry<'a> {
    Open(&'a fs::File),
    At(&'a Path),
}

impl HostEntry<'_> {
    pub fn metadata(self) -> io::Result<fs::Metadata> {
        match self {
            Self::Open(file) => file.metadata(),
            Self::At(path) => path.symlink_metadata(),
        }
    }

    pub fn set_owner(self, uid: Option<u32>, gid: u32) -> io::Result<()> {
        match self {
            Self::Open(file) => fchown(file, uid, Some(gid)),
            Self::At(path) => lchown(path, uid, Some(gid)),
        }
    }

    pub fn set_mode(self, mode: u32) -> io::Result<()> {
        match self {
            Self::Open(file) => file.set_permissions(Permissions::from_mode(mode)),
            Self::At(path) => fs::set_permissions(path, Permissions::from_mode(mode)),
        }
    }

    pub fn set_xattr(self, name: &OsStr, value: &[u8]) -> io::Result<()> {
        Ok(match self {
            Self::Open(file) => rustix::fs::fsetxattr(file, name, value, XattrFlags::empty()),
            Self::At(path) => rustix::fs::lsetxattr(path, name, value, XattrFlags::empty()),
        }?)
    }

    pub fn remove_xattr(self, name: &OsStr) -> io::Result<()> {
        let removed = match self {
            Self::Open(file) => rustix::fs::fremovexattr(file, name),
            Self::At(path) => rustix::fs::lremovexattr(path, name),
        };
        match removed {
            Err(rustix::io::Errno::NODATA | rustix::io::Errno::NOTSUP) => Ok(()),
            removed => Ok(removed?),
        }
    }

    pub fn set_modified(self, time: SystemTime) -> io::Result<()> {
        const BILLION: i128 = 1_000_000_000;
        let path = match self {
            Self::Open(file) => return file.set_modified(time),
            Self::At(path) => path,
        };
        let nanoseconds = match time.duration_since(SystemTime::UNIX_EPOCH) {
            Ok(after) => after.as_nanos() as i128,
            Err(before) => -(before.duration().as_nanos() as i128),
        };
        let times = Timestamps {
            last_access: Timespec { tv_sec: 0, tv_nsec: UTIME_OMIT },
            last_modification: Timespec {
                tv_sec: nanoseconds.div_euclid(BILLION) as _,
                tv_nsec: nanoseconds.rem_euclid(BILLION) as _,
            },
        };
        Ok(rustix::fs::utimensat(CWD, path, &times, AtFlags::SYMLINK_NOFOLLOW)?)
    }
}
