//! Requests to open, read, write and close files.
//!
//! We never ask the kernel to bypass its page cache. A handle that bypassed it could not be kept in
//! step with the other handles and mappings of its file.

use std::cell::RefCell;
use std::ffi::OsStr;

use fuser::{FallocateFlags, FileType, FopenFlags, ReplyData, Whence, WriteFlags};

use super::errno::{Answer, Errno};
use super::names::Found;
use super::server::{Caller, Server};
use crate::driver::{AccessRule, NodeId, Piece};
use crate::vfs::{Fit, Handle, Opening, Position};

pub(super) struct Opened {
    pub handle: Handle,
    pub flags: FopenFlags,
}

impl Opened {
    fn new(handle: Handle, opening: Opening) -> Self {
        let mut flags = FopenFlags::FOPEN_KEEP_CACHE;
        flags.set(FopenFlags::FOPEN_NOFLUSH, !opening.write);
        Self { handle, flags }
    }
}

thread_local! {
    static READ_BUFFER: RefCell<Vec<u8>> = const { RefCell::new(Vec::new()) };
}

impl Server {
    /// `O_TRUNC` comes afterwards as a request of its own, once the kernel has made its checks and
    /// has locked the file against writers.
    pub fn open(&self, caller: Caller, node: NodeId, flags: i32) -> Answer<Opened> {
        let opening = self.opening(caller, flags);
        if opening.write {
            self.check_may_write(caller, node)?;
        }
        let opened = self.prefill.open(self.fs(), &self.kernel, node, opening);
        let handle = self.logged(node, opened).map_err(Errno::of_opening)?;
        // The kernel does not tell of the reads that its cache can answer.
        if !opening.write {
            self.mark_accessed(node, flags);
        }
        Ok(Opened::new(handle, opening))
    }

    pub fn create(
        &self,
        caller: Caller,
        parent: NodeId,
        name: &OsStr,
        flags: i32,
    ) -> Answer<(Found, Opened)> {
        let opening = self.opening(caller, flags);
        self.check_may_write(caller, parent)?;
        self.check_new_name(name)?;
        let (child, handle) = self.changing(&[parent], || {
            self.logged_naming(parent, name, self.fs().create(parent, name, opening))
        })?;
        // A handle that cannot write is closed without a request.
        let synced = if opening.write { Ok(()) } else { self.sync_if_flushing() };
        let found = synced
            .inspect_err(|_| self.fs().forget(child.id, 1))
            .and_then(|()| Ok(self.found(parent, &child)?));
        let mut found = found.inspect_err(|_| self.fs().release(handle))?;
        if child.name.as_os_str() == name {
            found.lifetime = self.lifetime_in(parent, self.leases.grant(self.fs(), parent));
        }
        Ok((found, Opened::new(handle, opening)))
    }

    /// `mknod` can make a plain file, and nothing else.
    pub fn make_node(
        &self,
        caller: Caller,
        parent: NodeId,
        name: &OsStr,
        kind: FileType,
    ) -> Answer<Found> {
        if kind != FileType::RegularFile {
            return Err(Errno(libc::EPERM));
        }
        let (found, opened) = self.create(caller, parent, name, libc::O_RDONLY)?;
        self.fs().release(opened.handle);
        Ok(found)
    }

    pub fn read(
        &self,
        node: NodeId,
        handle: Handle,
        offset: u64,
        size: usize,
        flags: i32,
        reply: ReplyData,
    ) {
        READ_BUFFER.with_borrow_mut(|buffer| {
            if buffer.len() < size {
                buffer.resize(size, 0);
            }
            match self.logged(node, self.fs().read_pages(handle, offset, &mut buffer[..size])) {
                Ok(count) => {
                    self.mark_accessed(node, flags);
                    reply.data(&buffer[..count]);
                }
                Err(error) => reply.error(Errno::from(error).into()),
            }
        });
    }

    /// `SEEK_DATA` and `SEEK_HOLE`. The formats that we write have no holes, which is what the kernel
    /// assumes after ENOSYS.
    pub fn seek(&self, node: NodeId, handle: Handle, offset: u64, whence: Whence) -> Answer<u64> {
        if !self.fs().is_immutable() {
            return Err(Errno(libc::ENOSYS));
        }
        let (size, past_end) = (self.fs().metadata(node)?.len(), Errno(libc::ENXIO));
        if offset >= size {
            return Err(past_end);
        }
        Ok(match (whence, self.logged(node, self.fs().next_data(handle, offset))?) {
            (Whence::Data, data) => data.ok_or(past_end)?.start,
            (Whence::Hole, Some(data)) if data.start == offset => data.end,
            (Whence::Hole, _) => offset,
        })
    }

    /// `FIBMAP`. Boot loaders and swap go to the device by the answer, so it is exact or else 0.
    ///
    /// Some kernels ask in whole pages, whatever block size we chose, and a small cluster can start
    /// within one. `filefrag` only counts, so it is told of the block in which the bytes start.
    pub fn block_on_device(
        &self,
        caller: Caller,
        node: NodeId,
        size: u64,
        block: u64,
    ) -> Answer<u64> {
        let start = block.checked_mul(size).ok_or(Errno(libc::EINVAL))?;
        let pieces = self.fs().pieces_of(node, start..start.saturating_add(size))?;
        let [Piece::Stored(span), rest @ ..] = &pieces[..] else { return Ok(0) };
        let offset = self.fs().storage().device().range().start + span.start;
        let is_exact = offset.is_multiple_of(size) && matches!(rest, [] | [Piece::Zeros(_)]);
        let only_counts =
            || self.processes.command_of(caller.thread).is_some_and(|it| it == "filefrag");
        Ok(if is_exact || only_counts() { offset / size } else { 0 })
    }

    pub fn write(
        &self,
        handle: Handle,
        offset: u64,
        data: &[u8],
        source: WriteFlags,
    ) -> Answer<u32> {
        // Nobody would notice a short write of dirty pages, so that is all or nothing.
        let is_write_back = source.contains(WriteFlags::FUSE_WRITE_CACHE);
        let fit = if is_write_back { Fit::AllOrNothing } else { Fit::AsMuchAsPossible };
        let written = self.fs().write(handle, Position::At(offset), data, fit)?;
        // These pages are a mapping's, which can outlive its descriptor, so no `close` may come.
        if is_write_back && !self.options.writeback {
            self.fs().flush(handle)?;
            self.sync_if_unmount_would_not()?;
        }
        Ok((written.end - written.start) as u32)
    }

    /// Comes with each `close` of a descriptor.
    pub fn flush(&self, handle: Handle) -> Answer<()> {
        self.fs().flush(handle)?;
        if self.fs().can_write(handle)? { self.sync_if_flushing() } else { Ok(()) }
    }

    pub fn allocate(&self, handle: Handle, end: u64, mode: FallocateFlags) -> Answer<()> {
        match mode {
            _ if mode.is_empty() => Ok(self.fs().allocate(handle, end)?),
            FallocateFlags::FALLOC_FL_KEEP_SIZE => Ok(self.fs().reserve(handle, end)?),
            _ => Err(Errno(libc::EOPNOTSUPP)),
        }
    }

    /// A reader gets its data even if this fails.
    fn mark_accessed(&self, node: NodeId, flags: i32) {
        let is_stale = |rule| self.fs().is_access_time_stale(node, rule);
        // The strict rule needs no system call, and spares most reads the one for the mount's own.
        if flags & libc::O_NOATIME == 0
            && is_stale(AccessRule::Strict)
            && self.remounts.access_rule().is_some_and(is_stale)
            && self.remounts.records_access()
            && self.fs().mark_accessed(node).is_ok()
        {
            self.kernel.forget_attributes(node);
        }
    }

    fn opening(&self, caller: Caller, flags: i32) -> Opening {
        let (process, mode) = (self.processes.process_of(caller.thread), flags & libc::O_ACCMODE);
        Opening { process, read: mode != libc::O_WRONLY, write: mode != libc::O_RDONLY }
    }

    fn sync_if_flushing(&self) -> Answer<()> {
        if self.options.flushes_at_close() { Ok(self.fs().commits.sync_all()?) } else { Ok(()) }
    }
}
