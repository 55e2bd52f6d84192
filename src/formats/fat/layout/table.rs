//! The file allocation table: one entry for each cluster, naming the cluster that follows it.
//! The three widths differ here and nowhere else.

use std::fmt;
use std::ops::Range;

use crate::cluster::{Cluster, FatEntry, Run, same_sector};

/// The kind of a volume, named after the bits in an entry of its table.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum FatType {
    /// Floppies and other volumes of up to 4,084 clusters.
    Fat12,
    /// Volumes of up to 65,524 clusters.
    Fat16,
    /// Larger volumes; the root directory can grow.
    Fat32,
}

impl fmt::Display for FatType {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "FAT{}", self.bits())
    }
}

impl FatType {
    /// Its type in an MBR. Where there is a choice, this one means "address it by sector number".
    pub fn partition_type(self) -> u8 {
        match self {
            Self::Fat12 => 0x01,
            Self::Fat16 => 0x0E,
            Self::Fat32 => 0x0C,
        }
    }

    pub(crate) fn bits(self) -> u64 {
        match self {
            Self::Fat12 => 12,
            Self::Fat16 => 16,
            Self::Fat32 => 32,
        }
    }

    /// The bits of an entry that count, which is also the end-of-chain (EOC) mark that we write.
    /// The top four bits of a FAT32 entry are reserved, and must be kept.
    pub(crate) fn mask(self) -> u32 {
        match self {
            Self::Fat12 => 0xFFF,
            Self::Fat16 => 0xFFFF,
            Self::Fat32 => 0x0FFF_FFFF,
        }
    }

    pub(crate) fn max_clusters(self) -> u32 {
        self.mask() - 11
    }

    /// `ClnShutBitMask` is the bit of entry 1 that DOS clears while it has the volume in use.
    pub(crate) fn clean_bit(self) -> Option<u32> {
        (self != Self::Fat12).then_some(self.mask() / 2 + 1)
    }

    /// The bytes of a table that hold the entries of `run`.
    pub(crate) fn byte_range(self, run: Run) -> Range<u64> {
        let Range { start, end } = run.numbers();
        u64::from(start) * self.bits() / 8..(u64::from(end) * self.bits()).div_ceil(8)
    }

    /// Whether the entries of `cluster` and of `run` lie wholly within one sector of the FAT.
    pub(crate) fn shares_sector(self, cluster: Cluster, run: Run) -> bool {
        let (one, other) = (self.byte_range(Run::single(cluster)), self.byte_range(run));
        same_sector(one.start.min(other.start), one.end.max(other.end) - 1)
    }

    pub(crate) fn decode(self, value: u32) -> FatEntry {
        match value {
            0 => FatEntry::Free,
            _ if value >= self.mask() - 7 => FatEntry::End,
            _ if value == self.mask() - 8 => FatEntry::Bad,
            _ => FatEntry::Next(Cluster(value)),
        }
    }

    pub(crate) fn encode(self, entry: FatEntry) -> u32 {
        match entry {
            FatEntry::Free => 0,
            FatEntry::Next(cluster) => cluster.0,
            FatEntry::End => self.mask(),
            FatEntry::Bad => self.mask() - 8,
        }
    }

    /// The value for `cluster`, if `bytes`, which start at byte `base` of a table, hold it.
    #[inline]
    pub(crate) fn get(self, bytes: &[u8], base: u64, cluster: Cluster) -> Option<u32> {
        let (at, shift) = self.position(base, cluster)?;
        let field = bytes.get(at..)?;
        let word = match self {
            Self::Fat32 => u32::from_le_bytes(*field.first_chunk()?),
            _ => u16::from_le_bytes(*field.first_chunk()?).into(),
        };
        Some(word >> shift & self.mask())
    }

    /// The counterpart of [`get`](Self::get). It keeps the bits around the entry.
    #[inline]
    pub(crate) fn set(self, bytes: &mut [u8], base: u64, cluster: Cluster, value: u32) {
        let Some((at, shift)) = self.position(base, cluster) else { return };
        let (mask, value) = ((self.mask() << shift).to_le_bytes(), (value << shift).to_le_bytes());
        for (byte, (mask, value)) in bytes.iter_mut().skip(at).zip(mask.into_iter().zip(value)) {
            *byte = *byte & !mask | value & mask;
        }
    }

    /// The byte and the bit where an entry starts: odd FAT12 entries start in mid-byte.
    #[inline]
    fn position(self, base: u64, cluster: Cluster) -> Option<(usize, u64)> {
        let bit = u64::from(cluster.0) * self.bits();
        Some((usize::try_from((bit / 8).checked_sub(base)?).ok()?, bit % 8))
    }

    /// A few FAT12 entries lie in two sectors. For those, this gives the bits in the first sector.
    pub(crate) fn straddling_low_bits(self, cluster: Cluster) -> Option<u32> {
        let (at, shift) = self.position(0, cluster)?;
        ((at + 1) % crate::device::SECTOR_SIZE == 0).then_some(0xFF >> shift)
    }

    /// Whether the entry of `tail` still reads as an end mark if only its first sector's bits
    /// are those of a link to `next`.
    pub(crate) fn half_link_is_end(self, tail: Cluster, next: Cluster) -> bool {
        let mixture = |low_bits: u32| self.decode(self.mask() & !low_bits | next.0 & low_bits);
        self.straddling_low_bits(tail).is_none_or(|low_bits| mixture(low_bits) == FatEntry::End)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const BYTES: [u8; 12] = [0xF0, 0xFF, 0xFF, 3, 0x40, 0, 0xFF, 0x7F, 0xFF, 0xAB, 0xCD, 0xEF];

    fn values(fat_type: FatType) -> Vec<u32> {
        (0..).map_while(|number| fat_type.get(&BYTES, 0, Cluster(number))).collect()
    }

    #[test]
    fn the_same_bytes_read_at_each_width() {
        assert_eq!(values(FatType::Fat12), [0xFF0, 0xFFF, 3, 4, 0xFFF, 0xFF7, 0xDAB, 0xEFC]);
        assert_eq!(values(FatType::Fat16), [0xFFF0, 0x03FF, 0x0040, 0x7FFF, 0xABFF, 0xEFCD]);
        assert_eq!(values(FatType::Fat32), [0x03FF_FFF0, 0x0FFF_0040, 0x0FCD_ABFF]);
    }

    #[test]
    fn writing_an_entry_keeps_its_neighbours_and_the_top_bits() {
        let mut bytes = BYTES;
        FatType::Fat12.set(&mut bytes, 0, Cluster(3), 0x123);
        assert_eq!(bytes[3..7], [0x03, 0x30, 0x12, 0xFF]);
        FatType::Fat32.set(&mut bytes, 0, Cluster(2), 0);
        assert_eq!(bytes[8..], [0, 0, 0, 0xE0]);
    }

    #[test]
    fn eight_values_end_a_chain_and_one_is_bad() {
        assert!((0xFF8..=0xFFF).all(|value| FatType::Fat12.decode(value) == FatEntry::End));
        assert_eq!(FatType::Fat12.decode(0xFF7), FatEntry::Bad);
        assert_eq!(FatType::Fat16.decode(0xFF7), FatEntry::Next(Cluster(0xFF7)));
    }

    #[test]
    fn only_fat12_entries_straddle_sectors() {
        let straddlers = |fat_type: FatType| -> Vec<_> {
            (0..1100).filter_map(|n| Some((n, fat_type.straddling_low_bits(Cluster(n))?))).collect()
        };
        assert_eq!(straddlers(FatType::Fat12), [(341, 0xF), (682, 0xFF)]);
        assert_eq!(straddlers(FatType::Fat16), []);
    }
}
