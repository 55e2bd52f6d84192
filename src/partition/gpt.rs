//! Reading a GPT from whichever of its two copies is sound. Partitions are numbered by position.

use super::layout::gpt::{GptEntry, GptHeader};
use super::region::Region;
use super::table::{
    DiskId, Entry, MAX_PARTITIONS, Partition, SECTOR_SIZES, Structure, Table, too_large,
};
use crate::error::Result;

/// Room for 32,768 entries, used or not. Linux stops here too.
const MAX_ENTRIES_SIZE: u64 = 4 << 20;

/// The GPT that a protective MBR announces. A primary header at any sector size goes before a
/// backup, which could be left from an earlier life of the disk.
pub(super) fn read(disk: Region) -> Result<Option<Table>> {
    if let Some(table) = read_primary(disk)? {
        return Ok(Some(table));
    }
    for sector_size in SECTOR_SIZES {
        // On an image that has grown since, only the primary header knows where the backup is.
        let told = read_header(disk, 1, sector_size)?.map(|header| header.other_sector.get());
        for sector in told.into_iter().chain((disk.size / sector_size).checked_sub(1)) {
            if let Some((_, mut table)) = read_copy(disk, sector, sector_size)? {
                table
                    .problems
                    .push(damaged_copy("the primary GPT is damaged, so its backup is used"));
                return Ok(Some(table));
            }
        }
    }
    Ok(None)
}

/// A GPT after a first sector that does not announce it. A backup alone is taken for a left-over.
pub(super) fn read_unannounced(disk: Region) -> Result<Option<Table>> {
    let mut table = read_primary(disk)?;
    if let Some(table) = &mut table {
        table.problems.push(damaged_copy("the GPT has no protective MBR"));
    }
    Ok(table)
}

fn read_primary(disk: Region) -> Result<Option<Table>> {
    for sector_size in SECTOR_SIZES {
        if let Some((header, mut table)) = read_copy(disk, 1, sector_size)? {
            match read_copy(disk, header.other_sector.get(), sector_size) {
                Ok(Some((backup, _))) => table.structures.extend(structures(&backup, sector_size)),
                _ => table.problems.push(damaged_copy("the backup GPT is damaged or cut off")),
            }
            return Ok(Some(table));
        }
    }
    Ok(None)
}

fn damaged_copy(problem: &str) -> String {
    format!("{problem}; `gdisk` can mend it")
}

fn read_header(disk: Region, sector: u64, sector_size: u64) -> Result<Option<GptHeader>> {
    Ok(GptHeader::parse(&disk.read(sector.saturating_mul(sector_size), sector_size)?, sector))
}

/// The copy whose header is in `sector`, if both its checksums are right.
fn read_copy(disk: Region, sector: u64, sector_size: u64) -> Result<Option<(GptHeader, Table)>> {
    let Some(header) = read_header(disk, sector, sector_size)? else { return Ok(None) };
    if header.entries_size() > MAX_ENTRIES_SIZE {
        let (count, size) = (header.entry_count, header.entry_size);
        return Err(too_large(format_args!("{count} entries of {size} bytes, more than 4 MiB")));
    }
    let offset = header.entries_sector.get().saturating_mul(sector_size);
    let Some(entries) = header.entries(&disk.read(offset, header.entries_size())?) else {
        return Ok(None);
    };
    Ok(Some((header, list(&header, entries, sector_size)?)))
}

/// Where a sound copy lies.
fn structures(header: &GptHeader, sector_size: u64) -> [Structure; 2] {
    let bytes = |sector: u64, size| {
        let start = sector.saturating_mul(sector_size);
        start..start.saturating_add(size)
    };
    [
        ("a GPT's header", bytes(header.this_sector.get(), sector_size)),
        ("a GPT's entries", bytes(header.entries_sector.get(), header.entries_size())),
    ]
}

fn list(header: &GptHeader, entries: Vec<GptEntry>, sector_size: u64) -> Result<Table> {
    if entries.iter().filter(|entry| entry.is_used()).count() > MAX_PARTITIONS {
        return Err(too_large(format_args!("more than {MAX_PARTITIONS} partitions")));
    }
    let mut table = Table::new(DiskId::Gpt(header.disk_id), sector_size);
    table.structures.extend(structures(header, sector_size));
    for (number, entry) in (1..).zip(entries).filter(|(_, entry)| entry.is_used()) {
        let (first, last) = (entry.first_sector.get(), entry.last_sector.get());
        if first <= last {
            let sectors = first..last.saturating_add(1);
            table.partitions.push(Partition::new(number, sectors, sector_size, Entry::Gpt(entry)));
        } else {
            let problem = format!("partition {number} starts at sector {first} but ends at {last}");
            table.problems.push(problem);
        }
    }
    Ok(table)
}
