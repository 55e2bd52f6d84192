//! The command line: one file a command, arguments in, text or JSON out.

mod arguments;
mod label;
mod output;

use std::ffi::OsString;
use std::path::Path;
use std::process::ExitCode;

use clap::{Parser, Subcommand};

use crate::error::Result;

/// Mount, make, check and edit FAT12, FAT16 and FAT32 volumes.
#[derive(Parser)]
#[command(name = "userfat", version)]
struct CommandLine {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Label(label::Label),
}

impl Command {
    fn run(self) -> Result<ExitCode> {
        match self {
            Self::Label(command) => command.run(),
        }
    }
}

/// Runs the program with the process's arguments.
pub fn run() -> ExitCode {
    let arguments: Vec<OsString> = std::env::args_os().collect();
    output::log_to_stderr();
    // Installed under another name, the program is a helper of mount, umount, fsck or mkfs.
    let program = arguments.first().and_then(|path| Path::new(path).file_name()?.to_str());
    let outcome = match program {
        _ => CommandLine::parse_from(&arguments).command.run(),
    };
    outcome.unwrap_or_else(|error| {
        output::report(&error);
        ExitCode::FAILURE
    })
}
