//! A format as a whole: opening a volume, and the jobs that need more than a [`Driver`] tells.

use std::sync::Arc;

use super::allocation::Allocation;
use super::check::{CheckReport, CheckRequest};
use super::deleted::{DeletedFiles, ScanProgress};
use super::description::Description;
use super::formatting::{FormatRequest, Formatter, invalid};
use super::inspection::Inspector;
use super::options::{Durability, VolumeOptions};
use super::reader::Driver;
use super::recognition::{Clue, Recognition};
use crate::device::Window;
use crate::error::{Error, ErrorKind, Result};
use crate::partition::Region;

pub(crate) enum Writability {
    Clean,
    /// The volume was not unmounted cleanly, so it is checked before it is written.
    Dirty,
    /// The volume opens read-only, for this reason.
    ReadOnly(String),
}

/// What to use for the jobs that a format which is only read leaves to others. Each reads well after
/// "use".
#[derive(Clone, Copy)]
pub(crate) struct OtherTools {
    pub write: &'static str,
    pub check: &'static str,
    pub defragment: &'static str,
}

/// The answer to every change of a format that is only read.
pub(crate) fn only_read(format: &dyn Format) -> Error {
    let advice = format.other_tools().map(|tools| format!("; to change it, use {}", tools.write));
    let message = format!("{} is read-only here{}", format.name(), advice.unwrap_or_default());
    Error::new(ErrorKind::ReadOnlyFilesystem, message)
}

/// Each format has one value of this, which is listed in `formats`.
pub(crate) trait Format: Sync {
    /// The name of the whole family, such as `FAT`.
    fn name(&self) -> &'static str;

    /// A format that has these is only read: its device is never opened for writing.
    fn other_tools(&self) -> Option<OtherTools> {
        None
    }

    /// What `region` holds, if that starts like a volume of this format.
    fn recognize(&self, region: Region) -> Result<Option<Recognition>>;

    /// What is wrong with the boot sector of a `region` that no format recognizes. Only a format
    /// without a magic number has reason to think that the region was meant to be its own.
    fn boot_sector_flaw(&self, _region: Region) -> Option<Error> {
        None
    }

    /// Looks further into such a `region` for what is left of a volume.
    fn search(&self, _region: Region) -> Result<Option<Clue>> {
        Ok(None)
    }

    /// Whether the volume at the start of `disk` is still there, although its first sector also
    /// reads as a partition table. That table leads to a `next_volume` at this byte, or to none.
    fn outranks_table(&self, _disk: Region, next_volume: Option<u64>) -> Result<bool> {
        Ok(next_volume.is_none())
    }

    /// Fails if an option makes no sense, such as a time zone that does not exist.
    fn validate(&self, options: &VolumeOptions) -> Result<()> {
        options.zone().map(drop)
    }

    /// Whether the volume may be written, as it is on the device now. An error refuses to open it
    /// for writing at all.
    fn writability(&self, _window: &Window) -> Result<Writability> {
        Ok(Writability::ReadOnly(format!("{} is read-only here", self.name())))
    }

    /// What `info` shows. Damage is part of the answer, as long as a boot sector can be read.
    fn describe(&self, window: Window, options: &VolumeOptions) -> Result<Description>;

    /// Opens the volume that fills `window`.
    fn open(
        &self,
        window: Window,
        options: &VolumeOptions,
        durability: Durability,
    ) -> Result<Arc<dyn Driver>>;

    /// What makes a volume of this format, unless `request` asks for something that it lacks.
    fn formatter<'a>(&self, _request: &'a FormatRequest) -> Result<Box<dyn Formatter + 'a>> {
        Err(invalid("this format cannot be made here; use its own mkfs"))
    }

    /// Makes every file one run. With read-only `options` it only reports what it would do.
    fn defragment(
        &self,
        _window: Window,
        _options: &VolumeOptions,
        _request: super::defrag::Request<'_>,
    ) -> Result<super::defrag::Report> {
        if let Some(tools) = self.other_tools() {
            return Err(left_to(tools.defragment, self.name(), "defragment"));
        }
        let message = format!(
            "{} cannot be defragmented here; to the same end, copy the files off, format the \
             volume, and copy them back",
            self.name()
        );
        Err(Error::new(ErrorKind::InvalidInput, message))
    }

    /// Reports what is wrong with the volume, which is only read.
    fn check(
        &self,
        _window: &Window,
        _options: &VolumeOptions,
        _request: &CheckRequest<'_>,
    ) -> Result<CheckReport> {
        let tool = self.other_tools().map_or("its own `fsck`", |tools| tools.check);
        Err(left_to(tool, self.name(), "check"))
    }

    /// Checks the volume, and mends what it can without losing data.
    fn repair(
        &self,
        _window: &Window,
        _options: &VolumeOptions,
        _request: &CheckRequest<'_>,
    ) -> Result<CheckReport> {
        let tool = self.other_tools().map_or("its own `fsck`", |tools| tools.check);
        Err(left_to(tool, self.name(), "repair"))
    }

    /// Opens the volume to show how its files are stored.
    fn inspector(&self, _window: Window, _options: &VolumeOptions) -> Result<Box<dyn Inspector>> {
        let message = "this format cannot be inspected here; use The Sleuth Kit's `istat`";
        Err(Error::new(ErrorKind::InvalidInput, message))
    }

    /// Finds out who has which clusters, however damaged the volume is.
    fn allocation(&self, _window: Window, _options: &VolumeOptions) -> Result<Allocation> {
        let message = "this format cannot be mapped here; mount it and use `filefrag`";
        Err(Error::new(ErrorKind::InvalidInput, message))
    }

    /// Finds what has been deleted. With `scan`, all free space is searched for directories too.
    fn deleted_files(
        &self,
        _window: Window,
        _options: &VolumeOptions,
        _scan: Option<ScanProgress<'_>>,
    ) -> Result<DeletedFiles> {
        let message = "deleted files of this format cannot be found here; use `photorec`";
        Err(Error::new(ErrorKind::InvalidInput, message))
    }
}

fn left_to(tool: &str, format: &str, job: &str) -> Error {
    let message = format!("{format} is read-only here; to {job} it, use {tool}");
    Error::new(ErrorKind::Unsupported, message)
}
