//! Following `mount -o remount`. The kernel changes a FUSE mount's flags without telling the daemon,
//! so the daemon looks them up in the mount table whenever it is about to act on them.

use std::fs::File;
use std::sync::Mutex;

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::mount::MountFlags;
use rustix::process::geteuid;

use super::options::MountOptions;
use crate::device::{Access, MountEntry, acquire};
use crate::driver::{AccessRule, VolumeOptions};
use crate::vfs::Volume;

pub(super) struct Remounts {
    volume: Volume,
    options: VolumeOptions,
    /// The mount's device number, by which the table knows it.
    device: String,
    /// The flags that the volume was last brought into line with.
    flags: Mutex<Flags>,
    /// Has an event after each change to the table that is made in our mount namespace.
    table: Option<File>,
    /// `fusermount3` does not pass `strictatime` on, so the table does not show a user's.
    is_always_strict: bool,
}

#[derive(Clone, Copy)]
struct Flags {
    read_only: bool,
    /// `None` is `noatime`.
    access_rule: Option<AccessRule>,
}

impl Remounts {
    pub fn new(volume: Volume, options: &MountOptions, device: String) -> Self {
        let has = |flag| options.flags.contains(flag);
        let is_strict = has(MountFlags::STRICTATIME);
        let rule = if is_strict { AccessRule::Strict } else { AccessRule::Relative };
        let access_rule = (!has(MountFlags::NOATIME)).then_some(rule);
        Self {
            volume,
            options: options.volume.clone(),
            device,
            flags: Mutex::new(Flags { read_only: has(MountFlags::RDONLY), access_rule }),
            table: File::open("/proc/self/mountinfo").ok(),
            is_always_strict: is_strict && !geteuid().is_root(),
        }
    }

    pub fn follow(&self) {
        self.follow_if(|_| true);
    }

    /// A request for a change comes only from a writable mount, so a read-only one is out of date.
    pub fn follow_before_change(&self) {
        self.follow_if(|flags| flags.read_only);
    }

    /// Which reads set the time of last access, if any. This is cheap enough for each read, but
    /// misses a remount in another mount namespace.
    pub fn access_rule(&self) -> Option<AccessRule> {
        let has_changed = |table: &File| {
            poll(&mut [PollFd::new(table, PollFlags::PRI)], Some(&Timespec::default())) != Ok(0)
        };
        let flags = self.follow_if(|_| self.table.as_ref().is_some_and(has_changed));
        flags.access_rule.filter(|_| !flags.read_only)
    }

    /// Makes sure of [`access_rule`](Self::access_rule), before a time is written.
    pub fn records_access(&self) -> bool {
        let flags = self.follow_if(|_| true);
        !flags.read_only && flags.access_rule.is_some()
    }

    fn follow_if(&self, is_in_doubt: impl FnOnce(Flags) -> bool) -> Flags {
        let mut flags = acquire(&self.flags);
        if let Some(now) = is_in_doubt(*flags).then(|| self.flags_in_table()).flatten() {
            let access = if now.read_only { Access::Read } else { Access::Write };
            // A `remount,rw` that was refused is tried again.
            let is_writable = self.volume.filesystem().storage().is_writable();
            if (now.read_only != flags.read_only || now.read_only == is_writable)
                && let Err(error) = self.options.change_access(&self.volume, access)
            {
                log::error!("cannot follow the remount: {error}");
            }
            *flags = now;
        }
        *flags
    }

    /// `None` once the mount has left our mount namespace.
    fn flags_in_table(&self) -> Option<Flags> {
        let mut mounts = MountEntry::all();
        mounts.retain(|mount| mount.device == self.device);
        let read_only = mounts.first()?.is_filesystem_read_only;
        mounts.retain(|mount| !mount.has_option("noatime"));
        let is_strict = self.is_always_strict || mounts.iter().any(|it| !it.has_option("relatime"));
        let rule = if is_strict { AccessRule::Strict } else { AccessRule::Relative };
        Some(Flags { read_only, access_rule: (!mounts.is_empty()).then_some(rule) })
    }
}
