//! The superblock: 1024 bytes that start at byte 1024, whatever the size of a block.

use std::mem::offset_of;

use uuid::Uuid;
use zerocopy::little_endian::{U16, U32};
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

use super::checksum::{self, Crc32c};
use super::features::{Feature, Features};
use super::units::{InodeNumber, join};
use crate::error::Result;

#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
pub(crate) struct Superblock {
    pub s_inodes_count: U32,
    pub s_blocks_count_lo: U32,
    /// The blocks that only root may use.
    pub s_r_blocks_count_lo: U32,
    pub s_free_blocks_count_lo: U32,
    pub s_free_inodes_count: U32,
    /// Where group 0 starts: 1 if that is the superblock's block and there is no `bigalloc`, or 0.
    pub s_first_data_block: U32,
    /// A block has 1024 << this many bytes.
    pub s_log_block_size: U32,
    pub s_log_cluster_size: U32,
    pub s_blocks_per_group: U32,
    pub s_clusters_per_group: U32,
    pub s_inodes_per_group: U32,
    pub s_mtime: U32,
    pub s_wtime: U32,
    pub s_mnt_count: U16,
    pub s_max_mnt_count: U16,
    pub s_magic: U16,
    pub s_state: U16,
    pub s_errors: U16,
    pub s_minor_rev_level: U16,
    pub s_lastcheck: U32,
    pub s_checkinterval: U32,
    pub s_creator_os: U32,
    pub s_rev_level: U32,
    pub s_def_resuid: U16,
    pub s_def_resgid: U16,
    /// The i-nodes before this are the format's own. Revision 0 has neither this nor the next.
    pub s_first_ino: U32,
    pub s_inode_size: U16,
    pub s_block_group_nr: U16,
    pub s_feature_compat: U32,
    pub s_feature_incompat: U32,
    pub s_feature_ro_compat: U32,
    pub s_uuid: [u8; 16],
    pub s_volume_name: [u8; 16],
    pub s_last_mounted: [u8; 64],
    pub s_algorithm_usage_bitmap: U32,
    pub s_prealloc_blocks: u8,
    pub s_prealloc_dir_blocks: u8,
    /// Room after the descriptors, for those of the groups that growing the volume would add.
    pub s_reserved_gdt_blocks: U16,
    pub s_journal_uuid: [u8; 16],
    /// This is 0 if the journal is on another device.
    pub s_journal_inum: U32,
    pub s_journal_dev: U32,
    pub s_last_orphan: U32,
    pub s_hash_seed: [U32; 4],
    pub s_def_hash_version: u8,
    pub s_jnl_backup_type: u8,
    pub s_desc_size: U16,
    pub s_default_mount_opts: U32,
    pub s_first_meta_bg: U32,
    pub s_mkfs_time: U32,
    pub s_jnl_blocks: [U32; 17],
    pub s_blocks_count_hi: U32,
    pub s_r_blocks_count_hi: U32,
    pub s_free_blocks_count_hi: U32,
    pub s_min_extra_isize: U16,
    pub s_want_extra_isize: U16,
    pub s_flags: U32,
    pub s_raid_stride: U16,
    pub s_mmp_update_interval: U16,
    pub s_mmp_block: [U32; 2],
    pub s_raid_stripe_width: U32,
    pub s_log_groups_per_flex: u8,
    pub s_checksum_type: u8,
    /// Statistics, snapshots, the first and the last error, and default mount options.
    pub s_encryption_level_to_s_mount_opts: [u8; 202],
    pub s_usr_quota_inum: U32,
    pub s_grp_quota_inum: U32,
    /// How much the format's own structures take, or 0 if nobody has counted.
    pub s_overhead_clusters: U32,
    pub s_backup_bgs: [U32; 2],
    pub s_encrypt_algos: [u8; 4],
    pub s_encrypt_pw_salt: [u8; 16],
    pub s_lpf_ino: U32,
    pub s_prj_quota_inum: U32,
    pub s_checksum_seed: U32,
    pub s_wtime_hi_to_s_last_error_errcode: [u8; 8],
    pub s_encoding: U16,
    pub s_encoding_flags: U16,
    pub s_orphan_file_inum: U32,
    pub s_reserved: [U32; 94],
    pub s_checksum: U32,
}

const _: () = assert!(size_of::<Superblock>() == 1024);
const _: () = assert!(offset_of!(Superblock, s_flags) == 0x160);
const _: () = assert!(offset_of!(Superblock, s_checksum_seed) == 0x270);

impl Superblock {
    pub const OFFSET: u64 = 1024;
    pub const MAGIC: u16 = 0xEF53;
    const LARGEST_LOG_BLOCK_SIZE: u32 = 6;
    /// The bits of `s_state`.
    const VALID_FS: u16 = 1;
    const ERROR_FS: u16 = 2;

    /// The magic number has only two bytes, so the block size and the revision must make sense too.
    pub fn is_plausible(&self) -> bool {
        self.s_magic == Self::MAGIC
            && self.s_log_block_size.get() <= Self::LARGEST_LOG_BLOCK_SIZE
            && self.s_rev_level.get() <= 1
    }

    pub fn features(&self) -> Features {
        Features {
            compat: self.s_feature_compat.get(),
            incompat: self.s_feature_incompat.get(),
            ro_compat: self.s_feature_ro_compat.get(),
        }
    }

    pub fn has(&self, feature: Feature) -> bool {
        self.features().has(feature)
    }

    pub fn verify_checksum(&self) -> Result<()> {
        if !self.has(Feature::METADATA_CSUM) {
            return Ok(());
        }
        let summed = &self.as_bytes()[..offset_of!(Self, s_checksum)];
        checksum::verify(self.s_checksum, Crc32c::START.add(summed).0)
    }

    /// Whether it has a checksum, and that is right.
    pub fn is_vouched_for(&self) -> bool {
        self.has(Feature::METADATA_CSUM) && self.verify_checksum().is_ok()
    }

    /// The i-nodes that it leads to itself. They need no name, and not all are reserved ones.
    pub fn own_inodes(&self) -> impl Iterator<Item = InodeNumber> + use<> {
        let quotas = [self.s_usr_quota_inum, self.s_grp_quota_inum, self.s_prj_quota_inum];
        let all = [self.s_journal_inum, self.s_orphan_file_inum].into_iter().chain(quotas);
        all.filter(|&number| number != 0).map(|number| InodeNumber(number.get()))
    }

    /// What the other sums of the volume go on from. It is stored if the UUID may have changed.
    pub fn checksum_seed(&self) -> Crc32c {
        match self.has(Feature::CSUM_SEED) {
            true => Crc32c(self.s_checksum_seed.get()),
            false => Crc32c::START.add(&self.s_uuid),
        }
    }

    pub fn blocks_count(&self) -> u64 {
        self.wide(self.s_blocks_count_hi, self.s_blocks_count_lo)
    }

    pub fn reserved_blocks_count(&self) -> u64 {
        self.wide(self.s_r_blocks_count_hi, self.s_r_blocks_count_lo)
    }

    pub fn free_blocks_count(&self) -> u64 {
        self.wide(self.s_free_blocks_count_hi, self.s_free_blocks_count_lo)
    }

    fn wide(&self, high: U32, low: U32) -> u64 {
        join(if self.has(Feature::IS_64BIT) { high.get() } else { 0 }, low)
    }

    /// A volume with a journal keeps its state clean while it is mounted, and sets a feature.
    pub fn was_unmounted(&self) -> bool {
        self.s_state.get() & Self::VALID_FS != 0 && !self.has(Feature::NEEDS_RECOVERY)
    }

    /// Whether a driver has found damage since the last check.
    pub fn has_errors(&self) -> bool {
        self.s_state.get() & Self::ERROR_FS != 0
    }

    /// The checksum is left as it is, so this is only for a superblock that has been verified.
    pub fn mark_errors(&mut self) {
        self.s_state.set(self.s_state.get() | Self::ERROR_FS);
    }

    pub fn label(&self) -> Option<String> {
        text(&self.s_volume_name)
    }

    pub fn last_mounted(&self) -> Option<String> {
        text(&self.s_last_mounted)
    }

    /// The UUID as `blkid` writes it. One of all zeros is none.
    pub fn uuid(&self) -> Option<String> {
        Some(Uuid::from_bytes(self.s_uuid)).filter(|it| !it.is_nil()).map(|it| it.to_string())
    }
}

fn text(field: &[u8]) -> Option<String> {
    let bytes = field.split(|&byte| byte == 0).next().filter(|bytes| !bytes.is_empty())?;
    Some(String::from_utf8_lossy(bytes).into_owned())
}
