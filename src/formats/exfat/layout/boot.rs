//! A volume starts with two copies of a *boot region* of twelve sectors:
//!
//! ```text
//! | boot sector | 8 extended boot sectors | OEM parameters | reserved | checksum |
//! ```

use std::fmt;
use std::mem::offset_of;

use zerocopy::little_endian::{U16, U32, U64};
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

use super::checksum::sum32;

/// The length of a boot region in sectors.
pub(crate) const REGION_SECTORS: u32 = 12;
/// The sector of a region that holds the OEM parameters.
pub(crate) const OEM_SECTOR: u32 = 9;
/// The sector of a region that is filled with the checksum of those before it.
pub(crate) const CHECKSUM_SECTOR: u32 = 11;
/// `ExtendedBootSignature`: the last bytes of each extended boot sector.
pub(crate) const EXTENDED_BOOT_SIGNATURE: [u8; 4] = [0, 0, 0x55, 0xAA];

/// One of the two copies of the boot region.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Region {
    Main,
    Backup,
}

impl Region {
    /// Where the region starts, in bytes.
    pub fn offset(self, sector_size: u32) -> u64 {
        match self {
            Self::Main => 0,
            Self::Backup => u64::from(REGION_SECTORS * sector_size),
        }
    }
}

impl fmt::Display for Region {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(if *self == Self::Main { "main" } else { "backup" })
    }
}

/// The first 512 bytes of a boot region. Offsets and lengths count sectors.
#[derive(Clone, Copy, Debug, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
pub(crate) struct BootSector {
    /// `JumpBoot`.
    pub jump: [u8; 3],
    /// `FileSystemName`.
    pub name: [u8; 8],
    /// `MustBeZero`. FAT keeps its parameters here, so the zeros keep FAT drivers away.
    pub must_be_zero: [u8; 53],
    /// `PartitionOffset`: where the volume starts on its disk, or 0.
    pub partition_offset: U64,
    /// `VolumeLength`.
    pub volume_length: U64,
    /// `FatOffset`.
    pub fat_offset: U32,
    /// `FatLength`: the length of each FAT.
    pub fat_length: U32,
    /// `ClusterHeapOffset`.
    pub cluster_heap_offset: U32,
    /// `ClusterCount`.
    pub cluster_count: U32,
    /// `FirstClusterOfRootDirectory`.
    pub root_cluster: U32,
    /// `VolumeSerialNumber`.
    pub serial: U32,
    /// `FileSystemRevision`: the major number is the high byte.
    pub revision: U16,
    /// `VolumeFlags`. Only the main boot sector's are kept up to date.
    pub volume_flags: U16,
    /// `BytesPerSectorShift`.
    pub bytes_per_sector_shift: u8,
    /// `SectorsPerClusterShift`.
    pub sectors_per_cluster_shift: u8,
    /// `NumberOfFats`: 2 only on TexFAT, the variant of Windows CE that has transactions.
    pub fat_count: u8,
    /// `DriveSelect`.
    pub drive_select: u8,
    /// `PercentInUse`. It is only a hint.
    pub percent_in_use: u8,
    pub reserved: [u8; 7],
    /// `BootCode`.
    pub boot_code: [u8; 390],
    /// `BootSignature`.
    pub signature: [u8; 2],
}

const _: () = assert!(size_of::<BootSector>() == 512);

impl BootSector {
    pub const JUMP: [u8; 3] = [0xEB, 0x76, 0x90];
    pub const NAME: [u8; 8] = *b"EXFAT   ";
    pub const REVISION: u16 = 0x0100;
    pub const SIGNATURE: [u8; 2] = [0x55, 0xAA];
    /// exFAT shares this type of an MBR partition with NTFS.
    pub const PARTITION_TYPE: u8 = 0x07;

    /// `ActiveFat`: the second FAT and the second bitmap are the ones in use.
    pub const ACTIVE_FAT: u16 = 1;
    /// `VolumeDirty`: a change may be half made.
    pub const VOLUME_DIRTY: u16 = 2;
    /// `MediaFailure`: some sectors have failed, and are not yet marked bad.
    pub const MEDIA_FAILURE: u16 = 4;
    /// `ClearToZero`: whoever changes the volume clears this first.
    pub const CLEAR_TO_ZERO: u16 = 8;

    pub fn has_flag(&self, flag: u16) -> bool {
        self.volume_flags.get() & flag != 0
    }
}

/// `BootChecksum` of a region's first eleven sectors, all of which `sectors` must hold. It leaves
/// out the two fields that change while the volume is in use.
pub(crate) fn boot_checksum(sectors: &[u8]) -> u32 {
    const FLAGS: usize = offset_of!(BootSector, volume_flags);
    const PERCENT: usize = offset_of!(BootSector, percent_in_use);
    let parts = [&sectors[..FLAGS], &sectors[FLAGS + 2..PERCENT], &sectors[PERCENT + 1..]];
    parts.into_iter().fold(0, sum32)
}

/// Whether the last sector of a whole region holds nothing but the checksum of the others.
pub(crate) fn has_valid_checksum(region: &[u8]) -> bool {
    let (sectors, stored) = region.split_at(checksum_offset(region));
    let checksum = boot_checksum(sectors).to_le_bytes();
    stored.as_chunks().0.iter().all(|word| *word == checksum)
}

/// Fills the last sector of a whole region with the checksum of the others.
pub(crate) fn fill_checksum_sector(region: &mut [u8]) {
    let (sectors, stored) = region.split_at_mut(checksum_offset(region));
    stored.as_chunks_mut().0.fill(boot_checksum(sectors).to_le_bytes());
}

fn checksum_offset(region: &[u8]) -> usize {
    region.len() / REGION_SECTORS as usize * CHECKSUM_SECTOR as usize
}
