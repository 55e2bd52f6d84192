//! The program as dosfstools' `fsck.fat`: its flags, its exit statuses, and the lines of its output
//! that scripts look for.

use std::ffi::OsString;
use std::io::{self, Write};
use std::process::ExitCode;

use clap::error::ErrorKind as UsageKind;
use clap::{CommandFactory, Parser};
use rustix::fs::{Access, access};

use super::arguments::{VolumeArguments, Wait};
use super::check::{Check, write_findings};
use super::fsck_flags::FsckFlags;
use super::output::{escaped, print, report};
use crate::error::{ErrorKind, Result};
use crate::formats::fat::Fat;
use crate::formats::fat::engine::codepage::CodePage;
use crate::jobs::{CheckReport, CheckRequest, Format};

/// Faults were found, repaired or not, or the check failed.
const FAULTS: u8 = 1;
const USAGE: u8 = 2;
const CANNOT_OPEN: u8 = 6;

const DEFAULT_CODE_PAGE: u16 = 850;
const VERSION: &str = concat!("(userfat) ", env!("CARGO_PKG_VERSION"));

/// Check a FAT volume and repair it, as dosfstools does
#[derive(Parser)]
#[command(name = "fsck.fat", version = VERSION, disable_version_flag = true)]
#[command(args_override_self = true, infer_long_args = true)]
#[command(after_help = "Exit codes: 0 clean, 1 faults found, 2 wrong arguments, 6 cannot open.

Examples:
  fsck.fat -n card.img
  fsck.vfat -a /dev/sdb1")]
struct Dosfsck {
    /// Repair without asking
    #[arg(short = 'a', visible_short_aliases = ['p', 'y'], overrides_with_all = ["no_changes", "_asks"])]
    automatic: bool,
    /// Write nothing
    #[arg(short = 'n', overrides_with = "_asks")]
    no_changes: bool,
    /// Ask before repairing; this is the default
    #[arg(short = 'r')]
    _asks: bool,
    /// No effect: lost chains are always saved, in FOUND.000
    #[arg(short = 'f')]
    _salvage: bool,
    /// Describe the volume's layout too
    #[arg(short = 'v')]
    verbose: bool,
    #[command(flatten)]
    flags: FsckFlags,
    #[command(flatten)]
    wait: Wait,
    #[command(flatten)]
    refused: Refused,
}

/// The flags of dosfstools that we know only in order to refuse them by name.
#[derive(clap::Args)]
struct Refused {
    #[arg(short = 'A', hide = true)]
    atari: bool,
    #[arg(long, hide = true)]
    variant: Option<String>,
    #[arg(short = 'd', hide = true)]
    drop: Option<OsString>,
    #[arg(short = 'u', hide = true)]
    undelete: Option<OsString>,
    #[arg(short = 'S', hide = true)]
    no_spaces: bool,
    #[arg(short = 'U', hide = true)]
    upper_case: bool,
}

impl Refused {
    fn complaint(&self) -> Option<String> {
        let is_other = self.variant.as_ref().is_some_and(|it| !it.eq_ignore_ascii_case("standard"));
        let atari = "an Atari volume is checked by the standard rules";
        let flags = [
            (self.atari, "-A", atari),
            (is_other, "--variant", atari),
            (self.drop.is_some(), "-d", "use `userfat rm`"),
            (self.undelete.is_some(), "-u", "use `userfat undelete`"),
            (self.no_spaces, "-S", "spaces in a short name are legal, and are kept"),
            (self.upper_case, "-U", "set an upper-case label with `userfat label`"),
        ];
        let (_, flag, advice) = flags.into_iter().find(|&(is_given, ..)| is_given)?;
        Some(format!("{flag} is not supported; {advice}"))
    }
}

pub(super) fn run(arguments: &[OsString]) -> ExitCode {
    let command = match Dosfsck::try_parse_from(arguments).and_then(Dosfsck::validated) {
        Ok(command) => command,
        Err(usage) => {
            usage.print().ok();
            return if usage.use_stderr() { USAGE.into() } else { ExitCode::SUCCESS };
        }
    };
    print(|out| writeln!(out, "fsck.fat {VERSION}")).ok();
    let Some(image) = command.flags.image.clone() else { return ExitCode::SUCCESS };
    let volume = VolumeArguments {
        codepage: Some(command.code_page()),
        wait: command.wait,
        ..Default::default()
    };
    let repair = command.automatic && !command.only_reads();
    let mut check = Check { image, repair, undo: None, no_undo: true, json: false, volume };
    command.run(&mut check).map(ExitCode::from).unwrap_or_else(|error| {
        report(&error);
        let needed = if check.repair { Access::WRITE_OK } else { Access::READ_OK };
        let is_shut =
            matches!(error.kind(), ErrorKind::ResourceBusy | ErrorKind::ReadOnlyFilesystem);
        if is_shut || access(check.name().image(), needed).is_err() { CANNOT_OPEN } else { FAULTS }
            .into()
    })
}

impl Dosfsck {
    fn only_reads(&self) -> bool {
        self.no_changes || self.flags.boot_sector_only
    }

    fn code_page(&self) -> u16 {
        self.flags.page.unwrap_or(DEFAULT_CODE_PAGE)
    }

    fn validated(self) -> std::result::Result<Self, clap::Error> {
        let writes = self.flags.test_clusters || self.flags.write_at_once;
        let conflict = || "-t and -w cannot be used with -n or -b, which write nothing".to_owned();
        let complaint = (self.refused.complaint())
            .or_else(|| (writes && self.only_reads()).then(conflict))
            .or_else(|| CodePage::new(self.code_page()).err().map(|error| format!("-c: {error}")));
        match complaint {
            Some(complaint) => Err(Self::command().error(UsageKind::InvalidValue, complaint)),
            None => Ok(self),
        }
    }

    fn run(&self, check: &mut Check) -> Result<u8> {
        let request = CheckRequest { only_format: Some(Fat.name()), ..self.flags.request() };
        let mut outcome = check.perform(&request)?;
        let has_faults = outcome.fault_counts().0 > 0;
        print(|out| {
            self.verbose.then(|| writeln!(out, "{}", outcome.usage.layout)).transpose()?;
            write_findings(out, &outcome)
        })?;
        let may_ask = !self.automatic && !self.only_reads() && outcome.obstacle().is_none();
        if has_faults && may_ask && user_agrees()? {
            check.repair = true;
            outcome = check.perform(&CheckRequest { visit: None, ..request })?;
        }
        let again = self.flags.verification(check)?;
        print(|out| {
            if has_faults {
                check.write_verdict(out, &outcome)?;
                writeln!(out, "{}", if outcome.was_repaired() { CHANGED } else { UNCHANGED })?;
            }
            again.iter().try_for_each(|again| check.write_verification(out, again))?;
            self.write_summary(out, check, &outcome)
        })?;
        Ok(if has_faults || again.is_some_and(|again| !again.is_clean()) { FAULTS } else { 0 })
    }

    fn write_summary(
        &self,
        out: &mut dyn Write,
        check: &Check,
        outcome: &CheckReport,
    ) -> io::Result<()> {
        if self.flags.boot_sector_only {
            return Ok(());
        }
        let (image, usage) = (check.name().to_string(), &outcome.usage);
        let (used, all) = (usage.used_clusters, usage.all_clusters);
        writeln!(out, "{}: {} files, {used}/{all} clusters", escaped(&image), usage.entries)
    }
}

const CHANGED: &str = "*** Filesystem was changed ***";
const UNCHANGED: &str = "Leaving filesystem unchanged.";

/// One question for the whole repair. The end of the input is a no.
fn user_agrees() -> Result<bool> {
    print(|out| writeln!(out, "1) Repair\n2) Leave the volume as it is\n[12]?"))?;
    let mut answer = String::new();
    Ok(io::stdin().read_line(&mut answer).is_ok()
        && answer.trim_start().starts_with(['1', 'y', 'Y']))
}
