//! Moving the end of a partition in an MBR. All numbers are sectors of the disk.
//!
//! A logical partition has up to three entries: its own, the link to its EBR, and the extended
//! partition. The outer ones grow first and shrink last, so each always holds the next.

use std::ops::Range;

use zerocopy::IntoBytes;

use super::writes::Writes;
use crate::error::Result;
use crate::partition::layout::mbr::{Mbr, MbrEntry, Tracks};
use crate::partition::region::Region;
use crate::partition::table::Table;

pub(super) struct Records {
    /// The MBR and then the EBRs in the order of their chain, each after its sector.
    all: Vec<(u64, Mbr)>,
    sector_size: u64,
    tracks: Tracks,
}

impl Records {
    pub fn read<C>(disk: Region, table: &Table<C>) -> Result<Self> {
        let (mut all, sector_size) = (Vec::new(), table.sector_size);
        for (_, bytes) in &table.structures {
            all.extend(disk.read_as(bytes.start)?.map(|it| (bytes.start / sector_size, it)));
        }
        Ok(Self { all, sector_size, tracks: table.tracks().unwrap_or(Tracks::USUAL) })
    }

    /// The writes that give the partition on `old` another `end`. An extended partition is shortened
    /// only if the disk is about to end with the partition.
    pub fn writes(&self, old: Range<u64>, end: u64, ends_disk: bool) -> Writes {
        let starts_at = |entry: &MbrEntry, base: u64, sector: u64| {
            entry.is_used() && entry.sectors_from(base).start == sector
        };
        let is_own = |entry: &MbrEntry, at| !entry.is_extended() && starts_at(entry, at, old.start);
        let mut ebrs = self.all.iter().skip(1);
        let own_ebr = ebrs.find(|(at, ebr)| ebr.entries.iter().any(|it| is_own(it, *at)));
        let own_ebr = own_ebr.map(|&(at, _)| at);
        let (mut changed, mut extended_start) = (Vec::new(), 0);
        for &(at, before) in &self.all {
            let mut record = before;
            for entry in &mut record.entries {
                let sectors = entry.sectors_from(0);
                let (base, end) = match own_ebr.filter(|_| entry.is_extended()) {
                    None if is_own(entry, at) => (at, end),
                    Some(ebr) if at == 0 && sectors.contains(&ebr) => {
                        extended_start = sectors.start;
                        (0, if ends_disk { end } else { end.max(sectors.end) })
                    }
                    Some(ebr) if at > 0 && starts_at(entry, extended_start, ebr) => {
                        (extended_start, end)
                    }
                    _ => continue,
                };
                if entry.sectors_from(base).end != end {
                    entry.set_end(base, end, self.tracks);
                }
            }
            changed.extend((record.as_bytes() != before.as_bytes()).then_some((at, record)));
        }
        if end < old.end {
            changed.reverse();
        }
        let mut writes = Writes::default();
        changed.iter().for_each(|(at, it)| writes.push(at * self.sector_size, it.as_bytes()));
        writes
    }
}
