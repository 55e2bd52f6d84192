//! The descriptor of a block group: where its bitmaps and its i-node table lie, and what is free.

use std::mem::offset_of;

use zerocopy::little_endian::{U16, U32};
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

use super::checksum::{self, crc16};
use super::features::Feature;
use super::geometry::Geometry;
use super::units::{Block, join};
use crate::error::Result;

/// Without `64bit` it ends after `bg_checksum`.
#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
pub(crate) struct Descriptor {
    pub bg_block_bitmap_lo: U32,
    pub bg_inode_bitmap_lo: U32,
    pub bg_inode_table_lo: U32,
    /// It counts clusters, despite its name.
    pub bg_free_blocks_count_lo: U16,
    pub bg_free_inodes_count_lo: U16,
    pub bg_used_dirs_count_lo: U16,
    pub bg_flags: U16,
    pub bg_exclude_bitmap_lo: U32,
    pub bg_block_bitmap_csum_lo: U16,
    pub bg_inode_bitmap_csum_lo: U16,
    pub bg_itable_unused_lo: U16,
    pub bg_checksum: U16,
    pub bg_block_bitmap_hi: U32,
    pub bg_inode_bitmap_hi: U32,
    pub bg_inode_table_hi: U32,
    pub bg_free_blocks_count_hi: U16,
    pub bg_free_inodes_count_hi: U16,
    pub bg_used_dirs_count_hi: U16,
    pub bg_itable_unused_hi: U16,
    pub bg_exclude_bitmap_hi: U32,
    pub bg_block_bitmap_csum_hi: U16,
    pub bg_inode_bitmap_csum_hi: U16,
    pub bg_reserved: U32,
}

const _: () = assert!(size_of::<Descriptor>() == 64);

impl Descriptor {
    pub fn block_bitmap(&self) -> Block {
        Block(join(self.bg_block_bitmap_hi, self.bg_block_bitmap_lo))
    }

    pub fn inode_bitmap(&self) -> Block {
        Block(join(self.bg_inode_bitmap_hi, self.bg_inode_bitmap_lo))
    }

    pub fn inode_table(&self) -> Block {
        Block(join(self.bg_inode_table_hi, self.bg_inode_table_lo))
    }

    pub fn free_clusters(&self) -> u32 {
        join_halves(self.bg_free_blocks_count_hi, self.bg_free_blocks_count_lo)
    }

    pub fn free_inodes(&self) -> u32 {
        join_halves(self.bg_free_inodes_count_hi, self.bg_free_inodes_count_lo)
    }

    /// Whether the block bitmap has been written. If not, it may be junk, and the group holds no
    /// file's blocks.
    pub fn has_block_bitmap(&self, geometry: &Geometry) -> bool {
        const BLOCK_UNINIT: u16 = 0x2;
        !is_guarded(geometry) || self.bg_flags.get() & BLOCK_UNINIT == 0
    }

    /// How many of the group's i-nodes, from the first on, may be in use. The rest may be junk.
    pub fn written_inodes(&self, geometry: &Geometry) -> u32 {
        const INODE_UNINIT: u16 = 0x1;
        let all = geometry.inodes_per_group;
        match is_guarded(geometry) {
            true if self.bg_flags.get() & INODE_UNINIT != 0 => 0,
            true => {
                all.saturating_sub(join_halves(self.bg_itable_unused_hi, self.bg_itable_unused_lo))
            }
            false if self.free_inodes() == all => 0,
            false => all,
        }
    }

    pub fn verify_block_bitmap(&self, bitmap: &[u8], geometry: &Geometry) -> Result<()> {
        let Some(seed) = geometry.checksum_seed else { return Ok(()) };
        let length = geometry.blocks_per_group / geometry.blocks_per_cluster / 8;
        let sum = seed.add(bitmap.get(..length as usize).unwrap_or(bitmap)).0;
        let is_wide = geometry.descriptor_size >= size_of::<Self>();
        let stored = join_halves(self.bg_block_bitmap_csum_hi, self.bg_block_bitmap_csum_lo);
        checksum::verify(stored, if is_wide { sum } else { sum & 0xFFFF })
    }

    /// `bytes` are all of this descriptor, which may be longer than the fields that are known.
    pub fn verify(&self, bytes: &[u8], group: u32, geometry: &Geometry, uuid: &[u8]) -> Result<()> {
        const AT: usize = offset_of!(Descriptor, bg_checksum);
        let group = group.to_le_bytes();
        let sum = match geometry.checksum_seed {
            Some(seed) => seed.add(&group).add_blanked(bytes, AT, 2).0 as u16,
            None if geometry.features.has(Feature::GDT_CSUM) => {
                [uuid, &group, &bytes[..AT], &bytes[AT + 2..]].into_iter().fold(!0, crc16)
            }
            None => return self.verify_places(geometry),
        };
        checksum::verify(self.bg_checksum, sum.into())
    }

    /// Without a checksum, a ruined descriptor is known by leading out of the volume.
    fn verify_places(&self, geometry: &Geometry) -> Result<()> {
        geometry.check_blocks(self.inode_table(), geometry.inode_table_blocks())
    }
}

/// What a descriptor says of parts that have never been written counts only under a checksum.
fn is_guarded(geometry: &Geometry) -> bool {
    geometry.checksum_seed.is_some() || geometry.features.has(Feature::GDT_CSUM)
}

fn join_halves(high: U16, low: U16) -> u32 {
    u32::from(high.get()) << 16 | u32::from(low.get())
}
