//! The i-node: a file's type, owner, size and times, and the way to its blocks. It has no name, so
//! any number of directory entries can lead to it.
//!
//! ```text
//! | the 128 bytes of revision 0 | i_extra_isize bytes of newer fields | extended attributes |
//! ```

use std::mem::offset_of;
use std::time::{Duration, SystemTime};

use zerocopy::little_endian::{I32, U16, U32};
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

use super::checksum::{self, Crc32c};
use super::features::Feature;
use super::geometry::{GOOD_OLD_INODE_SIZE, Geometry};
use super::parsing::{structure_at, zero_extended};
use super::units::{Block, InodeNumber, join};
use crate::driver::NodeKind;
use crate::error::{Result, damaged};

pub(crate) const I_BLOCK_OFFSET: usize = offset_of!(InodeFields, i_block);
pub(crate) const I_BLOCK_SIZE: usize = 60;
/// A file's blocks are counted in 32 bits.
pub(crate) const MOST_BLOCKS: u64 = 1 << 32;

#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
pub(crate) struct InodeFields {
    pub i_mode: U16,
    pub i_uid: U16,
    pub i_size_lo: U32,
    pub i_atime: I32,
    pub i_ctime: I32,
    pub i_mtime: I32,
    /// When it was deleted, or the next i-node in the list of orphans.
    pub i_dtime: U32,
    pub i_gid: U16,
    pub i_links_count: U16,
    /// The room that it takes, in units of 512 bytes.
    pub i_blocks_lo: U32,
    pub i_flags: U32,
    pub l_i_version: U32,
    /// Block pointers, the root of an extent tree, a small file's content, or a device's number.
    pub i_block: [u8; I_BLOCK_SIZE],
    /// It tells apart the files that have had this number.
    pub i_generation: U32,
    /// The block of extended attributes, despite its name.
    pub i_file_acl_lo: U32,
    pub i_size_high: U32,
    pub i_obso_faddr: U32,
    pub l_i_blocks_high: U16,
    pub l_i_file_acl_high: U16,
    pub l_i_uid_high: U16,
    pub l_i_gid_high: U16,
    pub l_i_checksum_lo: U16,
    pub l_i_reserved: U16,
    /// How many bytes of fields there are from here on.
    pub i_extra_isize: U16,
    pub i_checksum_hi: U16,
    /// Each `_extra` has two more bits of seconds, and above them the nanoseconds.
    pub i_ctime_extra: U32,
    pub i_mtime_extra: U32,
    pub i_atime_extra: U32,
    pub i_crtime: I32,
    pub i_crtime_extra: U32,
    pub i_version_hi: U32,
    pub i_projid: U32,
}

const _: () = assert!(offset_of!(InodeFields, i_extra_isize) == GOOD_OLD_INODE_SIZE);
const _: () = assert!(size_of::<InodeFields>() == 160);

/// The bits of `i_flags` that a reader must heed.
#[derive(Clone, Copy)]
pub(crate) enum Flag {
    Encrypt = 0x800,
    /// The directory has an index.
    Index = 0x1000,
    /// `i_blocks` counts blocks.
    HugeFile = 0x4_0000,
    Extents = 0x8_0000,
    /// Its content is the value of another i-node's extended attribute.
    EaInode = 0x20_0000,
    InlineData = 0x1000_0000,
    Casefold = 0x4000_0000,
}

/// What `i_block` holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Storing {
    BlockMap,
    ExtentTree,
    /// The first bytes of the content, which goes on in the attribute `system.data`.
    InlineData,
    /// All of a symbolic link's target.
    FastSymlink,
    /// A device's number, or nothing.
    NoContent,
}

pub(crate) struct Inode {
    pub number: InodeNumber,
    /// Those that it is too short for are zero.
    pub fields: InodeFields,
    /// All of its bytes.
    pub bytes: Box<[u8]>,
    pub size: u64,
    /// What its own sum and those of its blocks go on from, if the volume has such sums.
    pub checksum_seed: Option<Crc32c>,
    /// Whether `i_blocks` counts more than its extended attributes can take.
    has_blocks: bool,
}

impl Inode {
    /// Takes the bytes as they are. Nothing may be believed of them before [`Self::verify`].
    pub fn decode(number: InodeNumber, bytes: &[u8], geometry: &Geometry) -> Self {
        let claimed = zero_extended::<InodeFields>(bytes).i_extra_isize.get();
        let length = bytes.len().min(GOOD_OLD_INODE_SIZE + usize::from(claimed));
        let fields =
            InodeFields { i_extra_isize: claimed.into(), ..zero_extended(&bytes[..length]) };
        let own =
            |seed: Crc32c| seed.add(&number.0.to_le_bytes()).add(fields.i_generation.as_bytes());
        let checksum_seed = geometry.checksum_seed.map(own);
        let size = fields.i_size_lo.get().into();
        let mut inode =
            Self { number, fields, bytes: bytes.into(), size, checksum_seed, has_blocks: false };
        // For all but a file, the high half once had another meaning.
        if inode.kind() == Some(NodeKind::File) || geometry.features.has(Feature::LARGE_DIR) {
            inode.size = join(fields.i_size_high, fields.i_size_lo);
        }
        let for_attributes = inode.xattr_block(geometry).map_or(0, |_| geometry.cluster_size());
        inode.has_blocks =
            inode.allocated(geometry) > for_attributes && !geometry.features.has(Feature::EA_INODE);
        inode
    }

    pub fn verify(&self, geometry: &Geometry) -> Result<()> {
        self.verify_checksum()?;
        let InodeFields { i_extra_isize, i_mode, i_links_count, .. } = self.fields;
        let flaw = if self.fields_end() > self.bytes.len() || i_extra_isize.get() % 4 != 0 {
            format!("i_extra_isize is {i_extra_isize}")
        } else if i_links_count == 0 {
            "it has been deleted, or was never used".to_owned()
        } else if self.kind().is_none() {
            format!("i_mode is {:#o}, which is no type of file", i_mode.get())
        } else if self.size > MOST_BLOCKS * geometry.block_size {
            format!("its size is {} bytes, more than any file can have", self.size)
        } else {
            return Ok(());
        };
        Err(damaged(flaw))
    }

    pub fn verify_checksum(&self) -> Result<()> {
        const LOW: usize = offset_of!(InodeFields, l_i_checksum_lo);
        const HIGH: usize = offset_of!(InodeFields, i_checksum_hi);
        let Some(seed) = self.checksum_seed else { return Ok(()) };
        let (old, extra) = self.bytes.split_at(GOOD_OLD_INODE_SIZE);
        let sum = seed.add_blanked(old, LOW, 2);
        let low = u32::from(self.fields.l_i_checksum_lo.get());
        if self.fields_end() < HIGH + 2 {
            return checksum::verify(low, sum.add(extra).0 & 0xFFFF);
        }
        let stored = u32::from(self.fields.i_checksum_hi.get()) << 16 | low;
        checksum::verify(stored, sum.add_blanked(extra, HIGH - old.len(), 2).0)
    }

    /// Where its fields end, and its extended attributes may start.
    pub fn fields_end(&self) -> usize {
        GOOD_OLD_INODE_SIZE + usize::from(self.fields.i_extra_isize.get())
    }

    pub fn has(&self, flag: Flag) -> bool {
        self.fields.i_flags.get() & flag as u32 != 0
    }

    pub fn kind(&self) -> Option<NodeKind> {
        Some(match self.fields.i_mode.get() >> 12 {
            0o01 => NodeKind::Fifo,
            0o02 => NodeKind::CharDevice,
            0o04 => NodeKind::Directory,
            0o06 => NodeKind::BlockDevice,
            0o10 => NodeKind::File,
            0o12 => NodeKind::Symlink,
            0o14 => NodeKind::Socket,
            _ => return None,
        })
    }

    pub fn is_directory(&self) -> bool {
        self.kind() == Some(NodeKind::Directory)
    }

    pub fn storing(&self) -> Storing {
        // No target starts with these bytes: the magic number of an extent tree, and one entry.
        let has_one_extent = self.has(Flag::Extents) && self.i_block().starts_with(b"\n\xF3\x01\0");
        // Old volumes have short targets in a block, to which only the first pointer leads.
        let has_one_pointer = self.has_blocks && self.i_block()[4..].iter().all(|&byte| byte == 0);
        let is_in_a_block = has_one_extent || has_one_pointer;
        match self.kind() {
            Some(
                NodeKind::Fifo | NodeKind::Socket | NodeKind::CharDevice | NodeKind::BlockDevice,
            ) => Storing::NoContent,
            _ if self.has(Flag::InlineData) => Storing::InlineData,
            Some(NodeKind::Symlink) if self.size < I_BLOCK_SIZE as u64 && !is_in_a_block => {
                Storing::FastSymlink
            }
            _ if self.has(Flag::Extents) => Storing::ExtentTree,
            _ => Storing::BlockMap,
        }
    }

    pub fn i_block(&self) -> &[u8] {
        &self.fields.i_block
    }

    pub fn permissions(&self) -> u16 {
        self.fields.i_mode.get() & 0o7777
    }

    pub fn uid(&self) -> u32 {
        u32::from(self.fields.l_i_uid_high.get()) << 16 | u32::from(self.fields.i_uid.get())
    }

    pub fn gid(&self) -> u32 {
        u32::from(self.fields.l_i_gid_high.get()) << 16 | u32::from(self.fields.i_gid.get())
    }

    /// The bytes that its blocks take, with those that map them and that of its attributes.
    pub fn allocated(&self, geometry: &Geometry) -> u64 {
        let InodeFields { l_i_blocks_high, i_blocks_lo, .. } = self.fields;
        if !geometry.features.has(Feature::HUGE_FILE) {
            return u64::from(i_blocks_lo.get()) * 512;
        }
        let unit = if self.has(Flag::HugeFile) { geometry.block_size } else { 512 };
        join(l_i_blocks_high, i_blocks_lo) * unit
    }

    pub fn xattr_block(&self, geometry: &Geometry) -> Option<Block> {
        let is_wide = geometry.features.has(Feature::IS_64BIT);
        let high = if is_wide { self.fields.l_i_file_acl_high.get() } else { 0 };
        Some(Block(join(high, self.fields.i_file_acl_lo))).filter(|block| block.0 != 0)
    }

    /// A device's major and minor number. The first word has them if both fit a byte.
    pub fn device(&self) -> (u32, u32) {
        let words: [U32; 2] = structure_at(self.i_block(), 0).unwrap_or_default();
        match words.map(u32::from) {
            [0, new] => (new >> 8 & 0xFFF, new & 0xFF | new >> 12 & 0xF_FF00),
            [old, _] => (old >> 8 & 0xFF, old & 0xFF),
        }
    }

    pub fn accessed(&self) -> SystemTime {
        time(self.fields.i_atime, self.fields.i_atime_extra)
    }

    pub fn modified(&self) -> SystemTime {
        time(self.fields.i_mtime, self.fields.i_mtime_extra)
    }

    pub fn changed(&self) -> SystemTime {
        time(self.fields.i_ctime, self.fields.i_ctime_extra)
    }

    pub fn created(&self) -> Option<SystemTime> {
        (self.fields_end() > offset_of!(InodeFields, i_crtime))
            .then(|| time(self.fields.i_crtime, self.fields.i_crtime_extra))
    }
}

/// The signed seconds reach from 1901 to 2038, and the two extra bits on to 2446.
fn time(seconds: I32, extra: U32) -> SystemTime {
    let seconds = i64::from(seconds.get()) + (i64::from(extra.get() & 3) << 32);
    let (whole, nanoseconds) = (Duration::from_secs(seconds.unsigned_abs()), extra.get() >> 2);
    let epoch = SystemTime::UNIX_EPOCH;
    let second = if seconds < 0 { epoch - whole } else { epoch + whole };
    second + Duration::from_nanos(nanoseconds.min(999_999_999).into())
}
