//! Requests about open files.
//!
//! A write-only handle bypasses the page cache, which would only be a second copy of each write.

use std::cell::RefCell;
use std::ffi::OsStr;

use fuser::{FopenFlags, ReplyData, ReplyWrite, WriteFlags};
use nix::mount::MsFlags;

use super::errno::{Answer, Errno};
use super::names::{Found, new_name};
use super::server::{Caller, Server};
use crate::error::ErrorKind;
use crate::vfs::{Fit, Handle, NodeId, Opening, Position};

pub(super) struct Opened {
    pub handle: Handle,
    pub flags: FopenFlags,
}

pub(super) struct WriteRequest<'a> {
    pub node: NodeId,
    pub handle: Handle,
    pub offset: u64,
    pub data: &'a [u8],
    pub source: WriteFlags,
    pub open_flags: i32,
}

thread_local! {
    static READ_BUFFER: RefCell<Vec<u8>> = const { RefCell::new(Vec::new()) };
}

impl Server {
    pub fn open(&self, caller: Caller, node: NodeId, flags: i32) -> Answer<Opened> {
        let (opening, truncates) = (self.opening(caller, flags), flags & libc::O_TRUNC != 0);
        if opening.write {
            self.check_may_write(caller, node)?;
        } else if truncates {
            self.truncate(caller, node, 0)?;
        }
        let opened = if opening.write {
            self.open_plainly(node, opening)
        } else {
            self.open_prefilled(node, opening)
        };
        // The name that led here is out of date. ESTALE makes the kernel look it up again.
        let handle = opened.map_err(|error| match error.kind() {
            ErrorKind::NotFound => Errno(libc::ESTALE),
            _ => error.into(),
        })?;
        if self.is_direct(flags) {
            self.prefill.pages_are_gone(node);
        }
        if truncates && opening.write {
            self.fs().set_len(handle, 0).inspect_err(|_| self.fs().release(handle))?;
        }
        Ok(Opened { handle, flags: self.caching(flags) })
    }

    pub fn create(
        &self,
        caller: Caller,
        parent: NodeId,
        name: &OsStr,
        flags: i32,
    ) -> Answer<(Found, Opened)> {
        let name = new_name(name)?;
        let (child, handle) = self.fs().create(parent, name, self.opening(caller, flags))?;
        let found = self.found(name, &child).inspect_err(|_| self.fs().release(handle))?;
        Ok((found, Opened { handle, flags: self.caching(flags) }))
    }

    /// `mknod` can make a plain file, and nothing else.
    pub fn make_node(
        &self,
        caller: Caller,
        parent: NodeId,
        name: &OsStr,
        mode: u32,
    ) -> Answer<Found> {
        if mode & libc::S_IFMT != libc::S_IFREG {
            return Err(Errno(libc::EPERM));
        }
        let (found, opened) = self.create(caller, parent, name, libc::O_RDONLY)?;
        self.fs().release(opened.handle);
        Ok(found)
    }

    pub fn read(&self, node: NodeId, handle: Handle, offset: u64, size: usize, reply: ReplyData) {
        READ_BUFFER.with_borrow_mut(|buffer| {
            if buffer.len() < size {
                buffer.resize(size, 0);
            }
            match self.fs().read_pages(handle, offset, &mut buffer[..size]) {
                Ok(count) => {
                    self.mark_accessed(node);
                    reply.data(&buffer[..count]);
                }
                Err(error) => reply.error(Errno::from(error).into()),
            }
        });
    }

    pub fn write(&self, request: &WriteRequest<'_>, reply: ReplyWrite) {
        match self.write_through(request) {
            Ok(count)
                if self.is_direct(request.open_flags)
                    && self.fs().has_had_reader(request.handle) =>
            {
                let bytes = request.offset..request.offset + u64::from(count);
                self.kernel.forget_pages(request.node, bytes, move || reply.written(count));
            }
            Ok(count) => reply.written(count),
            Err(errno) => reply.error(errno.into()),
        }
    }

    pub fn allocate(&self, handle: Handle, end: u64, mode: i32) -> Answer<()> {
        match mode {
            0 => Ok(self.fs().allocate(handle, end)?),
            libc::FALLOC_FL_KEEP_SIZE => Ok(self.fs().reserve(handle, end)?),
            _ => Err(Errno(libc::EOPNOTSUPP)),
        }
    }

    fn write_through(&self, request: &WriteRequest<'_>) -> Answer<u32> {
        let &WriteRequest { handle, offset, data, source, open_flags, .. } = request;
        // Nobody would notice a short write of dirty pages.
        let is_dirty_pages = source.contains(WriteFlags::FUSE_WRITE_CACHE);
        let fit = if is_dirty_pages { Fit::AllOrNothing } else { Fit::AsMuchAsPossible };
        let written = self.fs().write(handle, Position::At(offset), data, fit)?;
        if is_dirty_pages && !self.options.writeback {
            // A mapping can outlive its descriptor, so there may be no `close` to come.
            self.fs().flush(handle)?;
        } else if self.is_direct(open_flags) && open_flags & libc::O_DSYNC != 0 {
            // The kernel follows a synchronous write with `fsync`, but not a direct one.
            self.fs().sync()?;
        }
        Ok((written.end - written.start) as u32)
    }

    /// A reader gets its data even if this fails.
    pub fn mark_accessed(&self, node: NodeId) {
        if !self.options.flags.intersects(MsFlags::MS_NOATIME | MsFlags::MS_RDONLY) {
            self.fs().mark_accessed(node).ok();
        }
    }

    fn opening(&self, caller: Caller, flags: i32) -> Opening {
        let (process, mode) = (self.processes.process_of(caller.thread), flags & libc::O_ACCMODE);
        Opening { process, read: mode != libc::O_WRONLY, write: mode != libc::O_RDONLY }
    }

    fn is_direct(&self, flags: i32) -> bool {
        flags & libc::O_ACCMODE == libc::O_WRONLY && !self.options.writeback
    }

    fn caching(&self, flags: i32) -> FopenFlags {
        match flags & libc::O_ACCMODE {
            // Without KEEP_CACHE the kernel drops the pages that it has now.
            _ if self.is_direct(flags) => FopenFlags::FOPEN_DIRECT_IO,
            libc::O_RDONLY => FopenFlags::FOPEN_KEEP_CACHE | FopenFlags::FOPEN_NOFLUSH,
            _ => FopenFlags::FOPEN_KEEP_CACHE,
        }
    }
}
