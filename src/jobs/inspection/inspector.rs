//! What a format implements to be inspected.

use std::ffi::{OsStr, OsString};
use std::ops::Range;

use super::file::Inspection;
use super::table::TableReport;
use crate::error::Result;

/// A volume that is open for inspection. It opens even if its root directory is damaged.
pub(crate) trait Inspector {
    /// Describes what `names` lead to from the root. None of them is `.` or `..`.
    fn inspect(&self, names: &[&OsStr]) -> Result<Inspection>;

    /// The target of what `names` lead to, if that is a symbolic link that can be read.
    fn link_target(&self, _names: &[&OsStr]) -> Option<OsString> {
        None
    }

    /// As many of these entries as the FAT in use has, unless the format has no FAT.
    fn table(&self, _entries: &[Range<u64>]) -> Result<Option<TableReport>> {
        Ok(None)
    }
}
