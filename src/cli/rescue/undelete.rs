//! `userfat undelete`

use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use clap::Args;

use super::list::{host_path, remarks, write_json, write_table};
use super::running::{self, death, no_match};
use crate::cli::arguments::{VolumeArguments, parse_pattern};
use crate::cli::output::{holding_output, print, report};
use crate::device::counted;
use crate::error::{Error, ErrorKind, Result};
use crate::tools::rescue::{Account, Rating, Request};

const SCAN_ADVICE: &str = "--scan also searches the free space for directories, as after a format";

/// List the deleted files of FAT, exFAT or NTFS, or recover them onto the host
///
/// The image is never written, and no file of the host is overwritten: a name that is taken gets a
/// number. A deleted file's clusters may be forgotten or in use again, so each file's content is
/// rated as likely, a guess, or lost. With --to, the exit status is 0 only if all are likely.
#[derive(Args)]
#[command(after_help = "Examples:
  userfat undelete card.img
  userfat undelete card.img --to rescued
  userfat undelete formatted.img --scan --to rescued
  userfat undelete /dev/sdb1 --to rescued '*.jpg' /Documents")]
pub(crate) struct Undelete {
    /// An image file or a block device
    image: PathBuf,
    /// Only these names or paths, in any case, with *, ? and [...] as wildcards; \[ is a [
    #[arg(value_name = "PATTERN", value_parser = parse_pattern)]
    patterns: Vec<String>,
    /// Recover into this folder of the host
    #[arg(long, value_name = "DIR")]
    to: Option<PathBuf>,
    /// Also search all free space for directories and earlier volumes; this takes long
    #[arg(long)]
    scan: bool,
    /// Print the list as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    volume: VolumeArguments,
}

impl Undelete {
    pub fn run(self) -> Result<ExitCode> {
        holding_output(|| self.list_and_recover())
            .map_err(|error| error.about(self.volume.options().name_of(&self.image)))
    }

    fn list_and_recover(&self) -> Result<ExitCode> {
        let (account, failures) = running::run(Request {
            image: &self.image,
            options: self.volume.options(),
            patterns: &self.patterns,
            to: self.to.as_deref(),
            mapfile: None,
            is_rescue: false,
            scans: self.scan,
        })?;
        if let Some(pattern) = account.unmatched.first() {
            return death(&account)
                .and(Err(self.with_advice(no_match("nothing deleted", pattern))));
        }
        if self.json {
            print(|out| write_json(out, &account))?;
        } else {
            print(|out| write(out, &account))?;
        }
        death(&account)?;
        let items = || account.chosen.iter().map(|&id| &account.catalog[id]);
        let doubtful =
            items().filter(|it| it.rating > Rating::Likely && !it.is_directory()).count();
        let is_all_lost = items().all(|item| item.rating == Rating::Lost);
        let message = if !account.has_volume && account.chosen.is_empty() {
            "no volume and no directory was found; `photorec` may find files without names".into()
        } else if account.folder.is_some() && is_all_lost {
            "nothing was recovered: the clusters of all those are unknown or in use again".into()
        } else if account.folder.is_some() && doubtful > 0 {
            format!("{} may not have come back whole", counted(doubtful as u64, "file"))
        } else {
            if is_all_lost && !self.scan {
                report(&SCAN_ADVICE);
            }
            return Ok(failures.exit_code());
        };
        let error = Error::new(ErrorKind::NotFound, message);
        Err(if is_all_lost { self.with_advice(error) } else { error })
    }

    fn with_advice(&self, error: Error) -> Error {
        if self.scan { error } else { error.with_advice(SCAN_ADVICE) }
    }
}

fn write(out: &mut dyn Write, account: &Account) -> io::Result<()> {
    let Account { chosen, catalog, folder, .. } = account;
    if !chosen.is_empty() {
        write_table(out, account, chosen, |id| catalog.path(id))?;
    }
    remarks(account).iter().try_for_each(|remark| writeln!(out, "{remark}"))?;
    let all = counted(chosen.len() as u64, "deleted entry");
    match chosen.iter().filter(|&&id| host_path(account, id).is_some()).count() {
        _ if chosen.is_empty() => writeln!(out, "No deleted files or directories found."),
        recovered if folder.is_some() => writeln!(out, "Recovered {recovered} of {all}."),
        _ => writeln!(out, "{all}. Add --to DIR to recover what is not lost."),
    }
}
