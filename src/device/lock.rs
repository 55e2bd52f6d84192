//! One writer or many readers on a byte range of one file, and QEMU among them.
//!
//! The locks belong to the open file, not the process: they survive the daemon's `fork`, and two
//! volumes in one program exclude each other.
//!
//! QEMU shares a lock on byte 100 + N while it uses right N on an image, and on byte 200 + N while
//! it denies that right to others. The rights are reading, writing, rewriting and resizing. We deny
//! and never announce a use, so that the users of two partitions do not stand in each other's way.

use std::fs::File;
use std::ops::Range;

use libc::{F_OFD_GETLK, F_OFD_SETLK, F_RDLCK, F_UNLCK, F_WRLCK};

use super::file::Access;
use crate::error::{Error, Result};
use crate::sys;

const ANY_USE: Range<u64> = 100..104;
const WRITING: Range<u64> = 101..102;
/// Only a lock on the whole file, such as that of ntfs-3g, has these bytes.
const UNUSED: Range<u64> = 104..200;
const NO_READING: Range<u64> = 200..201;
const NO_CHANGES: Range<u64> = 201..204;
/// A volume's own lock leaves out the bytes before this one, which have the meanings above.
const FIRST_FREE: u64 = 256;

/// Locks `range`, or returns the bytes on which somebody else's lock is in the way. It replaces an
/// earlier lock on the same range, with no gap in between.
pub(super) fn take(file: &File, range: &Range<u64>, access: Access) -> Result<Option<Range<u64>>> {
    let own = range.start.max(FIRST_FREE)..range.end.max(FIRST_FREE + 1);
    let (kind, on_reading, forbidden) = match access {
        Access::Read => (F_RDLCK, F_UNLCK, WRITING),
        Access::Write => (F_WRLCK, F_RDLCK, ANY_USE),
    };
    for (bytes, kind) in [(own, kind), (NO_CHANGES, F_RDLCK), (NO_READING, on_reading)] {
        match request(file, F_OFD_SETLK, kind, &bytes) {
            Ok(_) => {}
            Err(cause) if matches!(cause.raw_os_error(), Some(libc::EAGAIN | libc::EACCES)) => {
                return Ok(Some(bytes));
            }
            Err(cause) => return Err(Error::io("cannot lock the image", cause)),
        }
    }
    // QEMU too locks first and looks then, so at least one of us sees the other.
    let is_in_the_way = match access {
        Access::Read => is_announced(file, &forbidden),
        Access::Write => is_locked(file, &forbidden),
    };
    Ok(is_in_the_way.then_some(forbidden))
}

/// Whether another userfat is writing to some volume of the file.
pub(super) fn has_writer(file: &File) -> bool {
    is_announced(file, &NO_READING)
}

/// Whether a lock on `bytes` shows that its holder is a userfat.
pub(super) fn is_ours(bytes: &Range<u64>) -> bool {
    bytes.end == NO_CHANGES.end && [NO_READING.start, NO_CHANGES.start].contains(&bytes.start)
}

/// Gives up all of the file's locks.
pub(super) fn release(file: &File) {
    // A length of 0 reaches past any end.
    request(file, F_OFD_SETLK, F_UNLCK, &(0..0)).ok();
}

/// Whether somebody has locked `bytes` for their meaning.
fn is_announced(file: &File, bytes: &Range<u64>) -> bool {
    is_locked(file, bytes) && !is_locked(file, &UNUSED)
}

fn is_locked(file: &File, bytes: &Range<u64>) -> bool {
    request(file, F_OFD_GETLK, F_WRLCK, bytes).is_ok_and(|kind| kind != F_UNLCK)
}

fn request(file: &File, command: i32, kind: i32, bytes: &Range<u64>) -> std::io::Result<i32> {
    let [start, end] = [bytes.start, bytes.end].map(|it| it.try_into().unwrap_or(i64::MAX));
    sys::lock_bytes(file, command, kind, start..end)
}
