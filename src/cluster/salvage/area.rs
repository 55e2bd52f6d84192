//! Reading the area that is searched. What cannot be read, or lies past its end, reads as zeros.

use std::cell::{Cell, RefCell};
use std::ops::Range;

use super::dialect::{Dialect, Entry};
use crate::cluster::extents::Extents;
use crate::cluster::heap::Heap;
use crate::cluster::slot::has_end_mark;
use crate::device::{BlockDevice, SECTOR_SIZE, Window, is_blank};

pub(super) const SECTOR: u64 = SECTOR_SIZE as u64;
/// How many sectors may be read in search of something. The search gets shallower after that.
const PROBES: usize = 1 << 21;
/// How much memory the items of a scan may take.
const ROOM: usize = 96 << 20;

pub(super) struct Area<'a> {
    pub window: &'a Window,
    /// The bytes that have been read as a directory. None is read twice, so every search ends.
    listed: RefCell<rangemap::RangeSet<u64>>,
    pub probes_left: Cell<usize>,
    pub room_left: Cell<usize>,
}

/// What the sector in which a file would end says of that.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Ending {
    /// Content gives way to zeros, or to erased flash memory, at that very byte.
    Padded,
    /// There is no padding, but the mark that ends a JPEG.
    Marked,
    /// The file fills the sector, or nearly so.
    Untold,
    /// Other bytes follow. Some writers leave those, and most do not.
    Unpadded,
    /// The zeros start earlier.
    Zeros,
    Blank,
}

impl Ending {
    pub fn is_confirmed(self) -> bool {
        matches!(self, Self::Padded | Self::Marked)
    }
}

/// The start of a record that ends in a directory's next cluster.
#[derive(Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Carry {
    pub slots: Vec<u8>,
    offset: u64,
}

impl Carry {
    /// Where a byte of these slots and the ones after them is, if those start at `next`.
    pub fn place(&self, position: u64, next: u64) -> u64 {
        position.checked_sub(self.slots.len() as u64).map_or(self.offset + position, |it| next + it)
    }
}

/// What a stretch of a directory holds.
pub(super) struct Listing {
    pub entries: Vec<Entry>,
    /// This is `None` if the stretch has the end mark.
    pub carry: Option<Carry>,
}

impl<'a> Area<'a> {
    pub fn new(window: &'a Window, scans: bool) -> Self {
        let room_left = Cell::new(if scans { ROOM } else { 16 * ROOM });
        Self { window, listed: RefCell::default(), probes_left: Cell::new(PROBES), room_left }
    }

    pub fn size(&self) -> u64 {
        self.window.size()
    }

    pub fn read(&self, offset: u64, length: usize) -> Vec<u8> {
        let mut bytes = vec![0; length];
        let present = self.size().saturating_sub(offset).min(length as u64) as usize;
        if present > 0 && self.window.read_exact_at(&mut bytes[..present], offset).is_err() {
            let sectors = bytes[..present].chunks_mut(SECTOR_SIZE);
            for (sector, at) in sectors.zip((offset..).step_by(SECTOR_SIZE)) {
                if present <= SECTOR_SIZE || self.window.read_exact_at(sector, at).is_err() {
                    sector.fill(0);
                }
            }
        }
        bytes
    }

    pub fn sector(&self, offset: u64) -> Vec<u8> {
        self.read(offset, SECTOR_SIZE)
    }

    /// Counts one probe, and returns whether there was one left.
    pub fn may_probe(&self) -> bool {
        self.probes_left.replace(self.probes_left.get().saturating_sub(1)) > 0
    }

    pub fn is_listed(&self, offset: u64) -> bool {
        self.listed.borrow().contains(&offset)
    }

    pub fn unlisted(&self, span: &Range<u64>) -> Vec<Range<u64>> {
        self.listed.borrow().gaps(span).collect()
    }

    pub fn first_unlisted(&self, span: &Range<u64>) -> Option<Range<u64>> {
        self.listed.borrow().gaps(span).next()
    }

    /// Reads a directory's `span` up to the end mark, after what has been carried over.
    pub fn list<D: Dialect>(
        &self,
        dialect: &D,
        heap: &Heap,
        span: Range<u64>,
        carry: Carry,
    ) -> Listing {
        let (mut bytes, mut at, mut has_ended) = (carry.slots.clone(), span.start, false);
        while at < span.end && !has_ended {
            // Doubling reads little of a large, empty cluster.
            let length = (span.end - at).min((at - span.start).clamp(4096, 1 << 20));
            for sector in self.read(at, length as usize).chunks(SECTOR_SIZE) {
                if !has_ended {
                    has_ended = has_end_mark(sector);
                    bytes.extend(sector);
                    at += sector.len() as u64;
                }
            }
        }
        if at > span.start {
            self.listed.borrow_mut().insert(span.start..at);
        }
        let place = |position| carry.place(position, span.start);
        let mut entries = dialect.entries(&bytes, heap);
        entries.iter_mut().for_each(|entry| entry.offset = place(entry.offset));
        let carry = (!has_ended).then(|| {
            let slots = D::unfinished(&bytes).to_vec();
            Carry { offset: place((bytes.len() - slots.len()) as u64), slots }
        });
        Listing { entries, carry }
    }

    /// How a file ends if its first `length` bytes are in `extents`.
    pub fn ending(&self, heap: &Heap, extents: &Extents, length: u64) -> Ending {
        let last = length.saturating_sub(1)..length;
        extents.spans(heap, last).first().map_or(Ending::Blank, |span| self.ending_at(span.end))
    }

    pub fn ending_at(&self, end: u64) -> Ending {
        let sector = self.sector((end - 1) / SECTOR * SECTOR);
        let (content, slack) = sector.split_at(((end - 1) % SECTOR + 1) as usize);
        let is_zero = |bytes: &[u8]| bytes.iter().all(|&byte| byte == 0);
        match content {
            _ if is_blank(&sector) => Ending::Blank,
            [.., last] if slack.len() >= 2 && is_blank(slack) && *last != slack[0] => {
                Ending::Padded
            }
            [.., 0xFF, 0xD9] => Ending::Marked,
            _ if !is_zero(slack) => Ending::Unpadded,
            [.., 0, 0] | [0] => Ending::Zeros,
            _ => Ending::Untold,
        }
    }
}
