//! `fsck.userfat`: `userfat check` with the flags that fsck(8) passes on.

use std::ffi::OsString;
use std::path::PathBuf;
use std::process::ExitCode;

use clap::Parser;

use super::arguments::VolumeArguments;
use super::check::{COULD_NOT_RUN, Check};
use crate::error::Result;

/// Check a FAT12, FAT16 or FAT32 volume, and repair it
#[derive(Parser)]
#[command(name = "fsck.userfat", version, args_override_self = true)]
#[command(after_help = "Exit codes: 0 clean, 1 repaired, 4 faults left, 8 could not run.

Examples:
  fsck.userfat -n card.img
  fsck -t userfat -a /dev/sdb1")]
pub(super) struct Fsck {
    /// An image file or a block device
    image: PathBuf,
    /// Write nothing, whatever else is asked; this is the default
    #[arg(short = 'n')]
    no_changes: bool,
    /// Repair without asking
    #[arg(short = 'a', visible_short_aliases = ['p', 'y'], long)]
    repair: bool,
    /// Print the report as JSON
    #[arg(long)]
    json: bool,
    /// No effect: the whole volume is always checked
    #[arg(short = 'f')]
    _force: bool,
    /// No effect: no repair needs a question, so use -a
    #[arg(short = 'r')]
    _interactive: bool,
    /// No effect: every finding is always shown
    #[arg(short = 'v')]
    _verbose: bool,
    /// No effect: progress is shown on a terminal
    #[arg(short = 'C')]
    _progress: bool,
    #[command(flatten)]
    volume: VolumeArguments,
}

pub(super) fn run(arguments: &[OsString]) -> Result<ExitCode> {
    match Fsck::try_parse_from(without_descriptors(arguments)) {
        Ok(Fsck { image, no_changes, repair, json, volume, .. }) => {
            Check { image, repair: repair && !no_changes, json, volume }.run()
        }
        Err(usage) => {
            usage.print().ok();
            // To fsck, clap's usual 2 would mean "reboot".
            Ok(if usage.use_stderr() { COULD_NOT_RUN.into() } else { ExitCode::SUCCESS })
        }
    }
}

/// Drops the number from `-C0`, `-C-3` and `-C 0`: left in, it could not be told from an image.
fn without_descriptors(arguments: &[OsString]) -> Vec<&OsString> {
    let is_number = |text: &str| text.parse::<i32>().is_ok();
    let mut kept: Vec<&OsString> = Vec::new();
    for argument in arguments {
        let text = argument.to_str().unwrap_or_default();
        let follows_flag = kept.last().is_some_and(|&last| last == "-C") && is_number(text);
        if !follows_flag && !text.strip_prefix("-C").is_some_and(is_number) {
            kept.push(argument);
        }
    }
    kept
}
