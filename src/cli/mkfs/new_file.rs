//! The file that `-C` creates.

use std::fs::{self, File};
use std::path::Path;

use crate::cli::interrupt;
use crate::device::check_spelling;
use crate::error::{Error, Result};
use crate::tools::format::flush_folder_of;

/// Makes a sparse file for `format` to work on, and removes it again if that fails.
pub(crate) fn with_new_file<T>(
    path: &Path,
    length: u64,
    format: impl FnOnce() -> Result<T>,
) -> Result<T> {
    let failed = |cause| Error::io("cannot create", cause).about(path.display());
    let about = |error: Error| error.about(path.display());
    check_spelling(path).map_err(about)?;
    interrupt::hold()?;
    let file = File::create_new(path).map_err(failed)?;
    let outcome = file.set_len(length).map_err(failed).and_then(|()| format());
    let outcome =
        outcome.and_then(|made| flush_folder_of(path, &file).map_err(about).map(|()| made));
    outcome.inspect_err(|_| drop(fs::remove_file(path)))
}
