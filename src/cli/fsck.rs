//! `fsck.userfat`: `userfat check` with the flags that fsck(8) passes on.

use std::ffi::OsString;
use std::path::PathBuf;
use std::process::ExitCode;

use clap::{ArgAction, CommandFactory, Parser};

use super::arguments::VolumeArguments;
use super::check::{COULD_NOT_RUN, Check, FAULTS_LEFT, exit_code};
use super::fsck_flags::FsckFlags;
use super::output::print;
use crate::error::Result;

/// Check a FAT or exFAT volume, and repair it
#[derive(Parser)]
#[command(name = "fsck.userfat", version, disable_version_flag = true, args_override_self = true)]
#[command(after_help = "Exit codes: 0 clean, 1 repaired, 4 faults left, 8 could not run.

fsck(8) runs this for the volumes that have the type userfat in /etc/fstab.

Examples:
  fsck.userfat -n card.img
  fsck.userfat -a /dev/sdb1")]
pub(super) struct Fsck {
    /// Write nothing, whatever else is asked; this is the default
    #[arg(short = 'n')]
    no_changes: bool,
    /// Repair without asking
    #[arg(short = 'a', visible_short_aliases = ['p', 'y'], long)]
    repair: bool,
    /// First save what a repair overwrites in this new file, for `userfat undo`
    #[arg(long, value_name = "FILE")]
    undo: Option<PathBuf>,
    /// Print the report as JSON
    #[arg(long, conflicts_with = "list")]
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
    flags: FsckFlags,
    /// Print version
    #[arg(long, action = ArgAction::Version)]
    version: Option<bool>,
    #[command(flatten)]
    volume: VolumeArguments,
}

pub(super) fn run(arguments: &[OsString]) -> Result<ExitCode> {
    match Fsck::try_parse_from(without_descriptors(arguments)) {
        Ok(command) => Ok(exit_code(command.run())),
        Err(usage) => {
            usage.print().ok();
            // To fsck, clap's usual 2 would mean "reboot".
            Ok(if usage.use_stderr() { COULD_NOT_RUN.into() } else { ExitCode::SUCCESS })
        }
    }
}

impl Fsck {
    fn run(self) -> Result<u8> {
        let Self { no_changes, repair, undo, json, flags, mut volume, .. } = self;
        let Some(image) = flags.image.clone() else {
            return print(|out| write!(out, "{}", Self::command().render_version())).map(|()| 0);
        };
        volume.codepage = flags.page.or(volume.codepage);
        let repair = repair && !no_changes && !flags.boot_sector_only;
        let check = Check { image, repair, undo, no_undo: true, json, volume };
        let code = check.print(&check.perform(&flags.request())?)?;
        let Some(again) = flags.verification(&check)? else { return Ok(code) };
        if !json {
            print(|out| check.write_verification(out, &again))?;
        }
        Ok(if again.is_clean() { code } else { FAULTS_LEFT })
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
