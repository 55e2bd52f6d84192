//! Who may do what, where the kernel does not decide it.
//!
//! With `default_permissions` the kernel checks the permission bits itself. Without it, either only
//! the user who mounted gets in or the bits admit everybody, and what is left is checked here.

use std::ffi::OsStr;

use fuser::AccessFlags;

use super::errno::{Answer, Errno};
use super::processes;
use super::server::{Caller, Server};
use crate::driver::{Attributes, NodeId};

impl Server {
    pub fn access(&self, caller: Caller, node: NodeId, wanted: AccessFlags) -> Answer<()> {
        if wanted.contains(AccessFlags::W_OK) {
            self.check_may_write(caller, node)?;
        }
        let metadata = self.fs().metadata(node)?;
        let runs = metadata.is_dir() || self.options.ownership.mode(&metadata) & 0o111 != 0;
        if wanted.contains(AccessFlags::X_OK) && !runs { Err(Errno(libc::EACCES)) } else { Ok(()) }
    }

    /// A user who has the mount alone owns its files, whatever `uid=` says.
    pub fn is_owner(&self, caller: Caller) -> bool {
        let is_shared = self.options.admits_all_users() || self.options.default_permissions;
        !is_shared || caller.is_root() || caller.uid == Some(self.options.ownership.uid)
    }

    /// Whether the caller may set a time other than now, by Linux vfat's rule for `allow_utime=`.
    pub fn may_set_times(&self, caller: Caller) -> bool {
        let ownership = &self.options.ownership;
        let is_in_group = || {
            caller.gid == Some(ownership.gid)
                || processes::is_in_group(caller.thread, ownership.gid)
        };
        self.is_owner(caller) || ownership.lets_set_times(is_in_group())
    }

    /// Fails unless the caller may write to a file, or change the entries of a directory.
    pub fn check_may_write(&self, caller: Caller, node: NodeId) -> Answer<()> {
        self.check_may_change(node)?;
        let is_enforced_here = !caller.is_root() && !self.options.default_permissions;
        if is_enforced_here && self.options.ownership.is_read_only(&self.fs().metadata(node)?) {
            return Err(Errno(libc::EACCES));
        }
        Ok(())
    }

    /// Fails if nobody may change the node: the volume is read-only, or the node is immutable.
    pub fn check_may_change(&self, node: NodeId) -> Answer<()> {
        self.remounts.follow_before_change();
        self.fs().check_writable()?;
        if self.options.ownership.sys_immutable
            && self.fs().metadata(node)?.attributes().contains(Attributes::SYSTEM)
        {
            return Err(Errno(libc::EPERM));
        }
        Ok(())
    }

    /// Fails unless the caller may take the entry `name` from `parent`, or put one there.
    pub fn check_may_unlink(&self, caller: Caller, parent: NodeId, name: &OsStr) -> Answer<()> {
        self.check_may_write(caller, parent)?;
        if !self.options.ownership.sys_immutable {
            return Ok(());
        }
        self.with_child(parent, name, |child| self.check_may_change(child.id)).unwrap_or(Ok(()))
    }
}
