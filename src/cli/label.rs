//! `userfat label`

use std::path::PathBuf;
use std::process::ExitCode;

use clap::Args;

use super::arguments::VolumeArguments;
use super::image_path::open_volume;
use super::output::{escaped, holding_output, print, print_json};
use crate::driver::values::parse_new_serial;
use crate::error::{Error, Result};

/// Show or set the volume label, or set the serial number
///
/// The label of NTFS or ext is only shown.
#[derive(Args)]
#[command(after_help = "Examples:
  userfat label card.img
  userfat label card.img PHOTOS
  userfat label card.img ''
  userfat label card.img --serial 1234-ABCD
  userfat label clone.img --serial random")]
pub(super) struct Label {
    /// An image file or a block device
    image: PathBuf,
    /// The new label, of up to 11 bytes, or 11 characters on exFAT; an empty one removes it
    new: Option<String>,
    /// The new serial number, which blkid calls the UUID: hex digits, or `random`
    #[arg(long, value_name = "SERIAL", value_parser = parse_new_serial)]
    serial: Option<u32>,
    /// Print the label as JSON
    #[arg(long, conflicts_with_all = ["new", "serial"])]
    json: bool,
    #[command(flatten)]
    volume: VolumeArguments,
}

impl Label {
    pub fn run(self) -> Result<ExitCode> {
        holding_output(|| self.show_or_set())
    }

    fn show_or_set(self) -> Result<ExitCode> {
        let only_reads = self.new.is_none() && self.serial.is_none();
        let mut options = self.volume.dated_options()?;
        let name = options.name_of(&self.image);
        let about_image = |error: Error| error.about(&name);
        let volume =
            open_volume(options.read_only(only_reads), &self.image).map_err(about_image)?;
        if let Some(serial) = self.serial {
            volume.close_with_serial(serial, self.new.as_deref()).map_err(about_image)?;
        } else if let Some(label) = &self.new {
            volume.set_label(label).and_then(|()| volume.close()).map_err(about_image)?;
        } else if self.json {
            print_json(&serde_json::json!({ "label": volume.label().map_err(about_image)? }))?;
        } else if let Some(label) = volume.label().map_err(about_image)? {
            print(|out| writeln!(out, "{}", escaped(&label)))?;
        }
        Ok(ExitCode::SUCCESS)
    }
}
