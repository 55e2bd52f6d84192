//! Whether a stretch of a disk holds an NTFS volume, by its boot sector or the backup of that.

use super::layout::boot::BootSector;
use super::layout::geometry::Geometry;
use super::layout::record::RecordHeader;
use crate::error::Result;
use crate::jobs::recognition::{Recognition, Recognized, Superblock};
use crate::partition::Region;

pub(super) const NAME: &str = "NTFS";

/// The boot sector that counts.
pub(super) struct Boot {
    pub sector: BootSector,
    /// The error says why neither copy can be used.
    pub geometry: Result<Geometry>,
    pub is_backup: bool,
}

impl Boot {
    /// There is none unless one of the two copies has the name of NTFS.
    pub fn find(region: Region) -> Result<Option<Self>> {
        let first = region.read_as::<BootSector>(0)?.filter(BootSector::has_oem_id);
        let first = first.map(|sector| Self {
            sector,
            geometry: Geometry::parse(&sector),
            is_backup: false,
        });
        if first.as_ref().is_some_and(|boot| boot.leads_to_mft(region)) {
            return Ok(first);
        }
        let last_sectors = [512, 1024, 2048, 4096]
            .map(|size| (region.size / size).checked_sub(1).map(|it| it * size));
        let claimed = first.as_ref().and_then(|boot| boot.sector.backup_offset());
        let mut places = last_sectors.into_iter().chain([claimed]).flatten();
        Ok(places.find_map(|offset| Self::backup_at(region, offset)).or(first))
    }

    /// A backup may be left from an earlier life of the disk, so it must know its own place, and
    /// its MFT must still be there. The last sectors of a failing disk may not read.
    fn backup_at(region: Region, offset: u64) -> Option<Self> {
        let sector: BootSector = region.read_as(offset).ok()??;
        let backup = Self { sector, geometry: Geometry::parse(&sector), is_backup: true };
        (sector.backup_offset() == Some(offset) && backup.leads_to_mft(region)).then_some(backup)
    }

    fn leads_to_mft(&self, region: Region) -> bool {
        let has_record = |at| region.read_as(at).is_ok_and(|it| it == Some(RecordHeader::MAGIC));
        self.geometry
            .as_ref()
            .is_ok_and(|it| has_record(it.mft_offset) || has_record(it.mirror_offset))
    }
}

pub(super) fn recognize(region: Region) -> Result<Option<Recognition>> {
    let Some(Boot { geometry, is_backup, .. }) = Boot::find(region)? else { return Ok(None) };
    let is_certain = !is_backup || region.read_as(0)?.is_some_and(|it: BootSector| it.has_oem_id());
    let kind = match geometry {
        Ok(geometry) => Recognized::Volume(superblock(&geometry, is_backup, region.size)),
        Err(flaw) => Recognized::Unusable {
            description: format!("{NAME} with no usable boot sector"),
            advice: format!(" ({flaw}); rebuild the boot sector of a copy with `testdisk`"),
        },
    };
    Ok(Some(Recognition { type_name: NAME, is_certain, kind }))
}

fn superblock(geometry: &Geometry, is_backup: bool, room: u64) -> Superblock {
    // An image that Windows makes of a volume ends before the backup, and lacks nothing that counts.
    let with_backup = geometry.volume_size + u64::from(geometry.sector_size);
    Superblock {
        name: "boot sector",
        is_backup,
        sector_size: geometry.sector_size,
        volume_size: if room >= with_backup { with_backup } else { geometry.volume_size },
        least_size: geometry.mft_offset + geometry.record_size,
        shortfall: None,
    }
}
