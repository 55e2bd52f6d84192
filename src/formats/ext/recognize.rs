//! Whether a stretch of a disk holds an ext volume, and whether that can be read here.

use zerocopy::little_endian::U32;

use super::backup::{Source, find_superblock};
use super::layout::entry::{self, Entry};
use super::layout::features::Feature;
use super::layout::geometry::Geometry;
use super::layout::group::Descriptor;
use super::layout::inode::{Flag, InodeFields};
use super::layout::parsing::structure_at;
use super::layout::superblock::Superblock;
use super::layout::units::InodeNumber;
use crate::device::SECTOR_SIZE;
use crate::error::Result;
use crate::jobs::recognition::{self, Recognition, Recognized};
use crate::partition::Region;
use crate::partition::signature::Signature;

const NO_BACKUP: &str = "and no backup in a usual place; try `e2fsck -b` on a copy, or `photorec`";

pub(super) fn recognize(region: Region) -> Result<Option<Recognition>> {
    let Some((superblock, source)) = find_superblock(region)? else { return Ok(remains(region)) };
    // `mke2fs` wipes the marks of other formats, so any that is here came later. Backups outlive
    // the next format, so without the first magic number any other format comes first.
    let has_magic = source == Source::First
        || region
            .read_as(Superblock::OFFSET)
            .is_ok_and(|it| it.is_some_and(|it: Superblock| it.is_plausible()));
    Ok(Some(Recognition {
        type_name: superblock.features().type_name(),
        is_certain: has_magic && Signature::detect(region)?.is_none(),
        kind: judge(&superblock, source),
    }))
}

/// A volume of one group has no backup. It is still known if its first descriptor leads to a root.
fn remains(region: Region) -> Option<Recognition> {
    let has_root = |block_size: u64| {
        let descriptor: Descriptor = region.read_as(block_size.max(2048)).ok()??;
        let table = u64::from(descriptor.bg_inode_table_lo) * block_size;
        let leads_to_root = |inode_size: u64| {
            let root: InodeFields = region.read_as(table + inode_size).ok()??;
            // The first block is in the first pointer, or else in the first extent.
            let at = if root.i_flags.get() & Flag::Extents as u32 == 0 { 0 } else { 20 };
            let first = u64::from(structure_at::<U32>(&root.i_block, at)?) * block_size;
            let dot = region.read(first, entry::SHORTEST as u64).ok()?;
            Entry::at(&dot, 0)
                .ok()
                .filter(|it| it.name == b"." && it.inode() == InodeNumber::ROOT)
                .map(drop)
        };
        [128, 256].into_iter().find_map(leads_to_root)
    };
    [1024, 2048, 4096].into_iter().find_map(has_root)?;
    let kind = Recognized::Unusable {
        description: "ext with a ruined superblock".to_owned(),
        advice: format!(", {NO_BACKUP}"),
    };
    Some(Recognition { type_name: "ext", is_certain: false, kind })
}

fn judge(superblock: &Superblock, source: Source) -> Recognized {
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
        Err(flaw) => {
            unusable(format!("{name} with a damaged superblock"), format!(" ({flaw}), {NO_BACKUP}"))
        }
        Ok(geometry) => Recognized::Volume(recognition::Superblock {
            name: "superblock",
            is_backup: source != Source::First,
            sector_size: SECTOR_SIZE as u32,
            volume_size: geometry.volume_size(),
            least_size: geometry.offset_of(geometry.descriptor_place(0).0.plus(1)),
            shortfall: None,
        }),
    }
}
