//! Choosing between a boot sector and its backup, and scanning the volume by the chosen one.

use zerocopy::{FromZeros, IntoBytes};

use super::fat_copies::Soundness;
use super::scan::Scan;
use super::stages::Stage;
use crate::device::{Access, BlockDevice, Window};
use crate::driver::{FindingKind, Findings, Severity, VolumeOptions};
use crate::error::{Error, ErrorKind, Result};
use crate::formats::fat::engine::disk::{Disk, read_geometry};
use crate::formats::fat::engine::names::NameRules;
use crate::formats::fat::engine::plan::Step;
use crate::formats::fat::layout::boot::{BOOT_SIGNATURE, BootSector};
use crate::formats::fat::layout::geometry::Geometry;

/// A volume as its sounder boot sector describes it.
pub(super) struct ChosenBoot {
    pub disk: Disk,
    /// What is wrong with the first sector, if the backup was chosen.
    flaw: Option<(Severity, String)>,
    /// The copy of the FAT to go by, if it is not the sounder one.
    pub preferred_fat: Option<u8>,
}

impl ChosenBoot {
    pub fn open(window: &Window, access: Access, options: &VolumeOptions) -> Result<Self> {
        let open = |(boot, geometry)| {
            Disk::with_boot_sector(window.clone(), boot, geometry, access, options.cache_size)
        };
        let first = read_geometry(window).and_then(open);
        let first_geometry = first.as_ref().ok().map(|disk| disk.geometry);
        let backup = match &first {
            Err(error) if error.kind() == ErrorKind::Io => None,
            // What lies in a FAT16 volume's sector 6 is left from an earlier format.
            Ok(disk) if !disk.boot.bpb.is_fat32() => None,
            _ => find_backup(window, first_geometry)?,
        };
        let backup = match backup.map(open) {
            Some(Ok(backup)) => backup,
            Some(Err(error)) if error.kind() == ErrorKind::Io => return Err(error),
            _ => return Ok(Self { disk: first?, flaw: None, preferred_fat: None }),
        };
        let flaw = match first {
            Err(_) => (Severity::Damage, what_is_ruined(window)?),
            Ok(disk) if disk.geometry != backup.geometry => {
                if !explains_more(&backup, &disk, options)? {
                    return Ok(Self { disk, flaw: None, preferred_fat: None });
                }
                (Severity::Damage, "describes the volume less well than its backup".to_owned())
            }
            Ok(disk)
                if disk.boot.signature == BOOT_SIGNATURE
                    || backup.boot.signature != BOOT_SIGNATURE =>
            {
                return Ok(Self { disk, flaw: None, preferred_fat: None });
            }
            Ok(disk) => {
                let [one, two] = disk.boot.signature;
                (Severity::Leftover, format!("ends in {one:02X} {two:02X}, not in 55 AA"))
            }
        };
        Ok(Self { disk: backup, flaw: Some(flaw), preferred_fat: None })
    }

    /// A volume with no dirty flag cannot say that it has not crashed.
    pub fn may_have_crashed(&self) -> bool {
        self.disk.was_dirty() || self.disk.extended_bpb().is_none()
    }

    /// Runs every check, but reads no file's data.
    pub fn scan(&self, options: &VolumeOptions, may_have_crashed: bool) -> Result<Scan<'_>> {
        let mut scan = scan_content(&self.disk, self.preferred_fat, options, may_have_crashed)?;
        if let Some(proof) = scan.misplaced_structure()? {
            // All else that was found follows from this.
            (scan.findings, scan.is_misdescribed) = (Findings::default(), true);
            let text = format!("the boot sector describes the volume wrongly: {proof}");
            scan.findings.push(Severity::Damage.finding(FindingKind::BadBootSector, text));
            return Ok(scan);
        }
        scan.check_dirty_flags();
        scan.check_boot_copies()?;
        if let Some((severity, flaw)) = &self.flaw {
            let finding =
                severity.finding(FindingKind::BadBootSector, format!("the boot sector {flaw}"));
            scan.findings.push(finding.mended_by("restore it from its backup"));
            scan.plan(Stage::BootSector).write(Step::Links, 0, self.disk.boot.as_bytes());
        }
        Ok(scan)
    }
}

fn scan_content<'a>(
    disk: &'a Disk,
    preferred_fat: Option<u8>,
    options: &VolumeOptions,
    may_have_crashed: bool,
) -> Result<Scan<'a>> {
    let mut scan =
        Scan::by_soundest_fat(disk, preferred_fat, NameRules::new(options)?, may_have_crashed)?;
    scan.check_length();
    scan.check_fsinfo()?;
    Ok(scan)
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

/// Whether the volume is sounder as its backup describes it.
fn explains_more(backup: &Disk, first: &Disk, options: &VolumeOptions) -> Result<bool> {
    let soundness = |disk| -> Result<Soundness> {
        let (harm, leftovers) = scan_content(disk, None, options, true)?.soundness();
        // While the root is being moved both are sound, and the first sector is the newer.
        Ok((harm, if backup.geometry.root == first.geometry.root { leftovers } else { 0 }))
    };
    Ok(soundness(backup)? < soundness(first)?)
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
