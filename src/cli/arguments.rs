//! The arguments that several commands share.

use std::convert::Infallible;
use std::time::{Duration, SystemTime};

use clap::Args;

use crate::driver::VolumeOptions;
use crate::driver::values::{
    parse_codepage, parse_count, parse_duration, parse_offset, parse_zone,
};
use crate::error::{Error, ErrorKind, Result};
use crate::text::from_windows;
use crate::tools::format::FormatOptions;

/// Which volume of an image is meant, and how to read its names and times.
#[derive(Args, Clone, Debug, Default)]
#[command(next_help_heading = "Volume")]
pub(super) struct VolumeArguments {
    /// Use this partition, numbered as Linux does; the same as IMAGE@N
    #[arg(long, value_name = "N", conflicts_with = "offset", value_parser = parse_count::<u32>)]
    pub partition: Option<u32>,
    /// Use the volume that starts at this byte (K, M and G multiply by 1024; KB, MB and GB by 1000)
    #[arg(long, value_name = "BYTES", value_parser = parse_offset)]
    pub offset: Option<u64>,
    /// The code page of short names and the label, such as 850 or cp1252 [default: 437]
    #[arg(long, value_name = "N", value_parser = parse_codepage)]
    pub codepage: Option<u16>,
    /// The zone of the volume's times, such as UTC or Europe/Berlin [default: local]
    #[arg(long, value_name = "ZONE", allow_hyphen_values = true)]
    #[arg(value_parser = |text: &str| parse_zone(text).map(|_| text.to_owned()))]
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
    #[arg(long, value_name = "SECONDS", require_equals = true, value_parser = parse_duration)]
    wait: Option<Option<Duration>>,
}

impl Wait {
    pub fn limit(self) -> Duration {
        self.wait.map_or(Duration::ZERO, |limit| limit.unwrap_or(Duration::MAX))
    }
}

/// A name or a path on a volume, with wildcards. It may be in the spelling of Windows.
pub(super) fn parse_pattern(text: &str) -> std::result::Result<String, Infallible> {
    Ok(from_windows(text).unwrap_or_else(|| text.to_owned()))
}

impl VolumeArguments {
    /// Options for writing; `read_only` turns them into options for reading.
    pub fn options(&self) -> VolumeOptions {
        self.onto(VolumeOptions::new())
    }

    /// `options`, with the flags that were given.
    pub fn onto(&self, mut options: VolumeOptions) -> VolumeOptions {
        options.wait = self.wait.limit();
        options.maps_posix |= self.mapposix;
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
        options.request.volume = self.options();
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
