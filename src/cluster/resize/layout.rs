//! Where the parts of a volume lie, and where they would at another size:
//!
//! ```text
//! | boot sectors, and what is skipped | FATs | a gap (exFAT), or the fixed root (FAT12/16) | heap
//! ```

use std::ops::{Range, RangeInclusive};

use crate::cluster::heap::Heap;

/// All sizes and offsets are bytes, and whole sectors.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Layout {
    pub size: u64,
    pub sector_size: u32,
    pub fat_offset: u64,
    pub fat_size: u64,
    pub fat_count: u8,
    /// How many bits an entry of the FAT has.
    pub entry_bits: u64,
    pub fixed_root_size: u64,
    pub heap: Heap,
}

/// What a volume's type allows.
pub(crate) struct Rules {
    /// The type, such as `FAT16`.
    pub name: String,
    pub clusters: RangeInclusive<u32>,
    pub sizes: RangeInclusive<u64>,
    /// The most that the boot sector can say of where the FATs start, and of how long each is.
    pub max_fat_offset: u64,
    pub max_fat_size: u64,
    /// How many FATs the volume has when it is done.
    pub fat_count: u8,
}

impl Layout {
    /// The bytes of a FAT that hold the entries up to cluster number `end`.
    pub fn entry_bytes(&self, end: u64) -> u64 {
        (end * self.entry_bits).div_ceil(8)
    }

    /// The least that a FAT for `clusters` takes.
    pub(super) fn fat_size_for(&self, clusters: u64) -> u64 {
        self.entry_bytes(clusters + 2).next_multiple_of(self.sector_size.into())
    }

    pub(super) fn fats(&self) -> impl Iterator<Item = Range<u64>> {
        let starts =
            (0..self.fat_count).map(|copy| self.fat_offset + u64::from(copy) * self.fat_size);
        starts.map(|start| start..start + self.fat_size)
    }

    /// The same heap, longer or shorter, if the FAT has room for that or can grow into a gap.
    pub(super) fn in_place(&self, size: u64) -> Option<Self> {
        let heap = self.heap_in(self.heap.data_offset..size);
        let fat_size = self.fat_size.max(self.fat_size_for(heap.cluster_count.into()));
        let room = self.heap.data_offset - self.fixed_root_size - self.fat_offset;
        let fits = fat_size == self.fat_size || (self.fat_count == 1 && fat_size <= room);
        fits.then_some(Self { size, fat_size, heap, ..*self })
    }

    /// One with `fat_count` new FATs, which lie behind the first `skipped` clusters of this one. Also
    /// returns how many clusters later its heap starts.
    pub(super) fn with_new_tables(&self, size: u64, fat_count: u8, skipped: u32) -> (Self, u64) {
        let (cluster_size, copies) = (u64::from(self.heap.cluster_size), u64::from(fat_count));
        let room = size.saturating_sub(self.heap.data_offset + self.heap.bytes_in(skipped));
        let clusters =
            u128::from(room) * 8 / u128::from(cluster_size * 8 + self.entry_bits * copies);
        let fat_size = self.fat_size_for((clusters as u64 + 1).min(u32::MAX.into()));
        let tables = copies * fat_size + self.fixed_root_size;
        let shift = u64::from(skipped) + tables.div_ceil(cluster_size);
        let start = self.heap.data_offset + shift * cluster_size;
        let heap = self.heap_in(start..size);
        (Self { size, fat_offset: start - tables, fat_size, fat_count, heap, ..*self }, shift)
    }

    /// The same volume with FATs no larger than it needs, if those fit behind the entries that the
    /// first FAT has in use. Also returns how many of its first clusters lie there too.
    pub(super) fn with_smaller_tables(&self) -> Option<(Self, u32)> {
        let (Heap { data_offset, cluster_count, .. }, cluster_size) =
            (self.heap, self.heap.bytes_in(1));
        let unused_start = self.fat_offset + self.fat_size_for(cluster_count.into());
        let unused_end = if self.fat_count == 1 {
            data_offset - self.fixed_root_size
        } else {
            self.fat_offset + self.fat_size
        };
        let room = data_offset.checked_sub(unused_start)?;
        let fat_size = self.fat_size_for(u64::from(cluster_count) + room / cluster_size + 1);
        let tables = u64::from(self.fat_count) * fat_size + self.fixed_root_size;
        let start = data_offset - room.checked_sub(tables)? / cluster_size * cluster_size;
        let heap = self.heap_in(start..self.size);
        let unused = u32::try_from(unused_end.checked_sub(start)? / cluster_size).ok()?;
        Some((Self { fat_offset: start - tables, fat_size, heap, ..*self }, unused))
    }

    /// The same volume with one FAT that takes the room of all.
    pub(super) fn with_one_fat(&self) -> Self {
        Self { fat_size: self.fat_size * u64::from(self.fat_count), fat_count: 1, ..*self }
    }

    fn heap_in(&self, bytes: Range<u64>) -> Heap {
        let count = bytes.end.saturating_sub(bytes.start) / u64::from(self.heap.cluster_size);
        Heap {
            data_offset: bytes.start,
            cluster_count: count.try_into().unwrap_or(u32::MAX),
            ..self.heap
        }
    }
}
