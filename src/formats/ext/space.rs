//! How much of a volume is free.

use super::disk::Disk;
use super::layout::features::Feature;
use crate::error::Result;

#[derive(Clone, Copy)]
pub(super) struct Free {
    pub blocks: u64,
    pub inodes: u64,
}

impl Disk {
    /// The superblock's counts are brought up to date only when the volume is unmounted.
    pub fn free(&self) -> Free {
        let (superblock, geometry) = (&self.superblock, &self.geometry);
        let counted = (!superblock.was_unmounted()).then(|| self.free_in_all_groups().ok());
        let Free { blocks, inodes } = counted.flatten().unwrap_or(Free {
            blocks: superblock.free_blocks_count(),
            inodes: superblock.s_free_inodes_count.get().into(),
        });
        Free {
            blocks: blocks.min(geometry.blocks_count),
            inodes: inodes.min(geometry.inodes_count.into()),
        }
    }

    pub fn free_in_all_groups(&self) -> Result<Free> {
        let (mut clusters, mut inodes) = (0_u64, 0);
        for group in 0..self.geometry.group_count {
            let descriptor = self.descriptor(group)?;
            clusters += u64::from(descriptor.free_clusters());
            inodes += u64::from(descriptor.free_inodes());
        }
        Ok(Free { blocks: clusters.saturating_mul(self.geometry.blocks_per_cluster), inodes })
    }

    /// How many files and directories there should be below the root, if that can be known. Some
    /// i-nodes rightly have no name: those of large attributes, and of files deleted while open.
    pub fn file_count(&self) -> Option<u64> {
        let (superblock, first) = (&self.superblock, self.geometry.first_ordinary_inode);
        let has_nameless = superblock.s_last_orphan != 0 || superblock.has(Feature::EA_INODE);
        if has_nameless || !superblock.was_unmounted() {
            return None;
        }
        let own = u64::from(first.0 - 1)
            + superblock.own_inodes().filter(|&it| it >= first).count() as u64;
        u64::from(self.geometry.inodes_count)
            .checked_sub(self.free_in_all_groups().ok()?.inodes + own)
    }

    /// The blocks that are not the format's own, or all of them if the superblock does not say.
    pub fn usable_blocks(&self) -> u64 {
        let overhead = u64::from(self.superblock.s_overhead_clusters.get());
        self.geometry.blocks_count.saturating_sub(overhead * self.geometry.blocks_per_cluster)
    }
}
