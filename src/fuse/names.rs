//! Requests about names: look up, list, make, remove and rename.

use std::ffi::OsStr;
use std::hash::{BuildHasher, RandomState};
use std::sync::LazyLock;
use std::sync::atomic::Ordering;
use std::time::{Duration, UNIX_EPOCH};

use fuser::{
    FileAttr, FileType, Generation, INodeNo, RenameFlags, ReplyDirectory, ReplyDirectoryPlus,
};

use super::errno::{Answer, Errno};
use super::kernel_cache::FOREVER;
use super::server::{Caller, Server};
use crate::driver::{Child, NodeId, NodeKind, RenameMode, Renamed};
use crate::error::{ErrorKind, Result};
use crate::sys;

/// No number is given to two files within one mount, but the next mount uses them again. This tells
/// the two apart in the file handles of NFS and fanotify. The kernel keeps 32 bits of it.
pub(super) static GENERATION: LazyLock<Generation> =
    LazyLock::new(|| Generation(RandomState::new().hash_one(()) >> 32));
/// A listing's first offsets are those of `.` and `..`.
const DOTS: u64 = 2;
/// In a reply to a lookup, this says that there is no such name.
const NO_NODE: NodeId = NodeId(0);
const FORGETS_BETWEEN_TRIMS: u64 = 4096;

/// A node that the kernel is about to hold, and how long it may keep the name.
pub(super) struct Found {
    pub attributes: FileAttr,
    pub lifetime: Duration,
}

impl Server {
    /// A miss is an error, and so is not cached, wherever creating another spelling would not undo
    /// it.
    pub fn lookup(&self, parent: NodeId, name: &OsStr) -> Answer<Found> {
        let found = self.fs().lookup(parent, name).and_then(|child| {
            if self.keeps_dots_of(name) && !self.keeps_dots_of(child.name.as_os_str()) {
                self.fs().forget(child.id, 1);
                return Err(ErrorKind::NotFound.into());
            }
            self.found(parent, &child)
        });
        match self.logged_in(parent, name, found) {
            Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::InvalidName) => {
                let lifetime = self.lifetime_in(parent, FOREVER);
                let miss = Found { attributes: no_attributes(NO_NODE), lifetime };
                if self.fs().is_immutable() { Ok(miss) } else { Err(Errno(libc::ENOENT)) }
            }
            found => Ok(found?),
        }
    }

    pub fn forget(&self, node: NodeId, count: u64) {
        self.fs().forget(node, count);
        self.prefill.pages_are_gone(node);
        if (self.forgotten.fetch_add(1, Ordering::Relaxed) + 1)
            .is_multiple_of(FORGETS_BETWEEN_TRIMS)
        {
            sys::trim_heap();
        }
    }

    /// See [`super::leases`] for the lifetimes.
    pub fn found(&self, parent: NodeId, child: &Child) -> Result<Found> {
        let attributes =
            self.attributes(child.id).inspect_err(|_| self.fs().forget(child.id, 1))?;
        let stays_right = attributes.kind == FileType::Directory || self.fs().is_immutable();
        let lifetime = if stays_right { self.lifetime_in(parent, FOREVER) } else { Duration::ZERO };
        Ok(Found { attributes, lifetime })
    }

    /// The kernel shows any user what it has cached. Where the daemon turns users away, each path
    /// must therefore start with a request, and no name in the root is cached.
    pub fn lifetime_in(&self, directory: NodeId, usual: Duration) -> Duration {
        if directory == NodeId::ROOT && self.options.screens_users() {
            Duration::ZERO
        } else {
            usual
        }
    }

    /// Runs a call that changes the entries of `directories`, and so their own attributes.
    pub fn changing<T>(
        &self,
        directories: &[NodeId],
        call: impl FnOnce() -> Result<T>,
    ) -> Answer<T> {
        let outcome = call();
        directories.iter().for_each(|&directory| self.kernel.forget_attributes(directory));
        Ok(outcome?)
    }

    pub fn make_directory(&self, caller: Caller, parent: NodeId, name: &OsStr) -> Answer<Found> {
        self.check_may_write(caller, parent)?;
        self.check_new_name(name)?;
        let child = self.changing(&[parent], || {
            self.logged_naming(parent, name, self.fs().create_dir(parent, name))
        })?;
        self.sync_if_unmount_would_not().inspect_err(|_| self.fs().forget(child.id, 1))?;
        Ok(self.found(parent, &child)?)
    }

    pub fn remove(
        &self,
        caller: Caller,
        parent: NodeId,
        name: &OsStr,
        kind: NodeKind,
    ) -> Answer<()> {
        self.check_may_unlink(caller, parent, name)?;
        if self.leases.any_in(parent) && self.is_other_spelling_of_file((parent, name)) {
            self.leases.wait_out(self.fs(), &[parent]);
        }
        self.changing(&[parent], || self.fs().remove(parent, name, kind))?;
        self.sync_if_unmount_would_not()
    }

    pub fn rename(
        &self,
        caller: Caller,
        from: (NodeId, &OsStr),
        to: (NodeId, &OsStr),
        flags: RenameFlags,
    ) -> Answer<()> {
        let mode = match flags {
            RenameFlags::RENAME_NOREPLACE => RenameMode::NoReplace,
            RenameFlags::RENAME_EXCHANGE => RenameMode::Exchange,
            _ if flags.is_empty() => RenameMode::Replace,
            _ => return Err(Errno(libc::EINVAL)),
        };
        self.check_may_unlink(caller, from.0, from.1)?;
        self.check_may_unlink(caller, to.0, to.1)?;
        self.check_new_name(to.1)?;
        let directories = [from.0, to.0];
        let wait_if_respelled = || {
            if directories.iter().any(|&directory| self.leases.any_in(directory))
                && (self.is_other_spelling_of_file(from) || self.is_other_spelling_of_file(to))
            {
                self.leases.wait_out(self.fs(), &directories);
            }
        };
        wait_if_respelled();
        let Renamed { source, target } = self.changing(&directories, || {
            self.logged_naming(to.0, to.1, self.fs().rename(from, to, mode))
        })?;
        // The kernel moves its names as they were given, leases and all, but the volume may now
        // list them otherwise.
        wait_if_respelled();
        self.leases.carry(self.fs(), from.0, to.0);
        if mode == RenameMode::Exchange {
            self.leases.carry(self.fs(), to.0, from.0);
        }
        // A new name can change a file's mode, and a replacement its date of access.
        target.into_iter().chain([source]).for_each(|node| self.kernel.forget_attributes(node));
        self.sync_if_unmount_would_not()
    }

    /// With `keep_last_dots`, a name that ends in a dot is not the name without it. Under
    /// `mapposix` it never is.
    fn keeps_dots_of(&self, name: &OsStr) -> bool {
        self.options.keep_last_dots
            && !self.fs().maps_posix()
            && name.as_encoded_bytes().ends_with(b".")
    }

    /// As on Linux, no new name gets dots that would be kept, since Windows could not open it.
    pub fn check_new_name(&self, name: &OsStr) -> Answer<()> {
        if self.keeps_dots_of(name) { Err(Errno(libc::EINVAL)) } else { Ok(()) }
    }

    /// Whether the name leads to a file that is listed under another.
    fn is_other_spelling_of_file(&self, (parent, name): (NodeId, &OsStr)) -> bool {
        let is_file = |child: &Child| self.fs().metadata(child.id).is_ok_and(|it| !it.is_dir());
        self.with_child(parent, name, |child| child.name.as_os_str() != name && is_file(child))
            == Some(true)
    }

    pub fn list(&self, directory: NodeId, offset: u64, reply: &mut ReplyDirectory) -> Answer<()> {
        self.each_entry(directory, offset, false, |name, next, attributes| {
            reply.add(attributes.ino, next, attributes.kind, name)
        })
    }

    pub fn list_plus(
        &self,
        directory: NodeId,
        offset: u64,
        reply: &mut ReplyDirectoryPlus,
    ) -> Answer<()> {
        let lease = match self.fs().is_immutable() {
            true => FOREVER,
            false => self.leases.grant(self.fs(), directory),
        };
        self.each_entry(directory, offset, true, |name, next, attributes| {
            let lifetime = if attributes.kind == FileType::Directory { FOREVER } else { lease };
            reply.add(next, name, &self.lifetime_in(directory, lifetime), attributes, *GENERATION)
        })
    }

    /// Offers entries to `add`, each with the offset after it, until that says the reply is full.
    fn each_entry(
        &self,
        directory: NodeId,
        offset: u64,
        kernel_holds: bool,
        mut add: impl FnMut(&OsStr, u64, &FileAttr) -> bool,
    ) -> Answer<()> {
        // Asked first, so that a damaged directory fails whole and not after its dots.
        let first = self.fs().next_child(directory, offset.saturating_sub(DOTS));
        let mut next = self.logged(directory, first)?;
        let mut is_full = false;
        for (name, after) in [(".", 1), ("..", DOTS)].into_iter().filter(|it| offset < it.1) {
            let node = if name == "." { directory } else { self.fs().parent(directory)? };
            is_full = is_full || add(name.as_ref(), after, &self.attributes(node)?);
        }
        while let Some(child) = next.take() {
            // A file whose own record is damaged is still listed, and fails when it is looked up.
            let attributes = self.attributes(child.id).unwrap_or_else(|_| no_attributes(child.id));
            is_full =
                is_full || add(child.name.as_os_str(), DOTS + child.next_position, &attributes);
            if is_full || !kernel_holds {
                self.fs().forget(child.id, 1);
            }
            if !is_full {
                // After an error the kernel gets what there is, and meets the error when it goes on.
                next = self.fs().next_child(directory, child.next_position).unwrap_or_default();
            }
        }
        Ok(())
    }
}

/// Attributes that the kernel does not take in, since no file can have their size. Their kind has a
/// program that walks the tree try to go in, and so meet the error.
fn no_attributes(node: NodeId) -> FileAttr {
    FileAttr {
        ino: INodeNo(node.0),
        size: u64::MAX,
        kind: FileType::Directory,
        blocks: 0,
        atime: UNIX_EPOCH,
        mtime: UNIX_EPOCH,
        ctime: UNIX_EPOCH,
        crtime: UNIX_EPOCH,
        perm: 0,
        nlink: 0,
        uid: 0,
        gid: 0,
        rdev: 0,
        blksize: 0,
        flags: 0,
    }
}
