//! The check as a whole: scanning a volume as requested, and saying whether it can be repaired.

use super::boot::ChosenBoot;
use super::items::ROOT;
use super::scan::Scan;
use crate::cluster::{RangeSet, unreadable_clusters};
use crate::device::{Access, BlockDevice, Window};
use crate::driver::{CheckReport, CheckRequest, VolumeOptions};
use crate::error::{Error, ErrorKind, Result};
use crate::formats::fat::engine::disk::Disk;
use crate::formats::fat::layout::geometry::Root;

pub(crate) fn check(
    window: &Window,
    options: &VolumeOptions,
    request: &CheckRequest<'_>,
) -> Result<CheckReport> {
    let chosen = open(request, window, Access::Read, options)?;
    let (scan, mut report, _) = first_scan(request, &chosen, options)?;
    report.obstacle = refusal(&scan);
    Ok(report)
}

/// The usual check, with no special request.
pub(crate) fn check_volume(window: &Window, options: &VolumeOptions) -> Result<CheckReport> {
    check(window, options, &CheckRequest::default())
}

/// Opens the volume by its sounder boot sector, and with the FAT that the request prefers.
pub(super) fn open(
    request: &CheckRequest<'_>,
    window: &Window,
    access: Access,
    options: &VolumeOptions,
) -> Result<ChosenBoot> {
    let mut chosen = ChosenBoot::open(window, access, options)?;
    let live = chosen.disk.geometry.live_fats();
    if let Some(copy) = request.preferred_fat.filter(|copy| !live.contains(copy)) {
        // `-F` counts from 1.
        let (asked, first, last) = (u32::from(copy) + 1, live.start + 1, live.end);
        let in_use = if first == last { last.to_string() } else { format!("{first} to {last}") };
        let message = format!("has no FAT in use for `-F {asked}`; give {in_use}");
        return Err(Error::new(ErrorKind::InvalidInput, message));
    }
    chosen.preferred_fat = request.preferred_fat;
    Ok(chosen)
}

/// Runs the first scan of a check or a repair. Returns it with its report, and the clusters that
/// cannot be read.
pub(super) fn first_scan<'a>(
    request: &CheckRequest<'_>,
    chosen: &'a ChosenBoot,
    options: &VolumeOptions,
) -> Result<(Scan<'a>, CheckReport, RangeSet)> {
    let mut scan = chosen.scan(options, chosen.may_have_crashed() || request.has_crashed)?;
    let mut unreadable = RangeSet::default();
    if request.reads_every_cluster && !scan.is_misdescribed {
        unreadable = unreadable_clusters(&chosen.disk, &chosen.disk.geometry);
        scan.check_unreadable(&unreadable);
    }
    let mut findings = std::mem::take(&mut scan.findings);
    if request.boot_sector_only {
        findings = findings.of_the_boot_sector();
    } else if let Some(visit) = request.visit {
        scan.live_items().for_each(|id| visit(&scan.path(id)));
    }
    let report = CheckReport::new(findings, scan.usage());
    Ok((scan, report, unreadable))
}

/// Why the volume must not be written at all. If a part of it cannot be read, a repair would
/// take all that this part leads to for lost.
pub(super) fn refusal(scan: &Scan<'_>) -> Option<String> {
    if let Some(number) = scan.partition_in_the_way() {
        return Some(format!(
            "this volume overlaps partition {number}, and is probably left from before the disk was \
             partitioned; give `--partition {number}` to check that"
        ));
    }
    match scan.disk.geometry.root {
        _ if scan.is_misdescribed => Some(
            "a repair by this boot sector would destroy data, and it has no sound backup; \
             correct its numbers, which `userfat info` shows, and check again"
                .to_owned(),
        ),
        _ if scan.lacks_data => too_long(scan.disk),
        Root::Chain(first) if scan.directories[ROOT].extents.is_empty() => Some(format!(
            "the boot sector puts the root directory at cluster {first}, which the volume lacks, \
             and has no sound backup; recover the files with a tool that scans for them"
        )),
        _ => None,
    }
}

pub(super) fn too_long(disk: &Disk) -> Option<String> {
    let size = disk.geometry.volume_size;
    (disk.device().size() < size).then(|| {
        format!(
            "the volume is cut off; copy it again, or extend its image or partition to {size} bytes"
        )
    })
}
