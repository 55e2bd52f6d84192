//! A file's size and where its bytes are.
//!
//! The engine moves no file data. A writer reserves clusters, writes to their spans with no lock
//! held, and only then makes the new size known. So no commit can show bytes that are not there.

use std::ops::Range;

use super::entry::StoredEntry;
use super::node::Unwritten;
use super::state::{ClusterFormat, Engine};
use crate::cluster::commit::ClusterDisk;
use crate::device::{BlockDevice, PAGE_SIZE};
use crate::driver::{Attributes, FileTimes, FileWriter, NodeId, Piece, Reservation};
use crate::error::{Error, ErrorKind, Result};

/// A card writes this much in less time than it takes to start a write elsewhere.
const LONGEST_PADDING: u64 = 32 << 10;

impl<F: ClusterFormat> FileWriter for Engine<F> {
    fn begin_write(&mut self, id: NodeId, bytes: Range<u64>) -> Result<Reservation> {
        let reserved_before = self.reserved(id)?;
        let gap = self.nodes.stored(id)?.valid_size()..Self::written_end(&bytes).min(bytes.start);
        let placed = self.reserve(id, bytes.end).and_then(|()| {
            let (spans, gap) = (self.spans(id, bytes.clone())?, self.spans(id, gap)?);
            let padding = self.padding_after(&bytes, reserved_before);
            Ok(Reservation { bytes, spans, gap, padding, reserved_before })
        });
        placed.or_else(|error| self.unreserve(id, reserved_before).and(Err(error)))
    }

    fn end_write(&mut self, id: NodeId, reservation: &Reservation, written: bool) -> Result<()> {
        if !written {
            return self.unreserve(id, reservation.reserved_before);
        }
        let (stored, bytes) = (self.nodes.stored(id)?, &reservation.bytes);
        let valid = stored.valid_size().max(Self::written_end(bytes));
        self.record_change(id, (stored.size().max(bytes.end), valid))
    }

    fn truncate(&mut self, id: NodeId, size: u64) -> Result<()> {
        self.check_writable()?;
        if size < self.nodes.stored(id)?.size() || size == 0 {
            F::move_split_record(self, id)?;
            self.cut_with_surplus(id, self.clusters_for(size)?)?;
        }
        self.record_change(id, (size, self.nodes.stored(id)?.valid_size().min(size)))
    }

    fn largest_size(&mut self, id: NodeId) -> Result<u64> {
        let free = self.allocator()?.free().count();
        Ok(F::largest_file(&self.disk).min(self.reserved(id)? + self.disk.heap().bytes_in(free)))
    }

    /// Gives a file the clusters for `size` bytes: all of them, or none. They are linked to its
    /// chain, and given an end, when the plan is closed with a size that covers them.
    fn reserve(&mut self, id: NodeId, size: u64) -> Result<()> {
        self.check_writable()?;
        let needed = self.clusters_for(size)?;
        F::move_split_record(self, id)?;
        if !self.nodes.chain(id)?.surplus.is_empty() && size > self.nodes.stored(id)?.size() {
            self.free_surplus(id)?;
        }
        let needed = needed.max(F::drop_tearing_reserve(self, id, size)?);
        let count = needed.saturating_sub(self.nodes.chain(id)?.extents.len());
        if count == 0 {
            return Ok(());
        } else if self.allocator()?.free().count() < count {
            return Err(ErrorKind::StorageFull.into());
        }
        if self.nodes.chain(id)?.is_cut {
            self.close_plan();
        }
        let mut missing = F::make_link_safe(self, id, count)?;
        while missing > 0 {
            let extents = &self.nodes.chain(id)?.extents;
            let (tail, held) = (extents.last(), extents.len());
            let run =
                self.allocator()?.take_run(tail, held, missing).ok_or(ErrorKind::StorageFull)?;
            self.append(id, run)?;
            missing -= run.count;
        }
        Ok(())
    }
}

impl<F: ClusterFormat> Engine<F> {
    pub(super) fn open_file(&mut self, id: NodeId, writing: bool) -> Result<()> {
        self.prepare_file(id, writing)?;
        self.nodes.hold(id);
        self.nodes.get_mut(id)?.open_count += 1;
        Ok(())
    }

    /// With its last handle, a file gives up the room that was reserved for it.
    pub(super) fn close_file(&mut self, id: NodeId) -> Result<()> {
        let node = self.nodes.get_mut(id)?;
        node.open_count -= 1;
        let unreserved = if node.open_count == 0 { self.unreserve(id, 0) } else { Ok(()) };
        self.release(id, 1);
        unreserved
    }

    pub(super) fn map(&self, id: NodeId, bytes: Range<u64>) -> Result<Vec<Piece>> {
        let stored = self.nodes.stored(id)?;
        let (end, valid) = (bytes.end.min(stored.size()), stored.valid_size());
        let written = self.spans(id, bytes.start..end.min(valid))?.into_iter().map(Piece::Stored);
        let zeros = end.saturating_sub(valid.max(bytes.start));
        Ok(written.chain((zeros > 0).then_some(Piece::Zeros(zeros))).collect())
    }

    /// Makes sure that a file can be read, and written if `writing`.
    pub(super) fn prepare_file(&mut self, id: NodeId, writing: bool) -> Result<()> {
        if self.nodes.stored(id)?.is_directory() {
            Err(ErrorKind::IsADirectory.into())
        } else if writing {
            self.load_chain_for_change(id)
        } else {
            self.load_chain(id).map(|_| ())
        }
    }

    /// Brings a node's entry into line with its chain, and with its size and valid size.
    pub fn record_content(&mut self, id: NodeId, sizes: (u64, u64)) -> Result<()> {
        self.update(id, |stored, engine| engine.set_content(id, stored, sizes))?;
        self.changed(id, Unwritten::Nothing)
    }

    /// The same for a file whose content has changed just now.
    fn record_change(&mut self, id: NodeId, sizes: (u64, u64)) -> Result<()> {
        self.update(id, |stored, engine| {
            engine.set_content(id, stored, sizes);
            if !engine.settings.leaves_files_undated {
                let now = FileTimes::new().set_modified(engine.now());
                stored.set_times(now, &engine.settings.zone);
            }
            stored.set_settable_attributes(stored.settable_attributes() | Attributes::ARCHIVE);
        })
    }

    fn set_content(&self, id: NodeId, stored: &mut F::Entry, sizes: (u64, u64)) {
        if let Ok(chain) = self.nodes.chain(id) {
            F::set_content(&self.disk, stored, chain, sizes);
        }
    }

    /// Up to where a write leaves the file written. Merely extending it writes nothing, if the
    /// format can record that.
    fn written_end(bytes: &Range<u64>) -> u64 {
        if F::HAS_VALID_SIZE && bytes.is_empty() { 0 } else { bytes.end }
    }

    /// A write that ends in a new cluster fills it up where that is little. A card then gets small
    /// files as one stream, and the kernel need not read a page in order to change a part of it.
    fn padding_after(&self, bytes: &Range<u64>, reserved_before: u64) -> usize {
        if !self.settings.has_barriers() || bytes.is_empty() || bytes.end <= reserved_before {
            return 0;
        }
        let to_next = |unit: u64| bytes.end.next_multiple_of(unit) - bytes.end;
        match to_next(self.disk.heap().cluster_size.into()) {
            rest if rest < LONGEST_PADDING => rest as usize,
            _ => to_next(PAGE_SIZE) as usize,
        }
    }

    /// Where bytes of a prepared file lie on the volume, as far as it has clusters for them.
    fn spans(&self, id: NodeId, bytes: Range<u64>) -> Result<Vec<Range<u64>>> {
        let spans = self.nodes.chain(id)?.extents.spans(self.disk.heap(), bytes);
        // Found here, this is an error for one file, and not a failed write that stops the volume.
        let end = self.disk.device().size();
        if spans.iter().any(|span| span.end > end) {
            let message = format!("this part of the file is missing: the image ends at byte {end}");
            return Err(Error::new(ErrorKind::Io, message));
        }
        Ok(spans)
    }

    /// The bytes that a file has clusters for.
    fn reserved(&self, id: NodeId) -> Result<u64> {
        Ok(self.disk.heap().bytes_in(self.nodes.chain(id)?.extents.len()))
    }

    /// Gives up the clusters that are reserved past both `size` and the file's own size.
    fn unreserve(&mut self, id: NodeId, size: u64) -> Result<()> {
        self.cut(id, self.disk.heap().clusters_for(size.max(self.nodes.stored(id)?.size())))
    }

    fn clusters_for(&self, size: u64) -> Result<u32> {
        if size > F::largest_file(&self.disk) {
            return Err(F::too_large());
        }
        Ok(self.disk.heap().clusters_for(size))
    }
}
