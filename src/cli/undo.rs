//! `userfat undo`

use std::path::PathBuf;
use std::process::ExitCode;

use clap::Args;

use super::arguments::VolumeArguments;
use super::output::print;
use crate::device::counted;
use crate::error::Result;
use crate::tools::undo::undo;

/// Take back a repair
///
/// The volume gets every byte that it had before, even if the repair was interrupted. Another
/// volume is refused, and so is one that has been used since.
#[derive(Args)]
#[command(after_help = "Examples:
  userfat check --repair --undo card.undo card.img
  userfat undo card.undo card.img")]
pub(super) struct Undo {
    /// The undo file that `userfat check --repair` made
    file: PathBuf,
    /// An image file or a block device
    image: PathBuf,
    #[command(flatten)]
    volume: VolumeArguments,
}

impl Undo {
    pub fn run(self) -> Result<ExitCode> {
        let options = self.volume.options();
        let outcome = match undo(&self.file, &self.image, &options)? {
            0 => "is already as it was before the repair".to_owned(),
            bytes => format!("the repair is undone, with {} restored", counted(bytes, "byte")),
        };
        print(|out| writeln!(out, "{}: {outcome}", options.name_of(&self.image)))?;
        Ok(ExitCode::SUCCESS)
    }
}
