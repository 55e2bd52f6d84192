//! How long the kernel may use a file's name without asking again.
//!
//! The kernel caches each spelling of a name apart. When a file is removed or renamed through one
//! spelling, the others cannot be taken back in time, because the caller has the directory locked.
//! So a name that is looked up gets no lifetime at all. Only a listing or a create gives a short one,
//! a *lease*, and only to the spelling that is listed. That lets `ls -l`, `tar` and `cp` go without a
//! request for each file. A call that would leave a leased name wrong first waits the lease out.
//!
//! No lease can begin during that wait: the kernel takes in both replies under the directory's lock.
//! A directory's own name needs none of this, since the kernel has it under one spelling at a time.

use std::sync::Mutex;
use std::time::Duration;

use foldhash::HashMap;
use rustix::time::{ClockId, clock_gettime};

use crate::device::acquire;
use crate::driver::NodeId;
use crate::vfs::Filesystem;

const LEASE: Duration = Duration::from_millis(100);
/// The kernel rounds a lifetime up to its clock's ticks, which are at most 10 ms long.
const ROUNDING: Duration = Duration::from_millis(30);

#[derive(Default)]
pub(super) struct Leases(Mutex<HashMap<NodeId, LeaseState>>);

#[derive(Clone, Copy, Default)]
struct LeaseState {
    /// Whether some name in it may still be leased.
    is_leased: bool,
    /// Whether a call has had to wait here. It then gives no more leases, so the next need not.
    has_waited: bool,
}

impl Leases {
    /// The lifetime for the listed names of files in `directory`.
    pub fn grant(&self, fs: &Filesystem, directory: NodeId) -> Duration {
        self.update(fs, directory, |state| {
            state.is_leased |= !state.has_waited;
            if state.has_waited { Duration::ZERO } else { LEASE }
        })
    }

    pub fn any_in(&self, directory: NodeId) -> bool {
        acquire(&self.0).get(&directory).is_some_and(|state| state.is_leased)
    }

    /// A name keeps its lease when it is renamed into another directory.
    pub fn carry(&self, fs: &Filesystem, from: NodeId, to: NodeId) {
        if self.any_in(from) {
            self.update(fs, to, |state| state.is_leased = true);
        }
    }

    /// Returns once no name in `directories` is leased. The request's caller has them locked.
    pub fn wait_out(&self, fs: &Filesystem, directories: &[NodeId]) {
        if !directories.iter().any(|&directory| self.any_in(directory)) {
            return;
        }
        // The wait counts from now, because the kernel may have taken a listing in only just now.
        sleep_in_ticks(LEASE + ROUNDING);
        for &directory in directories {
            self.update(fs, directory, |it| {
                *it = LeaseState { is_leased: false, has_waited: true }
            });
        }
    }

    fn update<T>(
        &self,
        fs: &Filesystem,
        id: NodeId,
        change: impl FnOnce(&mut LeaseState) -> T,
    ) -> T {
        let mut directories = acquire(&self.0);
        // Forgotten directories leave the table when it is full, which keeps its size in proportion.
        if directories.len() == directories.capacity() {
            directories.retain(|&directory, _| fs.has_node(directory));
            let kept = directories.len();
            directories.reserve(kept + 1);
        }
        change(directories.entry(id).or_default())
    }
}

/// Sleeps until `duration` has passed on the clock that the kernel's ticks drive. On a busy virtual
/// machine that clock can fall behind the exact one.
fn sleep_in_ticks(duration: Duration) {
    let now = |clock| Duration::try_from(clock_gettime(clock));
    let end = now(ClockId::Monotonic).unwrap_or_default() + duration;
    std::thread::sleep(duration);
    while now(ClockId::MonotonicCoarse).is_ok_and(|ticks| ticks < end) {
        std::thread::sleep(Duration::from_millis(1));
    }
}
