//! The arithmetic of a new volume: from a type, a cluster size and a length to its BPB's numbers.

use std::ops::RangeInclusive;

use super::floppy::Floppy;
use crate::cluster::SLOT_SIZE;
use crate::cluster::new_volume::{check_unit_sizes, check_value};
use crate::error::Result;
use crate::formats::fat::layout::table::FatType;

/// Flash memory and the host's page cache work in blocks of at least this size.
const LEAST_ALIGNMENT: u32 = 4096;
pub(super) const USUAL_ROOT_ENTRIES: u32 = 512;
/// FAT32 reserves at least the boot sector, FSInfo, and a copy of each.
pub(super) const LEAST_FAT32_RESERVED: u32 = 4;
/// An SD card reserves three boot sectors, and from sector 6 on their copies.
const SD_FAT32_RESERVED: u32 = 9;

/// What the user has decided. The rest is ours to choose.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Requested {
    pub fat_type: Option<FatType>,
    pub sector_size: Option<u32>,
    pub cluster_size: Option<u32>,
    pub fat_count: Option<u32>,
    pub root_entries: Option<u32>,
    pub reserved_sectors: Option<u32>,
    pub is_unaligned: bool,
    pub boundary_unit: Option<u32>,
    pub grow_to: Option<u64>,
}

/// One way to lay a volume out, whatever its length.
#[derive(Clone, Copy, Debug)]
pub(super) struct Layout {
    pub requested: Requested,
    pub fat_type: FatType,
    pub cluster_size: u32,
    pub floppy: Option<Floppy>,
    /// The slots that a fixed root should have at least.
    pub root_slots: u32,
    /// The byte of its disk where the volume starts.
    pub start: u64,
    /// The sectors that a FAT has at least.
    pub least_fat: u32,
}

/// The system area is all that lies before the first cluster. Its parts are counted in sectors.
#[derive(Clone, Copy, Debug)]
pub(super) struct SystemArea {
    pub reserved: u32,
    pub per_fat: u32,
    pub root: u32,
}

/// The numbers of a volume that has a layout and a length.
#[derive(Clone, Copy, Debug)]
pub(super) struct Parameters {
    pub layout: Layout,
    pub system_area: SystemArea,
    pub total_sectors: u32,
    pub clusters: u32,
    /// Whether the volume ends before the size that it was given, to keep its count of clusters legal.
    pub is_trimmed: bool,
}

/// The counts of clusters that every driver takes for this type. The limits on paper are 4,085 and
/// 65,525, but drivers differ by a few around each.
pub(super) fn safe_clusters(fat_type: FatType) -> RangeInclusive<u32> {
    match fat_type {
        FatType::Fat12 => 1..=4078,
        FatType::Fat16 => 4087..=65_509,
        FatType::Fat32 => 65_541..=FatType::Fat32.max_clusters() - 16,
    }
}

impl Requested {
    pub fn sector_size(&self) -> u32 {
        self.sector_size.unwrap_or(512)
    }

    pub fn fat_count(&self) -> u32 {
        self.fat_count.unwrap_or(2)
    }

    pub fn slots_per_sector(&self) -> u32 {
        self.sector_size() / SLOT_SIZE as u32
    }

    /// The most entries that fill whole sectors and fit the BPB's 16 bits.
    fn most_root_entries(&self) -> u32 {
        (1 << 16) - self.slots_per_sector()
    }

    /// Refuses sizes that no volume can have.
    pub fn check_sizes(&self) -> Result<()> {
        check_unit_sizes(self.sector_size(), self.cluster_size, |sector| 128 * sector)
    }

    /// Refuses those too, and counts that some drivers do not accept.
    pub fn check(&self) -> Result<()> {
        self.check_sizes()?;
        check_value("a count of FATs", self.fat_count, |count| count.clamp(1, 2))?;
        check_value("a count of root entries", self.root_entries, |count| {
            count.clamp(1, self.most_root_entries()).next_multiple_of(self.slots_per_sector())
        })?;
        let is_fat32 = self.fat_type == Some(FatType::Fat32);
        check_value("a count of reserved sectors", self.reserved_sectors, |count| {
            count.clamp(if is_fat32 { LEAST_FAT32_RESERVED } else { 1 }, u16::MAX.into())
        })
    }
}

impl Layout {
    /// This layout with the FATs of the size that it is to grow to, unless it cannot have that size.
    pub fn ready_to_grow(self) -> Option<Self> {
        let Some(size) = self.requested.grow_to else { return Some(self) };
        let later = self.in_size(size).ok().filter(|it| !it.is_trimmed)?;
        Some(Self { least_fat: later.system_area.per_fat, ..self })
    }

    /// The volume of this layout in `size` bytes, or the count of clusters that rules it out.
    pub fn in_size(self, size: u64) -> std::result::Result<Parameters, u64> {
        let available = size / u64::from(self.requested.sector_size());
        // 2 TiB is one sector more than the BPB can count.
        let sectors = if available >> 11 == 1 << 21 { u32::MAX.into() } else { available };
        let clusters_after = |system_area: SystemArea| {
            sectors.saturating_sub(self.length_of(system_area))
                / u64::from(self.sectors_per_cluster())
        };
        let safe = safe_clusters(self.fat_type);
        let most = u64::from(*safe.end());
        // A longer FAT leaves fewer clusters, so bisect for the shortest that has an entry for each.
        let (mut low, mut high) = (1, self.fat_sectors_for(most));
        while low < high {
            let middle = (low + high) / 2;
            if self.fat_sectors_for(clusters_after(self.system_area(middle))) <= middle {
                high = middle;
            } else {
                low = middle + 1;
            }
        }
        let (system_area, fitting) = (self.system_area(low), clusters_after(self.system_area(low)));
        let (clusters, is_trimmed) = (fitting.min(most) as u32, fitting > most);
        let total = if is_trimmed { self.sectors_with(system_area, clusters) } else { sectors };
        match u32::try_from(total) {
            Ok(total_sectors) if safe.contains(&clusters) && fitting <= most + most / 64 => {
                Ok(Parameters { layout: self, system_area, total_sectors, clusters, is_trimmed })
            }
            _ => Err(fitting),
        }
    }

    /// The least bytes in which this layout has `clusters` clusters, if it can have so many.
    pub fn size_with(self, clusters: u64) -> Option<u64> {
        let safe = safe_clusters(self.fat_type);
        let clusters =
            u32::try_from(clusters).ok().filter(|it| it <= safe.end())?.max(*safe.start());
        let sectors =
            self.sectors_with(self.system_area(self.fat_sectors_for(clusters.into())), clusters);
        Some(sectors * u64::from(self.requested.sector_size()))
    }

    pub fn sectors_per_cluster(&self) -> u32 {
        self.cluster_size / self.requested.sector_size()
    }

    /// The slots of the fixed root, before any are added to align the data.
    pub fn root_entries(&self) -> u32 {
        let requested = &self.requested;
        let roomy = self.root_slots.clamp(USUAL_ROOT_ENTRIES, requested.most_root_entries());
        let entries =
            requested.root_entries.or(self.floppy.map(|it| it.root_entries)).unwrap_or(roomy);
        if self.fat_type == FatType::Fat32 { 0 } else { entries }
    }

    fn fat_sectors_for(&self, clusters: u64) -> u32 {
        let bits = (clusters + 2).saturating_mul(self.fat_type.bits());
        u32::try_from(bits.div_ceil(8 * u64::from(self.requested.sector_size())))
            .unwrap_or(u32::MAX)
    }

    fn sectors_with(&self, system_area: SystemArea, clusters: u32) -> u64 {
        self.length_of(system_area) + u64::from(clusters) * u64::from(self.sectors_per_cluster())
    }

    fn length_of(&self, system_area: SystemArea) -> u64 {
        u64::from(
            system_area.reserved
                + self.requested.fat_count() * system_area.per_fat
                + system_area.root,
        )
    }

    /// The system area with FATs of `per_fat` sectors, padded in a part that the user has left open.
    fn system_area(&self, per_fat: u32) -> SystemArea {
        let (requested, is_fat32) = (&self.requested, self.fat_type == FatType::Fat32);
        let usual =
            if is_fat32 { requested.boundary_unit.map_or(32, |_| SD_FAT32_RESERVED) } else { 1 };
        let (reserved, per_fat) =
            (requested.reserved_sectors.unwrap_or(usual), per_fat.max(self.least_fat));
        let root = self.root_entries().div_ceil(requested.slots_per_sector());
        let system_area = SystemArea { reserved, per_fat, root };
        let padding = self.padding_after(system_area);
        let root_has_room = (root + padding) * requested.slots_per_sector() < 1 << 16;
        if requested.reserved_sectors.is_none() {
            SystemArea { reserved: reserved + padding, ..system_area }
        } else if !is_fat32 && requested.root_entries.is_none() && root_has_room {
            SystemArea { root: root + padding, ..system_area }
        } else if padding.is_multiple_of(requested.fat_count()) {
            SystemArea { per_fat: per_fat + padding / requested.fat_count(), ..system_area }
        } else {
            system_area
        }
    }

    /// The sectors that would put each cluster on a multiple of its size, counted on the disk.
    fn padding_after(&self, system_area: SystemArea) -> u32 {
        if self.requested.is_unaligned || self.floppy.is_some() {
            return 0;
        }
        let sector_size = u64::from(self.requested.sector_size());
        let end = self.start + self.length_of(system_area) * sector_size;
        let unit = self.requested.boundary_unit.unwrap_or(LEAST_ALIGNMENT);
        let aligned = end.next_multiple_of(self.cluster_size.max(unit).into());
        ((aligned - end) / sector_size) as u32
    }
}

impl Parameters {
    pub fn root_entries(&self) -> u32 {
        self.system_area.root * self.layout.requested.slots_per_sector()
    }
}
