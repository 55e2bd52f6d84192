//! Whether a stretch of a disk holds an exFAT volume. Its partition type is that of NTFS too, so
//! only the boot regions can tell.

use super::disk::read_boot_region;
use super::layout::boot::{self, BootSector};
use super::layout::geometry::Geometry;
use super::layout::table::RESERVED_ENTRIES;
use crate::error::Result;
use crate::jobs::recognition::{Recognition, Recognized, Superblock};
use crate::partition::Region;

pub(super) const NAME: &str = "exFAT";

pub(super) fn recognize(region: Region) -> Result<Option<Recognition>> {
    if let Ok((_, geometry)) = read_boot_region(&region, boot::Region::Main) {
        return Ok(Some(Recognition {
            type_name: NAME,
            is_certain: true,
            kind: volume(&geometry, false),
        }));
    }
    let backup = read_boot_region(&region, boot::Region::Backup);
    let first =
        region.read_as::<BootSector>(0).or_else(|it| backup.as_ref().map(|_| None).or(Err(it)))?;
    let named = first.filter(|boot| boot.name == BootSector::NAME);
    let kind = match (backup, named) {
        // A backup alone may be left from an earlier life of the disk, unless its FAT is there too.
        (Ok((_, geometry)), _) if named.is_some() || has_fat(region, &geometry)? => {
            volume(&geometry, true)
        }
        (_, None) => return Ok(None),
        (_, Some(boot)) => match Geometry::parse(&boot) {
            // Only the checksums are wrong, which a repair may be able to correct.
            Ok(geometry) => volume(&geometry, false),
            Err(flaw) => Recognized::Unusable {
                description: format!("{NAME} with no usable boot sector"),
                advice: format!(" ({flaw})"),
            },
        },
    };
    Ok(Some(Recognition { type_name: NAME, is_certain: named.is_some(), kind }))
}

fn volume(geometry: &Geometry, is_backup: bool) -> Recognized {
    Recognized::Volume(Superblock {
        name: "boot sector",
        is_backup,
        sector_size: geometry.sector_size,
        volume_size: geometry.volume_size,
        least_size: geometry.fat_copy_offset(geometry.fat_count),
        shortfall: None,
    })
}

fn has_fat(region: Region, geometry: &Geometry) -> Result<bool> {
    Ok(region.read_as(geometry.fat_offset)? == Some(RESERVED_ENTRIES.map(u32::to_le_bytes)))
}
