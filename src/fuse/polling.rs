//! Polling for the next request, which spares the kernel the cost of waking a thread.
//!
//! It pays only while requests come back to back, and a processor has nothing else to do.

use std::os::fd::{AsFd, OwnedFd};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU32, AtomicU64};
use std::time::{Duration, Instant};

use rustix::event::{PollFd, PollFlags, Timespec, poll};

/// Times are in microseconds. The next request is polled for this long after a reply.
const POLL_FOR: u64 = 100;
/// Without polling, a request is seen later by about this much.
const WAKING: u64 = 50;
/// Requests are back to back after this many in a row have come in time. A late one halves the count.
const STREAK: u32 = 8;
const LONGEST_STREAK: u32 = 4 * STREAK;
/// A poll that takes this long shows that another program wanted the processor.
const DISPLACED: u64 = 700;
/// Polling then rests this many times as long, which bounds what it can cost a busy host.
const REST_FACTOR: u64 = 100;
const LONGEST_REST: u64 = 1_000_000;

pub(super) struct Polling {
    device: OwnedFd,
    /// With one processor, polling would only keep the caller from running.
    has_processors: bool,
    started: Instant,
    last_reply: AtomicU64,
    streak: AtomicU32,
    rests_until: AtomicU64,
}

/// Whether a mount is using the connection.
pub(super) fn is_connected(connection: impl AsFd) -> bool {
    poll(&mut [PollFd::new(&connection, PollFlags::empty())], Some(&Timespec::default())) != Ok(1)
}

impl Polling {
    pub fn new(device: OwnedFd) -> Self {
        let has_processors = std::thread::available_parallelism().is_ok_and(|it| it.get() > 1);
        Self {
            device,
            has_processors,
            started: Instant::now(),
            last_reply: AtomicU64::new(0),
            streak: AtomicU32::new(0),
            rests_until: AtomicU64::new(0),
        }
    }

    pub fn is_connected(&self) -> bool {
        is_connected(&self.device)
    }

    pub fn are_requests_back_to_back(&self) -> bool {
        self.streak.load(Relaxed) >= STREAK
    }

    fn is_on(&self) -> bool {
        self.has_processors
            && self.are_requests_back_to_back()
            && self.last_reply.load(Relaxed) >= self.rests_until.load(Relaxed)
    }

    pub fn note_request(&self) {
        let gap = self.now().saturating_sub(self.last_reply.load(Relaxed));
        let is_in_time = gap <= POLL_FOR + if self.is_on() { 0 } else { WAKING };
        let streak = self.streak.load(Relaxed);
        self.streak
            .store(if is_in_time { LONGEST_STREAK.min(streak + 1) } else { streak / 2 }, Relaxed);
    }

    pub fn since_last_reply(&self) -> Duration {
        Duration::from_micros(self.now().saturating_sub(self.last_reply.load(Relaxed)))
    }

    pub fn note_reply(&self) {
        self.last_reply.store(self.now(), Relaxed);
    }

    /// Returns when a request is waiting, or the time since the last reply is up.
    pub fn poll(&self) {
        if !self.is_on() {
            return;
        }
        let mut device = [PollFd::new(&self.device, PollFlags::IN)];
        let (mut now, end) = (self.now(), self.last_reply.load(Relaxed) + POLL_FOR);
        while now < end && poll(&mut device, Some(&Timespec::default())) == Ok(0) {
            // The caller may be waiting for this very processor.
            std::thread::yield_now();
            let before = std::mem::replace(&mut now, self.now());
            if let lost @ DISPLACED.. = now - before {
                self.rests_until.store(now + LONGEST_REST.min(lost * REST_FACTOR), Relaxed);
            }
        }
    }

    fn now(&self) -> u64 {
        self.started.elapsed().as_micros() as u64
    }
}
