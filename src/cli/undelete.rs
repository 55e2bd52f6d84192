//! `userfat undelete`

use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use clap::Args;
use serde_json::{Value, json};

use super::arguments::VolumeArguments;
use super::output::{Failures, JsonArray, escaped, holding_output, print, progress_bar, report};
use crate::device::counted;
use crate::error::{Error, ErrorKind, Result};
use crate::jobs::deleted::{ClusterState, Condition, DeletedFiles, NameState};
use crate::jobs::{ItemId, Tree};
use crate::tools::undelete::{self, Confidence, Recovery};

const SCAN_ADVICE: &str = "--scan also searches the free space for directories, as after a format";

/// List the deleted files of FAT, exFAT or NTFS, or recover them onto the host
///
/// The image is never written, and no file of the host is overwritten: a name that is taken gets a
/// number. A deleted file's clusters may be forgotten or in use again, so each file's content is
/// rated as likely, a guess, or lost.
#[derive(Args)]
#[command(after_help = "Examples:
  userfat undelete card.img
  userfat undelete card.img --to rescued
  userfat undelete formatted.img --scan --to rescued
  userfat undelete /dev/sdb1 --to rescued '*.jpg' /Documents")]
pub(super) struct Undelete {
    /// An image file or a block device
    image: PathBuf,
    /// Only these names or paths, in any case, with *, ? and [...] as wildcards; \[ is a [
    #[arg(value_name = "PATTERN")]
    patterns: Vec<String>,
    /// Recover into this folder of the host
    #[arg(long, value_name = "DIR")]
    to: Option<PathBuf>,
    /// Also search all free clusters for directories, as after a format; this takes long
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
        let found = self.find()?;
        let chosen = undelete::choose(&found.items, &self.patterns);
        let chosen = chosen.map_err(|it| self.with_advice(it))?.into_iter();
        let rows = chosen.map(|(id, condition)| Row { id, condition, is_recovered: false });
        let mut list = Report { found: &found, rows: rows.collect(), recovery: None };
        let failures = match &self.to {
            Some(folder) if !list.rows.is_empty() => list.recover(Recovery::new(&found, folder)?),
            _ => Failures::default(),
        };
        if self.json {
            print(|out| list.write_json(out))?;
        } else {
            print(|out| list.write(out))?;
        }
        let is_lost = |row: &Row| row.condition.clusters.confidence() == Confidence::Lost;
        if list.rows.iter().all(is_lost) {
            if list.recovery.is_some() {
                let message =
                    "nothing was recovered: the clusters of all those are unknown or in use again";
                return Err(self.with_advice(Error::new(ErrorKind::NotFound, message)));
            } else if !self.scan {
                report(&SCAN_ADVICE);
            }
        }
        Ok(failures.exit_code())
    }

    fn find(&self) -> Result<DeletedFiles> {
        if !self.scan {
            return undelete::find(&self.image, self.volume.options(), None);
        }
        let bar = progress_bar("Scanning", 0);
        let progress = |done, total| {
            bar.set_length(total);
            bar.set_position(done);
        };
        undelete::find(&self.image, self.volume.options(), Some(&progress))
    }

    fn with_advice(&self, error: Error) -> Error {
        if self.scan { error } else { error.with_advice(SCAN_ADVICE) }
    }
}

struct Row {
    id: ItemId,
    condition: Condition,
    is_recovered: bool,
}

struct Report<'a> {
    found: &'a DeletedFiles,
    rows: Vec<Row>,
    recovery: Option<Recovery<'a>>,
}

impl<'a> Report<'a> {
    /// Recovers all that is not lost, going on after a failure.
    fn recover(&mut self, mut recovery: Recovery<'a>) -> Failures {
        let is_wanted = |row: &&mut Row| row.condition.clusters.confidence() != Confidence::Lost;
        let wanted: Vec<_> = self.rows.iter_mut().filter(is_wanted).collect();
        let sizes = wanted.iter().map(|row| self.found.items[row.id.0].size);
        let bar = progress_bar("Recovering", sizes.fold(0, u64::saturating_add));
        let mut failures = Failures::default();
        for row in wanted {
            match recovery.recover(row.id, |bytes| bar.inc(bytes)) {
                Ok(()) => row.is_recovered = true,
                failure => drop(bar.suspend(|| failures.note(failure))),
            }
        }
        bar.finish_and_clear();
        failures.note(recovery.finish());
        self.recovery = Some(recovery);
        failures
    }

    fn write(&self, out: &mut dyn Write) -> io::Result<()> {
        if self.rows.is_empty() {
            return writeln!(out, "No deleted files or directories found.");
        }
        writeln!(out, "{:>10}  {:<19}  {:<13}  Content  Path", "Size", "Modified", "Clusters")?;
        self.rows.iter().try_for_each(|row| self.write_row(out, row))?;
        writeln!(out)?;
        for state in ClusterState::ALL {
            let (name, meaning) = describe(state, self.found);
            if self.rows.iter().any(|row| row.condition.clusters == state) {
                writeln!(out, "{name:>13}: {meaning}")?;
            }
        }
        let all = counted(self.rows.len() as u64, "deleted entry");
        match self.rows.iter().filter(|row| row.is_recovered).count() {
            recovered if self.recovery.is_some() => {
                writeln!(out, "\nRecovered {recovered} of {all}.")
            }
            _ => writeln!(out, "\n{all}. Add --to DIR to recover what is not lost."),
        }
    }

    fn write_row(&self, out: &mut dyn Write, row: &Row) -> io::Result<()> {
        let (item, condition) = (&self.found.items[row.id.0], row.condition);
        let (size, slash) = match item.is_directory {
            true => ("-".to_owned(), "/"),
            false => (item.size.to_string(), ""),
        };
        let content = match condition.clusters.confidence() {
            Confidence::Likely => "likely",
            Confidence::Guess => "guess",
            Confidence::Lost => "lost",
        };
        let modified = item.modified.strftime("%F %T");
        let (clusters, path) =
            (describe(condition.clusters, self.found).0, self.found.items.path(row.id));
        write!(
            out,
            "{size:>10}  {modified}  {clusters:<13}  {content:<7}  {}{slash}",
            escaped(&path)
        )?;
        match condition.name {
            NameState::Whole => {}
            NameState::FirstLetterLost => write!(out, "  (first letter lost)")?,
            NameState::CutShort => write!(out, "  (name cut short)")?,
            NameState::Lost => write!(out, "  (name lost)")?,
        }
        if condition.is_directory_guessed {
            write!(out, "  (directory guessed)")?;
        }
        if let Some(host) = self.host_path(row).filter(|host| !host.ends_with(&path)) {
            write!(out, " -> {}", escaped(&host))?;
        }
        writeln!(out)
    }

    fn host_path(&self, row: &Row) -> Option<String> {
        let recovery = self.recovery.as_ref().filter(|_| row.is_recovered)?;
        Some(recovery.path(row.id).display().to_string())
    }

    fn write_json(&self, out: &mut dyn Write) -> io::Result<()> {
        let mut array = JsonArray::default();
        self.rows.iter().try_for_each(|row| array.push(out, &self.row_as_json(row)))?;
        array.end(out)
    }

    fn row_as_json(&self, row: &Row) -> Value {
        let item = &self.found.items[row.id.0];
        let modified = item.zone.to_zoned_datetime(item.modified).ok();
        json!({
            "path": self.found.items.path(row.id),
            "type": if item.is_directory { "directory" } else { "file" },
            "size": item.size,
            "modified": modified.map(|time| time.strftime("%FT%T%:z").to_string()),
            "name_state": row.condition.name,
            "is_directory_guessed": row.condition.is_directory_guessed,
            "clusters": row.condition.clusters,
            "content": row.condition.clusters.confidence(),
            "entry_offset": self.found.content.storage().device().range().start + item.offset,
            "recovered_to": self.host_path(row),
        })
    }
}

fn describe(state: ClusterState, found: &DeletedFiles) -> (&'static str, &'static str) {
    match state {
        ClusterState::None => ("none", "an empty file"),
        ClusterState::Resident => ("resident", "its own record holds all of it"),
        ClusterState::Allocated => ("allocated", "they are still in use for this file"),
        ClusterState::Guessed => ("guessed", "where it starts is not certain"),
        ClusterState::Free => ("free", found.caveat),
        ClusterState::Shared => {
            ("shared", "another deleted file may have had some of its clusters")
        }
        ClusterState::Fragmented => {
            ("fragmented", "the next free clusters are taken to be the rest of it")
        }
        ClusterState::PartlyReused => {
            ("partly reused", "zeros stand in for the clusters that are in use again")
        }
        ClusterState::Reused => ("reused", "nothing of it can be found"),
    }
}
