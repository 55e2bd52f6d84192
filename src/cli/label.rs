//! `userfat label`

use std::path::PathBuf;
use std::process::ExitCode;

use clap::Args;

use super::arguments::VolumeArguments;
use super::output::{escaped, print, print_json};
use crate::error::{Error, Result};

/// Show or set the volume label
#[derive(Args)]
#[command(after_help = "Examples:
  userfat label card.img
  userfat label card.img PHOTOS
  userfat label card.img ''")]
pub(super) struct Label {
    /// An image file or a block device
    image: PathBuf,
    /// The new label, of up to 11 bytes; an empty one removes it
    new: Option<String>,
    /// Print the label as JSON
    #[arg(long, conflicts_with = "new")]
    json: bool,
    #[command(flatten)]
    volume: VolumeArguments,
}

impl Label {
    pub fn run(self) -> Result<ExitCode> {
        let volume =
            self.volume.dated_options()?.read_only(self.new.is_none()).open(&self.image)?;
        let about_image = |error: Error| error.about(self.image.display());
        if let Some(label) = &self.new {
            volume.set_label(label).and_then(|()| volume.close()).map_err(about_image)?;
        } else if self.json {
            print_json(&serde_json::json!({ "label": volume.label().map_err(about_image)? }))?;
        } else if let Some(label) = volume.label().map_err(about_image)? {
            print(|out| writeln!(out, "{}", escaped(&label)))?;
        }
        Ok(ExitCode::SUCCESS)
    }
}
