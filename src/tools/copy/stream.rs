//! Pipes, devices and inherited descriptors.
//!
//! Whatever feeds a pipe may need the image itself, so a pipe is read to its end before any image is
//! locked.

use std::ffi::OsString;
use std::fs::File;
use std::hash::{BuildHasher, RandomState};
use std::io::{self, Read, Seek};
use std::os::fd::AsFd;
use std::os::unix::fs::{FileTypeExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use rustix::fs::{MemfdFlags, memfd_create};

use super::item::{FileId, host_error};
use crate::error::{Error, ErrorKind, Result};

/// This much of an input is kept in memory, so that a small one needs no place for temporary files.
const IN_MEMORY: u64 = 8 << 20;

/// What has come in through a pipe or from standard input, as a file that can be read again.
pub(crate) struct Input {
    pub(super) file: File,
    /// Whether it came through a pipe or the like, and so has no time of its own.
    pub was_streamed: bool,
}

impl Input {
    /// Reads `path` if it is a pipe, a terminal or the like; `-` is standard input. `room` tells
    /// how much can be of use, so that an endless input does not fill the host's disk.
    pub fn read(path: &Path, room: impl Fn() -> u64) -> Result<Option<Self>> {
        let is_stream = |it: std::fs::FileType| it.is_fifo() || it.is_char_device();
        let opened = if path.as_os_str() == "-" || path == "/dev/stdin" {
            io::stdin().as_fd().try_clone_to_owned().map(File::from)
        } else if path.metadata().is_ok_and(|it| is_stream(it.file_type())) {
            File::open(path)
        } else {
            return Ok(None);
        };
        let mut file = opened.map_err(host_error)?;
        if file.metadata().is_ok_and(|it| it.is_file()) && file.stream_position().ok() == Some(0) {
            return Ok(Some(Self { file, was_streamed: false }));
        }
        Ok(Some(Self { file: spool(&file, room)?, was_streamed: true }))
    }
}

fn spool(input: &File, room: impl Fn() -> u64) -> Result<File> {
    let in_memory = memfd_create("input", MemfdFlags::CLOEXEC).map(File::from);
    let mut spool = in_memory.map_err(|it| host_error(it.into()))?;
    if io::copy(&mut input.take(IN_MEMORY), &mut spool).map_err(host_error)? < IN_MEMORY {
        return Ok(spool);
    }
    let mut on_disk = unnamed_file()?;
    spool.rewind().map_err(host_error)?;
    let (mut rest, mut total) = (spool.chain(input), 0);
    loop {
        match io::copy(&mut rest.by_ref().take(IN_MEMORY), &mut on_disk).map_err(host_error) {
            Ok(0) => return Ok(on_disk),
            Ok(count) => total += count,
            Err(error) if error.kind() == ErrorKind::StorageFull => return Err(no_place(error)),
            Err(error) => return Err(error),
        }
        if total > room() {
            let message = "no space left on the volume: the input is larger than the whole image";
            return Err(Error::new(ErrorKind::StorageFull, message));
        }
    }
}

/// A name that no source can have.
pub(super) fn random_name() -> OsString {
    format!("~CP{:016X}.TMP", RandomState::new().hash_one(())).into()
}

/// A temporary file that is gone once it is closed.
pub(super) fn unnamed_file() -> Result<File> {
    let path = temporary_folder().join(random_name());
    let file = File::options().read(true).write(true).create_new(true).mode(0o600).open(&path);
    let unnamed = file.and_then(|file| std::fs::remove_file(path).map(|()| file));
    unnamed.map_err(|cause| no_place(host_error(cause)))
}

/// `/tmp` is often in memory.
fn temporary_folder() -> PathBuf {
    let is_chosen = std::env::var_os("TMPDIR").is_some_and(|it| !it.is_empty());
    if is_chosen { std::env::temp_dir() } else { "/var/tmp".into() }
}

fn no_place(error: Error) -> Error {
    let action = format!("cannot keep a temporary file in {}", temporary_folder().display());
    error.about(action).with_advice("set TMPDIR to another folder")
}

/// Whether `path` leads through an open descriptor, as `/dev/stdout` and `/dev/fd/3` do.
pub(super) fn is_descriptor(path: &Path) -> bool {
    let follow = |path: &PathBuf| Some(path.parent()?.join(path.read_link().ok()?));
    let links = std::iter::successors(std::path::absolute(path).ok(), follow).take(40);
    links
        .filter_map(|link| link.parent()?.canonicalize().ok())
        .any(|folder| folder.starts_with("/proc") && folder.ends_with("fd"))
}

/// Opens a stream so that what has been written to it stays.
pub(super) fn open_output_stream(path: &Path) -> io::Result<File> {
    let metadata = path.metadata()?;
    if is_descriptor(path) {
        // Opened anew, they would not share their position with the shell.
        for inherited in [io::stdout().as_fd(), io::stderr().as_fd()] {
            let file = File::from(inherited.try_clone_to_owned()?);
            if FileId::of(&file.metadata()?) == FileId::of(&metadata) {
                return Ok(file);
            }
        }
    }
    File::options().write(true).append(metadata.is_file()).open(path)
}
