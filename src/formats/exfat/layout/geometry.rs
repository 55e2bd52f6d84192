//! Where everything on a volume lies, worked out from its boot sector:
//!
//! ```text
//! | main boot region | backup boot region | FAT | cluster 2 | cluster 3 | …
//! ```
//!
//! A `Geometry` exists only for values that passed validation, so arithmetic on it cannot overflow.

use std::ops::{Deref, RangeInclusive};

use super::boot::{BootSector, REGION_SECTORS};
use crate::cluster::{Cluster, Heap};
use crate::error::{Error, ErrorKind, Result};

/// Sectors have 512 to 4096 bytes.
pub(crate) const SECTOR_SHIFTS: RangeInclusive<u8> = 9..=12;
/// Clusters have at most 32 MiB.
pub(crate) const MAX_CLUSTER_SHIFT: u8 = 25;
/// The numbers of any further clusters would be the marks of the FAT.
pub(crate) const MAX_CLUSTERS: u32 = 0xFFFF_FFF5;
/// The specification recommends no more, and lets a driver refuse a volume that has.
pub(crate) const RECOMMENDED_CLUSTERS: u32 = (1 << 24) - 2;

/// Offsets are bytes from the start of the volume.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Geometry {
    pub sector_size: u32,
    pub heap: Heap,
    /// Where the first FAT starts.
    pub fat_offset: u64,
    pub fat_size: u64,
    pub fat_count: u8,
    /// Which FAT and which bitmap are in use: 0, or perhaps 1 on TexFAT.
    pub active_fat: u8,
    /// The first cluster of the root directory. It may be out of range.
    pub root: Cluster,
    /// What the boot sector claims. Some cameras claim more than their partition has.
    pub volume_size: u64,
}

impl Deref for Geometry {
    type Target = Heap;

    fn deref(&self) -> &Heap {
        &self.heap
    }
}

impl Geometry {
    /// Validates a boot sector. The checksum of its region is the caller's to check.
    pub fn parse(boot: &BootSector) -> Result<Self> {
        check_identity(boot)?;
        let (sector_size, cluster_size) = unit_sizes(boot)?;
        let bytes = |sectors: u32| u64::from(sectors) * u64::from(sector_size);
        let heap = Heap {
            data_offset: bytes(boot.cluster_heap_offset.get()),
            cluster_size,
            cluster_count: boot.cluster_count.get(),
        };
        let geometry = Self {
            sector_size,
            heap,
            fat_offset: bytes(boot.fat_offset.get()),
            fat_size: bytes(boot.fat_length.get()),
            fat_count: boot.fat_count,
            active_fat: (boot.fat_count == 2 && boot.has_flag(BootSector::ACTIVE_FAT)).into(),
            root: Cluster(boot.root_cluster.get()),
            volume_size: boot.volume_length.get().saturating_mul(sector_size.into()),
        };
        geometry.check_regions()?;
        Ok(geometry)
    }

    pub fn fat_copy_offset(&self, copy: u8) -> u64 {
        self.fat_offset + u64::from(copy) * self.fat_size
    }

    /// Where the FAT that is in use starts.
    pub fn active_fat_offset(&self) -> u64 {
        self.fat_copy_offset(self.active_fat)
    }

    /// TexFAT's two FATs are not mirrors but two versions, of which we can only read one.
    pub fn is_texfat(&self) -> bool {
        self.fat_count == 2
    }

    /// The bytes that the allocation bitmap needs.
    pub fn bitmap_size(&self) -> u64 {
        self.cluster_count.div_ceil(8).into()
    }

    /// The value for `PercentInUse` when `used` clusters are allocated.
    pub fn percent_in_use(&self, used: u32) -> u8 {
        (u64::from(used) * 100 / u64::from(self.cluster_count)).min(100) as u8
    }

    fn check_regions(&self) -> Result<()> {
        let (count, fats_end) = (self.cluster_count, self.fat_copy_offset(self.fat_count));
        let problem = if !(1..=2).contains(&self.fat_count) {
            format!("gives {} FATs, not 1 or 2", self.fat_count)
        } else if !(1..=MAX_CLUSTERS).contains(&count) {
            format!("gives {count} clusters, not 1 to {MAX_CLUSTERS}")
        } else if self.fat_offset < u64::from(2 * REGION_SECTORS * self.sector_size) {
            format!("puts the FAT at byte {}, inside the boot regions", self.fat_offset)
        } else if self.fat_size / 4 < u64::from(self.clusters().end) {
            format!("gives a FAT of {} bytes, too small for {count} clusters", self.fat_size)
        } else if self.data_offset < fats_end {
            let start = self.data_offset;
            format!("puts the clusters at byte {start}, before the FAT ends at byte {fats_end}")
        } else {
            return Ok(());
        };
        Err(invalid(&problem))
    }
}

fn invalid(problem: &str) -> Error {
    Error::new(ErrorKind::Unrecognized, format!("the boot sector {problem}"))
}

fn check_identity(boot: &BootSector) -> Result<()> {
    let [minor, major] = boot.revision.get().to_le_bytes();
    if boot.name != BootSector::NAME {
        Err(invalid("lacks the name EXFAT"))
    } else if boot.signature != BootSector::SIGNATURE {
        Err(invalid("lacks the signature 55 AA"))
    } else if boot.must_be_zero != [0; 53] {
        Err(invalid("has values in bytes 11 to 63, which exFAT leaves zero"))
    } else if major != 1 {
        Err(invalid(&format!("gives exFAT revision {major}.{minor:02}, and only 1 is known")))
    } else {
        Ok(())
    }
}

/// The bytes in a sector and in a cluster.
fn unit_sizes(boot: &BootSector) -> Result<(u32, u32)> {
    let sector_shift = boot.bytes_per_sector_shift;
    let cluster_shift = u32::from(sector_shift) + u32::from(boot.sectors_per_cluster_shift);
    if !SECTOR_SHIFTS.contains(&sector_shift) {
        Err(invalid(&format!("gives 2^{sector_shift} bytes a sector, not 512 to 4096")))
    } else if cluster_shift > MAX_CLUSTER_SHIFT.into() {
        Err(invalid(&format!("gives 2^{cluster_shift} bytes a cluster, more than 32 MiB")))
    } else {
        Ok((1 << sector_shift, 1 << cluster_shift))
    }
}
