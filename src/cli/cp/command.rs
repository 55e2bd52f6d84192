//! `userfat cp`

use std::process::ExitCode;

use clap::{Args, ValueEnum};

use super::operands::{Action, Operands};
use crate::cli::arguments::Repaired;
use crate::error::Result;
use crate::tools::copy::{CopyFlags, Links, Preserved};

/// Copy files into, out of, within and between images
///
/// Times of modification are kept. A file that exists is replaced only once its replacement is
/// whole and on the medium, so there must be room for both, unless --remove-destination is given.
///
/// Out of an image, holes and symbolic links are kept, and stored modes less the umask. No link is
/// written through. IMAGE@N::/path is a path in partition N, and - is standard input or output.
#[derive(Args)]
#[command(after_help = "Examples:
  userfat cp kernel.efi esp.img::/EFI/BOOT/BOOTX64.EFI
  userfat cp -r staging/. esp.img::/
  userfat cp -r card.img::/DCIM photos/
  userfat cp 'card.img::/DCIM/*/*.jpg' photos/
  userfat cp old.img::/config.txt new.img::/
  userfat cp pi.img@2::/etc/fstab pi.img@1::/
  userfat cat sd.img::/config.txt | sed s/off/on/ | userfat cp - sd.img::/config.txt")]
pub(crate) struct Cp {
    /// Copy directories with all that is in them
    #[arg(short, short_alias = 'R', long)]
    recursive: bool,
    /// Also keep attributes, modes and ACLs, times of creation and owners
    #[arg(short = 'p')]
    preserve_usual: bool,
    /// Keep only these; alone, the same as -p
    #[arg(long, value_name = "LIST", value_delimiter = ',', num_args = 0..=1)]
    #[arg(require_equals = true, default_missing_values = ["mode", "timestamps", "ownership"])]
    preserve: Vec<Property>,
    /// The same as -r -p, and keep hard links, extended attributes and named streams
    #[arg(short, long)]
    archive: bool,
    /// Follow all symbolic links; those of an image lead to its own files
    #[arg(short = 'L', long, overrides_with = "no_dereference")]
    dereference: bool,
    /// Follow no symbolic link, not even one that is named as a source
    #[arg(short = 'P', long)]
    no_dereference: bool,
    /// Replace a file only with a newer one
    #[arg(short, long)]
    update: bool,
    /// Remove a file before its replacement is written, so that only one needs room; a failure leaves neither
    #[arg(long)]
    remove_destination: bool,
    #[command(flatten)]
    sources: Repaired,
    #[command(flatten)]
    operands: Operands,
}

/// The names are those of coreutils.
#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Property {
    Mode,
    Timestamps,
    Ownership,
    Links,
    Xattr,
    All,
}

impl Cp {
    pub fn run(self) -> Result<ExitCode> {
        let keeps_all = self.archive || self.preserve.contains(&Property::All);
        let keeps = |property| keeps_all || self.preserve.contains(&property);
        let flags = CopyFlags {
            recursive: self.recursive || self.archive,
            links: match (self.dereference, self.no_dereference) {
                (true, _) => Links::All,
                (_, true) => Links::None,
                _ => Links::Named,
            },
            only_newer: self.update,
            removes_destination: self.remove_destination,
            preserved: Preserved {
                attributes: self.preserve_usual || keeps(Property::Mode),
                creation: self.preserve_usual || keeps(Property::Timestamps),
                owner: self.preserve_usual || keeps(Property::Ownership),
                hard_links: keeps(Property::Links),
                xattrs: keeps(Property::Xattr),
            },
        };
        self.operands.run(Action::Copy(flags), self.sources)
    }
}
