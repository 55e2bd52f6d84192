//! The boot sector and FSInfo, field by field, under the specification's names.

use crate::device::{SECTOR_SIZE, counted, human_size};
use crate::driver::VolumeOptions;
use crate::error::Result;
use crate::formats::fat::engine::names::NameRules;
use crate::formats::fat::layout::boot::{BOOT_SIGNATURE, BootSector, ExtendedBpb};
use crate::formats::fat::layout::fsinfo::FsInfo;
use crate::formats::fat::layout::geometry::{Geometry, Root};
use crate::formats::fat::layout::table::FatType;
use crate::formats::fat::recognize::{backup_boot_sector, boot_sector, recognize, search};
use crate::jobs::description::serial_text;
use crate::jobs::inspection::{BootSectors, SectorReport, demand};
use crate::jobs::recognition::Clue;
use crate::partition::Region;

/// Where FAT32 has `BS_FilSysType`, and where the others have.
const TYPE_NAME_OFFSETS: [usize; 2] = [82, 54];

/// `None` if nothing suggests that `region` ever had a FAT boot sector.
pub(crate) fn boot_sectors(region: Region, options: &VolumeOptions) -> Result<Option<BootSectors>> {
    let (boot, geometry) = boot_sector(region)?;
    let has_marks = matches!(boot.bpb.jump[0], 0xEB | 0xE9) || boot.signature == BOOT_SIGNATURE;
    if !has_marks
        && recognize(region)?.is_none()
        && !matches!(search(region)?, Some(Clue::Structure { .. }))
    {
        return Ok(None);
    }
    let (names, mut found) = (NameRules::new(options)?, BootSectors::default());
    let backup = backup_boot_sector(region)?;
    let known = geometry.as_ref().ok().or(backup.as_ref().map(|(_, geometry)| geometry)).copied();
    let sector_size = known.map_or(SECTOR_SIZE as u64, |it| it.sector_size.into());
    let read = |at, kind, title| SectorReport::read(region, (at, sector_size), kind, title);

    let Some(mut first) = read(0, "boot_sector", "FAT boot sector")? else { return Ok(None) };
    let fat_type = known.map_or_else(|| likely_type(&boot, &first.bytes), |it| it.fat_type);
    add_fields(&mut first, &boot, fat_type, &names);
    found.sectors.push(first);
    match (geometry, Geometry::parse(&boot)) {
        (Err(flaw), _) => found.problems.push(flaw.to_string()),
        (Ok(_), Err(_)) => found.notes.push(
            "These bytes are no BPB. As on DOS 1, the size and the media byte give the layout."
                .into(),
        ),
        _ => {}
    }
    // The dirty flag, the label and the code may well differ.
    if let Some((backup, its)) = backup.filter(|(_, its)| Geometry::parse(&boot).ok() != Some(*its))
        && let Some(at) = its.backup_boot_offset
    {
        found.problems.push("the boot sector and its backup give different layouts".to_owned());
        if let Some(mut sector) = read(at, "backup_boot_sector", "Backup boot sector")? {
            add_fields(&mut sector, &backup, FatType::Fat32, &names);
            found.sectors.push(sector);
        }
    }
    if let Some(at) = known.and_then(|it| it.fsinfo_offset) {
        found.sectors.extend(read(at, "fsinfo", "FSInfo")?.map(with_fsinfo_fields));
    }
    found.notes.extend(known.iter().flat_map(arithmetic));
    Ok(Some(found))
}

/// Only whether it is FAT32 matters. A damaged BPB may not tell, so the name is asked first.
fn likely_type(boot: &BootSector, bytes: &[u8]) -> FatType {
    let is_fat32 = match TYPE_NAME_OFFSETS.map(|at| bytes[at..].starts_with(b"FAT")) {
        [one, other] if one != other => one,
        _ => boot.bpb.is_fat32() && boot.sectors_per_fat() != 0,
    };
    if is_fat32 { FatType::Fat32 } else { FatType::Fat16 }
}

/// How the fields lead to the layout and to the type.
fn arithmetic(geometry: &Geometry) -> [String; 2] {
    let sectors = |bytes: u64| bytes / u64::from(geometry.sector_size);
    let (data, count) = (sectors(geometry.data_offset), geometry.declared_clusters);
    let (root, reason) = match geometry.root {
        Root::Fixed { offset, .. } => {
            let side = if geometry.fat_type == FatType::Fat12 { "under" } else { "at least" };
            let limit = FatType::Fat12.max_clusters() + 1;
            let root = format!(" + {} of the root", data - sectors(offset));
            (root, format!("That is {side} {limit}"))
        }
        Root::Chain(_) => (String::new(), "BPB_FATSz16 is 0".to_owned()),
    };
    [
        format!(
            "Cluster 2 starts at sector {data} of the volume: {} reserved + {} * {} of the FATs{root}.",
            sectors(geometry.fat_offset),
            geometry.fat_count,
            sectors(geometry.fat_size),
        ),
        format!(
            "The volume has ({} - {data}) / {} = {}. {reason}, so this is {}.",
            sectors(geometry.volume_size),
            sectors(geometry.cluster_size.into()),
            counted(count.into(), "cluster"),
            geometry.fat_type,
        ),
    ]
}

fn add_fields(sector: &mut SectorReport, boot: &BootSector, fat_type: FatType, names: &NameRules) {
    let text = |bytes: &[u8]| {
        format!("\"{}\"", names.codepage.decode(bytes, |_| true).trim_end_matches('\0'))
    };
    sector.jump("BS_jmpBoot");
    sector.field(8, "BS_OEMName", |it| format!("{}, the formatter", text(it)));
    add_bpb(sector, boot, fat_type == FatType::Fat32);
    if fat_type == FatType::Fat32 {
        add_fat32_bpb(sector, boot);
    }
    // Where the signature alone is damaged, the type's name still shows that the block is there.
    let name_at = TYPE_NAME_OFFSETS[usize::from(fat_type != FatType::Fat32)];
    let is_named = sector.bytes[name_at..].starts_with(b"FAT");
    let block = boot.extended(fat_type);
    if block.is_some() || is_named {
        sector.number(1, "BS_DrvNum", |it| format!("BIOS drive {it:#04X}"));
        sector.number(1, "BS_Reserved1", |it| match it as u8 & ExtendedBpb::DIRTY {
            0 => "clean".to_owned(),
            _ => "dirty: in use, or not unmounted".to_owned(),
        });
        sector.number(1, "BS_BootSig", |it| match it as u8 {
            ExtendedBpb::SERIAL_ONLY => "only the serial follows".to_owned(),
            it => demand(it == ExtendedBpb::COMPLETE, "the next three fields are there", "0x29"),
        });
        sector.number(4, "BS_VolID", |it| format!("serial {}", serial_text(it as u32)));
    }
    if block.is_some_and(|it| it.label().is_some()) || is_named {
        sector.field(11, "BS_VolLab", |it| format!("{}, a copy of the label", text(it)));
        sector.field(8, "BS_FilSysType", |it| format!("{}, which decides nothing", text(it)));
    }
    sector.code_until(SECTOR_SIZE - BOOT_SIGNATURE.len(), "boot code");
    sector.signature("signature");
}

fn add_bpb(sector: &mut SectorReport, boot: &BootSector, is_fat32: bool) {
    let sector_size = u64::from(boot.bpb.bytes_per_sector.get());
    let is_valid = matches!(sector_size, 512 | 1024 | 2048 | 4096);
    let sized = |count: u64, what: &str| {
        let size = is_valid.then(|| format!(" ({})", human_size(count * sector_size)));
        format!("{} {what}{}", counted(count, "sector"), size.unwrap_or_default())
    };
    let positive = |count: u64, meaning: String| demand(count > 0, meaning, "1 or more");
    sector.number(2, "BPB_BytsPerSec", |it| {
        demand(is_valid, format!("{it} bytes a sector"), "512, 1024, 2048 or 4096")
    });
    sector.number(1, "BPB_SecPerClus", |it| {
        demand(it.is_power_of_two(), sized(it, "a cluster"), "a power of two")
    });
    sector.number(2, "BPB_RsvdSecCnt", |it| positive(it, sized(it, "before the first FAT")));
    sector.number(1, "BPB_NumFATs", |it| positive(it, counted(it, "FAT")));
    sector.number(2, "BPB_RootEntCnt", |it| match is_fat32 {
        true => demand(it == 0, "0: the root is a chain", "0 on FAT32"),
        false => positive(it, format!("{} in the root", counted(it, "slot"))),
    });
    sector.number(2, "BPB_TotSec16", |it| match it {
        0 => "0: see BPB_TotSec32".to_owned(),
        _ => sized(it, "in the volume"),
    });
    sector.number(1, "BPB_Media", |it| match it {
        0xF8 => "fixed disk".to_owned(),
        _ => demand(it == 0xF0 || it > 0xF8, "removable disk", "0xF0, or 0xF8 to 0xFF"),
    });
    sector.number(2, "BPB_FATSz16", |it| match is_fat32 {
        true => demand(it == 0, "0: see BPB_FATSz32", "0 on FAT32"),
        false => positive(it, sized(it, "a FAT")),
    });
    sector.number(2, "BPB_SecPerTrk", |it| format!("{} a track", counted(it, "sector")));
    sector.number(2, "BPB_NumHeads", |it| counted(it, "head"));
    sector.number(4, "BPB_HiddSec", |it| format!("{} before the volume", counted(it, "sector")));
    sector.number(4, "BPB_TotSec32", |it| match boot.bpb.total_sectors_16.get() {
        0 => positive(it, sized(it, "in the volume")),
        _ => "unused: see BPB_TotSec16".to_owned(),
    });
}

fn add_fat32_bpb(sector: &mut SectorReport, boot: &BootSector) {
    let place = |what: &str, number| match number {
        0 | 0xFFFF => format!("no {what}"),
        _ => format!("{what} in sector {number}"),
    };
    sector.number(4, "BPB_FATSz32", |it| {
        demand(it > 0, format!("{} a FAT", counted(it, "sector")), "1 or more")
    });
    sector.number(2, "BPB_ExtFlags", |_| match boot.fat32.only_active_fat() {
        Some(copy) => {
            let meaning = format!("only FAT {copy} is in use");
            demand(copy < boot.bpb.fat_count, meaning, "0, or name a FAT that is there")
        }
        None => "all FATs are kept alike".to_owned(),
    });
    sector.number(2, "BPB_FSVer", |it| demand(it == 0, "version 0.0", "0"));
    sector.number(4, "BPB_RootClus", |it| {
        demand(it >= 2, format!("the root starts at cluster {it}"), "2 or more")
    });
    sector.number(2, "BPB_FSInfo", |it| place("FSInfo", it));
    sector.number(2, "BPB_BkBootSec", |it| place("backup", it));
    sector.reserved(12, "BPB_Reserved");
}

fn with_fsinfo_fields(mut sector: SectorReport) -> SectorReport {
    let mark = |sector: &mut SectorReport, name, expected: u64| {
        sector.number(4, name, |it| demand(it == expected, "signature", &format!("{expected:#X}")));
    };
    let hint = |value: u64, meaning: String| match value == u64::from(FsInfo::UNKNOWN) {
        true => "unknown".to_owned(),
        false => meaning + ", as a hint",
    };
    mark(&mut sector, "FSI_LeadSig", 0x4161_5252);
    sector.reserved(480, "FSI_Reserved1");
    mark(&mut sector, "FSI_StrucSig", 0x6141_7272);
    sector.number(4, "FSI_Free_Count", |it| hint(it, counted(it, "free cluster")));
    sector.number(4, "FSI_Nxt_Free", |it| hint(it, format!("look for room from cluster {it}")));
    sector.reserved(12, "FSI_Reserved2");
    mark(&mut sector, "FSI_TrailSig", 0xAA55_0000);
    sector
}
