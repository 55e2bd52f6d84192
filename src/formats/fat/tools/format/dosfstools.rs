//! The layout that `mkfs.fat` 4.2 gives a volume.
//!
//! Build scripts have sizes that just hold their files in that layout, and boot ROMs have been
//! tested with no other. So under the names of `mkfs.fat` we choose what it would choose, even
//! where our own choice is better.

use super::boot_fields::FIXED_DISK_MEDIA;
use super::floppy::Floppy;
use super::parameters::{Layout, Parameters, Requested, SystemArea, USUAL_ROOT_ENTRIES};
use crate::device::exact_size;
use crate::error::Result;
use crate::formats::fat::layout::table::FatType;
use crate::jobs::formatting::{BootFields, Medium, invalid};

/// A volume of up to this many sectors is never aligned.
const MOST_UNALIGNED_SECTORS: u64 = 8192;
const LEAST_DATA_KIB: u64 = 32;
const LEAST_FAT32_CLUSTERS: u32 = 65_525;

/// Chooses as `mkfs.fat` would on this device.
#[derive(Clone, Copy)]
pub(super) struct Dosfstools(pub Medium);

/// What is settled before a type and a cluster size are tried.
struct Constraints {
    requested: Requested,
    size: u64,
    /// The sectors of the volume, which may end a little before its `size`.
    sectors: u64,
    root_sectors: u32,
    is_aligned: bool,
}

impl Dosfstools {
    /// The volume in `size` bytes, and `fields` with their defaults filled in.
    pub(super) fn choose(
        self,
        requested: Requested,
        mut fields: BootFields,
        size: u64,
    ) -> Result<(Parameters, BootFields)> {
        let (floppy, sector_size) = (self.floppy(), u64::from(requested.sector_size()));
        let usual_geometry = floppy.map(|it| (it.heads, it.sectors_per_track));
        let (_, track) = *fields
            .geometry
            .get_or_insert(usual_geometry.unwrap_or(geometry_for(self.0.size / sector_size)));
        fields.media.get_or_insert(floppy.map_or(FIXED_DISK_MEDIA, |it| it.media));

        let mut sectors = size / sector_size;
        if sectors > u32::MAX.into() {
            sectors = u32::MAX.into();
            log::warn!("a volume has at most {sectors} sectors, so the end stays unused");
        }
        if !requested.is_unaligned {
            sectors -= sectors % u64::from(track);
        }
        let usual_entries = floppy.map_or(USUAL_ROOT_ENTRIES, |it| it.root_entries.min(224));
        let root_entries = requested.root_entries.unwrap_or(usual_entries);
        let constraints = Constraints {
            requested,
            size,
            sectors,
            root_sectors: root_entries.div_ceil(requested.slots_per_sector()),
            is_aligned: !requested.is_unaligned && sectors > MOST_UNALIGNED_SECTORS,
        };
        let parameters = self.first_fitting(&constraints)?;
        if parameters.layout.fat_type == FatType::Fat32 {
            if requested.reserved_sectors == Some(1) {
                return Err(invalid("FAT32 needs at least 2 reserved sectors; one is for FSInfo"));
            }
            fields.backup_sector.get_or_insert(backup_sector(parameters.system_area.reserved));
        }
        Ok((parameters, fields))
    }

    /// Doubles the cluster size until a type fits.
    fn first_fitting(self, constraints: &Constraints) -> Result<Parameters> {
        let requested = &constraints.requested;
        let types = match requested.fat_type {
            Some(fat_type) => vec![fat_type],
            None if self.0.size >= 512 << 20 => vec![FatType::Fat32],
            None => vec![FatType::Fat12, FatType::Fat16],
        };
        let (least, most) = match requested.cluster_size {
            Some(size) => (size / requested.sector_size(), size / requested.sector_size()),
            None if types == [FatType::Fat32] => (self.fat32_cluster(requested.sector_size()), 128),
            None => (self.floppy().map_or(4, |it| it.cluster_size / 512), 128),
        };
        let mut counts = (least.ilog2()..=most.ilog2()).map(|shift| 1 << shift);
        let found =
            counts.find_map(|count| types.iter().find_map(|&it| constraints.with(it, count)));
        found.ok_or_else(|| {
            let types = Vec::from_iter(types.iter().map(FatType::to_string)).join(" or ");
            let more = if least == most { "" } else { " or more" };
            invalid(format!(
                "{} cannot hold {types} with clusters of {}{more}; change the size, -F or -s",
                exact_size(constraints.size),
                exact_size((least * requested.sector_size()).into())
            ))
        })
    }

    fn floppy(self) -> Option<Floppy> {
        Floppy::of_size(self.0.size >> 10 << 10)
            .filter(|_| self.0.size >= 360 << 10 && !self.0.is_fixed_disk)
    }

    /// The sectors in a cluster, after Microsoft's table for disks with sectors of 512 bytes.
    fn fat32_cluster(self, sector_size: u32) -> u32 {
        let mib = (self.0.size / u64::from(sector_size)).div_ceil(2048);
        let table = [(260, 1), (8 << 10, 8), (16 << 10, 16), (32 << 10, 32)];
        table.into_iter().find(|&(most, _)| mib <= most).map_or(64, |(_, count)| count)
    }
}

impl Constraints {
    /// The volume of this type with `per_cluster` sectors in a cluster, if there is one.
    fn with(&self, fat_type: FatType, per_cluster: u32) -> Option<Parameters> {
        let (requested, is_fat32) = (self.requested, fat_type == FatType::Fat32);
        let aligned = |it: u32| if self.is_aligned { it.next_multiple_of(per_cluster) } else { it };
        let reserved = aligned(requested.reserved_sectors.unwrap_or(if is_fat32 { 32 } else { 1 }));
        let root = if is_fat32 { 0 } else { aligned(self.root_sectors) };
        let shared = self.sectors.checked_sub((reserved + root).into())?;

        // The FATs and the data share what is left. Each cluster costs its own bits and an entry in
        // each FAT, which gives an estimate of their count that is never too low.
        let (fats, sector_bits) =
            (u64::from(requested.fat_count()), 8 * u64::from(requested.sector_size()));
        let entry_bits = fats * fat_type.bits();
        let estimate = (shared * sector_bits + 2 * entry_bits)
            / (u64::from(per_cluster) * sector_bits + entry_bits);
        let per_fat = aligned(((estimate + 2) * fat_type.bits()).div_ceil(sector_bits) as u32);
        let data = shared.checked_sub(fats * u64::from(per_fat))?;
        let clusters = (data / u64::from(per_cluster)) as u32;

        let least = match fat_type {
            FatType::Fat16 => 4087,
            FatType::Fat32 if requested.fat_type.is_none() => LEAST_FAT32_CLUSTERS,
            _ => 1,
        };
        let system_area_size = (self.sectors - data) * u64::from(requested.sector_size());
        let is_legal = (least..=fat_type.max_clusters()).contains(&clusters)
            && self.size >> 10 >= system_area_size.div_ceil(1024) + LEAST_DATA_KIB
            && u16::try_from(reserved.max(root * requested.slots_per_sector())).is_ok();
        let cluster_size = per_cluster * requested.sector_size();
        is_legal.then_some(Parameters {
            layout: Layout {
                least_fat: 0,
                requested,
                fat_type,
                cluster_size,
                floppy: None,
                root_slots: 0,
                start: 0,
            },
            system_area: SystemArea { reserved, per_fat, root },
            total_sectors: self.sectors as u32,
            clusters,
            is_trimmed: false,
        })
    }
}

/// The heads and the sectors on a track: as on SD cards up to 256 MiB, and above that as in a
/// BIOS's LBA-assisted translation.
fn geometry_for(sectors: u64) -> (u16, u16) {
    match sectors {
        ..=4096 => (2, 16),
        4097..=32_768 => (2, 32),
        32_769..=65_536 => (4, 32),
        65_537..=262_144 => (8, 32),
        262_145..=524_288 => (16, 32),
        _ => {
            let reaches = |&heads: &u16| sectors <= u64::from(heads) * 63 * 1024;
            ([16, 32, 64, 128].into_iter().find(reaches).unwrap_or(255), 63)
        }
    }
}

/// Sector 6 is the usual place. With fewer reserved sectors, the copies take the last ones.
fn backup_sector(reserved: u32) -> u16 {
    match reserved {
        7.. => 6,
        4..7 => reserved as u16 - 2,
        3 => 2,
        _ => 0,
    }
}
