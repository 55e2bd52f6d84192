//! Checking and repairing a volume.
//!
//! A [`survey`] reads the whole volume and never writes. With each finding it also plans the
//! change that would mend it, and a repair writes those plans in [`rounds`].

mod boot;
mod clusters;
mod copies;
mod dots;
mod end_mark;
mod files;
mod found;
mod landmarks;
mod lost;
mod names;
mod report;
mod room;
mod rounds;
mod slots;
mod summary;
mod survey;
mod tables;
mod tree;
mod twins;

use std::path::Path;
use std::sync::Arc;

use self::boot::Chosen;
pub use self::report::{CheckReport, Finding, FindingKind, Severity};
use crate::device::{Access, BlockDevice, Window};
use crate::error::{Error, ErrorKind, Result};
use crate::fat::disk::Disk;
use crate::vfs::VolumeOptions;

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
    let located = options.clone().read_only(true).locate_in_image(image.as_ref());
    let checked = located.and_then(|located| check_window(&located.window, options));
    checked.map_err(|error| error.about(image.as_ref().display()))
}

/// Like [`check`], for the volume on `device`.
pub fn check_device(
    device: impl BlockDevice + 'static,
    options: &VolumeOptions,
) -> Result<CheckReport> {
    check_window(&options.locate_on_device(Arc::new(device))?.window, options)
}

/// Checks the volume in an image file or on a block device, and mends what it can without losing
/// data. A volume with nothing worse than notes is not written.
///
/// A repair that fails or is interrupted can be run again.
pub fn repair(image: impl AsRef<Path>, options: &VolumeOptions) -> Result<CheckReport> {
    let located = require_writing(options).and_then(|()| options.locate_in_image(image.as_ref()));
    let repaired = located.and_then(|located| rounds::repair(&located.window, options));
    repaired.map_err(|error| error.about(image.as_ref().display()))
}

/// Like [`repair`], for the volume on `device`.
pub fn repair_device(
    device: impl BlockDevice + 'static,
    options: &VolumeOptions,
) -> Result<CheckReport> {
    require_writing(options)?;
    rounds::repair(&options.locate_on_device(Arc::new(device))?.window, options)
}

/// Checks an open volume, as it is on the device.
pub(crate) fn check_disk(disk: &Disk, options: &VolumeOptions) -> Result<CheckReport> {
    check_window(disk.device(), options)
}

fn check_window(window: &Window, options: &VolumeOptions) -> Result<CheckReport> {
    let chosen = Chosen::open(window, Access::Read, options)?;
    Ok(CheckReport::new(chosen.survey(options, chosen.may_have_crashed())?.findings))
}

fn require_writing(options: &VolumeOptions) -> Result<()> {
    let refusal = || Error::new(ErrorKind::InvalidInput, "a repair cannot be read-only");
    (options.access == Access::Write).then_some(()).ok_or_else(refusal)
}
