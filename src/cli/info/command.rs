//! The arguments of `userfat info`.

use std::path::PathBuf;
use std::process::ExitCode;

use clap::Args;

use super::{json, text};
use crate::cli::arguments::VolumeArguments;
use crate::cli::image_path::mention_mount;
use crate::cli::live::{looking, resolve};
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
    /// An image file, a block device, or a directory of a mount
    image: PathBuf,
    /// Print the report as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    volume: VolumeArguments,
}

impl Info {
    pub fn run(self) -> Result<ExitCode> {
        let (image, options) = match self.image.is_dir() {
            true => resolve(self.image.into_os_string().into(), &self.volume, false)
                .map(|(target, options)| (target.image, options))?,
            false => (self.image, self.volume.options()),
        };
        let disk = DiskInfo::read(&image, &options, looking(&options));
        let disk =
            disk.map_err(|error| mention_mount(error, &image).about(options.name_of(&image)))?;
        let name = options.name_of(&image);
        let name = name.image().to_string_lossy();
        if self.json {
            print_json(&json::disk(&name, &disk))?;
        } else {
            print(|out| text::disk(out, &name, &disk))?;
        }
        Ok(ExitCode::SUCCESS)
    }
}
