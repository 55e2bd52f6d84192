//! `userfat mv`

use std::process::ExitCode;

use clap::Args;

use super::arguments::Repaired;
use super::cp::{Action, Operands};
use crate::error::Result;

/// Rename or move files and directories
///
/// A move out of its image is a copy; the source is removed once all of it is on the medium. Nothing
/// moves out of NTFS or ext, which are only read: use cp.
#[derive(Args)]
#[command(after_help = "Examples:
  userfat mv card.img::/old.txt card.img::/new.txt
  userfat mv card.img::/efi card.img::/EFI
  userfat mv card.img::/a.jpg card.img::/b.jpg card.img::/DCIM/")]
pub(super) struct Mv {
    #[command(flatten)]
    operands: Operands,
}

impl Mv {
    pub fn run(self) -> Result<ExitCode> {
        self.operands.run(Action::Move, Repaired::default(), Vec::new())
    }
}
