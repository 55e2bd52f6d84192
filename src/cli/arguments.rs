//! The arguments that several commands share.

use clap::Args;

use crate::fuse::parse_size;
use crate::vfs::VolumeOptions;

/// Which volume of an image is meant, and how to read its names and times.
#[derive(Args, Clone, Debug, Default)]
#[command(next_help_heading = "Volume")]
pub(super) struct VolumeArguments {
    /// Use this partition, numbered as Linux does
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
}

impl VolumeArguments {
    /// Options for writing; `read_only` turns them into options for reading.
    pub fn options(&self) -> VolumeOptions {
        let mut options = VolumeOptions::new();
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
}
