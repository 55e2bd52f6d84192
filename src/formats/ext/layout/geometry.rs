//! A volume is a row of *block groups* of one size. In the plainest form, each has these parts:
//!
//! ```text
//! | superblock | descriptors of all groups | block bitmap | i-node bitmap | i-node table | data |
//! ```
//!
//! Only some groups have the first two, and all but those of group 0 are backups. The next three
//! lie wherever the group's descriptor says, which with `flex_bg` is often another group.

use std::ops::Range;

use super::checksum::Crc32c;
use super::features::{Feature, Features};
use super::superblock::Superblock;
use super::units::{Block, InodeNumber};
use crate::error::{Result, damaged};

/// What revision 0 has in place of `s_inode_size` and `s_first_ino`.
pub(crate) const GOOD_OLD_INODE_SIZE: usize = 128;
const GOOD_OLD_FIRST_INO: u32 = 11;
const NARROW_DESCRIPTOR_SIZE: usize = 32;
const WIDE_DESCRIPTOR_SIZES: std::ops::RangeInclusive<usize> = 64..=1024;
/// Linux allows clusters of up to 1 GiB.
const LARGEST_LOG_CLUSTER_SIZE: u32 = 20;

/// The figures of a superblock, once they are known to fit together.
#[derive(Clone, Debug)]
pub(crate) struct Geometry {
    pub features: Features,
    pub block_size: u64,
    /// With `bigalloc`, the bitmaps count in clusters of several blocks. Everything else still
    /// counts in blocks.
    pub blocks_per_cluster: u64,
    pub blocks_count: u64,
    pub first_data_block: u64,
    pub blocks_per_group: u64,
    pub group_count: u32,
    pub inodes_count: u32,
    pub inodes_per_group: u32,
    pub inode_size: usize,
    pub first_ordinary_inode: InodeNumber,
    pub descriptor_size: usize,
    /// How many blocks of descriptors follow the superblock. Any others are placed by `meta_bg`.
    pub leading_descriptor_blocks: u64,
    /// `None` on a volume without `metadata_csum`.
    pub checksum_seed: Option<Crc32c>,
    backup_groups: [u32; 2],
}

impl Geometry {
    pub fn parse(superblock: &Superblock) -> Result<Self> {
        require(superblock.is_plausible(), "s_magic, s_log_block_size or s_rev_level is wrong")?;
        superblock.verify_checksum()?;
        let features = superblock.features();
        let block_size = 1024_u64 << superblock.s_log_block_size.get();
        let blocks_per_cluster = blocks_per_cluster(superblock)?;

        // One block of each bitmap covers a group.
        let blocks_per_group = u64::from(superblock.s_blocks_per_group.get());
        let fits = (1..=8 * block_size * blocks_per_cluster).contains(&blocks_per_group)
            && blocks_per_group.is_multiple_of(blocks_per_cluster);
        require(fits, format_args!("s_blocks_per_group is {blocks_per_group}"))?;
        let inodes_per_group = superblock.s_inodes_per_group.get();
        let fits = (1..=8 * block_size).contains(&inodes_per_group.into());
        require(fits, format_args!("s_inodes_per_group is {inodes_per_group}"))?;

        let first_data_block = u64::from(superblock.s_first_data_block.get());
        let fits = first_data_block == 0 || (first_data_block, blocks_per_cluster) == (1, 1);
        require(fits, format_args!("s_first_data_block is {first_data_block}"))?;
        let blocks_count = superblock.blocks_count();
        let fits = (2..1 << 48).contains(&blocks_count) && blocks_count < (1 << 63) / block_size;
        require(fits, format_args!("s_blocks_count is {blocks_count}"))?;
        let groups = (blocks_count - first_data_block).div_ceil(blocks_per_group);
        let inodes_count = superblock.s_inodes_count.get();
        require(
            groups.checked_mul(inodes_per_group.into()) == Some(inodes_count.into()),
            format_args!("s_inodes_count is {inodes_count}, not {groups} * {inodes_per_group}"),
        )?;

        let (inode_size, first_ino) = match superblock.s_rev_level.get() {
            0 => (GOOD_OLD_INODE_SIZE, GOOD_OLD_FIRST_INO),
            _ => (superblock.s_inode_size.get().into(), superblock.s_first_ino.get()),
        };
        let fits = (GOOD_OLD_INODE_SIZE..=block_size as usize).contains(&inode_size);
        require(
            fits && inode_size.is_power_of_two(),
            format_args!("s_inode_size is {inode_size}"),
        )?;
        require(first_ino >= GOOD_OLD_FIRST_INO, format_args!("s_first_ino is {first_ino}"))?;

        let descriptor_size = descriptor_size(superblock)?;
        let descriptor_blocks = groups.div_ceil(block_size / descriptor_size as u64);
        let leading_descriptor_blocks = match features.has(Feature::META_BG) {
            true => descriptor_blocks.min(superblock.s_first_meta_bg.get().into()),
            false => descriptor_blocks,
        };
        Ok(Self {
            features,
            block_size,
            blocks_per_cluster,
            blocks_count,
            first_data_block,
            blocks_per_group,
            group_count: inodes_count / inodes_per_group,
            inodes_count,
            inodes_per_group,
            inode_size,
            first_ordinary_inode: InodeNumber(first_ino),
            descriptor_size,
            leading_descriptor_blocks,
            checksum_seed: features.has(Feature::METADATA_CSUM).then(|| superblock.checksum_seed()),
            backup_groups: superblock.s_backup_bgs.map(Into::into),
        })
    }

    pub fn volume_size(&self) -> u64 {
        self.blocks_count * self.block_size
    }

    pub fn cluster_size(&self) -> u64 {
        self.blocks_per_cluster * self.block_size
    }

    pub fn offset_of(&self, block: Block) -> u64 {
        block.0.saturating_mul(self.block_size)
    }

    pub fn superblock_block(&self) -> Block {
        Block(Superblock::OFFSET / self.block_size)
    }

    /// Fails unless the `count` blocks from `first` lie between the superblock and the volume's end.
    pub fn check_blocks(&self, first: Block, count: u64) -> Result<()> {
        let (lowest, end) = (self.superblock_block().0 + 1, self.blocks_count);
        if first.0 >= lowest && first.plus(count).0 <= end {
            return Ok(());
        }
        let stray = if first.0 < lowest { first } else { Block(first.0.max(end)) };
        Err(damaged(format!("it leads to {stray}, which is outside {lowest} to {}", end - 1)))
    }

    pub fn blocks_of(&self, group: u32) -> Range<u64> {
        let start = self.first_data_block + u64::from(group) * self.blocks_per_group;
        start..self.blocks_count.min(start + self.blocks_per_group)
    }

    /// Where the group has the superblock or a backup of it.
    pub fn superblock_in(&self, group: u32) -> Option<Block> {
        let is_power_of = |base: u32| base.pow(group.ilog(base)) == group;
        let has_backup = match group {
            0 => return Some(self.superblock_block()),
            _ if self.features.has(Feature::SPARSE_SUPER2) => self.backup_groups.contains(&group),
            _ if self.features.has(Feature::SPARSE_SUPER) => [3, 5, 7].into_iter().any(is_power_of),
            _ => true,
        };
        has_backup.then(|| Block(self.blocks_of(group).start))
    }

    /// The first block of the group after any superblock.
    pub fn after_superblock_in(&self, group: u32) -> Block {
        self.superblock_in(group).map_or(Block(self.blocks_of(group).start), |it| it.plus(1))
    }

    pub fn descriptors_per_block(&self) -> u32 {
        (self.block_size / self.descriptor_size as u64) as u32
    }

    /// The block that has a group's descriptor, and the descriptor's offset in it.
    pub fn descriptor_place(&self, group: u32) -> (Block, usize) {
        let (index, within) =
            (group / self.descriptors_per_block(), group % self.descriptors_per_block());
        let block = match u64::from(index) < self.leading_descriptor_blocks {
            true => self.after_superblock_in(0).plus(index.into()),
            // With `meta_bg`, the block lies in the first of the groups that it describes.
            false => self.after_superblock_in(group - within),
        };
        (block, within as usize * self.descriptor_size)
    }

    /// The first blocks that have a backup of the one with a group's descriptor.
    pub fn descriptor_backups(&self, group: u32) -> Vec<Block> {
        let per_block = self.descriptors_per_block();
        let (index, first) = (u64::from(group / per_block), group - group % per_block);
        let exists = |&group: &u32| (1..self.group_count).contains(&group);
        if index >= self.leading_descriptor_blocks {
            // With `meta_bg`, they are in the second and the last group that the block describes.
            let groups = [1, per_block - 1].map(|within| first.saturating_add(within));
            return groups
                .into_iter()
                .filter(exists)
                .map(|it| self.after_superblock_in(it))
                .collect();
        }
        let groups = if self.features.has(Feature::SPARSE_SUPER2) {
            &self.backup_groups[..]
        } else {
            &[1, 3, 5, 7]
        };
        let superblocks =
            groups.iter().copied().filter(exists).filter_map(|it| self.superblock_in(it));
        superblocks.map(|block| block.plus(1 + index)).collect()
    }

    pub fn inode_table_blocks(&self) -> u64 {
        (u64::from(self.inodes_per_group) * self.inode_size as u64).div_ceil(self.block_size)
    }

    /// The group that has an i-node, and the i-node's offset in that group's table.
    pub fn inode_place(&self, number: InodeNumber) -> Result<(u32, u64)> {
        if !(1..=self.inodes_count).contains(&number.0) {
            return Err(damaged(format!("the volume has i-nodes 1 to {}", self.inodes_count)));
        }
        let index = number.0 - 1;
        let offset = u64::from(index % self.inodes_per_group) * self.inode_size as u64;
        Ok((index / self.inodes_per_group, offset))
    }
}

fn blocks_per_cluster(superblock: &Superblock) -> Result<u64> {
    if !superblock.has(Feature::BIGALLOC) {
        return Ok(1);
    }
    let (block, cluster) = (superblock.s_log_block_size.get(), superblock.s_log_cluster_size.get());
    let fits = (block..=LARGEST_LOG_CLUSTER_SIZE).contains(&cluster);
    require(fits, format_args!("s_log_cluster_size is {cluster}"))?;
    Ok(1 << (cluster - block))
}

fn descriptor_size(superblock: &Superblock) -> Result<usize> {
    if !superblock.has(Feature::IS_64BIT) {
        return Ok(NARROW_DESCRIPTOR_SIZE);
    }
    let size = usize::from(superblock.s_desc_size.get());
    let fits = WIDE_DESCRIPTOR_SIZES.contains(&size) && size.is_power_of_two();
    require(fits, format_args!("s_desc_size is {size}")).map(|()| size)
}

fn require(holds: bool, otherwise: impl std::fmt::Display) -> Result<()> {
    if holds { Ok(()) } else { Err(damaged(otherwise.to_string())) }
}
