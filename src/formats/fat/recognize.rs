//! Whether a stretch of a disk holds a FAT volume. FAT has no magic number, so the evidence is a
//! BPB whose fields make sense, and a FAT in the place that it gives.

use zerocopy::{FromBytes, FromZeros, IntoBytes};

use super::layout::boot::BootSector;
use super::layout::floppy;
use super::layout::geometry::{Geometry, Root};
use super::layout::table::FatType;
use crate::device::{SECTOR_SIZE, Window};
use crate::error::{Error, ErrorKind, Result};
use crate::jobs::recognition::{Clue, Recognition, Recognized, Superblock};
use crate::partition::Region;
use crate::partition::signature::Signature;

/// Where every formatter puts FAT32's backup boot sector.
const BACKUP_SECTOR: u64 = 6;
/// This many bytes hold the start of both FATs of any usual FAT12 or FAT16 volume.
const FAT_ZONE: u64 = 512 << 10;
/// The headers that emulators put before a floppy are no longer than this, and may be unaligned.
const SHORT_HEADER: usize = 1024;

pub(super) fn recognize(region: Region) -> Result<Option<Recognition>> {
    let first = boot_sector(region);
    if let Some((backup, geometry, _)) = better_backup(region, &first) {
        return claim(region, &backup, &geometry, true).map(Some);
    }
    let (boot, geometry) = first?;
    let Ok(geometry) = geometry else {
        return Ok(odd_sector_size(region, &boot)?.map(refuse_sector_size));
    };
    let mut claim = claim(region, &boot, &geometry, false)?;
    // A FAT that cannot be read is no evidence, but the files may still be there.
    claim.is_certain = matches!(claim.kind, Recognized::Lookalike(..))
        || has_fat(region, &geometry).unwrap_or(false);
    Ok(Some(claim))
}

/// Like [`read_geometry`], but FAT32's backup stands in for a first sector that is of no use. Then
/// there is also what is wrong with that.
pub(crate) fn read_geometry_or_backup(
    volume: &Window,
) -> Result<(BootSector, Geometry, Option<String>)> {
    let region = Region::whole(volume);
    let Some((backup, geometry, flaw)) = better_backup(region, &boot_sector(region)) else {
        return read_geometry(volume).map(|(boot, geometry)| (boot, geometry, None));
    };
    match Signature::detect_lookalike(region, backup.as_bytes())? {
        Some(signature) => Err(signature.refusal(volume.name())),
        None => Ok((backup, geometry, Some(flaw))),
    }
}

/// The backup and the flaw of the `first` sector, if that cannot be read, makes no sense, or leads
/// to no FAT or no root while the backup does.
fn better_backup(
    region: Region,
    first: &Result<(BootSector, Result<Geometry>)>,
) -> Option<(BootSector, Geometry, String)> {
    let misses = |geometry: &Geometry| match geometry.root {
        Root::Chain(root) if !geometry.has_cluster(root) => {
            Some("its root cluster is out of range")
        }
        Root::Chain(_) if !has_fat(region, geometry).unwrap_or(true) => Some("it leads to no FAT"),
        _ => None,
    };
    let flaw = match first {
        Err(error) => format!("the boot sector is unreadable ({error})"),
        Ok((_, Err(error))) => {
            let flaw = error.to_string().replacen("the boot sector", "it", 1);
            format!("the boot sector is ruined ({flaw})")
        }
        Ok((_, Ok(geometry))) => format!("the boot sector is ruined ({})", misses(geometry)?),
    };
    let (backup, geometry) = backup_boot_sector(region).ok()??;
    (misses(&geometry).is_none() || !matches!(first, Ok((_, Ok(_)))))
        .then_some((backup, geometry, flaw))
}

/// The boot sector of `volume`, and the geometry that it gives or implies.
pub(crate) fn read_geometry(volume: &Window) -> Result<(BootSector, Geometry)> {
    let region = Region::whole(volume);
    let (boot, geometry) = boot_sector(region)?;
    let backup = if geometry.is_ok() { None } else { backup_boot_sector(region)? };
    for sector in [boot].iter().chain(backup.as_ref().map(|(backup, _)| backup)) {
        if let Some(signature) = Signature::detect_lookalike(region, sector.as_bytes())? {
            return Err(signature.refusal(volume.name()));
        }
    }
    match geometry {
        Err(flaw) if backup.is_some() => Err(ruined_boot_sector(&flaw, volume)),
        geometry => Ok((boot, geometry?)),
    }
}

/// The refusal to open a volume whose boot sector has a `flaw` that its backup has not.
fn ruined_boot_sector(flaw: &Error, volume: &Window) -> Error {
    let message = format!(
        "holds FAT32 with a ruined boot sector ({flaw}), but its backup is sound; \
         run `{}` to restore it",
        volume.name().command("check --repair")
    );
    Error::new(ErrorKind::Damaged, message)
}

/// The first sector, and the geometry that it gives or implies, or else what is wrong with it.
pub(super) fn boot_sector(region: Region) -> Result<(BootSector, Result<Geometry>)> {
    let mut boot = BootSector::new_zeroed();
    let bytes = region.read(0, SECTOR_SIZE as u64)?;
    boot.as_mut_bytes()[..bytes.len()].copy_from_slice(&bytes);
    let mut geometry = Geometry::parse(&boot);
    if geometry.is_err() {
        let head = region.read(0, floppy::PROBE_SIZE as u64).unwrap_or_default();
        let implied = floppy::implied_boot_sector(&boot, &head, region.size);
        geometry = implied.as_ref().map_or(geometry, Geometry::parse);
    }
    Ok((boot, geometry))
}

/// FAT32's backup boot sector, if it knows its own place and a FAT is still there.
pub(super) fn backup_boot_sector(region: Region) -> Result<Option<(BootSector, Geometry)>> {
    for offset in [512, 1024, 2048, 4096].map(|sector_size| BACKUP_SECTOR * sector_size) {
        if let Some(backup) = region.read_as(offset)?
            && let Ok(geometry) = Geometry::parse(&backup)
            && geometry.backup_boot_offset == Some(offset)
            && has_fat(region, &geometry)?
        {
            return Ok(Some((backup, geometry)));
        }
    }
    Ok(None)
}

/// What `boot` says that the region is, before any further evidence.
fn claim(
    region: Region,
    boot: &BootSector,
    geometry: &Geometry,
    is_backup: bool,
) -> Result<Recognition> {
    let superblock = Superblock {
        name: "boot sector",
        is_backup,
        sector_size: geometry.sector_size,
        volume_size: geometry.volume_size,
        least_size: geometry.fat_copy_offset(geometry.fat_count),
        shortfall: missing_entries(geometry),
    };
    let kind = match Signature::detect_lookalike(region, boot.as_bytes())? {
        Some(signature) => Recognized::Lookalike(signature, superblock),
        None => Recognized::Volume(superblock),
    };
    let type_name = match geometry.fat_type {
        FatType::Fat12 => "FAT12",
        FatType::Fat16 => "FAT16",
        FatType::Fat32 => "FAT32",
    };
    Ok(Recognition { type_name, is_certain: false, kind })
}

fn missing_entries(geometry: &Geometry) -> Option<String> {
    let Geometry { fat_type, declared_clusters: declared, .. } = *geometry;
    let usable = geometry.cluster_count;
    (usable < declared).then(|| match usable == fat_type.max_clusters() {
        true => format!("{fat_type} has numbers for only {usable} of the {declared} clusters"),
        false => format!("the FAT is too small, with entries for {usable} of {declared} clusters"),
    })
}

/// Whether a FAT starts where `geometry` puts one.
fn has_fat(region: Region, geometry: &Geometry) -> Result<bool> {
    let mut found = Ok(false);
    for copy in geometry.live_fats().take(2) {
        match has_fat_at(region, geometry.fat_copy_offset(copy)) {
            Ok(true) => return Ok(true),
            other => found = found.and(other),
        }
    }
    found
}

/// A FAT starts with a media byte, and then ones.
fn has_fat_at(region: Region, offset: u64) -> Result<bool> {
    Ok(matches!(region.read_as::<[u8; 3]>(offset)?, Some([0xF0..=0xFF, 0xFF, 0xFF])))
}

/// The sector size in a refused BPB, if that is its only flaw and a FAT is where it leads.
/// The Atari ST has larger sectors than the PC, and 8-inch floppies have smaller ones.
fn odd_sector_size(region: Region, boot: &BootSector) -> Result<Option<u16>> {
    let (size, mut usual) = (boot.bpb.bytes_per_sector.get(), *boot);
    usual.bpb.bytes_per_sector.set(SECTOR_SIZE as u16);
    let fat_offset = u64::from(size) * u64::from(boot.bpb.reserved_sectors.get());
    let is_sound = size.is_power_of_two() && size >= 128 && Geometry::parse(&usual).is_ok();
    Ok((is_sound && has_fat_at(region, fat_offset)?).then_some(size))
}

fn refuse_sector_size(size: u16) -> Recognition {
    let next_step = if size <= 8192 { "; try `mdir` and `mcopy` of mtools" } else { "" };
    let kind = Recognized::Unusable {
        description: format!("FAT with {size} bytes a sector"),
        advice: format!(", and userfat, like Linux, takes only 512 to 4096{next_step}"),
    };
    Recognition { type_name: "FAT", is_certain: false, kind }
}

/// Whether the BPB in the first sector of `disk` describes a volume that is still there, with its
/// root directory before the `next_volume`.
pub(super) fn outranks_table(disk: Region, next_volume: Option<u64>) -> Result<bool> {
    let (boot, Ok(geometry)) = boot_sector(disk)? else { return Ok(false) };
    // `fdisk` and `wipefs` retire a BPB by clearing its jump, and leave the rest.
    if !matches!(boot.bpb.jump[0], 0xEB | 0xE9) || !has_fat(disk, &geometry)? {
        return Ok(false);
    }
    let Some(next_volume) = next_volume else { return Ok(true) };
    let root = match geometry.root {
        Root::Fixed { offset, .. } => offset,
        Root::Chain(first) if geometry.has_cluster(first) => geometry.cluster_offset(first),
        Root::Chain(_) => return Ok(false),
    };
    let has_entries = matches!(disk.read_as(root)?, Some(1_u8..));
    Ok(next_volume > root && has_entries)
}

/// The first boot sector behind a header, or else the first FAT.
pub(super) fn search(region: Region) -> Result<Option<Clue>> {
    let head = region.read(0, FAT_ZONE)?;
    let fat = first_fat(head.as_chunks().0).map(|sector| sector * SECTOR_SIZE);
    // A boot sector that comes after a FAT may be that of an image among the volume's files.
    let head = &head[..fat.unwrap_or(head.len())];
    for start in (1..SHORT_HEADER).chain((SHORT_HEADER..head.len()).step_by(SECTOR_SIZE)) {
        if let Some(Ok((boot, _))) = head.get(start..).map(BootSector::ref_from_prefix)
            && boot.bpb.bytes_per_sector.get().is_power_of_two()
            && let Ok(geometry) = Geometry::parse(boot)
            && has_fat(region.part(start as u64..region.size), &geometry)?
        {
            return Ok(Some(Clue::Volume { offset: start as u64 }));
        }
    }
    Ok(fat.map(|offset| Clue::Structure { offset: offset as u64, name: "allocation table" }))
}

/// A FAT starts with a media byte and then ones. So may erased flash, a pattern or noise, but a FAT
/// also does not repeat on and on, and has a copy or follows zeros. The media byte FF, which only
/// one kind of floppy has, does not count: the bitmaps of other formats start like that.
fn first_fat(sectors: &[[u8; SECTOR_SIZE]]) -> Option<usize> {
    (1..sectors.len()).find(|&number| match &sectors[number - 1..] {
        [before, first @ [0xF0 | 0xF8..=0xFE, 0xFF, 0xFF, ..], next, ..] => {
            let is_copied = sectors[number + 1..].contains(first);
            let is_repeated =
                first == before || first == next && sectors.get(number + 2) == Some(first);
            !is_repeated && (is_copied || *before == [0; _])
        }
        _ => false,
    })
}
