//! The arguments of `userfat info`.

use std::path::PathBuf;
use std::process::ExitCode;

use clap::Args;

use super::{json, text};
use crate::cli::arguments::VolumeArguments;
use crate::cli::live::looking;
use crate::cli::output::{print, print_json};
use crate::error::Result;
use crate::tools::info::DiskInfo;

/// Explain a disk: its partition table, and each volume's boot sector, regions and space
///
/// The volume may be mounted by userfat meanwhile.
#[derive(Args)]
#[command(after_help = "Examples:
  userfat info card.img
  userfat info disk.img@2
  userfat info --json card.img | jq '.volumes[0].space'")]
pub(crate) struct Info {
    /// An image file or a block device
    image: PathBuf,
    /// Print the report as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    volume: VolumeArguments,
}

impl Info {
    pub fn run(self) -> Result<ExitCode> {
        let options = self.volume.options();
        let disk = DiskInfo::read(&self.image, &options, looking(&options));
        let disk = disk.map_err(|error| error.about(options.name_of(&self.image)))?;
        let name = options.name_of(&self.image);
        let name = name.image().to_string_lossy();
        if self.json {
            print_json(&json::disk(&name, &disk))?;
        } else {
            print(|out| text::disk(out, &name, &disk))?;
        }
        Ok(ExitCode::SUCCESS)
    }
}
