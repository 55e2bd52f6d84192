//! Checking and repairing: find the volume, lock it, and hand it to its format.

use std::path::Path;
use std::sync::Arc;

use super::open::{Located, forget_crash};
use crate::device::{Access, BlockDevice, CrashMark};
use crate::driver::{CheckReport, CheckRequest, FindingKind, Severity, VolumeOptions};
use crate::error::{Error, ErrorKind, Result};
use crate::formats::portability_warnings;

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
/// A repair that fails or is interrupted can be run again.
pub fn repair(image: impl AsRef<Path>, options: &VolumeOptions) -> Result<CheckReport> {
    repair_as_requested(image.as_ref(), options, &CheckRequest::default())
}

pub(crate) fn repair_as_requested(
    image: &Path,
    options: &VolumeOptions,
    request: &CheckRequest<'_>,
) -> Result<CheckReport> {
    let located = require_writing(options).and_then(|()| options.locate_in_image(image));
    let located = located.and_then(|it| require_format(it, request));
    let repaired = located.and_then(|it| {
        let mut report = it.repair(options, request)?;
        // A mark proves no crash, so a file with two names gets a copy. But there may be no room.
        if !report.is_clean() && it.window.crash_mark() == CrashMark::Present {
            let again = it.repair(options, &CheckRequest { has_crashed: true, ..*request })?;
            if again.was_repaired() {
                report = CheckReport { found: report.found, ..again };
            }
        }
        if report.is_clean() {
            forget_crash(&it.window)?;
        }
        Ok(report)
    });
    repaired.map_err(|error| error.about(options.name_of(image)))
}

/// Like [`repair`], for the volume on `device`.
pub fn repair_device(
    device: impl BlockDevice + 'static,
    options: &VolumeOptions,
) -> Result<CheckReport> {
    require_writing(options)?;
    let located = options.locate_on_device(Arc::new(device))?;
    located.repair(options, &CheckRequest::default())
}

impl Located {
    fn check(&self, options: &VolumeOptions, request: &CheckRequest<'_>) -> Result<CheckReport> {
        self.format.check(&self.window, options, request).map(|report| self.with_notes(report))
    }

    fn repair(&self, options: &VolumeOptions, request: &CheckRequest<'_>) -> Result<CheckReport> {
        self.format.repair(&self.window, options, request).map(|report| self.with_notes(report))
    }

    /// Adds what is no fault of the volume, and what no repair changes.
    fn with_notes(&self, mut report: CheckReport) -> CheckReport {
        let overlaps =
            self.overlaps.iter().map(|it| (FindingKind::OverlappingPartition, it.clone()));
        let warnings = portability_warnings(&self.window).into_iter();
        for (kind, text) in overlaps.chain(warnings.map(|it| (FindingKind::NotPortable, it))) {
            report.found.push(Severity::Note.finding(kind, text));
        }
        report
    }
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

fn require_writing(options: &VolumeOptions) -> Result<()> {
    let refusal = || Error::new(ErrorKind::InvalidInput, "a repair cannot be read-only");
    (options.access == Access::Write).then_some(()).ok_or_else(refusal)
}
