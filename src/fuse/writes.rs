//! Writes, in their two kinds: direct ones, and dirty pages from the kernel's cache.
//!
//! A write-only handle bypasses the page cache, which would only be a second copy of each write. If
//! the file has had a reader, the pages that such a write covers are dropped before it returns. A
//! page that was dirtied through a mapping meanwhile is written first, with the older bytes, so the
//! direct write is laid over it again.

use std::sync::{Arc, Mutex};

use fuser::{ReplyWrite, WriteFlags};

use super::errno::Answer;
use super::server::Server;
use crate::device::acquire;
use crate::vfs::{Fit, Handle, NodeId, Position};

#[derive(Clone, Copy)]
pub(super) struct WriteRequest<'a> {
    pub node: NodeId,
    pub handle: Handle,
    pub offset: u64,
    pub data: &'a [u8],
    pub source: WriteFlags,
    pub open_flags: i32,
}

/// A direct write whose pages the kernel may still have.
pub(super) struct Unsettled {
    node: NodeId,
    offset: u64,
    data: Vec<u8>,
}

pub(super) type UnsettledWrites = Arc<Mutex<Vec<Arc<Unsettled>>>>;

impl Server {
    pub fn is_direct(&self, open_flags: i32) -> bool {
        open_flags & libc::O_ACCMODE == libc::O_WRONLY && !self.options.writeback
    }

    pub fn write(&self, request: WriteRequest<'_>, reply: ReplyWrite) {
        let WriteRequest { node, handle, offset, data, .. } = request;
        if request.source.contains(WriteFlags::FUSE_WRITE_CACHE) {
            return answer(reply, self.write_pages(request));
        } else if !self.is_direct(request.open_flags) {
            return answer(reply, self.write_data(request, Fit::AsMuchAsPossible));
        }
        let unsettled = self.fs().has_had_reader(handle).then(|| {
            let write = Arc::new(Unsettled { node, offset, data: data.to_vec() });
            acquire(&self.unsettled).push(write.clone());
            write
        });
        let written = self.write_directly(request);
        // A first reader may have come just now.
        if unsettled.is_none() && !self.fs().has_had_reader(handle) {
            return answer(reply, written);
        }
        let all = self.unsettled.clone();
        self.kernel.forget_pages(node, offset..offset + data.len() as u64, move || {
            if let Some(settled) = unsettled {
                acquire(&all).retain(|write| !Arc::ptr_eq(write, &settled));
            }
            answer(reply, written);
        });
    }

    fn write_directly(&self, request: WriteRequest<'_>) -> Answer<u32> {
        let count = self.write_data(request, Fit::AsMuchAsPossible)?;
        // The kernel follows a synchronous write with `fsync`, but not a direct one.
        if request.open_flags & libc::O_DSYNC != 0 {
            self.fs().sync()?;
        }
        Ok(count)
    }

    /// Nobody would notice a short write of dirty pages, so it is all or nothing.
    fn write_pages(&self, request: WriteRequest<'_>) -> Answer<u32> {
        if self.options.writeback {
            return self.write_data(request, Fit::AllOrNothing);
        }
        let (unsettled, mut data) = (acquire(&self.unsettled), request.data.to_vec());
        for write in unsettled.iter().filter(|write| write.node == request.node) {
            let skip = |own: u64, other: u64| other.saturating_sub(own) as usize;
            let newer = write.data.iter().skip(skip(write.offset, request.offset));
            let older = data.iter_mut().skip(skip(request.offset, write.offset));
            older.zip(newer).for_each(|(old, new)| *old = *new);
        }
        let count = self.write_data(WriteRequest { data: &data, ..request }, Fit::AllOrNothing)?;
        drop(unsettled);
        // A mapping can outlive its descriptor, so there may be no `close` to come.
        self.fs().flush(request.handle)?;
        Ok(count)
    }

    fn write_data(&self, request: WriteRequest<'_>, fit: Fit) -> Answer<u32> {
        let written =
            self.fs().write(request.handle, Position::At(request.offset), request.data, fit)?;
        Ok((written.end - written.start) as u32)
    }
}

fn answer(reply: ReplyWrite, written: Answer<u32>) {
    match written {
        Ok(count) => reply.written(count),
        Err(errno) => reply.error(errno.into()),
    }
}
