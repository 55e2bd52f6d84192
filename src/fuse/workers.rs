//! Which of fuser's threads listens for the next request.
//!
//! Waking a thread costs more than most requests do. So one thread serves them all, and polls for
//! a moment before it sleeps. The others wait here, at the end of their last callback, where the
//! kernel does not wake them. One of those keeps watch: when a request takes long, say a flush, it
//! goes to listen, so that nobody else has to wait. An idle mount has every thread asleep.

use std::cell::OnceCell;
use std::os::fd::{AsFd, OwnedFd};
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};
use std::sync::{Arc, Condvar, Mutex};
use std::time::{Duration, Instant};

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};

use crate::device::acquire;

/// How many slow requests can be under way before a quick one has to wait.
pub(super) const THREADS: usize = 16;
/// How long the next request is polled for.
const POLL_FOR: Duration = Duration::from_micros(100);
/// How long a request may keep the only listener.
const PATIENCE: Duration = Duration::from_millis(1);

pub(super) struct Workers {
    device: OwnedFd,
    /// With one processor, polling would only keep the caller from running.
    polls: bool,
    started: Instant,
    /// The end of polling, in nanoseconds since `started`.
    poll_until: AtomicU64,
    /// The threads that are listening, among those that have served a request.
    listening: AtomicUsize,
    requests: AtomicU64,
    /// Held by the thread that keeps watch; the others queue for it.
    watch: Mutex<()>,
    watcher_sleeps: AtomicBool,
    is_over: Mutex<bool>,
    bell: Condvar,
}

/// A thread's work on one request. Dropping it, after the reply, waits for the thread's next turn.
pub(super) struct Turn<'a>(&'a Workers);

/// fuser does not tell when a thread ends, but this is dropped then.
struct Member(Arc<Workers>);

thread_local! {
    static MEMBER: OnceCell<Member> = const { OnceCell::new() };
}

impl Workers {
    pub fn new(device: OwnedFd) -> Arc<Self> {
        Arc::new(Self {
            device,
            polls: std::thread::available_parallelism().is_ok_and(|count| count.get() > 1),
            started: Instant::now(),
            poll_until: AtomicU64::new(0),
            listening: AtomicUsize::new(0),
            requests: AtomicU64::new(0),
            watch: Mutex::new(()),
            watcher_sleeps: AtomicBool::new(false),
            is_over: Mutex::new(false),
            bell: Condvar::new(),
        })
    }

    pub fn begin(self: &Arc<Self>) -> Turn<'_> {
        MEMBER.with(|member| match member.get() {
            Some(_) => _ = self.listening.fetch_sub(1, SeqCst),
            None => _ = member.set(Member(self.clone())),
        });
        self.requests.fetch_add(1, SeqCst);
        if self.watcher_sleeps.swap(false, SeqCst) {
            let _held = acquire(&self.is_over);
            self.bell.notify_one();
        }
        Turn(self)
    }

    /// Polls for what is left of the time since the last turn.
    pub fn poll(&self) {
        let mut device = [PollFd::new(self.device.as_fd(), PollFlags::POLLIN)];
        while self.now() < self.poll_until.load(SeqCst)
            && poll(&mut device, PollTimeout::ZERO) == Ok(0)
        {
            // On a busy machine the caller may be waiting for this very processor.
            std::thread::yield_now();
        }
    }

    /// Returns when a request has kept every listener for too long, or the session is over.
    fn stand_by(&self) {
        let _watch = acquire(&self.watch);
        let mut is_over = acquire(&self.is_over);
        while !*is_over {
            let seen = self.requests.load(SeqCst);
            let Ok((woken, _)) = self.bell.wait_timeout(is_over, PATIENCE) else { return };
            is_over = woken;
            self.watcher_sleeps.store(true, SeqCst);
            if self.requests.load(SeqCst) != seen || *is_over {
                self.watcher_sleeps.store(false, SeqCst);
            } else if self.listening.load(SeqCst) == 0 {
                return;
            } else {
                let Ok(woken) = self.bell.wait(is_over) else { return };
                is_over = woken;
            }
        }
    }

    fn now(&self) -> u64 {
        self.started.elapsed().as_nanos() as u64
    }
}

impl Drop for Turn<'_> {
    fn drop(&mut self) {
        let workers = self.0;
        if workers.listening.load(SeqCst) > 0 && !std::thread::panicking() {
            workers.stand_by();
        }
        workers.listening.fetch_add(1, SeqCst);
        if workers.polls {
            workers.poll_until.store(workers.now() + POLL_FOR.as_nanos() as u64, SeqCst);
            workers.poll();
        }
    }
}

impl Drop for Member {
    fn drop(&mut self) {
        *acquire(&self.0.is_over) = true;
        self.0.bell.notify_all();
    }
}
