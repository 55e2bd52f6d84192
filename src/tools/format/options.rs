//! The public side of formatting.

use std::path::{Path, PathBuf};
use std::time::SystemTime;

use crate::device::Selector;
use crate::error::Result;
use crate::jobs::formatting::{FormatRequest, Spare, VolumeType as FatType, invalid};

/// How much of what was there a format keeps.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum FormatMode {
    /// Works the parameters out anew, and leaves the data area as it is.
    #[default]
    Normal,
    /// Empties the FAT and the root of the volume that is there, and keeps its parameters, boot
    /// code, serial, label and bad-cluster marks. Where there is none, it is `Normal`, and so it is
    /// when exFAT is asked for in place of FAT, or a type of FAT in place of exFAT.
    Quick,
    /// Works the parameters out anew, and zeroes the data area.
    Full,
}

/// A kind of partition table.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum PartitionTable {
    /// The master boot record of DOS.
    Mbr,
    /// The GUID partition table of UEFI.
    Gpt,
}

/// The volume that a format has made. Sizes are in bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Formatted {
    /// Its type.
    pub fat_type: FatType,
    /// Where it starts in the image.
    pub offset: u64,
    /// Its length.
    pub size: u64,
    /// The unit in which it gives out room.
    pub cluster_size: u64,
    /// How many of those it has.
    pub clusters: u64,
    /// Its serial number, which only a quick format of a volume from before DOS 4 leaves out.
    pub serial: Option<u64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Size {
    Bytes(u64),
    Fit,
}

/// How to make a volume. What is not set is chosen to suit the size, and a set of options that
/// cannot work is refused, with the nearest that can, before anything is written.
///
/// ```
/// use userfat::{FormatOptions, PartitionTable, Volume};
///
/// # let scratch = tempfile::tempdir()?;
/// # let (image, staging) = (scratch.path().join("esp.img"), scratch.path().join("staging"));
/// std::fs::create_dir_all(staging.join("EFI/BOOT"))?;
/// std::fs::write(staging.join("EFI/BOOT/BOOTX64.EFI"), "MZ")?;
///
/// FormatOptions::new()
///     .source(&staging)
///     .size_to_fit()
///     .table(PartitionTable::Gpt)
///     .partition_type("esp")
///     .label("BOOT")
///     .format(&image)?;
///
/// assert_eq!(Volume::open(&image)?.read("efi/boot/bootx64.efi")?, b"MZ");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct FormatOptions {
    /// All that concerns the volume itself. The other fields concern the image and the source.
    pub(crate) request: FormatRequest,
    pub(super) size: Option<Size>,
    pub(super) table: Option<PartitionTable>,
    pub(super) partition_type: Option<String>,
    pub(super) bootable: bool,
    pub(super) mode: FormatMode,
    pub(super) force: bool,
    pub(super) source: Option<PathBuf>,
    pub(super) follow_links: bool,
    pub(super) excluded: Vec<String>,
    pub(super) spare: Option<Spare>,
    pub(super) is_sd_card: bool,
    /// Whether the volume must be of some type of FAT, where it would otherwise be exFAT.
    pub(crate) wants_fat: bool,
}

impl FormatOptions {
    /// For an empty volume on all of an image that holds no filesystem or partition table.
    pub fn new() -> Self {
        Self::default()
    }

    /// The length of an image file, with its table if it gets one. On a device, in a partition or
    /// at an offset, how much of the room to use. It is rounded down to whole sectors.
    pub fn size(&mut self, bytes: u64) -> &mut Self {
        self.size = Some(Size::Bytes(bytes));
        self
    }

    /// Takes the least [`size`](Self::size) that holds the [`source`](Self::source), which is the
    /// default for a new or empty file that has one.
    pub fn size_to_fit(&mut self) -> &mut Self {
        self.size = Some(Size::Fit);
        self
    }

    /// Leaves at least this many bytes free after the [`source`](Self::source) is stored. A fixed
    /// root keeps 128 free slots too, unless its size is set.
    pub fn spare(&mut self, bytes: u64) -> &mut Self {
        self.spare = Some(Spare::Bytes(bytes));
        self
    }

    /// As [`spare`](Self::spare), with a share of the volume's clusters, from 0 to 99.
    pub fn spare_percent(&mut self, percent: u8) -> &mut Self {
        self.spare = Some(Spare::Percent(percent));
        self
    }

    /// The type. The default is FAT12 below 16 MiB, FAT16 below 512 MiB, and otherwise FAT32.
    /// An EFI partition gets FAT32 if it has the room.
    /// exFAT refuses the options that it has no use for: a count of root entries or reserved
    /// sectors, two FATs, boot code and a code page.
    pub fn fat_type(&mut self, fat_type: FatType) -> &mut Self {
        self.request.volume_type = Some(fat_type);
        self
    }

    /// Takes the layout that the SD Association gives to a card of this size: an MBR, and the type,
    /// cluster size and alignment. Options that ask for anything else are refused.
    pub fn sd_card(&mut self, is_sd_card: bool) -> &mut Self {
        self.is_sd_card = is_sd_card;
        self
    }

    /// Chooses the type, the clusters and the tables for a volume of this later size, so that
    /// [`resize`](crate::resize) moves nothing on the way there.
    pub fn grow_to(&mut self, bytes: u64) -> &mut Self {
        self.request.grow_to = Some(bytes);
        self
    }

    /// The label, of up to 11 bytes in the code page, or 11 UTF-16 units on exFAT.
    pub fn label(&mut self, label: &str) -> &mut Self {
        self.request.label = Some(label.to_owned());
        self
    }

    /// The serial number, which has 32 bits on FAT and exFAT.
    pub fn serial(&mut self, serial: u64) -> &mut Self {
        self.request.serial = Some(serial);
        self
    }

    /// The bytes in a sector: 512, 1024, 2048 or 4096. The default is a block device's own, or 512.
    pub fn sector_size(&mut self, bytes: u32) -> &mut Self {
        self.request.sector_size = Some(bytes);
        self
    }

    /// The bytes in a cluster: a power of two, of 1 to 128 sectors, or up to 32 MiB on exFAT.
    pub fn cluster_size(&mut self, bytes: u64) -> &mut Self {
        self.request.cluster_size = Some(bytes.try_into().unwrap_or(u32::MAX));
        self
    }

    /// The copies of the FAT: 1, or by default 2. exFAT has 1.
    pub fn fat_count(&mut self, count: u32) -> &mut Self {
        self.request.fat_count = Some(count);
        self
    }

    /// The slots in the root of FAT12 and FAT16, which must fill whole sectors. The default is 512,
    /// or as many as the source needs.
    pub fn root_entries(&mut self, count: u32) -> &mut Self {
        self.request.root_entries = Some(count);
        self
    }

    /// The sectors before the first FAT.
    pub fn reserved_sectors(&mut self, count: u32) -> &mut Self {
        self.request.reserved_sectors = Some(count);
        self
    }

    /// Whether to pad so that clusters start on multiples of their size, which is the default.
    pub fn align(&mut self, align: bool) -> &mut Self {
        self.request.is_unaligned = !align;
        self
    }

    /// Writes a partition table, and puts the volume in its one partition, at 1 MiB.
    pub fn table(&mut self, table: PartitionTable) -> &mut Self {
        self.table = Some(table);
        self
    }

    /// The type of that partition: `data` (the default), `esp`, `xbootldr`, two hex digits for an
    /// MBR, or a GUID for a GPT.
    pub fn partition_type(&mut self, name: &str) -> &mut Self {
        self.partition_type = Some(name.to_owned());
        self
    }

    /// Marks that partition as the one for a BIOS to boot.
    pub fn bootable(&mut self, bootable: bool) -> &mut Self {
        self.bootable = bootable;
        self
    }

    /// Takes the jump and the code from this boot sector, and puts the volume's parameters between
    /// them. It has up to 512 bytes, and must jump to byte 62 or later, or 90 on FAT32.
    pub fn boot_code(&mut self, sector: &[u8]) -> &mut Self {
        self.request.boot_code = Some(sector.to_owned());
        self
    }

    /// Formats a partition that exists, numbered as Linux numbers them. Its table stays as it is.
    pub fn partition(&mut self, number: u32) -> &mut Self {
        self.request.volume.partition(number);
        self
    }

    /// Formats from this byte of the image on.
    pub fn offset(&mut self, bytes: u64) -> &mut Self {
        self.request.volume.offset(bytes);
        self
    }

    /// How much of what was there is kept.
    pub fn mode(&mut self, mode: FormatMode) -> &mut Self {
        self.mode = mode;
        self
    }

    /// Allows overwriting a filesystem, a partition table or any other data.
    pub fn force(&mut self, force: bool) -> &mut Self {
        self.force = force;
        self
    }

    /// Fills the volume from a directory of the host, sorted by name and with nothing fragmented.
    /// One error lists all in it that the format cannot store.
    pub fn source(&mut self, directory: impl AsRef<Path>) -> &mut Self {
        self.source = Some(directory.as_ref().to_owned());
        self
    }

    /// Leaves out of the source whatever has a path that ends in `pattern`, which may hold `*`, `?`
    /// and `[…]`. Case counts. With a leading `/` it must match the whole path in the source, and
    /// with a trailing one it matches only directories. Each call adds a pattern.
    pub fn exclude(&mut self, pattern: &str) -> &mut Self {
        self.excluded.push(pattern.to_owned());
        self
    }

    /// Stores what the symbolic links in the source lead to, instead of refusing them.
    pub fn follow_links(&mut self, follow: bool) -> &mut Self {
        self.follow_links = follow;
        self
    }

    /// Makes the same bytes on every run, as `SOURCE_DATE_EPOCH` does for the command. No time is
    /// later than this one, the default zone is UTC, and serial and GUIDs are derived.
    pub fn source_date(&mut self, time: SystemTime) -> &mut Self {
        self.clock(move || time)
    }

    /// Takes the [`source_date`](Self::source_date) from `now`, once for each format.
    pub fn clock(&mut self, now: impl Fn() -> SystemTime + Send + Sync + 'static) -> &mut Self {
        self.request.volume.clock(now);
        self
    }

    /// As [`VolumeOptions::codepage`](crate::VolumeOptions::codepage).
    pub fn codepage(&mut self, number: u16) -> &mut Self {
        self.request.volume.codepage(number);
        self
    }

    /// As [`VolumeOptions::mapposix`](crate::VolumeOptions::mapposix), for the names of a source.
    pub fn mapposix(&mut self, mapposix: bool) -> &mut Self {
        self.request.volume.mapposix(mapposix);
        self
    }

    /// As [`VolumeOptions::time_zone`](crate::VolumeOptions::time_zone).
    pub fn time_zone(&mut self, zone: &str) -> &mut Self {
        self.request.volume.time_zone(zone);
        self
    }

    /// Refuses options that contradict each other, or the `selector`.
    pub(super) fn check_combination(&self, selector: Selector) -> Result<()> {
        let has_table = self.table.is_some() || self.is_sd_card;
        if self.size == Some(Size::Fit) && self.source.is_none() {
            Err(invalid("--size fit needs something to fit; give --from DIR"))
        } else if self.source.is_none() && (self.spare.is_some() || !self.excluded.is_empty()) {
            Err(invalid("--spare and --exclude are for filling a volume; give --from DIR"))
        } else if let Some(Spare::Percent(percent @ 100..)) = self.spare {
            Err(invalid(format!(
                "{percent}% of a volume cannot stay free; give 0% to 99%, or a size"
            )))
        } else if !has_table && (self.partition_type.is_some() || self.bootable) {
            Err(invalid("only a new partition can get a type or be made bootable; give --table"))
        } else if self.is_sd_card && selector != Selector::Automatic {
            Err(invalid("--sd lays out a whole card, not a partition or an offset"))
        } else if self.request.grow_to.is_some() && self.mode == FormatMode::Quick {
            Err(invalid("--quick keeps the volume's tables; leave out --quick or --grow-to"))
        } else if self.table.is_some() && selector != Selector::Automatic {
            Err(invalid("a partition table takes the whole image, not a partition or an offset"))
        } else {
            Ok(())
        }
    }
}
