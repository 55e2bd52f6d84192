//! Who is calling. FUSE gives a thread's id; people want the process and its command.

use std::num::NonZero;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use lru::LruCache;

use crate::device::acquire;

const REMEMBERED: NonZero<usize> = NonZero::new(1024).unwrap();
/// Ids are used again, so an answer is good only for a while.
const FRESH_FOR: Duration = Duration::from_secs(1);

pub(super) struct Processes(Mutex<Known>);

struct Known {
    threads: LruCache<u32, (u32, Instant)>,
    /// For handles that have outlived their opener.
    commands: LruCache<u32, String>,
}

impl Processes {
    pub fn new() -> Self {
        Self(Mutex::new(Known {
            threads: LruCache::new(REMEMBERED),
            commands: LruCache::new(REMEMBERED),
        }))
    }

    pub fn process_of(&self, thread: u32) -> u32 {
        let mut known = acquire(&self.0);
        if let Some(&(process, seen)) = known.threads.get(&thread)
            && seen.elapsed() < FRESH_FOR
        {
            return process;
        }
        let process = thread_group(thread).unwrap_or(thread);
        known.threads.put(thread, (process, Instant::now()));
        if let Some(command) = current_command(process) {
            known.commands.put(process, command);
        }
        process
    }

    pub fn command_of(&self, process: u32) -> Option<String> {
        current_command(process).or_else(|| acquire(&self.0).commands.get(&process).cloned())
    }
}

fn thread_group(thread: u32) -> Option<u32> {
    let status = read_text(thread, "status")?;
    status.lines().find_map(|line| line.strip_prefix("Tgid:"))?.trim().parse().ok()
}

fn current_command(process: u32) -> Option<String> {
    Some(read_text(process, "comm")?.trim_end_matches('\n').to_owned())
}

/// When a process that is still running started. With its id, that names it for good.
pub(super) fn start_time(process: u32) -> Option<u64> {
    let stat = read_text(process, "stat")?;
    let mut fields = stat.rsplit_once(')')?.1.split_whitespace();
    fields.next().filter(|&state| state != "Z")?;
    fields.nth(18)?.parse().ok()
}

fn read_text(id: u32, file: &str) -> Option<String> {
    Some(String::from_utf8_lossy(&std::fs::read(format!("/proc/{id}/{file}")).ok()?).into_owned())
}
