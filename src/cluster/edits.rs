//! Gathering the changes of one step, sector by sector.

use std::collections::BTreeMap;
use std::ops::Range;

use crate::device::{SECTOR_SIZE, Storage};
use crate::error::Result;

const SECTOR: u64 = SECTOR_SIZE as u64;
const LONGEST_KEPT: u64 = 256 << 10;

/// The sectors that one step changes, so that each is written once and neighbours together.
pub(crate) struct Edits<'a> {
    disk: &'a Storage,
    /// Where offset 0 of the edits is read from.
    origin: u64,
    changed: BTreeMap<u64, Box<[u8; SECTOR_SIZE]>>,
}

impl<'a> Edits<'a> {
    pub fn new(disk: &'a Storage, origin: u64) -> Self {
        Self { disk, origin, changed: BTreeMap::new() }
    }

    pub fn is_empty(&self) -> bool {
        self.changed.is_empty()
    }

    pub fn edit(&mut self, range: Range<u64>, change: impl FnOnce(&mut [u8])) -> Result<()> {
        let sectors = range.start / SECTOR * SECTOR..range.end.next_multiple_of(SECTOR);
        let within = (range.start - sectors.start) as usize..(range.end - sectors.start) as usize;
        if within.end <= SECTOR_SIZE
            && let Some(sector) = self.changed.get_mut(&sectors.start)
        {
            change(&mut sector[within]);
            return Ok(());
        }
        let mut before = vec![0; (sectors.end - sectors.start) as usize];
        self.disk.read_metadata(&mut before, self.origin + sectors.start)?;
        for (offset, sector) in self.changed.range(sectors.clone()) {
            before[(offset - sectors.start) as usize..][..SECTOR_SIZE].copy_from_slice(&**sector);
        }
        let mut after = before.clone();
        change(&mut after[within]);
        let pairs = before.as_chunks::<SECTOR_SIZE>().0.iter().zip(after.as_chunks().0);
        for (offset, (old, new)) in sectors.step_by(SECTOR_SIZE).zip(pairs) {
            if old != new {
                self.changed.insert(offset, Box::new(*new));
            }
        }
        Ok(())
    }

    /// The same for a change that sets every byte of `range`, but for some bits of its first and
    /// last. `fill` gets parts of the range, each with its offset.
    ///
    /// The middle of a long range is written at once and not kept, so memory does not grow with the
    /// size of a file. If it `waits`, a flush comes first.
    pub fn overwrite(
        &mut self,
        range: Range<u64>,
        waits: bool,
        fill: impl Fn(&mut [u8], u64),
    ) -> Result<()> {
        if range.end - range.start <= LONGEST_KEPT {
            return self.edit(range.clone(), |bytes| fill(bytes, range.start));
        }
        let middle = (range.start + 1).next_multiple_of(SECTOR)..(range.end - 1) / SECTOR * SECTOR;
        for end in [range.start..middle.start, middle.end..range.end] {
            self.edit(end.clone(), |bytes| fill(bytes, end.start))?;
        }
        if waits {
            self.disk.flush()?;
        }
        for start in middle.clone().step_by(LONGEST_KEPT as usize) {
            let mut bytes = vec![0; LONGEST_KEPT.min(middle.end - start) as usize];
            fill(&mut bytes, start);
            self.disk.write_metadata(&bytes, self.origin + start)?;
        }
        Ok(())
    }

    pub fn write(&self, origin: u64) -> Result<()> {
        let mut sectors = self.changed.iter().peekable();
        while let Some((&start, first)) = sectors.next() {
            let mut bytes = first.to_vec();
            while let Some((_, next)) =
                sectors.next_if(|&(&at, _)| at == start + bytes.len() as u64)
            {
                bytes.extend_from_slice(&**next);
            }
            self.disk.write_metadata(&bytes, origin + start)?;
        }
        Ok(())
    }
}
