//! Putting copies in the places of files of the host, so that a power cut leaves each old or new.
//!
//! A copy may take a name only once it is on the medium. To share that flush, copies wait under their
//! temporary names, and so does whatever has to come after them.

use std::fs::{self, File};
use std::io::{self, Read, Seek};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use rustix::fs::{SeekFrom, seek};
use rustix::io::Errno;

use super::flush::HostFlush;
use super::host_entry::HostEntry;
use super::item::{FileId, host_error};
use super::metadata::{Losses, NewMetadata};
use crate::error::{Error, ErrorKind, Result};

/// These bound the room that the waiting copies take, and what a kill leaves of them.
const MOST_STEPS: usize = 1000;
const MOST_BYTES: u64 = 256 << 20;

pub(super) enum Action {
    /// Renames this temporary file over the old one.
    Rename(PathBuf),
    /// Writes this temporary file into the old one, which no new file can stand in for.
    Overwrite(PathBuf, FileId, NewMetadata),
    SetFolder(NewMetadata),
}

pub(super) struct Step {
    pub job: usize,
    pub path: PathBuf,
    /// The path as the user knows it.
    pub shown: PathBuf,
    pub action: Action,
}

#[derive(Default)]
pub(super) struct Replacements {
    /// All that must be on the medium before the steps are taken.
    pub flush: HostFlush,
    steps: Vec<Step>,
    bytes: u64,
}

impl Replacements {
    pub fn is_empty(&self) -> bool {
        self.steps.is_empty()
    }

    /// Adds a step with a file of `size` bytes, and returns whether it is time to take them all.
    pub fn push(&mut self, step: Step, size: u64) -> bool {
        let waits_for_nothing = self.is_empty() && matches!(step.action, Action::SetFolder(_));
        self.steps.push(step);
        self.bytes = self.bytes.saturating_add(size);
        waits_for_nothing || self.steps.len() >= MOST_STEPS || self.bytes >= MOST_BYTES
    }

    /// Takes the steps, and returns each failure with the number of its job.
    pub fn settle(&mut self) -> Vec<(usize, Error)> {
        let (steps, mut failures) = (std::mem::take(&mut self.steps), Vec::new());
        let mut fail = |step: &Step, error: Error| {
            failures.push((step.job, error.about(step.shown.display())));
        };
        self.bytes = 0;
        let has_copies = steps.iter().any(|step| !matches!(step.action, Action::SetFolder(_)));
        let flushed = if has_copies { self.flush_all() } else { Ok(()) };
        let mut overwritten = Vec::new();
        for step in &steps {
            let outcome = match (&step.action, &flushed) {
                (Action::SetFolder(_), _) => continue,
                (Action::Rename(copy) | Action::Overwrite(copy, ..), Err(error)) => {
                    fs::remove_file(copy).ok();
                    Err(Error::new(error.kind(), format!("{error}; the old file is kept")))
                }
                (Action::Rename(copy), _) => fs::rename(copy, &step.path)
                    .map_err(host_error)
                    .inspect_err(|_| drop(fs::remove_file(copy))),
                (Action::Overwrite(copy, id, new_metadata), _) => {
                    let opened = File::open(copy).map_err(host_error).and_then(|content| {
                        Ok((content, open_old_file(&step.path, *id, new_metadata)?))
                    });
                    let opened = opened.inspect_err(|_| drop(fs::remove_file(copy)));
                    opened.and_then(|(content, old)| {
                        let written = self.overwrite(old, &content, new_metadata);
                        overwritten.extend(written.is_ok().then_some((step, copy)));
                        written.map_err(|error| whole_in(copy, &error))?.into_result()
                    })
                }
            };
            outcome.unwrap_or_else(|error| fail(step, error));
        }
        let flushed = if overwritten.is_empty() { Ok(()) } else { self.flush_all() };
        for (step, copy) in overwritten {
            let safe = flushed.as_ref().map_err(|error| whole_in(copy, error));
            let removed = safe.and_then(|()| fs::remove_file(copy).map_err(host_error));
            removed.unwrap_or_else(|error| fail(step, error));
        }
        for step in &steps {
            if let Action::SetFolder(new_metadata) = &step.action {
                let set = new_metadata.set_on_host(HostEntry::At(&step.path));
                set.and_then(Losses::into_result).unwrap_or_else(|error| fail(step, error));
            }
        }
        failures
    }

    pub fn flush_all(&mut self) -> Result<()> {
        self.flush.run().map_err(|cause| host_error(cause).about("cannot flush the copy"))
    }

    /// Writes `content` into the old `file`, as `cp` does.
    pub fn overwrite(
        &mut self,
        file: File,
        content: &File,
        new_metadata: &NewMetadata,
    ) -> Result<Losses> {
        copy_with_holes(content, &file).map_err(host_error)?;
        let losses = new_metadata.set_on_host(HostEntry::Open(&file))?;
        self.flush.add(file).map_err(host_error)?;
        Ok(losses)
    }
}

/// Opens the file at `path` for its new content, if it is still the one with this `id`.
pub(super) fn open_old_file(path: &Path, id: FileId, new_metadata: &NewMetadata) -> Result<File> {
    let file = open_to_overwrite(path).map_err(host_error)?;
    if FileId::of(&file.metadata().map_err(host_error)?) != id {
        return Err(Error::new(ErrorKind::AlreadyExists, "has become another file meanwhile"));
    }
    let closed = new_metadata.close(HostEntry::Open(&file));
    closed.map_err(|cause| host_error(cause).about("cannot give it its source's mode"))?;
    Ok(file)
}

pub(super) fn open_to_overwrite(path: &Path) -> io::Result<File> {
    File::options().write(true).custom_flags(libc::O_NOFOLLOW | libc::O_NONBLOCK).open(path)
}

fn whole_in(copy: &Path, error: &Error) -> Error {
    Error::new(error.kind(), format!("{error}; its new content is in {}", copy.display()))
}

fn copy_with_holes(mut source: &File, mut target: &File) -> io::Result<()> {
    target.set_len(0)?;
    let mut end = 0;
    loop {
        let start = match seek(source, SeekFrom::Data(end)) {
            Err(Errno::NXIO) => return target.set_len(source.metadata()?.len()),
            start => start?,
        };
        end = seek(source, SeekFrom::Hole(start))?;
        source.seek(io::SeekFrom::Start(start))?;
        target.seek(io::SeekFrom::Start(start))?;
        io::copy(&mut source.take(end - start), &mut target)?;
    }
}
