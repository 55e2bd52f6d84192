//! When to commit. The three modes of [`Durability`] differ here and nowhere else.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::mpsc::channel;
use std::sync::{Arc, Mutex, MutexGuard, TryLockError, Weak};
use std::time::{Duration, Instant};

use super::timer::Timer;
use crate::device::{Access, CrashMark};
use crate::driver::{Discard, Driver, Durability, Writer};
use crate::error::{Error, Result};
use crate::jobs::{Format, Job};

/// The most file data that a group of commits may cover.
const GROUP_BYTES: u64 = 32 << 20;
/// How long a change may wait for the timer. This leaves time to write it within a second.
const LONGEST_WAIT: Duration = Duration::from_millis(800);

pub(crate) struct Commits {
    format: &'static dyn Format,
    driver: Arc<dyn Driver>,
    pub durability: Durability,
    /// Whether freed clusters are discarded.
    discards: bool,
    /// Held for a commit and the flush that follows it.
    lock: Mutex<()>,
    /// How often that has been taken. No metadata is written without it.
    turns: AtomicU64,
    /// Whether calls share commits, and so return before theirs is written.
    is_grouped: AtomicBool,
    uncommitted_bytes: AtomicU64,
    timer: Timer,
}

impl Commits {
    pub(super) fn new(
        format: &'static dyn Format,
        driver: Arc<dyn Driver>,
        durability: Durability,
        discards: bool,
    ) -> Arc<Self> {
        Arc::new_cyclic(|this: &Weak<Self>| {
            let this = this.clone();
            // A failure is latched and logged where it happens, and the next call returns it.
            let task = move || drop(this.upgrade().map(|this| this.commit_on_time()));
            let timer = Timer::new(LONGEST_WAIT, task);
            // The moment of a flush decides when freed clusters are used again, and so the bytes.
            if driver.writer().is_some_and(|writer| writer.clock().is_given()) {
                timer.stop();
            }
            Self {
                format,
                driver,
                durability,
                discards,
                lock: Mutex::new(()),
                turns: AtomicU64::new(0),
                is_grouped: AtomicBool::new(durability == Durability::Barrier),
                uncommitted_bytes: AtomicU64::new(0),
                timer,
            }
        })
    }

    /// Lets calls share commits, for bulk work that ends with [`sync_all`](Self::sync_all).
    pub fn group(&self) {
        self.is_grouped.store(true, Ordering::Relaxed);
    }

    /// Puts every change so far on the medium.
    pub fn sync(&self) -> Result<()> {
        self.alone(|writer| self.commit(writer).and_then(|()| writer.flush()))
    }

    /// Like [`sync`](Self::sync), and leaves the volume marked clean whatever the mode.
    pub fn sync_all(&self) -> Result<()> {
        self.alone(|writer| self.finish(writer))
    }

    /// Like [`sync_all`](Self::sync_all), for a caller that waits before it uses the image. Taking
    /// back the crash mark changes the file's status, which would upset a `tar` that is reading it.
    pub fn sync_and_unmark(&self) -> Result<()> {
        self.alone(|writer| self.finish(writer).map(|()| self.driver.storage().mark_flushed()))
    }

    /// Like [`sync_all`](Self::sync_all), at the last moment at which clusters may be discarded.
    pub fn sync_for_unmount(&self) -> Result<()> {
        self.reclaim_to_discard().and_then(|()| self.sync_all())
    }

    /// The last [`sync_all`](Self::sync_all) of a process that exits while other threads are still
    /// at work. No commit starts after it, so none is cut off, and no later change is acknowledged.
    pub fn sync_before_exit(&self) -> Result<()> {
        self.is_grouped.store(false, Ordering::SeqCst);
        std::mem::forget(self.lock()?);
        let Some(writer) = self.driver.writer() else { return Ok(()) };
        // The image may be another program's by now, so nothing is discarded.
        self.commit_and_discard(writer, Discard::Later)?;
        writer.mark_clean().and_then(|()| writer.flush())
    }

    /// Does [`sync_all`](Self::sync_all) for another process that is about to read the device, and
    /// returns [`turns`](Self::turns) as of then. No commit follows for as much of `pause` as the
    /// timer would have waited too. The duration is that from this call to the end of the pause.
    pub fn settle(self: &Arc<Self>, pause: Duration) -> Result<(u64, Duration)> {
        let (this, pause, (sender, settled)) = (self.clone(), pause.min(LONGEST_WAIT), channel());
        let asked = Instant::now();
        // The pause ends by itself, so a reader that is stopped cannot hold the volume up.
        let hold = move || {
            let Ok(_alone) = this.lock() else { return };
            let finished = this.driver.writer().map_or(Ok(()), |writer| this.finish(writer));
            sender.send(finished.map(|()| (this.turns(), asked.elapsed() + pause))).ok();
            std::thread::sleep(pause);
        };
        let started = std::thread::Builder::new().spawn(hold);
        started.map_err(|cause| Error::io("cannot start a thread", cause))?;
        settled.recv().map_err(|_| Error::after_panic())?
    }

    /// While this number stays the same, so does all metadata on the device.
    pub fn turns(&self) -> u64 {
        self.turns.load(Ordering::SeqCst)
    }

    /// Refuses every later change, and does [`sync_all`](Self::sync_all).
    pub fn make_read_only(&self) -> Result<()> {
        self.driver.storage().refuse_changes("it is being remounted");
        self.sync_and_unmark().map(|()| self.driver.storage().set_access(Access::Read))
    }

    /// Stops the timer, and does [`sync_all`](Self::sync_all).
    pub(super) fn close(&self) -> Result<()> {
        self.timer.stop();
        self.sync_and_unmark()
    }

    /// Ends a call after which other programs may look at the image.
    pub(super) fn hand_over(&self) -> Result<()> {
        if self.is_grouped() { self.commit_later() } else { self.commit_now() }
    }

    /// Ends a call on a file that is open for writing, and so has a `close` still to come.
    pub(super) fn commit_by_close(&self, bytes_written: u64) -> Result<()> {
        self.uncommitted_bytes.fetch_add(bytes_written, Ordering::Relaxed);
        if self.durability == Durability::Sync { self.commit_now() } else { self.commit_later() }
    }

    /// Ends a call that changed something on a reader's behalf, and must not wait for a writer.
    pub(super) fn hand_over_if_idle(&self) -> Result<()> {
        match self.lock.try_lock() {
            Ok(_alone) if !self.is_grouped() => {
                self.turns.fetch_add(1, Ordering::SeqCst);
                self.commit(self.writer()?)
            }
            Err(TryLockError::Poisoned(_)) => Err(Error::after_panic()),
            _ => {
                self.timer.arm();
                Ok(())
            }
        }
    }

    /// Ends a call in which the medium may have failed. A commit records that on the volume.
    pub(super) fn record_failure(&self) {
        let storage = self.driver.storage();
        if storage.is_writable() && storage.media_failure().is_some() {
            // The caller has an error to return already.
            self.hand_over_if_idle().ok();
        }
    }

    /// The driver's writer, or the refusal of a format that is only read.
    pub(super) fn writer(&self) -> Result<&dyn Writer> {
        self.driver.writer().ok_or_else(|| self.format.refusal(Job::Change))
    }

    pub(super) fn commit_now(&self) -> Result<()> {
        self.alone(|writer| self.commit(writer))
    }

    /// Makes every cluster available that no file needs any more.
    pub(super) fn make_room(&self) -> Result<()> {
        self.alone(|writer| {
            writer.reclaim_unlinked()?;
            if !writer.backlog()?.frees_clusters {
                return Ok(());
            }
            self.commit(writer).and_then(|()| self.flush_hand_overs(writer))
        })
    }

    /// Lets the next commit discard the unlinked files that the kernel has not yet forgotten.
    fn reclaim_to_discard(&self) -> Result<()> {
        let writer = self.driver.writer().filter(|_| self.discards);
        writer.map_or(Ok(()), Writer::reclaim_unlinked)
    }

    fn commit_later(&self) -> Result<()> {
        self.driver.storage().check_not_failed()?;
        let has_full_group = self.durability == Durability::Barrier
            && self.uncommitted_bytes.load(Ordering::Relaxed) >= GROUP_BYTES;
        if has_full_group || self.writer()?.backlog()?.is_full {
            return self.commit_now();
        }
        self.timer.arm();
        Ok(())
    }

    /// The timer's task. In groups, the dirty flag stays until a whole wait passes with no change.
    fn commit_on_time(&self) -> Result<()> {
        self.alone(|writer| {
            let is_idle = !writer.backlog()?.has_changes;
            // Unless calls are grouped, an `umount` may have handed the image over just now, and a
            // free cluster could already hold another program's data.
            let discard = if self.is_grouped() { Discard::Now } else { Discard::Later };
            self.commit_and_discard(writer, discard)?;
            if is_idle {
                writer.mark_clean()?;
            }
            self.flush_hand_overs(writer)
        })
    }

    fn finish(&self, writer: &dyn Writer) -> Result<()> {
        self.commit(writer)?;
        writer.mark_clean()?;
        writer.flush()
    }

    /// With barriers, the steps of a commit have flushed what needs it.
    fn flush_hand_overs(&self, writer: &dyn Writer) -> Result<()> {
        if self.durability == Durability::HandOver { writer.flush() } else { Ok(()) }
    }

    fn commit(&self, writer: &dyn Writer) -> Result<()> {
        self.commit_and_discard(writer, Discard::Now)
    }

    fn commit_and_discard(&self, writer: &dyn Writer, discard: Discard) -> Result<()> {
        self.uncommitted_bytes.store(0, Ordering::Relaxed);
        let discards = self.discards && self.driver.storage().is_writable();
        let had_changes = writer.commit(if discards { discard } else { Discard::Never })?;
        if self.durability == Durability::Sync {
            return writer.mark_clean().and_then(|()| writer.flush());
        } else if had_changes {
            self.timer.arm();
        }
        // Without a crash mark, clearing the flag takes a flush, and is left to the timer.
        let is_marked = self.driver.storage().crash_mark != CrashMark::NotNeeded;
        if is_marked && !self.is_grouped() { writer.mark_clean() } else { Ok(()) }
    }

    /// Runs `work` under the commit lock. A format that is only read has nothing to commit.
    fn alone(&self, work: impl FnOnce(&dyn Writer) -> Result<()>) -> Result<()> {
        let _alone = self.lock()?;
        self.driver.writer().map_or(Ok(()), work)
    }

    fn is_grouped(&self) -> bool {
        self.is_grouped.load(Ordering::SeqCst)
    }

    fn lock(&self) -> Result<MutexGuard<'_, ()>> {
        let alone = self.lock.lock().map_err(|_| Error::after_panic())?;
        self.turns.fetch_add(1, Ordering::SeqCst);
        Ok(alone)
    }
}
