//! `userfat cp`

mod operands;

use std::process::ExitCode;

use clap::Args;

pub(super) use self::operands::{Action, Operands};
use crate::error::Result;

/// Copy files into, out of, within and between images
///
/// Times of modification are kept. A file that exists is replaced only once its successor is
/// whole, so there must be room for both.
#[derive(Args)]
#[command(after_help = "Examples:
  userfat cp kernel.efi esp.img::/EFI/BOOT/BOOTX64.EFI
  userfat cp -r staging/. esp.img::/
  userfat cp -r card.img::/DCIM photos/
  userfat cp old.img::/config.txt new.img::/")]
pub(super) struct Cp {
    /// Copy directories with all that is in them
    #[arg(short, short_alias = 'R', long)]
    recursive: bool,
    /// Also keep attributes, such as read-only, and times of creation
    #[arg(short, long)]
    preserve: bool,
    /// The same as -r -p
    #[arg(short, long)]
    archive: bool,
    /// Follow the symbolic links in directories of the host
    #[arg(short = 'L', long)]
    dereference: bool,
    #[command(flatten)]
    operands: Operands,
}

impl Cp {
    pub fn run(self) -> Result<ExitCode> {
        self.operands.run(Action::Copy {
            recursive: self.recursive || self.archive,
            preserve: self.preserve || self.archive,
            follow_links: self.dereference,
        })
    }
}
