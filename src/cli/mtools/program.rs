//! Which command the name that the program is called by asks for.

use std::ffi::OsString;
use std::process::ExitCode;

use clap::{CommandFactory, FromArgMatches, Parser};

use super::copy::{Mcopy, Mmove, Mtype};
use super::edit::{Mmd, Removable, Remove};
use super::mattrib::Mattrib;
use super::mdir::Mdir;
use super::mformat::Mformat;
use super::mlabel::Mlabel;
use crate::cli::output::holding_output;
use crate::error::Result;

pub(crate) const NAMES: [&str; 12] = [
    "mcopy", "mmd", "mrd", "mdel", "mdeltree", "mren", "mmove", "mtype", "mdir", "mattrib",
    "mlabel", "mformat",
];

#[derive(Parser)]
#[command(multicall = true, args_override_self = true)]
enum Mtool {
    /// Copy files into, out of and within images
    Mcopy(Mcopy),
    /// Make directories
    Mmd(Mmd),
    /// Remove empty directories
    Mrd(Remove),
    /// Remove files
    Mdel(Remove),
    /// Remove files, and directories with all that is in them
    Mdeltree(Remove),
    /// Rename or move files; a bare new name stays in the same directory
    Mren(Mmove),
    /// Rename or move files
    Mmove(Mmove),
    /// Print files
    Mtype(Mtype),
    /// List directories
    Mdir(Mdir),
    /// Show or change attributes
    Mattrib(Mattrib),
    /// Show or change the label, or change the serial number
    Mlabel(Mlabel),
    /// Make an empty FAT volume, over whatever is there
    Mformat(Mformat),
}

pub(crate) fn run(arguments: &[OsString]) -> Result<ExitCode> {
    let version = concat!("(userfat) ", env!("CARGO_PKG_VERSION"));
    let definition = Mtool::command().mut_subcommands(|it| it.version(version));
    let matches = definition.try_get_matches_from(arguments);
    let command = match matches.and_then(|it| Mtool::from_arg_matches(&it)) {
        Ok(command) => command,
        // Every failure of mtools has status 1, and clap's own would be 2.
        Err(usage) if usage.use_stderr() => {
            usage.print().ok();
            return Ok(ExitCode::FAILURE);
        }
        Err(help) => help.exit(),
    };
    match command {
        Mtool::Mcopy(command) => command.run(),
        Mtool::Mmd(command) => command.run(),
        Mtool::Mrd(command) => command.run(Removable::EmptyDirectories),
        Mtool::Mdel(command) => command.run(Removable::Files),
        Mtool::Mdeltree(command) => command.run(Removable::Trees),
        Mtool::Mren(command) => command.rename(),
        Mtool::Mmove(command) => command.run(),
        Mtool::Mtype(command) => command.run(),
        Mtool::Mdir(command) => holding_output(|| command.run()),
        Mtool::Mattrib(command) => holding_output(|| command.run()),
        Mtool::Mlabel(command) => holding_output(|| command.run()),
        Mtool::Mformat(command) => command.run(),
    }
}
