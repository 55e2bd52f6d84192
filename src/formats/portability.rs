//! What is legal, and works here, but is refused by UEFI firmware, Windows, cameras or FatFs, the
//! driver of most small devices. `format`, `check` and `info` all warn from this one list.
//!
//! The rules for FAT are those of EDK II's and Windows' drivers, whose source is public, and of FatFs.

use std::path::PathBuf;

use super::disk_layout::DiskLayout;
use super::exfat::disk::Disk;
use super::exfat::layout::boot::BootSector as ExFatBootSector;
use super::exfat::layout::geometry::RECOMMENDED_CLUSTERS;
use super::exfat::layout::upcase::{standard_bytes, table_checksum};
use super::fat::layout::boot::BootSector;
use super::fat::layout::geometry::Geometry;
use super::fat::layout::table::FatType;
use crate::cluster::SLOT_SIZE;
use crate::device::{Access, BlockDevice, Image, Window, exact_size};
use crate::partition::layout::gpt::Guid;
use crate::partition::{Entry, Region};
use crate::text::shell_path;

/// FatFs takes a volume with fewer clusters for FAT16, and UEFI firmware for a damaged one.
const LEAST_FAT32_CLUSTERS: u32 = 65_526;

/// Whether a rule is broken, and the warning for that.
type Rule = (bool, String);

/// The disk around a volume.
pub(crate) struct Site {
    /// That of the disk. In an image file only a table can tell of another than the usual.
    pub sector_size: u32,
    partition: Option<TableEntry>,
    is_fixed_disk_without_table: bool,
}

/// The entry that a table has for the volume.
struct TableEntry {
    disk: PathBuf,
    number: u32,
    start: u64,
    entry: Entry,
}

impl Site {
    /// That of the volume in `window`. A partition's own device leads to its disk, if we may read that.
    pub fn of(window: &Window) -> Self {
        let device = window.image().and_then(Image::kernel_device);
        let outer = device.filter(|it| it.is_partition()).and_then(|partition| {
            Some((
                Image::open(&partition.disk().node()?, Access::Read).ok()?,
                partition.span().start,
            ))
        });
        let (disk, path, lead): (&dyn BlockDevice, _, _) = match &outer {
            Some((disk, lead)) => (disk, disk.path(), *lead),
            None => (window.disk(), window.name().image(), 0),
        };
        let start = lead + window.range().start;
        let table = DiskLayout::of(disk).ok().and_then(|layout| layout.table);
        let mut partitions = table.iter().flat_map(|table| &table.partitions);
        let partition = partitions.find(|it| it.range.start == start && !it.is_extended());
        let is_fixed_disk = device.is_some_and(|it| it.is_whole_fixed_disk());
        Self {
            sector_size: match (&table, device) {
                (Some(table), None) if partition.is_some() => table.sector_size as u32,
                _ => disk.sector_size(),
            },
            partition: partition.map(|it| TableEntry {
                disk: path.to_owned(),
                number: it.number,
                start,
                entry: it.entry,
            }),
            is_fixed_disk_without_table: is_fixed_disk && table.is_none(),
        }
    }

    pub fn is_efi_system(&self) -> bool {
        self.partition.as_ref().is_some_and(|it| it.entry.is_efi_system())
    }

    /// `hidden_sectors` is where the boot sector says that the volume starts.
    fn rules(&self, usual_code: u8, sector_size: u32, hidden_sectors: u64) -> Vec<Rule> {
        let mut rules = vec![
            (
                sector_size != self.sector_size,
                format!(
                    "its sectors have {sector_size} bytes, so Windows, cameras and FatFs refuse it \
                     on a disk with sectors of {}",
                    self.sector_size
                ),
            ),
            (
                self.is_fixed_disk_without_table,
                "Windows ignores a fixed disk that has no partition table".to_owned(),
            ),
        ];
        let Some(listing) = &self.partition else { return rules };
        let start = listing.start / u64::from(sector_size);
        // A logical partition may count from its EBR.
        let is_booted =
            matches!(listing.entry, Entry::Mbr(it) if it.is_active() && listing.number <= 4);
        rules.push((
            is_booted && hidden_sectors != start,
            format!(
                "its boot sector puts it at sector {hidden_sectors} of the disk, not {start}, so \
                 boot code that goes by that fails"
            ),
        ));
        rules.extend(listing.wrong_type(usual_code).map(|warning| (true, warning)));
        rules
    }
}

impl TableEntry {
    /// The types that hide a partition on purpose are not wrong.
    fn wrong_type(&self, usual_code: u8) -> Option<String> {
        let (actual, usual, who) = match self.entry {
            Entry::Mbr(entry) => {
                let who = match entry.type_code {
                    0x11 | 0x12 | 0x14 | 0x16 | 0x17 | 0x1B | 0x1C | 0x1E | 0x27 | 0xEA | 0xEF => {
                        None
                    }
                    0x01 | 0x04 | 0x06 | 0x07 | 0x0B | 0x0C | 0x0E => {
                        ((entry.type_code == 0x07) != (usual_code == 0x07)).then_some("cameras")
                    }
                    _ => Some("Windows and cameras"),
                };
                (format!("{:02x}", entry.type_code), format!("{usual_code:02x}"), who?)
            }
            Entry::Gpt(entry) => {
                let known = [
                    Guid::BASIC_DATA,
                    Guid::EFI_SYSTEM,
                    Guid::EXTENDED_BOOT,
                    Guid::WINDOWS_RECOVERY,
                ];
                let who = (!known.contains(&entry.type_id)).then_some("Windows and FatFs");
                (entry.type_id.to_string(), Guid::BASIC_DATA.to_string(), who?)
            }
        };
        let disk =
            if self.disk.as_os_str().is_empty() { "DISK".into() } else { shell_path(&self.disk) };
        Some(format!(
            "its partition has the type {actual}, in which {who} do not look for it; \
             `sfdisk --part-type {disk} {} {usual}` changes that",
            self.number
        ))
    }
}

/// Why others would refuse the FAT or exFAT volume in `window`. Damage is for the check to name.
pub(crate) fn portability_warnings(window: &Window) -> Vec<String> {
    let rules = fat_rules(window).or_else(|| exfat_rules(window)).unwrap_or_default();
    rules.into_iter().filter_map(|(is_broken, warning)| is_broken.then_some(warning)).collect()
}

fn fat_rules(window: &Window) -> Option<Vec<Rule>> {
    let boot: BootSector = Region::whole(window).read_as(0).ok()??;
    let geometry = Geometry::parse(&boot).ok()?;
    let Geometry { fat_type, sector_size, fat_count, media, declared_clusters: clusters, .. } =
        geometry;
    let (site, bpb, is_fat32) = (Site::of(window), boot.bpb, fat_type == FatType::Fat32);
    let (root_entries, cluster_size) =
        (bpb.root_entries.get(), exact_size(geometry.cluster_size.into()));
    let has_type_name = boot.extended(fat_type).is_some_and(|it| it.type_name == *b"FAT32   ");
    let mut rules = vec![
        (
            is_fat32 && clusters < LEAST_FAT32_CLUSTERS,
            format!(
                "it is FAT32 with only {clusters} clusters, and UEFI firmware and FatFs want at \
                 least {LEAST_FAT32_CLUSTERS}"
            ),
        ),
        (
            fat_type == FatType::Fat16 && clusters < 4087,
            format!("it is FAT16 with {clusters} clusters, which Windows reads as FAT12"),
        ),
        (
            !is_fat32 && site.is_efi_system(),
            format!("it is {fat_type} in an EFI partition, where some firmware wants FAT32"),
        ),
        (
            geometry.cluster_size > 32 << 10,
            format!(
                "its clusters have {cluster_size}, and DOS and many cameras take at most 32 KiB"
            ),
        ),
        (fat_count > 2, format!("it has {fat_count} FATs, and FatFs takes at most 2")),
        (
            !(usize::from(root_entries) * SLOT_SIZE).is_multiple_of(sector_size as usize),
            format!(
                "its {root_entries} root entries do not fill whole sectors, so FatFs refuses it"
            ),
        ),
        (
            is_fat32 && root_entries > 0,
            "it is FAT32 with room for a fixed root, so FatFs refuses it".to_owned(),
        ),
        (
            bpb.total_sectors() < 128,
            "it has fewer than 128 sectors, so FatFs refuses it".to_owned(),
        ),
        (
            !matches!(bpb.jump[0], 0xEB | 0xE9),
            "its boot sector starts with no jump, so Windows and FatFs refuse it".to_owned(),
        ),
        (
            !matches!(media, 0xF0 | 0xF8 | 0xF9 | 0xFB..),
            format!("its media byte is {media:#04x}, which Windows refuses"),
        ),
        (
            geometry.only_active_fat.is_some(),
            "its FATs are not mirrored, so Windows and UEFI firmware refuse it".to_owned(),
        ),
        (
            is_fat32 && boot.fat32.version.get() != 0,
            "its version of FAT32 is not 0, so Windows, UEFI firmware and FatFs refuse it"
                .to_owned(),
        ),
        (
            is_fat32 && !has_type_name,
            "its boot sector lacks the name FAT32, so FatFs refuses it".to_owned(),
        ),
    ];
    rules.extend(site.rules(
        fat_type.partition_type(),
        sector_size,
        bpb.hidden_sectors.get().into(),
    ));
    Some(rules)
}

fn exfat_rules(window: &Window) -> Option<Vec<Rule>> {
    let disk = Disk::open(window.clone(), Access::Read, 0).ok()?;
    let (site, boot, clusters) = (Site::of(window), &disk.boot, disk.geometry.cluster_count);
    let upcase = disk.root_entries().ok().and_then(|entries| entries.upcase);
    let is_own_table = upcase.is_some_and(|(_, entry)| {
        entry.table_checksum.get() != table_checksum(&standard_bytes())
            && disk.read_upcase(&entry).is_ok()
    });
    let fixed = [
        (site.is_efi_system(), "it is exFAT in an EFI partition, which firmware does not read"),
        (disk.geometry.is_texfat(), "it has two FATs, so FatFs refuses it"),
        (
            boot.sectors_per_cluster_shift > 15,
            "its clusters have 65536 sectors, which FatFs refuses",
        ),
        (
            boot.revision.get() != ExFatBootSector::REVISION,
            "its revision is not 1.00, so FatFs refuses it",
        ),
        (
            boot.jump != ExFatBootSector::JUMP,
            "its boot sector has an unusual jump, so FatFs refuses it",
        ),
        (disk.bitmap.runs().count() > 1, "its allocation bitmap is in pieces, so FatFs refuses it"),
        (is_own_table, "its up-case table is not the standard one, so Windows may only read it"),
    ];
    let mut rules =
        Vec::from_iter(fixed.map(|(is_broken, warning)| (is_broken, warning.to_owned())));
    rules.push((
        clusters > RECOMMENDED_CLUSTERS,
        format!("it has {clusters} clusters, and not every driver takes more than {RECOMMENDED_CLUSTERS}"),
    ));
    let (sector_size, start) = (disk.geometry.sector_size, boot.partition_offset.get());
    rules.extend(site.rules(ExFatBootSector::PARTITION_TYPE, sector_size, start));
    Some(rules)
}
