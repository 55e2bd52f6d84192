//! Copying a file's bytes from a reader to a writer.

use std::fs;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::Path;
use std::sync::mpsc::channel;
use std::thread;

use super::item::host_error;
use crate::error::{Error, ErrorKind, Result};
use crate::vfs::File;

/// This is large enough to make system calls rare, and small enough to stay in the processor's cache.
const BUFFER_SIZE: usize = 256 << 10;
/// From this size on, a second thread is worth its start: it reads while the first one writes.
const READ_AHEAD_FROM: u64 = 8 << 20;
const BUFFERS_AHEAD: usize = 8;

pub(crate) struct CopyBuffer(Vec<u8>);

impl CopyBuffer {
    pub fn new() -> Self {
        Self(vec![0; BUFFER_SIZE])
    }

    /// Copies to the end of the source, which is likely to come after `expected` bytes, and returns
    /// the count. An error names the side that failed; one from `progress` ends the copy too.
    pub fn copy(
        &mut self,
        (source, from): (&mut (dyn Read + Send), &Path),
        (target, to): (&mut dyn Write, &Path),
        expected: u64,
        mut progress: impl FnMut(u64) -> Result<()>,
    ) -> Result<u64> {
        let mut read = |buffer: &mut [u8]| loop {
            match source.read(buffer) {
                Err(cause) if cause.kind() == io::ErrorKind::Interrupted => {}
                count => return count.map_err(|cause| host_error(cause).about(from.display())),
            }
        };
        let mut total = 0;
        // Returns whether there is more to come.
        let mut write = |data: &[u8]| {
            target.write_all(data).map_err(|cause| host_error(cause).about(to.display()))?;
            total += data.len() as u64;
            progress(data.len() as u64).map_err(|error| error.about(to.display()))?;
            // A short read that ends at the expected size is taken for the end, which saves a
            // second read of each small file.
            Ok(!data.is_empty() && (total != expected || data.len() == BUFFER_SIZE))
        };
        if expected >= READ_AHEAD_FROM {
            overlap(read, write)?;
        } else {
            while read(&mut self.0).and_then(|count| write(&self.0[..count]))? {}
        }
        Ok(total)
    }

    /// Whether both can be read to their ends, and have the same bytes.
    pub(super) fn are_equal(
        &mut self,
        one: &mut dyn Read,
        other: &mut dyn Read,
        may_go_on: impl Fn() -> bool,
    ) -> bool {
        let (ones, others) = self.0.split_at_mut(BUFFER_SIZE / 2);
        while let Ok(count) = one.read(ones) {
            if count == 0 {
                return other.read(others).is_ok_and(|count| count == 0);
            }
            let (ones, others) = (&ones[..count], &mut others[..count]);
            if other.read_exact(others).is_err() || ones != others || !may_go_on() {
                break;
            }
        }
        false
    }

    /// Copies the `size` bytes of a volume's file into an empty one of the host, and leaves out its
    /// holes.
    pub(super) fn copy_sparse(
        &mut self,
        (source, from): (&mut File, &Path),
        (target, to): (&mut fs::File, &Path),
        size: u64,
        mut progress: impl FnMut(u64) -> Result<()>,
    ) -> Result<()> {
        let about_source = |error: Error| error.about(from.display());
        let about_target = |error: Error| error.about(to.display());
        let mut done = 0;
        while done < size {
            let data = source.next_data(done).map_err(about_source)?.unwrap_or(size..size);
            if data.start > done {
                let start = SeekFrom::Start(data.start);
                source.seek(start).map_err(host_error).map_err(about_source)?;
                let skipped = target.set_len(data.start).and_then(|()| target.seek(start));
                skipped.map_err(host_error).map_err(about_target)?;
                progress(data.start - done).map_err(about_target)?;
            }
            let length = data.end - data.start;
            let mut part = Read::take(&mut *source, length);
            if self.copy((&mut part, from), (target, to), length, &mut progress)? != length {
                let message = format!("is damaged: it ends before its size of {size} bytes");
                return Err(about_source(Error::new(ErrorKind::Damaged, message)));
            }
            done = data.end;
        }
        Ok(())
    }
}

/// Passes buffers round between a thread that reads and this one, until `write` wants no more.
fn overlap(
    mut read: impl FnMut(&mut [u8]) -> Result<usize> + Send,
    mut write: impl FnMut(&[u8]) -> Result<bool>,
) -> Result<()> {
    thread::scope(|scope| {
        let ((give_back, emptied), (pass_on, filled)) = (channel(), channel());
        let buffers = std::iter::repeat_n(vec![0; BUFFER_SIZE], BUFFERS_AHEAD).chain(emptied);
        let mut reads = buffers.map(move |mut buffer| read(&mut buffer).map(|it| (buffer, it)));
        thread::Builder::new()
            .spawn_scoped(scope, move || reads.try_for_each(|it| pass_on.send(it).ok()))
            .map_err(|cause| Error::io("cannot start a thread", cause))?;
        for outcome in filled {
            let (buffer, count) = outcome?;
            if !write(&buffer[..count])? {
                break;
            }
            give_back.send(buffer).ok();
        }
        Ok(())
    })
}
