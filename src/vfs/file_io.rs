//! The calls on open files. Data goes straight between the caller's buffer and the device.

use std::ffi::OsStr;
use std::ops::Range;
use std::sync::{Arc, PoisonError, RwLock};

use super::filesystem::Filesystem;
use super::open_files::{Handle, Opening};
use crate::device::acquire;
use crate::driver::{AccessRule, Child, FileTimes, NodeId, NodeKind, Piece, Reservation, Siblings};
use crate::error::{ErrorKind, Result};

#[derive(Clone, Copy, Debug)]
pub(crate) enum Position {
    At(u64),
    End,
}

/// What to do with a write that passes the free space or the largest file size.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Fit {
    /// Write what fits, as `write(2)` does. The next call gets the error.
    AsMuchAsPossible,
    AllOrNothing,
}

impl Filesystem {
    pub fn open(&self, node: NodeId, opening: Opening) -> Result<Handle> {
        // As on Linux, a directory is refused as one, whatever the volume allows.
        if opening.write && self.is_immutable() && !self.metadata(node)?.is_dir() {
            self.commits.writer()?;
        }
        self.with(|driver| driver.open(node, opening.write))?;
        Ok(acquire(&self.files).open(node, opening))
    }

    pub fn create(
        &self,
        parent: NodeId,
        name: &OsStr,
        opening: Opening,
    ) -> Result<(Child, Handle)> {
        let siblings = Siblings::default();
        let child =
            self.with_room(|writer| writer.create((parent, name), NodeKind::File, &siblings))?;
        let opened = self.open(child.id, opening).and_then(|handle| {
            let commits = &self.commits;
            let committed =
                if opening.write { commits.commit_by_close(0) } else { commits.hand_over() };
            committed.inspect_err(|_| self.release(handle)).map(|()| handle)
        });
        opened.inspect_err(|_| self.forget(child.id, 1)).map(|handle| (child, handle))
    }

    /// Does all that `close` promises. It may be called many times for one handle.
    pub fn flush(&self, handle: Handle) -> Result<()> {
        acquire(&self.files).note_flush(handle);
        if self.can_write(handle)? { self.commits.hand_over() } else { Ok(()) }
    }

    /// Whether a writer's `close` is sure to come, and to commit the file's changes.
    pub fn awaits_close(&self, node: NodeId) -> bool {
        acquire(&self.files).awaits_close(node)
    }

    /// Ends a handle. It changes only memory, since nobody waits for it.
    pub fn release(&self, handle: Handle) {
        let closed = acquire(&self.files).close(handle);
        closed.into_iter().for_each(|node| self.driver.close(node));
    }

    /// Whether the file is open through this handle alone.
    pub fn is_only_handle(&self, handle: Handle) -> bool {
        acquire(&self.files).get(handle).is_ok_and(|(_, _, file)| file.open_count == 1)
    }

    pub fn can_write(&self, handle: Handle) -> Result<bool> {
        Ok(acquire(&self.files).get(handle)?.1.write)
    }

    /// Fills `buffer`, or as much of it as the file has.
    pub fn read(&self, handle: Handle, offset: u64, buffer: &mut [u8]) -> Result<usize> {
        self.read_if(handle, |opening| opening.read, offset, buffer)
    }

    /// Reads for the kernel's page cache, which may use any handle to fill a page.
    pub fn read_pages(&self, handle: Handle, offset: u64, buffer: &mut [u8]) -> Result<usize> {
        self.read_if(handle, |_| true, offset, buffer)
    }

    fn read_if(
        &self,
        handle: Handle,
        allows: fn(Opening) -> bool,
        offset: u64,
        buffer: &mut [u8],
    ) -> Result<usize> {
        let (node, io) = self.file_for(handle, allows)?;
        let _shared = io.read().unwrap_or_else(PoisonError::into_inner);
        let wanted = offset..offset.saturating_add(buffer.len() as u64);
        let read = Piece::read_all(&self.pieces_of(node, wanted)?, self.storage(), buffer);
        read.inspect_err(|_| self.commits.record_failure())
    }

    /// The first bytes of a file, from `offset` on, that are no hole.
    pub fn next_data(&self, handle: Handle, offset: u64) -> Result<Option<Range<u64>>> {
        let (node, _) = self.file_for(handle, |_| true)?;
        self.with(|driver| driver.next_data(node, offset))
    }

    /// Where `bytes` of an open file are.
    pub fn pieces_of(&self, node: NodeId, bytes: Range<u64>) -> Result<Vec<Piece>> {
        self.with(|driver| driver.map(node, bytes))
    }

    /// A power of two, by which the place of each cluster on the volume and its size divide.
    pub fn alignment(&self) -> u64 {
        let cluster_size = u64::from(self.properties().cluster_size);
        1 << (self.driver.data_offset() | cluster_size).trailing_zeros()
    }

    /// Whether [`mark_accessed`](Self::mark_accessed) is called for.
    pub fn is_access_time_stale(&self, node: NodeId, rule: AccessRule) -> bool {
        self.driver.writer().is_some_and(|writer| writer.is_access_time_stale(node, rule))
    }

    /// Sets a file's time of last access to now.
    pub fn mark_accessed(&self, node: NodeId) -> Result<()> {
        let writer = self.commits.writer()?;
        writer.set_times(node, FileTimes::new().set_accessed(writer.clock().now()))?;
        self.commits.hand_over_if_idle()
    }

    /// Returns the bytes of the file that were written.
    pub fn write(&self, handle: Handle, at: Position, data: &[u8], fit: Fit) -> Result<Range<u64>> {
        let written = self.exclusively(handle, |node| {
            let offset = match at {
                Position::At(offset) => offset,
                Position::End => self.metadata(node)?.len(),
            };
            if data.is_empty() {
                return Ok(offset..offset);
            }
            let wanted = offset..offset.saturating_add(data.len() as u64);
            let is_too_much =
                |kind| matches!(kind, ErrorKind::StorageFull | ErrorKind::FileTooLarge);
            let reservation =
                match self.with_room(|writer| writer.files()?.begin_write(node, wanted.clone())) {
                    Err(error) if fit == Fit::AsMuchAsPossible && is_too_much(error.kind()) => {
                        self.reserve_what_fits(node, wanted)?
                    }
                    reserved => reserved?,
                };
            self.fill(node, &reservation, data).map(|()| reservation.bytes)
        })?;
        self.commits.commit_by_close(written.end - written.start).map(|()| written)
    }

    /// Cuts a file, or extends it with zeros.
    pub fn set_len(&self, handle: Handle, size: u64) -> Result<()> {
        self.exclusively(handle, |node| match self.extend(node, size)? {
            true => Ok(()),
            false => self.with_room(|writer| writer.files()?.truncate(node, size)),
        })?;
        self.commits.commit_by_close(0)
    }

    /// [`set_len`](Self::set_len) with no handle. That is also how `O_TRUNC` comes, just after its
    /// `open`, and the old content must then stay until the new is committed.
    pub fn truncate(&self, node: NodeId, size: u64, process: u32) -> Result<()> {
        let handle = self.open(node, Opening { process, read: false, write: true })?;
        let truncated = self.set_len(handle, size);
        self.release(handle);
        truncated
            .and_then(|()| if self.awaits_close(node) { Ok(()) } else { self.commits.hand_over() })
    }

    /// Makes a file at least `size` bytes long.
    pub fn allocate(&self, handle: Handle, size: u64) -> Result<()> {
        self.exclusively(handle, |node| self.extend(node, size))?;
        self.commits.commit_by_close(0)
    }

    /// Sets room aside for a file to grow to `size` bytes, until it is closed.
    pub fn reserve(&self, handle: Handle, size: u64) -> Result<()> {
        self.exclusively(handle, |node| {
            self.with_room(|writer| writer.files()?.reserve(node, size))
        })
    }

    /// Returns false if the file has `size` bytes already.
    fn extend(&self, node: NodeId, size: u64) -> Result<bool> {
        if size <= self.metadata(node)?.len() {
            return Ok(false);
        }
        let reservation = self.with_room(|writer| writer.files()?.begin_write(node, size..size))?;
        self.fill(node, &reservation, &[]).map(|()| true)
    }

    fn reserve_what_fits(&self, node: NodeId, wanted: Range<u64>) -> Result<Reservation> {
        if wanted.start >= self.properties().largest_file {
            return Err(ErrorKind::FileTooLarge.into());
        }
        // Clusters that a commit would free count as room.
        self.commits.commit_now()?;
        self.with_room(|writer| {
            let mut files = writer.files()?;
            match wanted.end.min(files.largest_size(node)?) {
                end if end > wanted.start => files.begin_write(node, wanted.start..end),
                _ => Err(ErrorKind::StorageFull.into()),
            }
        })
    }

    /// Writes the reserved bytes, and only then lets the file's size cover them.
    fn fill(&self, node: NodeId, reservation: &Reservation, mut data: &[u8]) -> Result<()> {
        let (storage, Reservation { spans, gap, padding, .. }) = (self.storage(), reservation);
        let zeroed = gap.iter().try_for_each(|span| storage.write_zeros(span.clone()));
        let written = zeroed.and_then(|()| {
            spans.iter().try_for_each(|span| {
                let (part, rest) = data.split_at((span.end - span.start) as usize);
                data = rest;
                storage.write_padded(part, span.start, if rest.is_empty() { *padding } else { 0 })
            })
        });
        self.with(|_| {
            self.commits.writer()?.files()?.end_write(node, reservation, written.is_ok())
        })?;
        // After a failure, a commit writes nothing but the dirty flag.
        written.inspect_err(|_| _ = self.commits.commit_now())
    }

    fn exclusively<T>(&self, handle: Handle, call: impl FnOnce(NodeId) -> Result<T>) -> Result<T> {
        let (node, io) = self.file_for(handle, |opening| opening.write)?;
        let _alone = io.write().unwrap_or_else(PoisonError::into_inner);
        call(node)
    }

    fn file_for(
        &self,
        handle: Handle,
        allows: fn(Opening) -> bool,
    ) -> Result<(NodeId, Arc<RwLock<()>>)> {
        match acquire(&self.files).get(handle)? {
            (node, opening, file) if allows(opening) => Ok((node, file.io.clone())),
            _ => Err(ErrorKind::PermissionDenied.into()),
        }
    }
}
