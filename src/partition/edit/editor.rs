//! How far a partition may reach, and the writes that take it there. All numbers are bytes of the disk.

use std::ops::Range;

use super::gpt::Copies;
use super::mbr::Records;
use super::writes::Writes;
use crate::device::exact_size;
use crate::error::{Error, ErrorKind, Result};
use crate::partition::region::Region;
use crate::partition::table::{Scheme, Table};

/// What a volume or a partition cannot grow past.
#[derive(Clone)]
pub(crate) struct Obstacle {
    pub at: u64,
    /// A clause such as `partition 2 follows it`.
    pub cause: String,
}

enum Stored {
    Mbr(Records),
    Gpt(Box<Copies>),
}

/// A table that is ready to have the end of one partition moved.
pub(crate) struct Editor {
    stored: Stored,
    sector_size: u64,
    pub range: Range<u64>,
    /// The nearest partition or EBR behind it.
    pub neighbour: Option<Obstacle>,
    /// Where the last of the other partitions ends.
    end_of_others: u64,
}

impl Editor {
    /// Refuses a table whose damage could hide a partition.
    pub fn new<C>(disk: Region, table: &Table<C>, range: Range<u64>) -> Result<Self> {
        let stored = match (table.scheme(), table.problems.first()) {
            (Scheme::Mbr, None) => Stored::Mbr(Records::read(disk, table)?),
            (Scheme::Mbr, Some(problem)) => return Err(unsound(problem, "fdisk")),
            (Scheme::Gpt, _) => {
                let copies = Copies::read(disk, table.sector_size)?;
                let damaged = || unsound("the primary GPT is damaged", "gdisk");
                Stored::Gpt(Box::new(copies.ok_or_else(damaged)?))
            }
        };
        let others = || table.partitions.iter().filter(|it| it.range.start != range.start);
        let partitions = others().map(|it| (it.range.start, format!("partition {}", it.number)));
        // A GPT's backup is moved out of the way.
        let records = table.structures.iter().filter(|_| table.scheme() == Scheme::Mbr);
        let records =
            records.map(|(_, bytes)| (bytes.start, "a logical partition's EBR".to_owned()));
        let hybrid = match &stored {
            Stored::Mbr(_) => Vec::new(),
            Stored::Gpt(copies) => copies.starts_in_mbr().collect(),
        };
        let hybrid = (hybrid.into_iter())
            .map(|it| (it * table.sector_size, "a partition of the hybrid MBR".to_owned()));
        let behind = partitions.chain(records).chain(hybrid).filter(|&(at, _)| at > range.start);
        let neighbour = behind.min_by_key(|&(at, _)| at);
        let ends = others().filter(|it| !it.is_extended()).map(|it| it.range.end);
        Ok(Self {
            stored,
            sector_size: table.sector_size,
            neighbour: neighbour
                .map(|(at, name)| Obstacle { at, cause: format!("{name} follows it") }),
            end_of_others: ends.max().unwrap_or(0),
            range,
        })
    }

    /// The end of what the table can count, if a disk can be larger.
    pub fn reach(&self) -> Option<Obstacle> {
        let has_mbr_entry = match &self.stored {
            Stored::Mbr(_) => true,
            Stored::Gpt(copies) => copies.is_in_mbr(self.range.start / self.sector_size),
        };
        let at = self.sector_size << 32;
        has_mbr_entry
            .then(|| Obstacle { at, cause: format!("an MBR reaches only {}", exact_size(at)) })
    }

    /// Where partitions must end on a disk of `disk_size` bytes.
    pub fn usable_end(&self, disk_size: u64) -> u64 {
        let sectors = disk_size / self.sector_size;
        match &self.stored {
            Stored::Mbr(_) => sectors * self.sector_size,
            Stored::Gpt(copies) => copies.usable_end(sectors) * self.sector_size,
        }
    }

    /// The end that the partition needs for a volume that ends at `end`.
    pub fn end_for(&self, end: u64) -> u64 {
        end.next_multiple_of(self.sector_size)
    }

    /// The least disk on which the partition can end at `end`.
    pub fn disk_size_for(&self, end: u64) -> u64 {
        match &self.stored {
            Stored::Mbr(_) => end,
            Stored::Gpt(copies) => end + copies.backup_length() * self.sector_size,
        }
    }

    /// The writes that have the partition end at `end`, on a disk that is to have `disk_size` bytes.
    pub fn writes(&self, end: u64, disk_size: u64) -> Result<Writes> {
        let [start, old_end, end, disk_sectors] =
            [self.range.start, self.range.end, end, disk_size].map(|it| it / self.sector_size);
        match &self.stored {
            Stored::Mbr(records) => {
                let ends_disk = end == disk_sectors && self.neighbour.is_none();
                Ok(records.writes(start..old_end, end, ends_disk))
            }
            Stored::Gpt(_) if self.disk_size_for(self.end_of_others.min(disk_size)) > disk_size => {
                Err(unsound("the disk ends before its partitions and their backup GPT do", "gdisk"))
            }
            Stored::Gpt(copies) => Ok(copies.writes(start, end, disk_sectors)),
        }
    }
}

fn unsound(problem: &str, tool: &str) -> Error {
    let message = format!("its table cannot follow: {problem}; correct it first, as with `{tool}`");
    Error::new(ErrorKind::Damaged, message)
}
