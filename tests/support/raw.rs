//! An image's bytes, read and patched without the engine under test.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::Path;

/// A volume that starts at byte 0 and has a BPB. Offsets are in bytes.
pub struct Raw {
    file: File,
    pub bits: u64,
    pub fat_offset: u64,
    pub fat_size: u64,
    pub fat_count: u64,
    pub data_offset: u64,
    pub cluster_size: u64,
    pub cluster_count: u32,
    /// Where the root directory starts.
    pub root_offset: u64,
}

impl Raw {
    pub fn open(path: &Path) -> Self {
        let file = File::options().read(true).write(true).open(path).unwrap();
        let field = |offset, length| read_number(&file, offset, length);
        let either = |short, long| if short != 0 { short } else { long };
        let sector = field(11, 2);
        let (fat_offset, fat_count) = (field(14, 2) * sector, field(16, 1));
        let fat_size = either(field(22, 2), field(36, 4)) * sector;
        let tables_end = fat_offset + fat_count * fat_size;
        let data_offset = tables_end + (field(17, 2) * 32).next_multiple_of(sector);
        let cluster_size = field(13, 1) * sector;
        let cluster_count =
            (either(field(19, 2), field(32, 4)) * sector - data_offset) / cluster_size;
        let (bits, root_offset) = match (field(22, 2), cluster_count) {
            (0, _) => (32, data_offset + (field(44, 4) - 2) * cluster_size),
            (_, ..4085) => (12, tables_end),
            _ => (16, tables_end),
        };
        let cluster_count = cluster_count as u32;
        Self {
            file,
            bits,
            fat_offset,
            fat_size,
            fat_count,
            data_offset,
            cluster_size,
            cluster_count,
            root_offset,
        }
    }

    pub fn read(&self, offset: u64, length: usize) -> Vec<u8> {
        let mut bytes = vec![0; length];
        self.file.read_exact_at(&mut bytes, offset).unwrap();
        bytes
    }

    pub fn write(&self, offset: u64, bytes: &[u8]) {
        self.file.write_all_at(bytes, offset).unwrap();
    }

    /// A little-endian number of `length` bytes.
    pub fn number(&self, offset: u64, length: usize) -> u64 {
        read_number(&self.file, offset, length)
    }

    pub fn cluster_offset(&self, cluster: u32) -> u64 {
        self.data_offset + u64::from(cluster - 2) * self.cluster_size
    }

    /// The highest value of a FAT entry, which ends a chain.
    pub fn end_mark(&self) -> u32 {
        (1 << self.bits.min(28)) - 1
    }

    pub fn fat(&self, cluster: u32) -> u32 {
        self.fat_in(0, cluster)
    }

    pub fn fat_in(&self, copy: u64, cluster: u32) -> u32 {
        let (offset, shift) = self.fat_position(copy, cluster);
        (self.number(offset, 4) as u32 >> shift) & self.end_mark()
    }

    /// Sets an entry in every copy.
    pub fn set_fat(&self, cluster: u32, value: u32) {
        (0..self.fat_count).for_each(|copy| self.set_fat_in(copy, cluster, value));
    }

    pub fn set_fat_in(&self, copy: u64, cluster: u32, value: u32) {
        let (offset, shift) = self.fat_position(copy, cluster);
        let word = self.number(offset, 4) as u32 & !(self.end_mark() << shift) | value << shift;
        self.write(offset, &word.to_le_bytes());
    }

    /// The clusters of a sound chain; none for cluster 0.
    pub fn chain(&self, first: u32) -> Vec<u32> {
        let is_cluster = |cluster: &u32| (2..self.cluster_count + 2).contains(cluster);
        std::iter::successors(Some(first).filter(is_cluster), |&it| {
            Some(self.fat(it)).filter(is_cluster)
        })
        .take(self.cluster_count as usize)
        .collect()
    }

    /// The offset of the short entry with these 11 bytes, within 512 slots of `directory`.
    #[track_caller]
    pub fn entry_in(&self, directory: u64, name: &[u8; 11]) -> u64 {
        let found =
            (0..512).map(|slot| directory + slot * 32).find(|&at| self.read(at, 11) == name);
        found.unwrap_or_else(|| panic!("no entry {:?}", String::from_utf8_lossy(name)))
    }

    /// The offset of a short entry in the root.
    #[track_caller]
    pub fn entry(&self, name: &[u8; 11]) -> u64 {
        self.entry_in(self.root_offset, name)
    }

    pub fn first_cluster(&self, entry: u64) -> u32 {
        let high = if self.bits == 32 { self.number(entry + 20, 2) } else { 0 };
        (high << 16 | self.number(entry + 26, 2)) as u32
    }

    pub fn set_first_cluster(&self, entry: u64, cluster: u32) {
        self.write(entry + 20, &cluster.to_le_bytes()[2..]);
        self.write(entry + 26, &cluster.to_le_bytes()[..2]);
    }

    /// The offset of the boot sector's byte whose lowest bit is the dirty flag.
    pub fn state_offset(&self) -> u64 {
        if self.bits == 32 { 0x41 } else { 0x25 }
    }

    pub fn is_dirty(&self) -> bool {
        self.number(self.state_offset(), 1) & 1 == 1
    }

    fn fat_position(&self, copy: u64, cluster: u32) -> (u64, u64) {
        let bit = u64::from(cluster) * self.bits;
        (self.fat_offset + copy * self.fat_size + bit / 8, bit % 8)
    }
}

fn read_number(file: &File, offset: u64, length: usize) -> u64 {
    let mut bytes = [0; 8];
    file.read_exact_at(&mut bytes[..length], offset).unwrap();
    u64::from_le_bytes(bytes)
}
