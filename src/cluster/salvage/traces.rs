//! What a scan notes as the device goes by. It knows no layout, so it looks at every sector: mostly
//! at a few bytes of it. Each list has a limit, whatever the device holds.

use std::collections::BTreeSet;
use std::ops::Range;

use super::area::SECTOR;
use super::dialect::{Dialect, Table};
use crate::cluster::heap::Heap;
use crate::cluster::slot::has_end_mark;
use crate::device::{SECTOR_SIZE, is_blank};

const MAX_STRETCHES: usize = 1 << 18;
const MAX_SLOT_BYTES: u64 = 512 << 20;
const MAX_MARKS: usize = 1 << 20;
const MAX_TABLES: usize = 1 << 10;

/// How the files of cameras start: JPEG, video, and raw images.
pub(super) const HEADS: [&[u8]; 3] = [b"\xFF\xD8\xFF", b"\0\0\0\0ftyp", b"II*\0"];

#[derive(Default)]
pub(super) struct Traces {
    /// Rows of sectors with slots. Each ends at an end mark, or before the next `.`.
    pub stretches: Vec<Range<u64>>,
    slot_bytes: u64,
    /// Whether the last stretch has no end mark yet.
    is_open: bool,
    /// Whether there were more of them than could be kept.
    pub has_overflowed: bool,
    /// The sectors that start like each of the [`HEADS`].
    pub starts: [Marks; HEADS.len()],
    /// The bytes where content ends and the rest of its sector is blank, as at a file's end.
    pub ends: Marks,
    pub tables: BTreeSet<Table>,
}

/// Offsets in rising order.
#[derive(Default)]
pub(super) struct Marks(pub Vec<u64>);

impl Marks {
    fn push(&mut self, offset: u64) {
        if self.0.len() < MAX_MARKS {
            self.0.push(offset);
        }
    }

    /// This is `None` past the place where the list became full.
    pub fn has(&self, offset: u64) -> Option<bool> {
        match self.0.binary_search(&offset) {
            Err(MAX_MARKS) => None,
            found => Some(found.is_ok()),
        }
    }

    pub fn from(&self, offset: u64) -> &[u64] {
        &self.0[self.0.partition_point(|&it| it < offset)..]
    }
}

/// A heap that has every cluster that an entry can name.
pub(super) fn widest_heap<D: Dialect>(data_offset: u64, cluster_size: u32) -> Heap {
    Heap { data_offset, cluster_size, cluster_count: D::MAX_CLUSTERS }
}

impl Traces {
    pub fn look<D: Dialect>(&mut self, dialect: &D, offset: u64, bytes: &[u8]) {
        let heap = widest_heap::<D>(0, SECTOR_SIZE as u32);
        for (sector, at) in bytes.as_chunks().0.iter().zip((offset..).step_by(SECTOR_SIZE)) {
            if is_blank(sector) || self.note_slots(dialect, &heap, at, sector) {
                continue;
            }
            match sector {
                [0xFF, 0xD8, 0xFF, ..] => self.starts[0].push(at),
                [_, _, _, _, b'f', b't', b'y', b'p', ..] => self.starts[1].push(at),
                [b'I', b'I', b'*', 0, ..] => self.starts[2].push(at),
                _ => {}
            }
            if let [.., 0, 0] | [.., 0xFF, 0xFF] = sector
                && self.ends.0.len() < MAX_MARKS
            {
                let last = sector.iter().rposition(|&byte| byte != sector[SECTOR_SIZE - 1]);
                self.ends.0.extend(last.map(|last| at + last as u64 + 1));
            }
            for &bits in D::TABLE_BITS {
                if let Some(offset) = table_start(bits, at, sector)
                    && self.tables.len() < MAX_TABLES
                {
                    self.tables.insert(Table { offset, bits });
                }
            }
        }
    }

    /// Returns whether the sector is a directory's.
    fn note_slots<D: Dialect>(
        &mut self,
        dialect: &D,
        heap: &Heap,
        at: u64,
        sector: &[u8; SECTOR_SIZE],
    ) -> bool {
        if self.has_overflowed {
            return false;
        }
        match self.stretches.last_mut() {
            Some(last) if self.is_open && last.end == at && dialect.holds_slots(sector, heap) => {
                last.end += SECTOR;
            }
            _ if dialect.is_directory_sector(sector, heap) => self.stretches.push(at..at + SECTOR),
            _ => return false,
        }
        self.is_open = !has_end_mark(sector);
        self.slot_bytes += SECTOR;
        self.has_overflowed =
            self.stretches.len() >= MAX_STRETCHES || self.slot_bytes >= MAX_SLOT_BYTES;
        true
    }

    /// The first stretch that ends after `offset`.
    pub fn stretch_from(&self, offset: u64) -> Option<&Range<u64>> {
        self.stretches.get(self.stretches.partition_point(|it| it.end <= offset))
    }
}

/// Where the FAT starts that this sector is a part of. In a run each entry holds its own number and
/// one, so any sector with a run tells.
#[inline]
fn table_start(bits: u8, at: u64, sector: &[u8; SECTOR_SIZE]) -> Option<u64> {
    let width = usize::from(bits / 8);
    // The lowest bytes alone rule out nearly every other sector.
    let is_rising = |&from: &usize| {
        sector[from + width] == sector[from].wrapping_add(1)
            && sector[from + 2 * width] == sector[from].wrapping_add(2)
    };
    let value = |from: usize| {
        sector[from..from + width].iter().rev().fold(0, |sum, &byte| sum << 8 | u64::from(byte))
    };
    [32, 160, 288, 416].into_iter().filter(is_rising).find_map(|from| {
        let next = value(from);
        let is_run = value(from + width) == next + 1 && value(from + 2 * width) == next + 2;
        let start = (at + from as u64).checked_sub(next.checked_sub(1)? * width as u64)?;
        (is_run && start.is_multiple_of(SECTOR)).then_some(start)
    })
}
