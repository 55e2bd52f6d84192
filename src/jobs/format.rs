//! A format as a whole: opening a volume, and the jobs that need more than a [`Driver`] tells.

use std::sync::Arc;

use super::allocation::Allocation;
use super::check::{CheckReport, CheckRequest};
use super::defrag;
use super::deleted::{Search, SearchRequest};
use super::description::Description;
use super::formatting::{FormatRequest, Formatter};
use super::inspection::{BootSectors, Inspector};
use super::recognition::{Clue, Recognition};
use super::resize;
use super::trim::Unused;
use crate::device::Window;
use crate::driver::{Driver, Durability, VolumeOptions};
use crate::error::{Error, ErrorKind, Result};
use crate::partition::Region;

pub(crate) enum Writability {
    Clean,
    /// The volume was not unmounted cleanly, so it is checked before it is written.
    Dirty,
    /// The volume opens read-only, for this reason.
    ReadOnly(String),
}

/// What only a [`WritableFormat`] does.
#[derive(Clone, Copy)]
pub(crate) enum Job {
    Change,
    Check,
    Repair,
    Defragment,
    Resize,
}

/// Each format has one value of this, which is listed in `formats`.
pub(crate) trait Format: Sync {
    /// The name of the whole family, such as `FAT`.
    fn name(&self) -> &'static str;

    /// A format without this is only read: its device is never opened for writing.
    fn writable(&self) -> Option<&dyn WritableFormat> {
        None
    }

    /// What the refusal of a job recommends. It reads well after "use".
    fn other_tool(&self, _job: Job) -> &'static str {
        "its own tools"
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

    /// What `info` shows. Damage is part of the answer, as long as a boot sector can be read.
    fn describe(&self, window: Window, options: &VolumeOptions) -> Result<Description>;

    /// Opens the volume that fills `window`.
    fn open(
        &self,
        window: Window,
        options: &VolumeOptions,
        durability: Durability,
    ) -> Result<Arc<dyn Driver>>;

    /// Opens the volume to show how its files are stored.
    fn inspector(&self, _window: Window, _options: &VolumeOptions) -> Result<Box<dyn Inspector>> {
        let message = "this format cannot be inspected here; use The Sleuth Kit's `istat`";
        Err(Error::new(ErrorKind::InvalidInput, message))
    }

    /// Decodes the boot sector of `region`, however damaged, if there is any sign that it is of this
    /// format.
    fn boot_sectors(&self, _: Region, _: &VolumeOptions) -> Result<Option<BootSectors>> {
        Ok(None)
    }

    /// Finds out who has which clusters, however damaged the volume is.
    fn allocation(&self, _window: Window, _options: &VolumeOptions) -> Result<Allocation> {
        let message = "this format cannot be mapped here; mount it and use `filefrag`";
        Err(Error::new(ErrorKind::InvalidInput, message))
    }

    /// Starts a search for the files that no tree leads to, if this format has any to make there.
    fn search_files<'a>(
        &self,
        _request: SearchRequest<'a>,
    ) -> Result<Option<Box<dyn Search + 'a>>> {
        Ok(None)
    }
}

/// A format that is written too. Its [`Driver`] has a [`writer`](Driver::writer).
pub(crate) trait WritableFormat: Format {
    /// Whether the volume may be written, as it is on the device now. An error refuses to open it
    /// for writing at all.
    fn writability(&self, window: &Window) -> Result<Writability>;

    /// What makes a volume of this format, unless `request` asks for something that it lacks.
    fn formatter<'a>(&self, request: &'a FormatRequest) -> Result<Box<dyn Formatter + 'a>>;

    /// Reports what is wrong with the volume, and writes nothing.
    fn check(
        &self,
        window: &Window,
        options: &VolumeOptions,
        request: &CheckRequest<'_>,
    ) -> Result<CheckReport>;

    /// The bytes that nothing needs, on a volume that has passed its check.
    fn unused(&self, window: Window, options: &VolumeOptions) -> Result<Unused>;

    /// Checks the volume, and mends what it can without losing data.
    fn repair(
        &self,
        window: &Window,
        options: &VolumeOptions,
        request: &CheckRequest<'_>,
    ) -> Result<CheckReport>;

    /// Makes every file one run. With read-only `options` it only reports what it would do.
    fn defragment(
        &self,
        window: Window,
        options: &VolumeOptions,
        request: defrag::Request<'_>,
    ) -> Result<defrag::Report>;

    /// Changes the volume's size within `window`. With read-only `options` it only reports what it
    /// would do, and the window need not have the new size yet.
    fn resize(
        &self,
        window: Window,
        options: &VolumeOptions,
        request: resize::Request<'_>,
    ) -> Result<resize::Report>;
}

impl dyn Format + '_ {
    pub fn writable_for(&self, job: Job) -> Result<&dyn WritableFormat> {
        self.writable().ok_or_else(|| self.refusal(job))
    }

    /// The answer of a format that is only read.
    pub fn refusal(&self, job: Job) -> Error {
        let (kind, verb) = match job {
            Job::Change => (ErrorKind::ReadOnlyFilesystem, "change"),
            Job::Check => (ErrorKind::Unsupported, "check"),
            Job::Repair => (ErrorKind::Unsupported, "repair"),
            Job::Defragment => (ErrorKind::Unsupported, "defragment"),
            Job::Resize => (ErrorKind::Unsupported, "resize"),
        };
        let (name, tool) = (self.name(), self.other_tool(job));
        Error::new(kind, format!("{name} is read-only here; to {verb} it, use {tool}"))
    }
}
