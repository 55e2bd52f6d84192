//! Writing an empty volume.

use zerocopy::{FromZeros, IntoBytes};

use super::boot_fields::{FIRST_HARD_DISK, FIXED_DISK_MEDIA};
use super::parameters::Parameters;
use crate::cluster::{Cluster, FatEntry, Run, SLOT_SIZE, SparseTable};
use crate::device::BlockDevice;
use crate::error::Result;
use crate::formats::fat::layout::boot::{BOOT_SIGNATURE, BootSector, Bpb, ExtendedBpb, Fat32Bpb};
use crate::formats::fat::layout::entry::ShortEntry;
use crate::formats::fat::layout::fsinfo::FsInfo;
use crate::formats::fat::layout::geometry::{Geometry, Root};
use crate::formats::fat::layout::table::FatType;
use crate::jobs::formatting::{NOT_BOOTABLE, flush, write_at, write_zeros};

/// `BS_OEMName`: the one name that no driver is known to treat specially.
const OEM_NAME: [u8; 8] = *b"MSWIN4.1";

pub(super) fn boot_sector(parameters: &Parameters, serial: u32) -> BootSector {
    let fat_type = parameters.layout.fat_type;
    let mut boot =
        BootSector { bpb: bpb(parameters), signature: BOOT_SIGNATURE, ..BootSector::new_zeroed() };
    if fat_type == FatType::Fat32 {
        boot.fat32 = Fat32Bpb {
            sectors_per_fat: parameters.system_area.per_fat.into(),
            root_cluster: Cluster::FIRST.0.into(),
            fsinfo_sector: 1.into(),
            backup_boot_sector: (parameters.system_area.reserved.min(8) as u16 - 2).into(),
            ..Fat32Bpb::new_zeroed()
        };
    }
    let mut extended = ExtendedBpb {
        drive_number: if parameters.layout.floppy.is_some() { 0 } else { FIRST_HARD_DISK },
        state: 0,
        signature: ExtendedBpb::COMPLETE,
        serial: serial.into(),
        label: ExtendedBpb::NO_LABEL,
        type_name: [b' '; 8],
    };
    extended.type_name[..5].copy_from_slice(fat_type.to_string().as_bytes());
    let (start, tail) =
        (ExtendedBpb::offset(fat_type), [extended.as_bytes(), &NOT_BOOTABLE].concat());
    boot.as_mut_bytes()[start..][..tail.len()].copy_from_slice(&tail);
    // These instructions are a short jump to the code, and a `nop`.
    boot.bpb.jump = [0xEB, (start + size_of::<ExtendedBpb>() - 2) as u8, 0x90];
    boot
}

fn bpb(parameters @ Parameters { layout, system_area, total_sectors, .. }: &Parameters) -> Bpb {
    let is_fat32 = layout.fat_type == FatType::Fat32;
    let short_total = u16::try_from(*total_sectors).ok().filter(|_| !is_fat32);
    let sector_size = layout.requested.sector_size();
    let hidden_sectors = u32::try_from(layout.start / u64::from(sector_size)).unwrap_or(0);
    Bpb {
        jump: [0; 3],
        oem_name: OEM_NAME,
        bytes_per_sector: (sector_size as u16).into(),
        sectors_per_cluster: layout.sectors_per_cluster() as u8,
        reserved_sectors: (system_area.reserved as u16).into(),
        fat_count: layout.requested.fat_count() as u8,
        root_entries: (parameters.root_entries() as u16).into(),
        total_sectors_16: short_total.unwrap_or(0).into(),
        media: layout.floppy.map_or(FIXED_DISK_MEDIA, |it| it.media),
        sectors_per_fat_16: (if is_fat32 { 0 } else { system_area.per_fat as u16 }).into(),
        sectors_per_track: layout.floppy.map_or(63, |it| it.sectors_per_track).into(),
        heads: layout.floppy.map_or(255, |it| it.heads).into(),
        hidden_sectors: hidden_sectors.into(),
        total_sectors_32: (if short_total.is_some() { 0 } else { *total_sectors }).into(),
    }
}

/// Writes all of a volume but its data area. The boot sector comes last, so that an unfinished
/// volume is never taken for one.
pub(super) fn write_volume(
    device: &dyn BlockDevice,
    boot: &BootSector,
    bad: &[Cluster],
) -> Result<()> {
    let geometry = Geometry::parse(boot)?;
    write_zeros(device, 0..geometry.fat_offset)?;
    write_root(device, &geometry, None)?;
    write_fats(device, &geometry, bad)?;
    if let Some(offset) = geometry.fsinfo_offset {
        let copy = geometry.backup_boot_offset.map(|backup| backup + offset);
        for offset in copy.filter(|&it| it < geometry.fat_offset).into_iter().chain([offset]) {
            write_at(device, fsinfo(&geometry, bad.len() as u32).as_bytes(), offset)?;
        }
    }
    if let Some(backup) = geometry.backup_boot_offset {
        write_at(device, boot.as_bytes(), backup)?;
    }
    flush(device)?;
    write_at(device, boot.as_bytes(), 0)
}

/// The FSInfo of a FAT32 volume that has only its root and some bad clusters.
pub(super) fn fsinfo(geometry: &Geometry, bad_clusters: u32) -> FsInfo {
    FsInfo::new(geometry.cluster_count - bad_clusters - 1, Cluster::FIRST.0)
}

pub(super) fn write_root(
    device: &dyn BlockDevice,
    geometry: &Geometry,
    label: Option<ShortEntry>,
) -> Result<()> {
    let span = match geometry.root {
        Root::Fixed { offset, .. } => offset..geometry.data_offset,
        Root::Chain(cluster) => geometry.run_bytes(Run::single(cluster)),
    };
    let mut bytes = vec![0; (span.end - span.start) as usize];
    if let Some(label) = label {
        bytes[..SLOT_SIZE].copy_from_slice(label.as_bytes());
    }
    write_at(device, &bytes, span.start)
}

/// Makes every cluster free but for the root's and the `bad` ones.
pub(super) fn write_fats(
    device: &dyn BlockDevice,
    geometry: &Geometry,
    bad: &[Cluster],
) -> Result<()> {
    // A block of this size holds whole sectors and whole entries, in all three widths.
    const BLOCK_SIZE: u32 = 3 * 4096;
    let fat_type = geometry.fat_type;
    let end = fat_type.encode(FatEntry::End);
    let mut entries =
        vec![(Cluster(0), end & !0xFF | u32::from(geometry.media)), (Cluster(1), end)];
    entries.extend(bad.iter().map(|&cluster| (cluster, fat_type.encode(FatEntry::Bad))));
    if let Root::Chain(root) = geometry.root {
        entries.push((root, end));
    }
    let mut table = SparseTable::new(BLOCK_SIZE);
    for (cluster, value) in entries {
        let (block, start) = table.block_at(fat_type.byte_range(Run::single(cluster)).start);
        fat_type.set(block, start, cluster, value);
    }
    let mut starts = (0..geometry.fat_count).map(|copy| geometry.fat_copy_offset(copy));
    starts.try_for_each(|start| table.write(device, 0, start..start + geometry.fat_size))
}
