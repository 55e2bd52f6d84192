//! Reading an MBR and its chains of EBRs, with the numbers that Linux gives: 1 to 4 by position,
//! and from 5 in the order of the chain.

use std::collections::HashSet;
use std::ops::Range;

use super::layout::mbr::{Mbr, MbrEntry};
use super::region::Region;
use super::table::{DiskId, Entry, MAX_PARTITIONS, Partition, SECTOR_SIZES, Table, too_large};
use crate::error::Result;

const FIRST_LOGICAL: u32 = 5;

/// The sector size is the one with the highest `score`, and in doubt the device's own.
pub(super) fn read(disk: Region, mbr: &Mbr, score: &dyn Fn(&Table) -> usize) -> Result<Table> {
    let own = disk.sector_size();
    let mut best = read_with(disk, mbr, own)?;
    let mut best_score = score(&best);
    let others = SECTOR_SIZES.into_iter().filter(|&size| size != own);
    for table in others.filter_map(|size| read_with(disk, mbr, size).ok()) {
        let score = score(&table);
        if score > best_score {
            (best, best_score) = (table, score);
        }
    }
    Ok(best)
}

fn read_with(disk: Region, mbr: &Mbr, sector_size: u64) -> Result<Table> {
    let mut table = Table::new(DiskId::Mbr(mbr.disk_id.get()), sector_size);
    for (number, entry) in (1..).zip(mbr.entries).filter(|(_, entry)| entry.is_used()) {
        let partition =
            Partition::new(number, entry.sectors_from(0), sector_size, Entry::Mbr(entry));
        table.partitions.push(partition);
    }
    let mut visited = HashSet::from([0]);
    for extended in mbr.entries.iter().filter(|entry| is_link(entry)) {
        let problem = follow_chain(disk, extended.sectors_from(0), &mut visited, &mut table)?;
        table.problems.extend(problem.map(|it| format!("the chain of logical partitions {it}")));
    }
    Ok(table)
}

/// Adds the logical partitions of `extended`, and returns what cut their chain short.
fn follow_chain(
    disk: Region,
    extended: Range<u64>,
    visited: &mut HashSet<u64>,
    table: &mut Table,
) -> Result<Option<String>> {
    let mut link = extended.clone();
    loop {
        let at = link.start;
        if !visited.insert(at) {
            return Ok(Some(format!("loops back to sector {at}")));
        }
        let Some(ebr) = disk.read_as::<Mbr>(at * table.sector_size)? else {
            return Ok(Some(format!("leads to sector {at}, past the end of the image")));
        };
        if ebr.signature != Mbr::SIGNATURE {
            // An extended partition may simply be empty.
            return Ok((link != extended).then(|| format!("finds no EBR at sector {at}")));
        }
        table.structures.push(("an EBR", at * table.sector_size..(at + 1) * table.sector_size));
        add_logical(&ebr, &link, &extended, table);
        if table.partitions.len().max(visited.len() - 1) > MAX_PARTITIONS {
            return Err(too_large(format_args!("more than {MAX_PARTITIONS} partitions")));
        }
        match ebr.entries.iter().find(|entry| is_link(entry)) {
            Some(next) => link = next.sectors_from(extended.start),
            None => return Ok(None),
        }
    }
}

fn add_logical(ebr: &Mbr, link: &Range<u64>, extended: &Range<u64>, table: &mut Table) {
    for (position, entry) in ebr.entries.into_iter().enumerate() {
        let sectors = entry.sectors_from(link.start);
        // The last two entries often hold junk, so they count only if they fit.
        let is_believed = position < 2 || sectors.end <= link.end.min(extended.end);
        if entry.is_used() && !entry.is_extended() && is_believed {
            let number = table.partitions.last().map_or(0, |last| last.number + 1);
            let (number, entry) = (number.max(FIRST_LOGICAL), Entry::Mbr(entry));
            table.partitions.push(Partition::new(number, sectors, table.sector_size, entry));
        }
    }
}

fn is_link(entry: &MbrEntry) -> bool {
    entry.is_used() && entry.is_extended()
}
