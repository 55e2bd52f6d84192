//! A volume's bytes: metadata through the cache, file data around it.
//!
//! The first failed write or flush is latched. What reached the medium is unknown from then on,
//! so nothing that could depend on it is written.

use std::io;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, OnceLock};

use super::block_device::BlockDevice;
use super::cache::{CacheStats, SectorCache};
use super::crash_mark::CrashMark;
use super::file::Access;
use super::mutex::acquire;
use super::window::Window;
use crate::error::{Error, ErrorKind, Result};

/// The unit in which the kernel caches a device.
pub(crate) const PAGE_SIZE: u64 = 4096;

/// A failing card can fail any number of calls, so only this many places are logged.
const MAX_LOGGED_FAILURES: usize = 16;

type FirstCheck = Box<dyn Fn() -> Result<Option<String>> + Send>;

pub(crate) struct Storage {
    device: Window,
    cache: SectorCache,
    is_writable: AtomicBool,
    /// Why new changes are refused, although the storage was meant for writing.
    refusal: Mutex<Option<String>>,
    first_check: Mutex<Option<FirstCheck>>,
    unflushed: AtomicBool,
    /// Whether any of that is metadata.
    unflushed_metadata: AtomicBool,
    failure: OnceLock<String>,
    /// The first places where the medium has failed a read or a write, each with the cause.
    media_failures: Mutex<Vec<String>>,
    /// As it was when the volume was opened.
    pub crash_mark: CrashMark,
    /// Whether the device is ready for commits that no flush keeps in order.
    is_marked: AtomicBool,
}

impl Storage {
    pub fn new(device: Window, access: Access, cache_size: u64) -> Self {
        let storage = Self {
            crash_mark: device.crash_mark(),
            is_marked: AtomicBool::default(),
            device,
            cache: SectorCache::new(cache_size),
            is_writable: AtomicBool::default(),
            refusal: Mutex::default(),
            first_check: Mutex::default(),
            unflushed: AtomicBool::default(),
            unflushed_metadata: AtomicBool::default(),
            failure: OnceLock::new(),
            media_failures: Mutex::default(),
        };
        storage.set_access(access);
        storage
    }

    pub fn device(&self) -> &Window {
        &self.device
    }

    pub fn is_writable(&self) -> bool {
        self.is_writable.load(Ordering::SeqCst)
    }

    /// Allows writes or forbids them. An earlier refusal of changes lapses.
    pub fn set_access(&self, access: Access) {
        self.is_writable.store(access == Access::Write, Ordering::SeqCst);
        // An earlier writer may have left its last writes unflushed.
        self.unflushed.store(access == Access::Write, Ordering::SeqCst);
        self.unflushed_metadata.store(access == Access::Write, Ordering::SeqCst);
        *acquire(&self.refusal) = None;
        *acquire(&self.first_check) = None;
    }

    /// Has `check` run before the first change. It returns why changes are to be refused, if they are.
    pub fn check_before_changes(&self, check: FirstCheck) {
        *acquire(&self.first_check) = Some(check);
    }

    /// Refuses new changes. Those that were accepted can still be written.
    pub fn refuse_changes(&self, reason: &str) {
        *acquire(&self.refusal) = Some(reason.to_owned());
    }

    pub fn check_accepts_changes(&self) -> Result<()> {
        let mut first_check = acquire(&self.first_check);
        if let Some(check) = &*first_check {
            check()?.inspect(|reason| self.refuse_changes(reason));
            *first_check = None;
        }
        if let Some(reason) = &*acquire(&self.refusal) {
            let message = format!("the volume is read-only: {reason}");
            return Err(Error::new(ErrorKind::ReadOnlyFilesystem, message));
        }
        if self.is_writable() { Ok(()) } else { Err(ErrorKind::ReadOnlyFilesystem.into()) }
    }

    /// The write or flush that failed, if one has.
    pub fn failure(&self) -> Option<&str> {
        self.failure.get().map(String::as_str)
    }

    /// The first read, write or flush that the medium has failed, if it has failed any.
    pub fn media_failure(&self) -> Option<String> {
        acquire(&self.media_failures).first().cloned()
    }

    pub fn cache_stats(&self) -> CacheStats {
        self.cache.stats()
    }

    /// Reads whole sectors through the cache.
    pub fn read_metadata(&self, buffer: &mut [u8], offset: u64) -> Result<()> {
        let length = buffer.len();
        self.cache
            .read(&self.device, buffer, offset)
            .map_err(|it| self.read_error(length, offset, it))
    }

    /// Reads around the cache: file data, and metadata in bulk.
    pub fn read(&self, buffer: &mut [u8], offset: u64) -> Result<()> {
        let length = buffer.len();
        self.device.read_exact_at(buffer, offset).map_err(|it| self.read_error(length, offset, it))
    }

    /// Writes whole sectors, and keeps the cache in step.
    pub fn write_metadata(&self, data: &[u8], offset: u64) -> Result<()> {
        self.write_data(data, offset)?;
        self.unflushed_metadata.store(true, Ordering::SeqCst);
        self.cache.written(data, offset);
        Ok(())
    }

    pub fn write_data(&self, data: &[u8], offset: u64) -> Result<()> {
        self.write(offset..offset + data.len() as u64, |device| device.write_all_at(data, offset))
    }

    /// Writes `data` and then `padding` zeros, which share a write with the data's last page.
    pub fn write_padded(&self, data: &[u8], offset: u64, padding: usize) -> Result<()> {
        if padding == 0 {
            return self.write_data(data, offset);
        }
        let last_page = (offset + data.len() as u64) / PAGE_SIZE * PAGE_SIZE;
        let (head, tail) = data.split_at(last_page.saturating_sub(offset) as usize);
        if !head.is_empty() {
            self.write_data(head, offset)?;
        }
        let mut padded = tail.to_vec();
        padded.resize(tail.len() + padding, 0);
        self.write_data(&padded, offset + head.len() as u64)
    }

    pub fn write_zeros(&self, span: Range<u64>) -> Result<()> {
        self.write(span.clone(), |device| device.write_zeros_at(span.end - span.start, span.start))
    }

    /// Copies file data within the volume, to a place that does not overlap it.
    pub fn copy(&self, from: Range<u64>, to: u64) -> Result<()> {
        self.write(to..to + (from.end - from.start), |device| device.copy(from, to))
    }

    /// Waits until all that was written is on the medium.
    pub fn flush(&self) -> Result<()> {
        self.check_not_failed()?;
        self.unflushed_metadata.store(false, Ordering::SeqCst);
        if self.unflushed.swap(false, Ordering::SeqCst) {
            self.device.flush().map_err(|cause| self.write_error("cannot flush", cause))?;
        }
        Ok(())
    }

    /// Like [`flush`](Self::flush), but file data alone is no reason for one.
    pub fn flush_metadata(&self) -> Result<()> {
        if self.unflushed_metadata.load(Ordering::SeqCst) { self.flush() } else { Ok(()) }
    }

    /// Readies the device for commits that no flush keeps in order, and returns whether it could.
    /// They start from a state that is on the medium.
    pub fn mark_unflushed(&self) -> Result<bool> {
        if self.is_marked.load(Ordering::SeqCst) {
            return Ok(true);
        }
        self.check_not_failed()?;
        if matches!(self.crash_mark, CrashMark::NotNeeded | CrashMark::Impossible) {
            self.flush()?;
        } else if let Err(cause) = self.device.set_crash_mark() {
            log::info!("cannot mark the image, so each step of a commit is flushed: {cause}");
            return Ok(false);
        } else {
            self.device.sync_with_mark().map_err(|it| self.fail(Error::io("cannot flush", it)))?;
        }
        self.is_marked.store(true, Ordering::SeqCst);
        Ok(true)
    }

    /// Takes back our own mark. All commits are on the medium.
    pub fn mark_flushed(&self) {
        if self.is_marked.swap(false, Ordering::SeqCst) && self.crash_mark == CrashMark::Absent {
            self.device.clear_crash_mark();
        }
    }

    /// Latches `error`, which left a change half made.
    pub fn fail(&self, error: Error) -> Error {
        if self.failure.set(error.to_string()).is_ok() {
            log::error!("{error}; the volume is now read-only");
        }
        error
    }

    pub fn check_not_failed(&self) -> Result<()> {
        let earlier = |failure| Error::new(ErrorKind::Io, format!("an earlier failure: {failure}"));
        self.failure().map(earlier).map_or(Ok(()), Err)
    }

    fn write(&self, span: Range<u64>, write: impl FnOnce(&Window) -> io::Result<()>) -> Result<()> {
        if !self.is_writable() {
            return Err(ErrorKind::ReadOnlyFilesystem.into());
        }
        self.check_not_failed()?;
        write(&self.device).map_err(|cause| {
            let action = format!("cannot write {} bytes at {}", span.end - span.start, span.start);
            self.write_error(&action, cause)
        })?;
        self.unflushed.store(true, Ordering::SeqCst);
        Ok(())
    }

    fn read_error(&self, length: usize, offset: u64, cause: io::Error) -> Error {
        let kind = cause.kind();
        let error = Error::io(format_args!("cannot read {length} bytes at {offset}"), cause);
        if self.note_media_failure(kind, &error) {
            log::error!("{error}");
        }
        error
    }

    fn write_error(&self, action: &str, cause: io::Error) -> Error {
        let kind = cause.kind();
        let error = Error::io(action, cause);
        self.note_media_failure(kind, &error);
        self.fail(error)
    }

    /// Returns whether the failure is news. A short image or a full host is not the medium's fault.
    fn note_media_failure(&self, kind: io::ErrorKind, error: &Error) -> bool {
        use io::ErrorKind::{FileTooLarge, QuotaExceeded, StorageFull, UnexpectedEof};
        let (mut failures, text) = (acquire(&self.media_failures), error.to_string());
        let is_news = !matches!(kind, UnexpectedEof | StorageFull | QuotaExceeded | FileTooLarge)
            && failures.len() < MAX_LOGGED_FAILURES
            && !failures.contains(&text);
        failures.extend(is_news.then_some(text));
        is_news
    }
}
