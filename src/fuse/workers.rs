//! Which of fuser's threads listens for the next request.
//!
//! Waking a thread costs more than most requests do. So while they come back to back, one thread
//! serves them all and polls for the next. The others wait here, at the end of their last callback,
//! where the kernel does not wake them.
//!
//! One thread serves them all on a busy host too, though it does not poll. The scheduler can then
//! keep it on the caller's processor, where threads that took turns would each wait for their own.
//!
//! One of the others keeps watch, and goes to listen when a request takes long, say a flush, or when
//! requests thin out. Soon after the last request they all do, and an idle mount has every thread
//! asleep. That must be so, because fuser lets `umount` return only when every callback has.

use std::os::fd::OwnedFd;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::sync::{Mutex, PoisonError, RwLock, RwLockReadGuard};
use std::time::Duration;

use super::polling::Polling;
use crate::device::acquire;

/// How many slow requests can be under way before a quick one has to wait.
pub(super) const THREADS: usize = 16;
/// How many threads listen at least, unless requests come back to back.
const LISTENERS: usize = 2;
/// How long a request may keep the only listener.
const PATIENCE: Duration = Duration::from_millis(1);
/// How long threads stand by after the last reply. A busy host makes shorter pauses.
const IDLE: Duration = Duration::from_millis(20);

pub(super) struct Workers {
    pub polling: Polling,
    listening: AtomicUsize,
    requests: AtomicU64,
    /// Held by the thread that keeps watch; the others queue for it.
    watch: Mutex<()>,
    /// Shared by the requests that are being served.
    serving: RwLock<()>,
}

/// A thread's work on one request. Dropping it, after the reply, waits for the thread's next turn.
pub(super) struct Turn<'a> {
    workers: &'a Workers,
    serving: Option<RwLockReadGuard<'a, ()>>,
}

impl Workers {
    pub fn new(device: OwnedFd) -> Self {
        Self {
            polling: Polling::new(device),
            listening: AtomicUsize::new(THREADS),
            requests: AtomicU64::new(0),
            watch: Mutex::new(()),
            serving: RwLock::new(()),
        }
    }

    pub fn begin(&self) -> Turn<'_> {
        self.listening.fetch_sub(1, SeqCst);
        self.requests.fetch_add(1, SeqCst);
        self.polling.note_request();
        let serving = self.serving.read().unwrap_or_else(PoisonError::into_inner);
        Turn { workers: self, serving: Some(serving) }
    }

    /// Returns when the requests under way are answered. No later one is, so their callers fail when
    /// the daemon exits.
    pub fn stop(&self) {
        std::mem::forget(self.serving.write());
    }

    fn stand_by(&self) {
        let _watch = acquire(&self.watch);
        while self.polling.since_last_reply() < IDLE {
            let seen = self.requests.load(SeqCst);
            std::thread::sleep(PATIENCE);
            let keeps_up =
                self.requests.load(SeqCst) != seen && self.polling.are_requests_back_to_back();
            if !keeps_up && self.listening.load(SeqCst) < LISTENERS {
                return;
            }
        }
    }
}

impl Drop for Turn<'_> {
    fn drop(&mut self) {
        self.serving = None;
        let Workers { polling, listening, .. } = self.workers;
        polling.note_reply();
        let is_spare = polling.are_requests_back_to_back() && listening.load(SeqCst) > 0;
        if is_spare && !std::thread::panicking() {
            self.workers.stand_by();
        }
        listening.fetch_add(1, SeqCst);
        polling.poll();
    }
}
