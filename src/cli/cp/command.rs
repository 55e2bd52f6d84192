//! `userfat cp`

use std::process::ExitCode;

use clap::{Args, ValueEnum};

use super::operands::{Action, Operands};
use crate::cli::arguments::Repaired;
use crate::error::{Error, ErrorKind, Result};
use crate::tools::copy::{CopyFlags, Exclusion, Links, Preserved};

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
  userfat cp -ru --delete --mapposix music/. stick.img::/
  userfat cp -r --delete --dry-run new.img::/ old.img::/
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
    /// With -r, make each directory's copy a mirror: delete what its source lacks, unless anything fails
    ///
    /// A mirror also replaces files that are read-only or newer than their sources, and -u then
    /// skips those with the same size and time.
    #[arg(long, conflicts_with = "no_clobber")]
    delete: bool,
    /// List what would change, and write nothing
    #[arg(long, conflicts_with = "repaired")]
    dry_run: bool,
    /// Neither copy nor delete what matches, such as '*.o', /boot or cache/; may be repeated
    #[arg(long, value_name = "PATTERN")]
    exclude: Vec<String>,
    /// Give each source its whole path below the target directory
    #[arg(long, conflicts_with = "no_target_directory")]
    parents: bool,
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
            deletes: self.delete,
            is_dry_run: self.dry_run,
            makes_parents: self.parents,
            preserved: Preserved {
                attributes: self.preserve_usual || keeps(Property::Mode),
                creation: self.preserve_usual || keeps(Property::Timestamps),
                owner: self.preserve_usual || keeps(Property::Ownership),
                hard_links: keeps(Property::Links),
                xattrs: keeps(Property::Xattr),
            },
        };
        if flags.deletes && !flags.recursive {
            return Err(Error::new(
                ErrorKind::InvalidInput,
                "--delete is for directories; give -r too",
            ));
        }
        let exclusions = self.exclude.iter().map(|it| Exclusion::new(it)).collect::<Result<_>>()?;
        self.operands.run(Action::Copy(flags), self.sources, exclusions)
    }
}
