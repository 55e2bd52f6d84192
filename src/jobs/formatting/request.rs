//! What the user has asked of a new volume. The format chooses whatever is not set.

use std::fmt;
use std::time::UNIX_EPOCH;

use super::identity::Identity;
use super::tree::Tree;
use crate::driver::VolumeOptions;
use crate::error::{Error, ErrorKind};

/// The kind of a volume. The first three are named after the bits in an entry of their table.
// The library exports this as `FatType`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum VolumeType {
    /// Floppies and other volumes of up to 4,084 clusters.
    Fat12,
    /// Volumes of up to 65,524 clusters.
    Fat16,
    /// Larger volumes; the root directory can grow.
    Fat32,
    /// For cards above 32 GB, and files of 4 GiB or more. It is made only when it is asked for.
    ExFat,
}

impl fmt::Display for VolumeType {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(match self {
            Self::Fat12 => "FAT12",
            Self::Fat16 => "FAT16",
            Self::Fat32 => "FAT32",
            Self::ExFat => "exFAT",
        })
    }
}

/// Each field is explained at the method of [`FormatOptions`](crate::FormatOptions) that sets it.
#[derive(Clone, Debug, Default)]
pub(crate) struct FormatRequest {
    /// Which volume is meant, and how names and times are stored.
    pub volume: VolumeOptions,
    pub volume_type: Option<VolumeType>,
    pub label: Option<String>,
    pub serial: Option<u64>,
    pub sector_size: Option<u32>,
    pub cluster_size: Option<u32>,
    pub fat_count: Option<u32>,
    pub root_entries: Option<u32>,
    pub reserved_sectors: Option<u32>,
    pub is_unaligned: bool,
    pub boot_code: Option<Vec<u8>>,
    pub grow_to: Option<u64>,
    /// On an SD card, the bytes of the unit that its layout is aligned to.
    pub boundary_unit: Option<u32>,
    pub mkfs: MkfsOptions,
}

/// What only the `mkfs` commands ask for.
#[derive(Clone, Debug, Default)]
pub(crate) struct MkfsOptions {
    /// Whether a size leaves the length of an image file alone.
    pub keeps_length: bool,
    /// Whether a volume at an offset may be longer than the one that is there.
    pub ignores_old_length: bool,
    pub fields: BootFields,
    /// Whether the boot sector also gets a partition table, which lists the volume itself.
    pub has_own_table: bool,
    /// Whether to read the whole volume first, in search of bad blocks.
    pub checks_blocks: bool,
    pub bad_blocks: Vec<u64>,
    /// On exFAT, the FAT and the clusters start on multiples of this many bytes.
    pub alignment: Option<u64>,
    /// On exFAT, whether the bitmap moves into the padding after the FAT, if it fits there.
    pub packs_bitmap: bool,
    /// If set, the volume gets the layout of `mkfs.fat`, and its data area is not written.
    pub like_dosfstools: Option<Medium>,
}

/// The fields of a boot sector that a user may set without changing the volume's layout.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct BootFields {
    pub hidden_sectors: Option<u32>,
    /// The heads, and the sectors on a track.
    pub geometry: Option<(u16, u16)>,
    pub media: Option<u8>,
    pub drive_number: Option<u8>,
    /// The sector of the second boot sector, or 0 for none.
    pub backup_sector: Option<u16>,
}

/// The device that holds the volume. Its size decides the defaults of `mkfs.fat`, even if the
/// volume takes only a part of it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Medium {
    pub size: u64,
    pub is_fixed_disk: bool,
}

impl FormatRequest {
    /// The identity of a volume that has the `boot_sector`, given without its serial number. It is
    /// random, unless the image is to be reproducible: then it follows from all that is stored.
    pub fn identity(&self, boot_sector: &[u8], tree: Option<&Tree>) -> Identity {
        let Some(time) = self.volume.clock.given_time() else { return Identity::random() };
        let seconds = time.duration_since(UNIX_EPOCH).unwrap_or_default().as_secs();
        let identity = Identity::FIXED
            .absorb(&seconds.to_le_bytes())
            .absorb(&(self.serial.unwrap_or(0) as u32).to_le_bytes())
            .absorb(boot_sector)
            .absorb(self.label.as_deref().unwrap_or_default().as_bytes());
        tree.map_or(identity, |tree| tree.identify(identity))
    }
}

/// The error for a request that cannot be met.
pub(crate) fn invalid(message: impl Into<String>) -> Error {
    Error::new(ErrorKind::InvalidInput, message)
}
