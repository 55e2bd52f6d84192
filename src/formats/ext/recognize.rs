//! Whether a stretch of a disk holds an ext volume, and whether that can be read here.

use super::layout::features::Feature;
use super::layout::geometry::Geometry;
use super::layout::superblock::Superblock;
use crate::device::SECTOR_SIZE;
use crate::error::Result;
use crate::jobs::recognition::{self, Recognition, Recognized};
use crate::partition::Region;
use crate::partition::signature::Signature;

pub(super) fn recognize(region: Region) -> Result<Option<Recognition>> {
    let superblock = region.read_as::<Superblock>(Superblock::OFFSET)?;
    let Some(superblock) = superblock.filter(Superblock::is_plausible) else { return Ok(None) };
    Ok(Some(Recognition {
        type_name: superblock.features().type_name(),
        // `mke2fs` wipes the marks of other formats, so any that is here came later.
        is_certain: Signature::detect(region)?.is_none(),
        kind: judge(&superblock),
    }))
}

fn judge(superblock: &Superblock) -> Recognized {
    let unusable = |description, advice| Recognized::Unusable { description, advice };
    let (name, unreadable) =
        (superblock.features().type_name(), superblock.features().unreadable());
    let is_intact = superblock.verify_checksum().is_ok();
    match Geometry::parse(superblock) {
        _ if is_intact && superblock.has(Feature::JOURNAL_DEV) => unusable(
            "the journal of an ext volume (journal_dev)".to_owned(),
            "; there are no files in it, so name the volume itself".to_owned(),
        ),
        _ if is_intact && !unreadable.is_empty() => unusable(
            format!("{name} with the feature {}", unreadable.join(" and ")),
            ", which cannot be read here; try `mount -t ext4` or `debugfs`".to_owned(),
        ),
        Err(flaw) => unusable(
            format!("{name} with a damaged superblock"),
            format!(" ({flaw}); `e2fsck` restores it from a backup"),
        ),
        Ok(geometry) => Recognized::Volume(recognition::Superblock {
            is_backup: false,
            sector_size: SECTOR_SIZE as u32,
            volume_size: geometry.volume_size(),
            least_size: geometry.offset_of(geometry.descriptor_place(0).0.plus(1)),
            shortfall: None,
        }),
    }
}
