//! Checking and repairing: find the volume, lock it, and hand it to its format. A repair is
//! written only after a trial, and after its undo file.

use std::fs::File;
use std::path::Path;
use std::sync::Arc;

use super::open::{Located, forget_crash};
use super::trial::{Trial, Verdict};
use super::undo::{create, create_in_state_folder};
use crate::device::{BlockDevice, VolumeName, save};
use crate::driver::{UndoPlace, VolumeOptions};
use crate::error::{Error, ErrorKind, Result};
use crate::formats::portability_warnings;
use crate::jobs::recognition::rescue_advice;
use crate::jobs::{CheckReport, CheckRequest, FindingKind, Job, Severity};
use crate::text::shell_path;

/// Checks the volume in an image file or on a block device. It is only read.
///
/// ```no_run
/// let report = userfat::check("card.img", &userfat::VolumeOptions::new())?;
/// for finding in report.remaining() {
///     println!("{finding}");
/// }
/// # Ok::<(), userfat::Error>(())
/// ```
pub fn check(image: impl AsRef<Path>, options: &VolumeOptions) -> Result<CheckReport> {
    check_as_requested(image.as_ref(), options, &CheckRequest::default())
}

pub(crate) fn check_as_requested(
    image: &Path,
    options: &VolumeOptions,
    request: &CheckRequest<'_>,
) -> Result<CheckReport> {
    let located = options.clone().read_only(true).locate_in_image(image);
    let located = located.and_then(|it| require_format(it, request));
    let checked = located.and_then(|it| it.check(options, request));
    checked.map_err(|error| error.about(options.name_of(image)))
}

/// Like [`check`], for the volume on `device`.
pub fn check_device(
    device: impl BlockDevice + 'static,
    options: &VolumeOptions,
) -> Result<CheckReport> {
    let located = options.clone().read_only(true).locate_on_device(Arc::new(device))?;
    located.check(options, &CheckRequest::default())
}

/// Checks the volume in an image file or on a block device, and mends what it can without losing
/// data. A volume with nothing worse than notes is not written.
///
/// The repair is tried and verified in memory first. If it has an [obstacle](CheckReport::obstacle),
/// nothing is written. One that fails or is interrupted can be run again, or
/// [undone](VolumeOptions::undo_file).
pub fn repair(image: impl AsRef<Path>, options: &VolumeOptions) -> Result<CheckReport> {
    repair_as_requested(image.as_ref(), options, &CheckRequest::default())
}

pub(crate) fn repair_as_requested(
    image: &Path,
    options: &VolumeOptions,
    request: &CheckRequest<'_>,
) -> Result<CheckReport> {
    let located = options.require_writing("a repair").and_then(|()| options.locate_in_image(image));
    let located = located.and_then(|it| require_format(it, request));
    let repaired = located.and_then(|it| it.repair(options, request));
    repaired.map_err(|error| error.about(options.name_of(image)))
}

/// Like [`repair`], for the volume on `device`.
pub fn repair_device(
    device: impl BlockDevice + 'static,
    options: &VolumeOptions,
) -> Result<CheckReport> {
    options.require_writing("a repair")?;
    let located = options.locate_on_device(Arc::new(device))?;
    located.repair(options, &CheckRequest::default())
}

impl Located {
    fn check(&self, options: &VolumeOptions, request: &CheckRequest<'_>) -> Result<CheckReport> {
        let format = self.format.writable_for(Job::Check)?;
        let report = format.check(&self.window, options, &request.knowing_of(&self.window))?;
        Ok(self.with_notes(report))
    }

    pub(super) fn repair(
        &self,
        options: &VolumeOptions,
        request: &CheckRequest<'_>,
    ) -> Result<CheckReport> {
        let trial = Trial::on(&self.window);
        let Verdict { mut report, approved } = trial.run(self.format, options, request)?;
        if let Some(evidence) = approved {
            let fill = |file: &File| save(file, &self.window, &trial.overlay, &evidence);
            report.undo_file = match &options.undo {
                UndoPlace::File(path) => create(path, fill)
                    .map(|()| Some(path.clone()))
                    .map_err(|error| error.with_advice("nothing was repaired"))?,
                UndoPlace::StateFolder if !is_routine(&report) => create_in_state_folder(fill)
                    .inspect_err(|error| log::warn!("{error}; this repair cannot be undone"))
                    .ok(),
                UndoPlace::StateFolder | UndoPlace::Nowhere => None,
            };
            self.window.replay(&trial.overlay, |_| Ok(())).map_err(|cause| {
                let error = Error::io("cannot write the repair", cause);
                match &report.undo_file {
                    Some(file) => error.with_advice(undo_advice(file, self.window.name())),
                    None => error,
                }
            })?;
        }
        let is_lost = |kind| matches!(kind, FindingKind::LostChain | FindingKind::LostDirectory);
        if report.is_clean() {
            forget_crash(&self.window)?;
        } else if report.obstacle.is_none() && report.remaining().any(|it| is_lost(it.kind())) {
            log::warn!(
                "no directory has room for a name, so the lost clusters stay as they are; \
                 remove or move off a file, and repair again"
            );
        }
        Ok(self.with_notes(report))
    }

    /// Adds the way on from a refusal, and what is no fault of the volume, and no repair changes.
    fn with_notes(&self, mut report: CheckReport) -> CheckReport {
        if let Some(obstacle) = &mut report.obstacle {
            *obstacle +=
                &format!("; nothing is written, and {}", rescue_advice(self.window.name()));
        }
        let overlaps =
            self.overlaps.iter().map(|it| (FindingKind::OverlappingPartition, it.clone()));
        let warnings = portability_warnings(&self.window).into_iter();
        for (kind, text) in overlaps.chain(warnings.map(|it| (FindingKind::NotPortable, it))) {
            report.found.push(Severity::Note.finding(kind, text));
        }
        report
    }
}

/// Whether only a flag or a count is wrong. Files for those would push out the ones that matter.
fn is_routine(report: &CheckReport) -> bool {
    let mut faults = report.findings().iter().filter(|it| it.severity() > Severity::Note);
    faults.all(|it| matches!(it.kind(), FindingKind::Dirty | FindingKind::WrongFreeCount))
}

pub(crate) fn undo_advice(file: &Path, volume: &VolumeName) -> String {
    format!("to undo the repair, run `{}`", volume.command(&format!("undo {}", shell_path(file))))
}

fn require_format(located: Located, request: &CheckRequest<'_>) -> Result<Located> {
    let name = located.format.name();
    match request.only_format.filter(|&wanted| wanted != name) {
        Some(wanted) => {
            let command = located.window.name().command("check");
            let message = format!("holds {name}, not {wanted}; use `{command}`");
            Err(Error::new(ErrorKind::Unrecognized, message))
        }
        None => Ok(located),
    }
}
