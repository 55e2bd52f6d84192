//! What `/proc` says of the callers and of ourselves. FUSE gives a thread's id; people want the process and its command.

use std::fmt::Display;
use std::num::NonZero;
use std::os::fd::RawFd;
use std::str::FromStr;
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
    labelled_number(&read_text(thread, "status")?, "Tgid:", 10)?.try_into().ok()
}

/// Whether a thread has `group` among its supplementary groups.
pub(super) fn is_in_group(thread: u32, group: u32) -> bool {
    let status = read_text(thread, "status").unwrap_or_default();
    let groups = status.lines().find_map(|line| line.strip_prefix("Groups:")).unwrap_or_default();
    groups.split_whitespace().any(|number| number.parse() == Ok(group))
}

pub(super) fn current_command(process: u32) -> Option<String> {
    Some(read_text(process, "comm")?.trim_end_matches('\n').to_owned())
}

/// When a process that is still running started. With its id, that names it for good.
pub(super) fn start_time(process: u32) -> Option<u64> {
    let stat = read_text(process, "stat")?;
    let mut fields = stat.rsplit_once(')')?.1.split_whitespace();
    fields.next().filter(|&state| state != "Z")?;
    fields.nth(18)?.parse().ok()
}

/// Whether we were started by `nohup`.
pub(super) fn ignores_hangup() -> bool {
    own_number("status", "SigIgn:", 16)
        .is_some_and(|ignored| ignored >> (libc::SIGHUP - 1) & 1 == 1)
}

/// Closes the descriptors that came from the caller, besides the standard three. They may be locks or
/// pipes that somebody is waiting on. All that we open ourselves are close-on-exec.
pub(super) fn close_inherited_descriptors() {
    let flags = |number| own_number(&format!("fdinfo/{number}"), "flags:", 8);
    let inherited: Vec<RawFd> = numbers_in("/proc/self/fd")
        .filter(|&it| it > 2 && flags(it).is_some_and(|flags| flags & libc::O_CLOEXEC as u64 == 0))
        .collect();
    inherited.into_iter().for_each(|it| _ = nix::unistd::close(it));
}

/// The names in a folder that are numbers.
pub(super) fn numbers_in<T: FromStr>(folder: &str) -> impl Iterator<Item = T> + use<T> {
    let listed = std::fs::read_dir(folder).into_iter().flatten().flatten();
    listed.filter_map(|entry| entry.file_name().to_str()?.parse().ok())
}

fn own_number(file: &str, label: &str, radix: u32) -> Option<u64> {
    labelled_number(&read_text("self", file)?, label, radix)
}

pub(super) fn labelled_number(text: &str, label: &str, radix: u32) -> Option<u64> {
    u64::from_str_radix(text.lines().find_map(|line| line.strip_prefix(label))?.trim(), radix).ok()
}

pub(super) fn read_text(id: impl Display, file: &str) -> Option<String> {
    Some(String::from_utf8_lossy(&std::fs::read(format!("/proc/{id}/{file}")).ok()?).into_owned())
}
