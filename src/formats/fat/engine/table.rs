//! Reading the FAT: one entry, one chain, or all of it.

use super::disk::Disk;
use crate::cluster::{Cluster, FatEntry, Run, Walk, walk};
use crate::device::SECTOR_SIZE;
use crate::error::{Error, ErrorKind, Result};

const SECTOR: u64 = SECTOR_SIZE as u64;

/// Reads entries of the FAT, keeping the last sectors at hand.
pub(crate) struct TableReader<'a> {
    disk: &'a Disk,
    /// `None` stands for the first copy that can be read.
    copy: Option<u8>,
    window: Vec<u8>,
    /// Where the window starts in the table.
    base: u64,
}

impl<'a> TableReader<'a> {
    const LARGEST_WINDOW: u64 = 64 << 10;

    /// Reads the active FAT.
    pub fn new(disk: &'a Disk) -> Self {
        Self::of_copy(disk, disk.geometry.live_fats().start)
    }

    pub fn of_copy(disk: &'a Disk, copy: u8) -> Self {
        Self { disk, copy: Some(copy), window: Vec::new(), base: 0 }
    }

    /// Reads the active FAT, but takes a sector that cannot be read from another copy.
    pub fn of_any_copy(disk: &'a Disk) -> Self {
        Self { copy: None, ..Self::new(disk) }
    }

    pub fn entry(&mut self, cluster: Cluster) -> Result<FatEntry> {
        Ok(self.disk.geometry.fat_type.decode(self.value(cluster)?))
    }

    /// The entry as a number, for the two reserved ones.
    pub fn value(&mut self, cluster: Cluster) -> Result<u32> {
        let fat_type = self.disk.geometry.fat_type;
        if let Some(value) = fat_type.get(&self.window, self.base, cluster) {
            return Ok(value);
        }
        self.move_window(cluster)?;
        let missing = || Error::new(ErrorKind::Damaged, format!("the FAT has no entry {cluster}"));
        fat_type.get(&self.window, self.base, cluster).ok_or_else(missing)
    }

    pub fn walk(&mut self, first: Cluster, limit: u32) -> Result<Walk> {
        let disk = self.disk;
        walk(&disk.geometry, first, limit, |cluster| self.entry(cluster))
    }

    /// The window grows while a chain runs straight on, and is small again after a jump.
    fn move_window(&mut self, cluster: Cluster) -> Result<()> {
        let geometry = &self.disk.geometry;
        let wanted = geometry.fat_type.byte_range(Run::single(cluster));
        let (base, length) = (wanted.start / SECTOR * SECTOR, self.window.len() as u64);
        let ahead = if base == self.base + length { 2 * length } else { 0 };
        let read_to = |end: u64| {
            let mut window = vec![0; end.min(geometry.fat_size).saturating_sub(base) as usize];
            let read = match self.copy {
                Some(it) => {
                    self.disk.read_metadata(&mut window, geometry.fat_copy_offset(it) + base)
                }
                None => self.disk.read_any_fat(&mut window, base),
            };
            read.map(|()| window)
        };
        let needed = wanted.end.next_multiple_of(SECTOR);
        let end = needed.max(base + ahead.min(Self::LARGEST_WINDOW));
        // A bad sector further on is no reason to fail.
        let window =
            read_to(end).or_else(|it| if end > needed { read_to(needed) } else { Err(it) })?;
        (self.window, self.base) = (window, base);
        Ok(())
    }
}

/// Goes through one copy of the FAT in order, in bulk and around the cache. Free clusters come in
/// whole runs, and every other cluster alone.
pub(crate) fn scan(disk: &Disk, copy: u8, visit: impl FnMut(Run, FatEntry)) -> Result<()> {
    scan_with(disk, copy, |bytes, offset| disk.read(bytes, offset), visit)
}

/// The same with another way to `read` bytes of the volume.
pub(super) fn scan_with(
    disk: &Disk,
    copy: u8,
    read: impl Fn(&mut [u8], u64) -> Result<()>,
    mut visit: impl FnMut(Run, FatEntry),
) -> Result<()> {
    const ENTRIES_PER_READ: u32 = 1 << 15;
    let geometry = &disk.geometry;
    let (fat_type, clusters) = (geometry.fat_type, geometry.clusters());
    let mut bytes = Vec::new();
    let mut free_since = clusters.start;
    for start in clusters.clone().step_by(ENTRIES_PER_READ as usize) {
        let part = Run::from(start..clusters.end.min(start + ENTRIES_PER_READ));
        let range = fat_type.byte_range(part);
        bytes.resize((range.end - range.start) as usize, 0);
        read(&mut bytes, geometry.fat_copy_offset(copy) + range.start)?;
        if bytes.iter().fold(0, |any, byte| any | byte) == 0 {
            continue;
        }
        for cluster in part.clusters() {
            let Some(value @ 1..) = fat_type.get(&bytes, range.start, cluster) else { continue };
            if free_since < cluster.0 {
                visit(Run::from(free_since..cluster.0), FatEntry::Free);
            }
            free_since = cluster.0 + 1;
            visit(Run::single(cluster), fat_type.decode(value));
        }
    }
    if free_since < clusters.end {
        visit(Run::from(free_since..clusters.end), FatEntry::Free);
    }
    Ok(())
}

/// Whether another copy of the FAT is unlike the first, as far as both can be read.
pub(super) fn copies_differ(disk: &Disk) -> bool {
    const BYTES_PER_READ: u64 = 256 << 10;
    let (geometry, copies) = (&disk.geometry, disk.geometry.live_fats());
    let table = geometry.fat_type.byte_range(Run::from(geometry.clusters()));
    table.clone().step_by(BYTES_PER_READ as usize).any(|start| {
        let mut parts = copies.clone().filter_map(|copy| {
            let mut bytes = vec![0; BYTES_PER_READ.min(table.end - start) as usize];
            disk.read(&mut bytes, geometry.fat_copy_offset(copy) + start).ok().map(|()| bytes)
        });
        parts.next().is_some_and(|first| parts.any(|other| other != first))
    })
}
