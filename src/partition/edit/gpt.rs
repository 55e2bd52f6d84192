//! Moving the end of a partition in a GPT, and the backup to the end of the disk. All numbers are
//! sectors of the disk.
//!
//! A header has the checksum of its entries, so the two cannot change in one write. Linux finds no
//! partitions while the primary copy is wrong, since it does not try the backup. So the backup is
//! written first, and the primary header *borrows* the backup's entries while its own are replaced.

use std::mem::offset_of;

use zerocopy::{FromBytes, IntoBytes};

use super::writes::Writes;
use crate::error::Result;
use crate::partition::layout::gpt::{GptEntry, GptHeader};
use crate::partition::layout::mbr::{Mbr, MbrEntry, Tracks};
use crate::partition::region::Region;

/// No tool puts the primary entries further into a disk than this many bytes.
const FURTHEST_ENTRIES: u64 = 16 << 20;

pub(super) struct Copies {
    sector_size: u64,
    mbr: Mbr,
    primary: GptHeader,
    /// The sector of that header, of which its checksum may cover more than its fields.
    primary_sector: Vec<u8>,
    /// The entries, in whole sectors.
    array: Vec<u8>,
    /// Where the primary entries belong. The header leads elsewhere if an edit was cut off.
    home: u64,
    backup: Option<GptHeader>,
    /// Whether that leads to the same entries.
    is_backup_sound: bool,
}

impl Copies {
    /// `None` if the primary copy is damaged, which no edit leaves behind.
    pub fn read(disk: Region, sector_size: u64) -> Result<Option<Self>> {
        let read = |sector: u64, length| disk.read(sector.saturating_mul(sector_size), length);
        let primary_sector = read(1, sector_size)?;
        let (Some(mbr), Some(primary)) = (disk.read_as(0)?, GptHeader::parse(&primary_sector, 1))
        else {
            return Ok(None);
        };
        let (stored_at, size) = (primary.entries_sector.get(), primary.entries_size() as usize);
        let array = read(stored_at, primary.entries_size().next_multiple_of(sector_size))?;
        let Some(entries) = array.get(..size).filter(|it| primary.entries(it).is_some()) else {
            return Ok(None);
        };
        let home = match stored_at > primary.last_usable.get() {
            true => find_home(disk, &primary, entries, sector_size)?,
            false => Some(stored_at),
        };
        let other = primary.other_sector.get();
        let backup = GptHeader::parse(&read(other, sector_size)?, other);
        let is_backup_sound = match backup.filter(|it| it.entries_crc == primary.entries_crc) {
            Some(backup) => read(backup.entries_sector.get(), size as u64)? == entries,
            None => false,
        };
        Ok(home.map(|home| Self {
            sector_size,
            mbr,
            primary,
            primary_sector,
            array,
            home,
            backup,
            is_backup_sound,
        }))
    }

    /// The sectors that the backup takes.
    pub fn backup_length(&self) -> u64 {
        (self.array.len() as u64).div_ceil(self.sector_size) + 1
    }

    /// The sector before which all partitions must end, on a disk of so many.
    pub fn usable_end(&self, disk_sectors: u64) -> u64 {
        let most = disk_sectors.saturating_sub(self.backup_length());
        let is_same_disk = Some(self.primary.other_sector.get()) == disk_sectors.checked_sub(1);
        if is_same_disk { most.min(self.primary.last_usable.get().saturating_add(1)) } else { most }
    }

    /// Whether a hybrid MBR repeats the partition that starts there.
    pub fn is_in_mbr(&self, start: u64) -> bool {
        self.mbr.announces_gpt() && self.mbr.entries.iter().any(|it| repeats(it, start))
    }

    /// Where the partitions of a hybrid MBR start. The GPT may not have them all.
    pub fn starts_in_mbr(&self) -> impl Iterator<Item = u64> {
        let entries = self.mbr.entries.iter().filter(|_| self.mbr.announces_gpt());
        let partitions = entries.filter(|it| it.is_used() && it.type_code != MbrEntry::PROTECTIVE);
        partitions.map(|it| it.sectors_from(0).start)
    }

    /// The writes that have the partition at `start` end at `end`, on a disk of so many sectors.
    pub fn writes(&self, start: u64, end: u64, disk_sectors: u64) -> Writes {
        let (mut array, mut new) = (self.array.clone(), self.primary);
        let entries = &mut array[..new.entries_size() as usize];
        for bytes in entries.chunks_mut(new.entry_size.get() as usize) {
            if let Ok((entry, _)) = GptEntry::mut_from_prefix(bytes)
                && entry.is_used()
                && entry.first_sector.get() == start
            {
                entry.last_sector.set(end - 1);
            }
        }
        new.entries_crc.set(crc32fast::hash(entries));
        new.entries_sector.set(self.home);
        new.other_sector.set(disk_sectors - 1);
        new.last_usable.set(self.usable_end(disk_sectors).max(end) - 1);
        let mut writes = Writes::default();
        if new.as_bytes() != self.primary.as_bytes() || !self.is_backup_sound {
            self.switch(&mut writes, new, &array);
        }
        let mbr = self.new_mbr(start, end, disk_sectors);
        if mbr.as_bytes() != self.mbr.as_bytes() {
            writes.push(0, mbr.as_bytes());
        }
        writes
    }

    fn switch(&self, writes: &mut Writes, new: GptHeader, array: &[u8]) {
        let mut write = |sector: u64, bytes: &[u8]| writes.push(sector * self.sector_size, bytes);
        let leading_to = |header: GptHeader, entries: u64| {
            GptHeader { entries_sector: entries.into(), ..header }.stored_in(&self.primary_sector)
        };
        if self.primary.entries_sector.get() != self.home {
            write(self.home, &self.array);
            write(1, &leading_to(self.primary, self.home));
        }
        let last = new.other_sector.get();
        let backup_array = last + 1 - self.backup_length();
        let backup = GptHeader { this_sector: last.into(), other_sector: 1.into(), ..new };
        write(backup_array, array);
        write(last, &leading_to(backup, backup_array));
        write(1, &leading_to(new, backup_array));
        write(self.home, array);
        write(1, &leading_to(new, self.home));
        // A tool that searches for lost tables would find the old backup.
        let old_backup = self.backup.map(|it| it.this_sector.get());
        let behind_partitions = self.primary.last_usable.get().saturating_add(1)..backup_array;
        if let Some(sector) = old_backup.filter(|it| behind_partitions.contains(it)) {
            write(sector, &vec![0; self.sector_size as usize]);
        }
    }

    /// A protective entry that stands alone covers the disk.
    fn new_mbr(&self, start: u64, end: u64, disk_sectors: u64) -> Mbr {
        let mut mbr = self.mbr;
        let is_hybrid = mbr.entries.iter().filter(|it| it.is_used()).count() > 1;
        for entry in mbr.entries.iter_mut().filter(|_| self.mbr.announces_gpt()) {
            let is_protective = entry.type_code == MbrEntry::PROTECTIVE;
            if repeats(entry, start) && entry.sectors_from(0).end != end {
                entry.set_end(0, end, Tracks::USUAL);
            } else if is_protective && !is_hybrid && entry.sectors_from(0).end != disk_sectors {
                let last = entry.last;
                entry.set_end(0, disk_sectors, Tracks::USUAL);
                entry.last = if last.is_saturated() { last } else { entry.last };
            }
        }
        mbr
    }
}

fn repeats(entry: &MbrEntry, start: u64) -> bool {
    entry.is_used() && entry.sectors_from(0).start == start
}

/// The sector before the partitions that holds these `entries`, with any ends. It is not always
/// sector 2, since some boards have their boot loader there.
fn find_home(
    disk: Region,
    header: &GptHeader,
    entries: &[u8],
    sector_size: u64,
) -> Result<Option<u64>> {
    const END: usize = offset_of!(GptEntry, last_sector);
    let before_partitions = header.first_usable.get().saturating_mul(sector_size);
    let head = disk.read(0, before_partitions.min(FURTHEST_ENTRIES))?;
    let size = header.entry_size.get() as usize;
    let is_same = |(one, other): (&[u8], &[u8])| {
        one[..END] == other[..END] && one[END + 8..] == other[END + 8..]
    };
    let mut places =
        head.windows(entries.len().max(1)).step_by(sector_size as usize).zip(0..).skip(2);
    let home = places.find(|(bytes, _)| bytes.chunks(size).zip(entries.chunks(size)).all(is_same));
    Ok(home.map(|(_, sector)| sector))
}
