//! `userfat rescue`

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use clap::Args;

use super::list::{host_path, remarks, write_json, write_table};
use super::running::{self, death, no_match};
use crate::cli::arguments::{VolumeArguments, parse_pattern};
use crate::cli::output::{escaped, holding_output, print, report};
use crate::device::counted;
use crate::error::{Error, ErrorKind, Result};
use crate::jobs::ItemId;
use crate::tools::rescue::{Account, Origin, Rating, Request, read_mapfile};

/// List all files that are left on a damaged, formatted or failing disk, or copy them to the host
///
/// That is the live files, all that a repair would bring back, deleted files, and those of an
/// earlier volume. Each is rated as whole, likely, a guess, partial or lost. The image is never
/// written, and no file of the host is overwritten. The exit status is 1 if any file is partial, or
/// a live one is lost.
#[derive(Args)]
#[command(after_help = "Examples:
  userfat rescue card.img
  userfat rescue card.img --to rescued
  userfat rescue card.img --to rescued --mapfile card.map
  userfat rescue /dev/sdb --to rescued '*.jpg' /Documents")]
pub(crate) struct Rescue {
    /// An image file or a block device
    image: PathBuf,
    /// Only these names or paths, in any case, with *, ? and [...] as wildcards; \[ is a [
    #[arg(value_name = "PATTERN", value_parser = parse_pattern)]
    patterns: Vec<String>,
    /// Copy into this folder of the host; a second run goes on where the first has stopped
    #[arg(long, value_name = "DIR")]
    to: Option<PathBuf>,
    /// GNU ddrescue's map of the image, which tells what it could not read
    #[arg(long, value_name = "FILE")]
    mapfile: Option<PathBuf>,
    /// Print the list as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    volume: VolumeArguments,
}

impl Rescue {
    pub fn run(self) -> Result<ExitCode> {
        let request = Request {
            image: &self.image,
            options: self.volume.options(),
            patterns: &self.patterns,
            to: self.to.as_deref(),
            mapfile: self.mapfile.as_deref().map(read_mapfile).transpose()?,
            is_rescue: true,
            scans: true,
        };
        let name = request.options.name_of(&self.image);
        holding_output(|| {
            let (account, mut failures) = running::run(request).map_err(|it| it.about(&name))?;
            if self.json {
                print(|out| write_json(out, &account))?;
                self.summary(&account).iter().for_each(|line| report(line));
            } else {
                print(|out| self.write(out, &account))?;
            }
            let unmatched = account.unmatched.iter().map(|it| Err(no_match("nothing", it)));
            for outcome in unmatched.chain([losses(&account), death(&account)]) {
                failures.note(outcome.map_err(|error| error.about(&name)));
            }
            Ok(failures.exit_code())
        })
    }

    /// After a copy, only what needs a look is listed.
    fn write(&self, out: &mut dyn Write, account: &Account) -> io::Result<()> {
        let is_shown =
            |&id: &ItemId| self.to.is_none() || account.catalog[id].rating > Rating::Likely;
        let shown = Vec::from_iter(account.chosen.iter().copied().filter(is_shown));
        if !shown.is_empty() {
            write_table(out, account, &shown, |id| account.catalog.place(id))?;
        }
        self.summary(account).iter().try_for_each(|line| writeln!(out, "{}", escaped(line)))?;
        if self.to.is_none() && !shown.is_empty() {
            writeln!(out, "Add --to DIR to copy what is not lost.")?;
        }
        Ok(())
    }

    /// How many files of each rating each folder has, and what else there is to say.
    fn summary(&self, account: &Account) -> Vec<String> {
        let Account { catalog, folder, chosen, special_files, .. } = account;
        let (mut counts, mut unwritten) = (BTreeMap::<ItemId, [u64; 5]>::new(), 0);
        for &id in chosen.iter().filter(|&&id| !catalog[id].is_directory()) {
            let rating = catalog[id].rating;
            if folder.is_some() && rating < Rating::Lost && host_path(account, id).is_none() {
                unwritten += 1;
            } else {
                counts.entry(catalog.top(id)).or_default()[rating as usize] += 1;
            }
        }
        let line = |(top, [whole, likely, guessed, partial, lost]): (ItemId, [u64; 5])| {
            let saved = folder.as_ref().and_then(|it| it.saved_path(catalog, top));
            format!(
                "{}: {whole} whole, {likely} likely, {partial} partial, {guessed} guessed, {lost} lost",
                saved.unwrap_or_else(|| catalog.place(top)).display()
            )
        };
        let mut lines = Vec::from_iter(counts.into_iter().map(line));
        if unwritten > 0 {
            lines.push(format!("{} could not be written.", counted(unwritten, "file")));
        } else if lines.is_empty() {
            lines.push("No files found.".to_owned());
        }
        if *special_files > 0 {
            let files = counted(*special_files, "special file");
            lines.push(format!("{files} left out: devices, FIFOs and sockets have no content."));
        }
        lines.extend(remarks(account));
        lines
    }
}

/// The error that keeps `rescue && format` from going on, if anything that matters is missing.
fn losses(account: &Account) -> Result<()> {
    let (mut files, mut directories) = (0, 0);
    for item in account.chosen.iter().map(|&id| &account.catalog[id]) {
        let is_loss = item.rating == Rating::Partial
            || (item.rating == Rating::Lost && item.origin == Origin::Live);
        *(if item.is_directory() { &mut directories } else { &mut files }) += u64::from(is_loss);
    }
    let counts = [(files, "file"), (directories, "directory")].into_iter().filter(|it| it.0 > 0);
    let counts = Vec::from_iter(counts.map(|(count, noun)| counted(count, noun)));
    let message = if !counts.is_empty() {
        format!("{} cannot be had whole", counts.join(" and "))
    } else if !account.has_volume && account.chosen.is_empty() && account.unmatched.is_empty() {
        "no volume and no directory was found; `photorec` may find files without names".to_owned()
    } else {
        return Ok(());
    };
    Err(Error::new(ErrorKind::Damaged, message))
}
