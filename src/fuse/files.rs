//! Requests to open, read and extend files.

use std::cell::RefCell;
use std::ffi::OsStr;

use fuser::{FopenFlags, ReplyData};
use nix::mount::MsFlags;

use super::errno::{Answer, Errno};
use super::names::{Found, new_name};
use super::server::{Caller, Server};
use crate::error::ErrorKind;
use crate::vfs::{Handle, NodeId, Opening};

pub(super) struct Opened {
    pub handle: Handle,
    pub flags: FopenFlags,
}

thread_local! {
    static READ_BUFFER: RefCell<Vec<u8>> = const { RefCell::new(Vec::new()) };
}

impl Server {
    pub fn open(&self, caller: Caller, node: NodeId, flags: i32) -> Answer<Opened> {
        self.check_path(caller, node)?;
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

    pub fn allocate(&self, handle: Handle, end: u64, mode: i32) -> Answer<()> {
        match mode {
            0 => Ok(self.fs().allocate(handle, end)?),
            libc::FALLOC_FL_KEEP_SIZE => Ok(self.fs().reserve(handle, end)?),
            _ => Err(Errno(libc::EOPNOTSUPP)),
        }
    }

    /// A reader gets its data even if this fails.
    pub fn mark_accessed(&self, node: NodeId) {
        if !self.options.flags.intersects(MsFlags::MS_NOATIME | MsFlags::MS_RDONLY)
            && self.fs().mark_accessed(node).is_ok_and(|is_news| is_news)
        {
            self.kernel.forget_attributes(node);
        }
    }

    fn opening(&self, caller: Caller, flags: i32) -> Opening {
        let (process, mode) = (self.processes.process_of(caller.thread), flags & libc::O_ACCMODE);
        Opening { process, read: mode != libc::O_WRONLY, write: mode != libc::O_RDONLY }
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
