//! The boot sector, field by field, under the specification's names.

use crate::device::{SECTOR_SIZE, counted, human_size};
use crate::error::Result;
use crate::formats::exfat::disk::read_boot_region;
use crate::formats::exfat::layout::boot::{self, BootSector, CHECKSUM_SECTOR, REGION_SECTORS};
use crate::formats::exfat::layout::geometry::{MAX_CLUSTER_SHIFT, MAX_CLUSTERS, SECTOR_SHIFTS};
use crate::formats::exfat::recognize::recognize;
use crate::jobs::description::serial_text;
use crate::jobs::inspection::{BootSectors, SectorReport, demand};
use crate::partition::Region;

const FLAG_NAMES: [(u16, &str); 4] = [
    (BootSector::ACTIVE_FAT, "ActiveFat"),
    (BootSector::VOLUME_DIRTY, "VolumeDirty"),
    (BootSector::MEDIA_FAILURE, "MediaFailure"),
    (BootSector::CLEAR_TO_ZERO, "ClearToZero"),
];

/// `None` if nothing suggests that `region` ever had an exFAT boot sector.
pub(crate) fn boot_sectors(region: Region) -> Result<Option<BootSectors>> {
    let Some(boot) = region.read_as::<BootSector>(0)? else { return Ok(None) };
    let has_its_shape =
        boot.must_be_zero == [0; _] && SECTOR_SHIFTS.contains(&boot.bytes_per_sector_shift);
    if !has_its_shape && recognize(region)?.is_none() {
        return Ok(None);
    }
    let [main, backup] =
        [boot::Region::Main, boot::Region::Backup].map(|it| read_boot_region(&region, it));
    let sector_size =
        main.as_ref().or(backup.as_ref()).map_or(SECTOR_SIZE as u32, |it| it.1.sector_size);
    let read = |copy: boot::Region, boot: &BootSector, kind, title| {
        let place = (copy.offset(sector_size), sector_size.into());
        SectorReport::read(region, place, kind, title).map(|it| it.map(|it| with_fields(it, boot)))
    };
    let mut found = BootSectors::default();
    found.sectors.extend(read(boot::Region::Main, &boot, "boot_sector", "exFAT boot sector")?);
    match (main, backup) {
        (Ok(_), backup) => {
            found.notes.push(format!(
                "Sector {CHECKSUM_SECTOR} of the volume has the right checksum of those before it. \
                 The backup starts at sector {REGION_SECTORS}."
            ));
            found
                .problems
                .extend(backup.err().map(|flaw| format!("the backup is of no use: {flaw}")));
        }
        (Err(flaw), Ok((backup, _))) => {
            found.problems.push(format!("{flaw}, but the backup is sound"));
            let (kind, title) = ("backup_boot_sector", "Backup boot sector");
            found.sectors.extend(read(boot::Region::Backup, &backup, kind, title)?);
        }
        (Err(flaw), Err(_)) => found.problems.push(format!("{flaw}, and there is no sound backup")),
    }
    Ok(Some(found))
}

fn with_fields(mut sector: SectorReport, boot: &BootSector) -> SectorReport {
    let shift = Some(boot.bytes_per_sector_shift).filter(|it| SECTOR_SHIFTS.contains(it));
    let sized = |count: u64, what: &str| {
        let size = shift.map(|it| format!(" ({})", human_size(count.saturating_mul(1 << it))));
        format!("{} {what}{}", counted(count, "sector"), size.unwrap_or_default())
    };
    sector.jump("JumpBoot");
    sector.field(8, "FileSystemName", |it| {
        demand(it == BootSector::NAME, "\"EXFAT   \"", "\"EXFAT   \"")
    });
    sector.field(53, "MustBeZero", |it| {
        demand(it == [0; 53], "zeros, where FAT has its BPB", "all zeros")
    });
    sector.number(8, "PartitionOffset", |it| match it {
        0 => "not recorded".to_owned(),
        _ => format!("{} before the volume", counted(it, "sector")),
    });
    sector.number(8, "VolumeLength", |it| sized(it, "in the volume"));
    sector.number(4, "FatOffset", |it| {
        let is_valid = it >= u64::from(2 * REGION_SECTORS);
        demand(is_valid, format!("the FAT starts at sector {it}"), "24 or more")
    });
    sector.number(4, "FatLength", |it| demand(it > 0, sized(it, "a FAT"), "1 or more"));
    sector.number(4, "ClusterHeapOffset", |it| format!("cluster 2 starts at sector {it}"));
    sector.number(4, "ClusterCount", |it| {
        let is_valid = (1..=MAX_CLUSTERS.into()).contains(&it);
        demand(is_valid, counted(it, "cluster"), &format!("1 to {MAX_CLUSTERS}"))
    });
    sector.number(4, "FirstClusterOfRootDirectory", |it| {
        let is_valid = (2..u64::from(boot.cluster_count.get()) + 2).contains(&it);
        demand(is_valid, format!("the root starts at cluster {it}"), "2 to ClusterCount + 1")
    });
    sector.number(4, "VolumeSerialNumber", |it| format!("serial {}", serial_text(it as u32)));
    sector.number(2, "FileSystemRevision", |it| {
        demand(it >> 8 == 1, format!("revision 1.{:02}", it & 0xFF), "00 01, for 1.00")
    });
    sector.number(2, "VolumeFlags", |_| {
        let set = FLAG_NAMES.iter().filter(|(flag, _)| boot.has_flag(*flag));
        let names = Vec::from_iter(set.map(|(_, name)| *name));
        if names.is_empty() { "none".to_owned() } else { names.join(", ") }
    });
    sector.number(1, "BytesPerSectorShift", |it| {
        demand(
            shift.is_some(),
            format!("2^{it} = {} bytes a sector", 1 << shift.unwrap_or(0)),
            "9 to 12",
        )
    });
    sector.number(1, "SectorsPerClusterShift", |it| {
        let most = MAX_CLUSTER_SHIFT - shift.unwrap_or(*SECTOR_SHIFTS.start());
        let meaning = format!("2^{it} = {}", sized(1 << it.min(most.into()), "a cluster"));
        demand(it <= most.into(), meaning, &format!("0 to {most}"))
    });
    sector
        .number(1, "NumberOfFats", |it| demand(matches!(it, 1 | 2), counted(it, "FAT"), "1 or 2"));
    sector.number(1, "DriveSelect", |it| format!("BIOS drive {it:#04X}"));
    sector.number(1, "PercentInUse", |it| match it {
        0xFF => "unknown".to_owned(),
        _ => demand(it <= 100, format!("{it}% of the clusters, as a hint"), "0 to 100, or 0xFF"),
    });
    sector.reserved(7, "Reserved");
    sector.code_until(SECTOR_SIZE - BootSector::SIGNATURE.len(), "BootCode");
    sector.signature("BootSignature");
    sector
}
