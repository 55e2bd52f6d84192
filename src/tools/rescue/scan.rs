//! Reading an area once, in order, for all formats, and noting where it has content.

use std::ops::Range;

use rangemap::RangeSet;

use crate::device::{FailingDevice, PAGE_SIZE, SECTOR_SIZE, is_uniform};
use crate::error::Result;
use crate::jobs::deleted::Search;

const SECTOR: u64 = SECTOR_SIZE as u64;
/// This fits in a processor's cache, where the searches then find it.
const BYTES_PER_READ: u64 = 256 << 10;
/// With a bit for each, they take 8 MiB.
const MOST_CELLS: u64 = 1 << 26;

/// Which cells of an area have content. They are as small as its size allows.
pub(super) struct Occupancy {
    area: Range<u64>,
    cell_size: u64,
    bits: Vec<u64>,
}

impl Occupancy {
    fn new(area: Range<u64>) -> Self {
        let size = area.end - area.start;
        let cell_size = size.div_ceil(MOST_CELLS).next_power_of_two().max(PAGE_SIZE);
        Self { area, cell_size, bits: vec![0; size.div_ceil(cell_size).div_ceil(64) as usize] }
    }

    /// Notes the `bytes` at this offset of the area.
    fn note(&mut self, mut offset: u64, mut bytes: &[u8]) {
        while !bytes.is_empty() {
            let (cell, room) = (offset / self.cell_size, self.cell_size - offset % self.cell_size);
            let (part, rest) = bytes.split_at(bytes.len().min(room as usize));
            self.bits[(cell / 64) as usize] |= u64::from(!is_uniform(part)) << (cell % 64);
            (offset, bytes) = (offset + room, rest);
        }
    }

    /// About how much content lies apart from these bytes of the disk.
    pub fn bytes_outside(&self, known: &RangeSet<u64>) -> u64 {
        let count = |gap: Range<u64>| {
            let [start, end] = [gap.start, gap.end].map(|it| it - self.area.start);
            let cells = start.div_ceil(self.cell_size)..end / self.cell_size;
            let words = cells.start / 64..cells.end.div_ceil(64);
            let ones = |word: u64| {
                let below = |cell: u64| (1_u128 << cell.saturating_sub(word * 64).min(64)) - 1;
                let mask = (below(cells.end) & !below(cells.start)) as u64;
                u64::from((self.bits[word as usize] & mask).count_ones())
            };
            words.map(ones).sum::<u64>()
        };
        known.gaps(&self.area).map(count).sum::<u64>() * self.cell_size
    }
}

/// Shows the `searches` all of `area` but the `skipped` bytes and the holes of a sparse image.
/// `progress` hears how many bytes are done, and how many there are.
pub(super) fn scan(
    device: &FailingDevice,
    area: Range<u64>,
    skipped: &RangeSet<u64>,
    searches: &mut [Box<dyn Search + '_>],
    progress: impl Fn(u64, u64) -> Result<()>,
) -> Result<Occupancy> {
    // An area need not start at a multiple of the sector size, but its sectors count from there.
    let down = |at: u64| at - (at - area.start) % SECTOR;
    let whole_sectors = |it: Range<u64>| down(it.start + SECTOR - 1)..down(it.end);
    let wanted = || skipped.gaps(&area).map(whole_sectors).filter(|it| !it.is_empty());
    let (total, mut done) = (wanted().map(|it| it.end - it.start).sum(), 0);
    let (mut buffer, mut stored) = (vec![0; BYTES_PER_READ as usize], 0..0);
    let mut occupancy = Occupancy::new(area.clone());
    for span in wanted() {
        let mut at = span.start;
        while at < span.end && !device.is_dead() {
            if at >= stored.end {
                stored = device.image().first_stored(at..area.end).unwrap_or(area.end..area.end);
            }
            let start = down(stored.start).clamp(at, span.end);
            at = (start + BYTES_PER_READ).min(down(stored.end + SECTOR - 1)).clamp(start, span.end);
            let bytes = &mut buffer[..(at - start) as usize];
            for part in device.read_around(bytes, start).into_iter().map(whole_sectors) {
                let within = (part.start - start) as usize..part.end.saturating_sub(start) as usize;
                let Some(bytes) = bytes.get(within) else { continue };
                if !is_uniform(bytes) || bytes.first().is_some_and(|&it| it != 0) {
                    occupancy.note(part.start - area.start, bytes);
                    searches.iter_mut().for_each(|it| it.look(part.start - area.start, bytes));
                }
            }
            progress(done + (at - span.start), total)?;
        }
        done += span.end - span.start;
    }
    Ok(occupancy)
}
