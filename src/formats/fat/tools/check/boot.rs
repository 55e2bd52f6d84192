//! Choosing between a boot sector and its backup, and opening the volume by the chosen one.

use std::cmp::Reverse;
use std::sync::Arc;

use zerocopy::{FromZeros, IntoBytes};

use super::tables::FatTables;
use crate::cluster::survey::{Opened, Stage, Survey};
use crate::device::{Access, BlockDevice, Window};
use crate::driver::{NameMapping, VolumeOptions};
use crate::error::{Error, ErrorKind, Result};
use crate::formats::fat::engine::disk::{Disk, read_geometry};
use crate::formats::fat::engine::names::NameRules;
use crate::formats::fat::engine::plan::Step;
use crate::formats::fat::layout::boot::{BOOT_SIGNATURE, BootSector};
use crate::formats::fat::layout::geometry::Geometry;
use crate::jobs::{CheckRequest, FindingKind, Findings, Severity};

pub(super) fn open(
    window: &Window,
    access: Access,
    options: &VolumeOptions,
    request: &CheckRequest<'_>,
) -> Result<Opened<FatTables>> {
    let (disk, flaw) = choose(window, access, options)?;
    let live = disk.geometry.live_fats();
    if let Some(copy) = request.preferred_fat.filter(|copy| !live.contains(copy)) {
        // `-F` counts from 1.
        let (asked, first, last) = (u32::from(copy) + 1, live.start + 1, live.end);
        let in_use = if first == last { last.to_string() } else { format!("{first} to {last}") };
        let message = format!("has no FAT in use for `-F {asked}`; give {in_use}");
        return Err(Error::new(ErrorKind::InvalidInput, message));
    }
    let mut opened = read_tables(disk, options, request)?;
    opened.format.boot_flaw = flaw;
    Ok(opened)
}

fn read_tables(
    disk: Arc<Disk>,
    options: &VolumeOptions,
    request: &CheckRequest<'_>,
) -> Result<Opened<FatTables>> {
    let (format, in_use, disputed) =
        FatTables::read(&disk, NameRules::new(options)?, request.preferred_fat)?;
    // A volume with no dirty flag cannot say that it has not crashed.
    let may_have_crashed = disk.was_dirty() || disk.extended_bpb().is_none() || request.has_crashed;
    let mapping = NameMapping::new(options.maps_posix);
    Ok(Opened { disk, format, in_use, disputed, may_have_crashed, mapping })
}

/// How bad a fault of the boot sector is, and its description.
type BootFault = (Severity, String);

/// The volume by its sounder boot sector, with what is wrong with the first if that is the backup.
fn choose(
    window: &Window,
    access: Access,
    options: &VolumeOptions,
) -> Result<(Arc<Disk>, Option<BootFault>)> {
    let open = |(boot, geometry)| {
        Disk::with_boot_sector(window.clone(), boot, geometry, access, options.cache_size)
            .map(Arc::new)
    };
    let first = read_geometry(window).and_then(open);
    let backup = match &first {
        Err(error) if error.kind() == ErrorKind::Io => None,
        // What lies in a FAT16 volume's sector 6 is left from an earlier format.
        Ok(disk) if !disk.boot.bpb.is_fat32() => None,
        _ => find_backup(window, first.as_ref().ok().map(|disk| disk.geometry))?,
    };
    let backup = match backup.map(open) {
        Some(Ok(backup)) => backup,
        Some(Err(error)) if error.kind() == ErrorKind::Io => return Err(error),
        _ => return Ok((first?, None)),
    };
    let flaw = match first {
        Err(_) => (Severity::Damage, what_is_ruined(window)?),
        Ok(disk) if disk.geometry != backup.geometry => {
            if !explains_more(&backup, &disk, options)? {
                return Ok((disk, None));
            }
            (Severity::Damage, "describes the volume less well than its backup".to_owned())
        }
        Ok(disk)
            if disk.boot.signature == BOOT_SIGNATURE || backup.boot.signature != BOOT_SIGNATURE =>
        {
            return Ok((disk, None));
        }
        Ok(disk) => {
            let [one, two] = disk.boot.signature;
            (Severity::Leftover, format!("ends in {one:02X} {two:02X}, not in 55 AA"))
        }
    };
    Ok((backup, Some(flaw)))
}

impl Survey<FatTables> {
    fn check_tables(&mut self) -> Result<()> {
        self.check_reserved_entries()?;
        self.check_copies()?;
        self.check_length();
        self.check_fsinfo()
    }

    pub(super) fn check_volume(&mut self) -> Result<()> {
        self.check_tables()?;
        if let Some(proof) = self.misplaced_structure()? {
            (self.findings, self.is_misdescribed) = (Findings::default(), true);
            let text = format!("the boot sector describes the volume wrongly: {proof}");
            self.findings.push(Severity::Damage.finding(FindingKind::BadBootSector, text));
            self.refusal = Some(format!(
                "a repair by this boot sector would destroy data, and it has no sound backup; \
                 correct its numbers, which `{}` shows, and check again",
                self.disk.device().name().command("info")
            ));
            return Ok(());
        }
        self.check_boot_copies()?;
        if let Some((severity, flaw)) = self.format.boot_flaw.take() {
            let finding =
                severity.finding(FindingKind::BadBootSector, format!("the boot sector {flaw}"));
            self.findings.push(finding.mended_by("restore it from its backup"));
            let boot = self.disk.boot;
            self.plan(Stage::Boot).write(Step::Links, 0, boot.as_bytes());
        }
        Ok(())
    }
}

/// Why the first sector cannot be used. The text completes "the boot sector ...".
fn what_is_ruined(window: &Window) -> Result<String> {
    let mut boot = BootSector::new_zeroed();
    let read = window.read_exact_at(boot.as_mut_bytes(), 0);
    read.map_err(|cause| Error::io("cannot read the boot sector", cause))?;
    Ok(match Geometry::parse(&boot) {
        Ok(geometry) => {
            let (end, size) = (geometry.fat_copy_offset(geometry.fat_count), window.size());
            format!("has its FATs end at byte {end} of {size}")
        }
        Err(error) => {
            format!("is ruined: {}", error.to_string().replacen("the boot sector", "it", 1))
        }
    })
}

/// Whether the volume is sounder as its backup describes it. More whole files count first, then less
/// damage, and then fewer leftovers.
fn explains_more(backup: &Arc<Disk>, first: &Arc<Disk>, options: &VolumeOptions) -> Result<bool> {
    let flaws = |disk: &Arc<Disk>| -> Result<_> {
        let request = CheckRequest { has_crashed: true, ..CheckRequest::default() };
        let mut survey = Survey::of_content(read_tables(disk.clone(), options, &request)?)?;
        survey.check_tables()?;
        // While the root is being moved both are sound, and the first sector is the newer.
        let leftovers =
            if backup.geometry.root == first.geometry.root { survey.findings.leftovers } else { 0 };
        Ok((Reverse(survey.intact), survey.findings.damages, leftovers))
    };
    Ok(flaws(backup)? < flaws(first)?)
}

/// Looks for the backup where the boot sector says, and where formatters put it. A backup counts
/// only if it gives that place as its own.
fn find_backup(window: &Window, first: Option<Geometry>) -> Result<Option<(BootSector, Geometry)>> {
    let named = first.and_then(|geometry| geometry.backup_boot_offset);
    let usual = [512, 1024, 2048, 4096].map(|sector_size| 6 * sector_size);
    let mut boot = BootSector::new_zeroed();
    for offset in named.into_iter().chain(usual).filter(|&it| it + 512 <= window.size()) {
        let read = window.read_exact_at(boot.as_mut_bytes(), offset);
        read.map_err(|cause| Error::io("cannot read the backup boot sector", cause))?;
        if let Ok(geometry) = Geometry::parse(&boot)
            && geometry.backup_boot_offset == Some(offset)
        {
            return Ok(Some((boot, geometry)));
        }
    }
    Ok(None)
}
