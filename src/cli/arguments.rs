//! The arguments that several commands share.

use std::time::{Duration, SystemTime};

use clap::Args;

use crate::device::SECTOR_SIZE;
use crate::driver::VolumeOptions;
use crate::error::{Error, ErrorKind, Result};
use crate::fuse::parse_size;
use crate::tools::format::FormatOptions;

/// Which volume of an image is meant, and how to read its names and times.
#[derive(Args, Clone, Debug, Default)]
#[command(next_help_heading = "Volume")]
pub(super) struct VolumeArguments {
    /// Use this partition, numbered as Linux does; the same as IMAGE@N
    #[arg(long, value_name = "N", conflicts_with = "offset")]
    pub partition: Option<u32>,
    /// Use the volume that starts at this byte (K, M, G and T multiply by 1024)
    #[arg(long, value_name = "BYTES", value_parser = parse_size)]
    pub offset: Option<u64>,
    /// The DOS code page of short names and the label [default: 437]
    #[arg(long, value_name = "N")]
    pub codepage: Option<u16>,
    /// The zone of the volume's times, such as UTC or Europe/Berlin [default: local]
    #[arg(long, value_name = "ZONE", allow_hyphen_values = true)]
    pub tz: Option<String>,
    /// On FAT and exFAT, allow " * : < > ? \ | and a final space or dot in names, as Macs do
    #[arg(long)]
    pub mapposix: bool,
    #[command(flatten)]
    pub wait: Wait,
}

/// The flag of the commands that can read a volume through a repair.
#[derive(Args, Clone, Copy, Debug, Default)]
#[group(skip)]
pub(crate) struct Repaired {
    /// Read from a volume as `userfat check --repair` would leave it, without changing it
    #[arg(long)]
    pub repaired: bool,
}

#[derive(Args, Clone, Copy, Debug, Default)]
#[group(skip)]
pub(super) struct Wait {
    /// If the volume is in use, wait for it: so long, or without end
    #[arg(long, value_name = "SECONDS", require_equals = true, value_parser = parse_seconds)]
    wait: Option<Option<Duration>>,
}

impl Wait {
    pub fn limit(self) -> Duration {
        self.wait.map_or(Duration::ZERO, |limit| limit.unwrap_or(Duration::MAX))
    }
}

fn parse_seconds(text: &str) -> std::result::Result<Duration, &'static str> {
    let limit = text.parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    limit.ok_or("give a number of seconds, such as 30 or 0.5")
}

/// The size of a volume or an image, which may also be written as our messages write it.
pub(super) fn parse_volume_size(text: &str) -> std::result::Result<u64, String> {
    if text.trim_start().starts_with(['+', '-']) {
        return Err("give the whole size, such as 512M, and not a difference".to_owned());
    }
    let (number, unit) = text.trim().split_once(' ').unwrap_or((text.trim(), ""));
    let is_unit = unit.starts_with(char::is_alphabetic);
    let joined = number.to_owned() + unit.trim_end_matches("bytes");
    let bytes = parse_size(if is_unit || unit.is_empty() { &joined } else { text })?;
    // The megabyte of a floppy is 1000 KiB.
    let floppies = [("1.2M", 1200 << 10), ("1.44M", 1440 << 10), ("2.88M", 2880 << 10)];
    let floppy =
        floppies.iter().find(|(name, _)| text.contains('.') && parse_size(name) == Ok(bytes));
    let sector = if text.contains('.') { SECTOR_SIZE as u64 } else { 1 };
    Ok(floppy.map_or(bytes - bytes % sector, |&(_, bytes)| bytes))
}

impl VolumeArguments {
    /// Options for writing; `read_only` turns them into options for reading.
    pub fn options(&self) -> VolumeOptions {
        let mut options = VolumeOptions::new();
        options.wait = self.wait.limit();
        options.mapposix(self.mapposix);
        if let Some(number) = self.partition {
            options.partition(number);
        }
        if let Some(bytes) = self.offset {
            options.offset(bytes);
        }
        if let Some(number) = self.codepage {
            options.codepage(number);
        }
        if let Some(zone) = &self.tz {
            options.time_zone(zone);
        }
        options
    }

    /// The same, but under `SOURCE_DATE_EPOCH` the clock stands still and the usual zone is UTC.
    pub fn dated_options(&self) -> Result<VolumeOptions> {
        let mut options = self.options();
        if let Some(time) = source_date()? {
            options.clock(move || time);
        }
        Ok(options)
    }

    pub fn format_options(&self) -> FormatOptions {
        let mut options = FormatOptions::new();
        options.request.volume.wait = self.wait.limit();
        options.mapposix(self.mapposix);
        self.partition.map(|number| options.partition(number));
        self.offset.map(|bytes| options.offset(bytes));
        self.codepage.map(|number| options.codepage(number));
        self.tz.as_ref().map(|zone| options.time_zone(zone));
        options
    }
}

/// The time that a reproducible build stands at, if `SOURCE_DATE_EPOCH` gives one.
pub(super) fn source_date() -> Result<Option<SystemTime>> {
    let Some(text) = std::env::var_os("SOURCE_DATE_EPOCH").filter(|text| !text.is_empty()) else {
        return Ok(None);
    };
    let seconds = text.to_str().and_then(|text| text.parse().ok()).map(Duration::from_secs);
    seconds.and_then(|it| SystemTime::UNIX_EPOCH.checked_add(it)).map(Some).ok_or_else(|| {
        let message = format!("SOURCE_DATE_EPOCH is {text:?}, not a number of seconds since 1970");
        Error::new(ErrorKind::InvalidInput, message)
    })
}
