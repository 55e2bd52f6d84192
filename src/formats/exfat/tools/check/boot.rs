//! The two boot regions, and what the boot sector says of the volume's length.

use std::sync::Arc;

use zerocopy::{FromZeros, IntoBytes, transmute};

use super::tables::ExFatTables;
use crate::cluster::survey::{Opened, Stage, Survey};
use crate::cluster::{Cluster, FatEntry, RangeSet, Run, Step};
use crate::device::{Access, BlockDevice, SECTOR_SIZE, Window};
use crate::driver::{NameMapping, VolumeOptions};
use crate::error::{Error, ErrorKind, Result, damaged};
use crate::formats::exfat::disk::{Disk, read_boot_region};
use crate::formats::exfat::engine::TablePatch;
use crate::formats::exfat::layout::boot::{
    BootSector, REGION_SECTORS, Region, fill_checksum_sector,
};
use crate::formats::exfat::layout::geometry::Geometry;
use crate::formats::exfat::layout::table::RESERVED_ENTRIES;
use crate::jobs::{CheckRequest, FindingKind, Severity};
use crate::partition::layout::mbr::Mbr;

/// A bitmap with more runs than this is junk, and would take too much memory.
const MAX_RUNS: u32 = 1 << 22;

/// Opens the volume by its main boot region, or else by the backup.
pub(super) fn open(
    window: &Window,
    access: Access,
    options: &VolumeOptions,
    request: &CheckRequest<'_>,
) -> Result<Opened<ExFatTables>> {
    let (region, (boot, geometry), flaw) = match read_boot_region(window, Region::Main) {
        Ok(main) => (Region::Main, main, None),
        Err(error) if error.kind() == ErrorKind::Io => return Err(error),
        Err(error) => match (read_boot_region(window, Region::Backup), agreeing_sectors(window)) {
            (Ok(backup), _) => (Region::Backup, backup, Some(error)),
            (Err(_), Some(main)) => (Region::Main, main, Some(error)),
            (Err(_), None) => return Err(error),
        },
    };
    if let Some(copy) = request.preferred_fat.filter(|&copy| copy != geometry.active_fat) {
        let (asked, active) = (u32::from(copy) + 1, geometry.active_fat + 1);
        let message = format!("has no FAT in use for `-F {asked}`; give {active}");
        return Err(Error::new(ErrorKind::InvalidInput, message));
    }
    let mut disk =
        Disk::with_boot_sector(window.clone(), boot, geometry, access, options.cache_size)?;
    disk.region = region;
    let format = ExFatTables::find(disk, flaw)?;
    let (disk, in_use) = (Arc::clone(&format.disk), clusters_in_use(&format.disk)?);
    let may_have_crashed = disk.was_dirty() || request.has_crashed;
    let mapping = NameMapping::new(options.maps_posix);
    Ok(Opened { disk, format, in_use, disputed: RangeSet::default(), may_have_crashed, mapping })
}

fn clusters_in_use(disk: &Disk) -> Result<RangeSet> {
    let (mut in_use, mut runs) = (RangeSet::default(), 0);
    if !disk.bitmap.is_empty() {
        disk.scan_bitmap(|run, is_set| {
            runs += u32::from(is_set);
            if is_set && runs <= MAX_RUNS {
                in_use.insert(run.numbers());
            }
        })?;
    }
    (runs <= MAX_RUNS).then_some(in_use).ok_or_else(|| {
        damaged(format!(
            "it cannot be checked, as its bitmap has {runs} runs of clusters in use; \
             mount it read-only and copy the files"
        ))
    })
}

/// The main boot sector, if the backup gives the same layout. Then both checksums may be wrong, as
/// they are after a program has changed the serial number and nothing else.
fn agreeing_sectors(window: &Window) -> Option<(BootSector, Geometry)> {
    let read = |offset| {
        let mut boot = BootSector::new_zeroed();
        window.read_exact_at(boot.as_mut_bytes(), offset).ok()?;
        Some((boot, Geometry::parse(&boot).ok()?))
    };
    let (boot, geometry) = read(0)?;
    let (_, backup) = read(Region::Backup.offset(geometry.sector_size))?;
    (backup == geometry).then_some((boot, geometry))
}

impl Survey<ExFatTables> {
    pub(super) fn check_volume(&mut self) -> Result<()> {
        self.check_reserved_entries()?;
        self.check_length()?;
        self.check_boot_regions()?;
        if self.disk.geometry.is_texfat() {
            self.refusal =
                Some("it is TexFAT, with two FATs, and only Windows CE can repair that".to_owned());
        }
        Ok(())
    }

    fn check_boot_regions(&mut self) -> Result<()> {
        let Some(flaw) = self.format.boot_flaw.take() else { return self.check_backup() };
        let repair = match self.disk.region {
            Region::Backup => "restore it from its backup",
            Region::Main => "correct the checksum, since the backup gives the same layout",
        };
        let finding = Severity::Damage.finding(FindingKind::BadBootSector, flaw.to_string());
        self.findings.push(finding.mended_by(repair));
        let mut first_sector = [0; SECTOR_SIZE];
        self.disk.read(&mut first_sector, 0)?;
        let table: Mbr = transmute!(first_sector);
        if table.is_valid() && table.entries.iter().any(|it| it.is_used() && it.start.get() > 0) {
            let why = "the first sector lists partitions, so this volume is probably left from \
                       before the disk was partitioned; give `--partition` to check one of them";
            self.refusal = Some(why.to_owned());
        }
        self.plan_region((Stage::Boot, Step::Entries), Region::Main, self.disk.boot)
    }

    fn check_backup(&mut self) -> Result<()> {
        let (main, backup) = (self.read_region(Region::Main)?, self.read_region(Region::Backup)?);
        let (severity, problem) = match read_boot_region(self.disk.device(), Region::Backup) {
            Err(error) if error.kind() == ErrorKind::Io => return Err(error),
            Err(_) => (Severity::Leftover, "is ruined"),
            Ok((_, other))
                if (Geometry { active_fat: 0, ..other })
                    != (Geometry { active_fat: 0, ..self.disk.geometry }) =>
            {
                (Severity::Leftover, "describes the volume otherwise")
            }
            // The checksum is the last thing in a region, and leaves out the fields that may
            // differ.
            _ if main.last_chunk::<4>() == backup.last_chunk::<4>() => return Ok(()),
            _ => (Severity::Note, "differs from the main one, but gives the same layout"),
        };
        let text = format!("the backup boot region {problem}");
        let finding = severity.finding(FindingKind::BadBackupBootSector, text);
        self.findings.push(finding.mended_by("copy the main region over it"));
        let boot = BootSector { volume_flags: 0.into(), ..self.disk.boot };
        self.plan_region((Stage::Boot, Step::Entries), Region::Backup, boot)
    }

    fn check_length(&mut self) -> Result<()> {
        let (geometry, present) = (self.disk.geometry, self.disk.device().size());
        let size =
            geometry.volume_size.max(geometry.cluster_offset(Cluster(geometry.clusters().end)));
        if size <= present {
            return Ok(());
        }
        let missing = geometry.clusters_within(present).end..geometry.clusters().end;
        let text = format!(
            "the boot sector gives the volume {size} bytes, but its image or partition has {present}"
        );
        let finding = if self.lacks_data() {
            self.refusal = Some(format!(
                "the volume is cut off; copy it again, or extend its image or partition to {size} bytes"
            ));
            let text = format!("{text}, and a part that is in use is missing");
            Severity::Damage.finding(FindingKind::VolumeTooLong, text)
        } else {
            let mut boot = self.disk.boot;
            boot.volume_length.set(present / u64::from(geometry.sector_size));
            boot.cluster_count.set(missing.start - Cluster::FIRST.0);
            // One region is whole while the other is written.
            let backup = BootSector { volume_flags: 0.into(), ..boot };
            self.plan_region((Stage::Summary, Step::Links), Region::Backup, backup)?;
            self.plan_region((Stage::Summary, Step::Entries), Region::Main, boot)?;
            let finding = Severity::Leftover.finding(FindingKind::VolumeTooLong, text);
            finding.mended_by("shorten the volume")
        };
        self.findings.push(finding.over((!missing.is_empty()).then(|| Run::from(missing))));
        Ok(())
    }

    /// No driver reads the first two entries of the FAT, so a wrong one is only a note.
    fn check_reserved_entries(&mut self) -> Result<()> {
        for (number, wanted) in (0..).map(Cluster).zip(RESERVED_ENTRIES) {
            let value = self.format.fat.value(number)?;
            if value != wanted {
                let text = format!("entry {number} of the FAT is {value:#X}, not {wanted:#X}");
                let finding = Severity::Note.finding(FindingKind::BadReservedEntry, text);
                self.findings.push(finding.at(number).mended_by("correct it"));
                let (run, last) = (Run::single(number), FatEntry::Next(Cluster(wanted)));
                self.plan(Stage::Summary)
                    .change_table(Step::Entries, TablePatch::Chain { run, last });
            }
        }
        Ok(())
    }

    fn read_region(&self, region: Region) -> Result<Vec<u8>> {
        let sector_size = self.disk.geometry.sector_size;
        let mut bytes = vec![0; (REGION_SECTORS * sector_size) as usize];
        self.disk.read(&mut bytes, region.offset(sector_size))?;
        Ok(bytes)
    }

    /// Plans to fill `region` with `boot` and the rest of the region that the volume is read by.
    fn plan_region(&mut self, when: (Stage, Step), region: Region, boot: BootSector) -> Result<()> {
        let mut bytes = self.read_region(self.disk.region)?;
        bytes[..size_of::<BootSector>()].copy_from_slice(boot.as_bytes());
        fill_checksum_sector(&mut bytes);
        let offset = region.offset(self.disk.geometry.sector_size);
        self.plan(when.0).write(when.1, offset, &bytes);
        Ok(())
    }
}
