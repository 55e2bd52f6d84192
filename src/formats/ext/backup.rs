//! Finding a superblock that can be used, if the first one cannot.

use super::layout::geometry::Geometry;
use super::layout::superblock::Superblock;
use crate::error::Result;
use crate::partition::Region;

/// The first groups that have a backup with `sparse_super`.
const GROUPS: [u64; 6] = [1, 3, 5, 7, 9, 25];
/// With large blocks, a group is smaller than its bitmap allows.
const MOST_BLOCKS_PER_GROUP: u64 = 65_528;

/// Where the superblock that counts is from.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Source {
    First,
    /// The first one is sound but for its magic number, as `wipefs` leaves it.
    Wiped,
    /// Linux does not keep a backup up to date, so its state and its counts are old.
    Backup {
        group: u64,
    },
}

impl Source {
    pub fn notice(self) -> Option<String> {
        let what = match self {
            Self::First => return None,
            Self::Wiped => {
                "the superblock has lost its magic number, and is used without it".into()
            }
            Self::Backup { group } => {
                format!("the superblock is ruined, so its backup in group {group} is used")
            }
        };
        Some(format!("{what}; `e2fsck` on a copy mends it"))
    }
}

/// The first superblock is returned if nothing is better, even where it has only the magic number.
pub(super) fn find_superblock(region: Region) -> Result<Option<(Superblock, Source)>> {
    let read = region.read_as::<Superblock>(Superblock::OFFSET);
    let first = read.as_ref().ok().copied().flatten();
    if let Some(first) = first {
        // What a checksum vouches for was meant, even if it cannot be read here.
        let is_meant = first.is_plausible() && first.is_vouched_for();
        if is_meant || Geometry::parse(&first).is_ok() {
            return Ok(Some((first, Source::First)));
        }
        let restored = Superblock { s_magic: Superblock::MAGIC.into(), ..first };
        if Geometry::parse(&restored).is_ok() {
            return Ok(Some((restored, Source::Wiped)));
        }
    }
    match find_backup(region, first.as_ref()) {
        None => Ok(read?.filter(Superblock::is_plausible).map(|first| (first, Source::First))),
        found => Ok(found),
    }
}

/// Tries the size of group that the `ruined` superblock has, and then the usual one for each size
/// of block.
fn find_backup(region: Region, ruined: Option<&Superblock>) -> Option<(Superblock, Source)> {
    let claimed = ruined.filter(|it| it.s_log_block_size.get() <= 6 && it.s_blocks_per_group != 0);
    let claimed = claimed.map(|it| {
        let [first, count] = [it.s_first_data_block, it.s_blocks_per_group].map(u64::from);
        (1024 << it.s_log_block_size.get(), first.min(1), count)
    });
    let usual = (0..=6).map(|log| 1024_u64 << log);
    let usual =
        usual.map(|size| (size, u64::from(size == 1024), MOST_BLOCKS_PER_GROUP.min(8 * size)));
    claimed.into_iter().chain(usual).find_map(|(block_size, first_block, blocks_per_group)| {
        let offset_of = |group| (first_block + group * blocks_per_group) * block_size;
        GROUPS.into_iter().find_map(|group| backup_at(region, group, offset_of(group)))
    })
}

/// A superblock may be that of a partition further in, so it must know its own place.
fn backup_at(region: Region, group: u64, offset: u64) -> Option<(Superblock, Source)> {
    let backup: Superblock = region.read_as(offset).ok()??;
    let geometry = Geometry::parse(&backup).ok()?;
    let place = geometry.superblock_in(group as u32).map(|block| geometry.offset_of(block));
    let is_here = u64::from(backup.s_block_group_nr) == group && place == Some(offset);
    is_here.then_some((backup, Source::Backup { group }))
}
