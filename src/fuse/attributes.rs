//! Requests about a node's attributes: `stat`, `chmod`, `chown`, `truncate` and times.

use std::time::SystemTime;

use fuser::{FileAttr, FileType, INodeNo, SetAttr, StatxAttr, TimeOrNow};

use super::errno::{Answer, Errno};
use super::server::{Caller, Server};
use crate::driver::{Attributes, Durability, FileTimes, NodeId, NodeKind, Space};
use crate::error::Result;
use crate::vfs::{Handle, Stat};

impl Server {
    pub fn attributes(&self, node: NodeId) -> Result<FileAttr> {
        Ok(self.statx(node)?.attr)
    }

    pub fn statx(&self, node: NodeId) -> Result<StatxAttr> {
        self.kernel.check_takes_writes()?;
        let (Stat { metadata, links }, ownership) =
            (self.fs().stat(node)?, &self.options.ownership);
        let (uid, gid) = ownership.owner(&metadata);
        let attributes = FileAttr {
            ino: INodeNo(node.0),
            size: match metadata.len {
                0 if metadata.is_dir() => metadata.allocated,
                // The kernel would take a larger size for a fault of ours.
                len => len.min(i64::MAX as u64),
            },
            blocks: metadata.allocated.div_ceil(512),
            atime: metadata.accessed(),
            mtime: metadata.modified(),
            ctime: metadata.changed.unwrap_or(metadata.modified()),
            crtime: metadata.created().unwrap_or(SystemTime::UNIX_EPOCH),
            kind: match metadata.kind {
                NodeKind::File => FileType::RegularFile,
                NodeKind::Directory => FileType::Directory,
                NodeKind::Symlink => FileType::Symlink,
                NodeKind::Fifo => FileType::NamedPipe,
                NodeKind::Socket => FileType::Socket,
                NodeKind::CharDevice => FileType::CharDevice,
                NodeKind::BlockDevice => FileType::BlockDevice,
            },
            perm: ownership.mode(&metadata),
            nlink: links,
            uid,
            gid,
            rdev: encode_device(metadata.device),
            blksize: self.fs().properties().cluster_size,
            flags: 0,
        };
        Ok(StatxAttr { btime: metadata.created(), ..attributes.into() })
    }

    /// Given an absolute path by root, `umount` asks this instead of the mount table, learns only
    /// "fuse", and so does not run our helper. It is our last chance to finish before it returns.
    pub fn space(&self, caller: Caller) -> Answer<Space> {
        if self.fs().commits.durability == Durability::Barrier
            && self.processes.command_of(caller.thread).is_some_and(|command| command == "umount")
        {
            self.fs().commits.sync_for_unmount()?;
        }
        Ok(self.logged(NodeId::ROOT, self.fs().space())?)
    }

    pub fn change(
        &self,
        caller: Caller,
        node: NodeId,
        changes: &SetAttr,
        handle: Option<Handle>,
    ) -> Answer<FileAttr> {
        // A file that became immutable while it was open for writing stays writable, as on Linux.
        if handle.is_none() {
            self.check_may_change(node)?;
        }
        let ownership = &self.options.ownership;
        // A truncation brings a time along, and the write-back cache sends its own without an access
        // time. Neither is the caller's choice.
        let is_kernels_time =
            changes.size.is_some() || (self.options.writeback && changes.atime.is_none());
        let sets_times = !is_kernels_time
            && [changes.atime, changes.mtime].iter().flatten().any(|it| *it != TimeOrNow::Now);
        let is_impossible = changes.uid.is_some_and(|uid| uid != ownership.uid)
            || changes.gid.is_some_and(|gid| gid != ownership.gid)
            || changes.mode.is_some_and(|mode| mode.bits() & 0o7000 != 0 || !self.is_owner(caller))
            || (sets_times && !self.may_set_times(caller));
        if is_impossible {
            return if ownership.quiet {
                Ok(self.attributes(node)?)
            } else {
                Err(Errno(libc::EPERM))
            };
        }
        match (changes.size, handle) {
            (Some(size), Some(handle)) => self.fs().set_len(handle, size)?,
            (Some(size), None) => self.truncate(caller, node, size)?,
            (None, _) => {}
        }
        if let Some(mode) = changes.mode
            && let Some(read_only) =
                ownership.read_only_for(&self.fs().metadata(node)?, mode.bits())
        {
            self.fs().set_attributes(node, |now| now.with(Attributes::READ_ONLY, read_only))?;
        }
        if changes.atime.is_some() || changes.mtime.is_some() {
            let resolve = |time| match time {
                TimeOrNow::SpecificTime(time) => time,
                TimeOrNow::Now => SystemTime::now(),
            };
            let times = FileTimes::new();
            let times = changes.atime.map_or(times, |time| times.set_accessed(resolve(time)));
            let times = changes.mtime.map_or(times, |time| times.set_modified(resolve(time)));
            self.fs().set_times(node, times)?;
        }
        if handle.is_none() && !self.fs().awaits_close(node) {
            self.sync_if_unmount_would_not()?;
        }
        Ok(self.attributes(node)?)
    }

    fn truncate(&self, caller: Caller, node: NodeId, size: u64) -> Answer<()> {
        self.check_may_write(caller, node)?;
        let _no_prefill = self.prefill.hold_off();
        let process = self.processes.process_of(caller.thread);
        self.fs().truncate(node, size, process).map_err(Errno::of_opening)
    }
}

/// Linux's `new_encode_dev`.
fn encode_device((major, minor): (u32, u32)) -> u32 {
    (minor & 0xFF) | (major << 8) | ((minor & !0xFF) << 12)
}
