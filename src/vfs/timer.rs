//! A thread that runs a task a while after it is asked to. It uses no CPU in between, and does not
//! exist before the first request, so a process may still `fork` until then.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{Receiver, RecvTimeoutError, Sender, channel};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use crate::device::acquire;

pub(super) struct Timer {
    delay: Duration,
    task: Arc<dyn Fn() + Send + Sync>,
    is_armed: Arc<AtomicBool>,
    thread: Mutex<Thread>,
}

enum Thread {
    NotStarted,
    Running(Sender<()>, JoinHandle<()>),
    Stopped,
}

impl Timer {
    pub fn new(delay: Duration, task: impl Fn() + Send + Sync + 'static) -> Self {
        let thread = Mutex::new(Thread::NotStarted);
        Self { delay, task: Arc::new(task), is_armed: Arc::default(), thread }
    }

    /// Has the task run within the delay.
    pub fn arm(&self) {
        if self.is_armed.swap(true, Ordering::SeqCst) {
            return;
        }
        let mut thread = acquire(&self.thread);
        if let Thread::NotStarted = *thread {
            let (sender, requests) = channel();
            let (delay, task, is_armed) = (self.delay, self.task.clone(), self.is_armed.clone());
            let builder = thread::Builder::new().name("userfat-commit".to_owned());
            match builder.spawn(move || run(&requests, delay, &is_armed, &*task)) {
                Ok(handle) => *thread = Thread::Running(sender, handle),
                Err(error) => {
                    log::warn!("cannot start the commit timer: {error}");
                    self.is_armed.store(false, Ordering::SeqCst);
                }
            }
        }
        if let Thread::Running(sender, _) = &*thread {
            sender.send(()).ok();
        }
    }

    /// Waits for a task that is running, and runs no more.
    pub fn stop(&self) {
        let thread = std::mem::replace(&mut *acquire(&self.thread), Thread::Stopped);
        if let Thread::Running(sender, handle) = thread {
            drop(sender);
            handle.join().ok();
        }
    }
}

fn run(requests: &Receiver<()>, delay: Duration, is_armed: &AtomicBool, task: &dyn Fn()) {
    // Nothing is sent while the timer is armed, so only `stop` cuts the delay short.
    while requests.recv().is_ok() && requests.recv_timeout(delay) == Err(RecvTimeoutError::Timeout)
    {
        is_armed.store(false, Ordering::SeqCst);
        task();
    }
}
