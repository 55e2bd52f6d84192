//! The partitions of a disk and what each holds, for the library's users.

use std::path::Path;

use crate::device::{Access, BlockDevice, Image, Selector, VolumeName};
use crate::error::Result;
use crate::formats::{self, DiskLayout};
use crate::partition::{Entry, check_sector_size};
use crate::vfs::Volume;

/// One partition of a disk. Offsets and sizes are in bytes.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Partition {
    /// As Linux numbers it, and as [`VolumeOptions::partition`](crate::VolumeOptions::partition) takes it.
    pub number: u32,
    /// Where it starts on the disk.
    pub offset: u64,
    /// Its length by the table. An image that was cut short has less of it.
    pub size: u64,
    /// Two hex digits in an MBR, or a GUID in a GPT.
    pub partition_type: String,
    /// Its name, which only a GPT has.
    pub name: Option<String>,
    /// Whether it is marked as the one for a BIOS to boot.
    pub is_bootable: bool,
    /// Whether its type is that of an EFI system partition.
    pub is_esp: bool,
    /// What it holds, by its bytes and not by its type: `FAT32`, `exFAT`, `NTFS`, `ext4` and the
    /// like, or `extended`, `blank`, `missing` or `unknown`.
    pub content: &'static str,
    /// Whether that is a volume that this library reads.
    pub has_volume: bool,
}

/// Lists the partitions of an image file or a block device, in the order of their numbers. One that
/// has no partition table has none. This takes no lock.
pub fn partitions(image: impl AsRef<Path>) -> Result<Vec<Partition>> {
    let listed = Image::open(image.as_ref(), Access::Read).and_then(partitions_of_device);
    listed.map_err(|error| error.about(image.as_ref().display()))
}

/// Like [`partitions`], for `device`.
pub fn partitions_of_device(device: impl BlockDevice) -> Result<Vec<Partition>> {
    check_sector_size(&device)?;
    let Some(table) = DiskLayout::of(&device)?.table else {
        // This refuses a packed image, which must not pass for a disk without partitions.
        let name = VolumeName::without_image(Selector::Automatic);
        return formats::choose_remains(&device, &name).map(|_| Vec::new());
    };
    table.problems.iter().for_each(|problem| log::warn!("{problem}"));
    Ok(table.partitions.iter().map(describe).collect())
}

fn describe(partition: &formats::Partition) -> Partition {
    let (partition_type, name, is_bootable) = match partition.entry {
        Entry::Mbr(it) => (format!("{:02x}", it.type_code), None, it.is_active()),
        Entry::Gpt(it) => (it.type_id.to_string(), Some(it.name()), it.is_active()),
    };
    Partition {
        number: partition.number,
        offset: partition.range.start,
        size: partition.size(),
        partition_type,
        name,
        is_bootable,
        is_esp: partition.entry.is_efi_system(),
        content: if partition.is_extended() { "extended" } else { partition.content.type_name() },
        has_volume: partition.content.format().is_some(),
    }
}

impl Volume {
    /// Its format, as [`Partition::content`] names that.
    pub fn type_name(&self) -> Result<&'static str> {
        let name = VolumeName::without_image(Selector::Offset(0));
        Ok(formats::choose(self.filesystem().storage().device(), &name)?.content.type_name())
    }
}
