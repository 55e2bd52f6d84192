//! Handing a volume that has been found and locked to its format's defragmenter.

use super::open::Located;
use crate::driver::VolumeOptions;
use crate::error::Result;
use crate::jobs::Job;
use crate::jobs::defrag::{Progress, Report, Request};

/// Defragments a volume. With read-only `options` it only reports what it would do.
pub(crate) fn defragment(
    located: Located,
    options: &VolumeOptions,
    sorts: bool,
    progress: Progress<'_>,
) -> Result<Report> {
    let repair_command = &located.window.name().command("check --repair");
    let format = located.format.writable_for(Job::Defragment)?;
    format.defragment(located.window, options, Request { sorts, repair_command, progress })
}
