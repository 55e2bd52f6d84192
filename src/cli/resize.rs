//! `userfat resize`

use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use clap::Args;
use indicatif::ProgressBar;

use super::arguments::VolumeArguments;
use super::interrupt::watch;
use super::output::{Reporting, escaped};
use crate::device::human_size;
use crate::driver::values::parse_volume_size;
use crate::error::Result;
use crate::jobs::resize::Report;
use crate::tools::resize::{NewSize, Outcome, resize_with_progress};

/// Grow or shrink a FAT or exFAT volume in place, with its partition and its image file
#[derive(Args)]
#[command(after_help = "\
Ctrl-C stops it cleanly. A kill or a power cut loses no file: run
`userfat check --repair` after one, and then the same resize again. Deleted
files may not be undeleted afterwards.

Examples:
  userfat resize /dev/sdb@1 --size max
  userfat resize esp.img --size 512M
  userfat resize card.img --size min --dry-run")]
pub(super) struct Resize {
    /// An image file or a block device
    image: PathBuf,
    /// The volume's new size, such as 512M; `max` fills the room behind it, and `min` is the least
    /// that holds its files
    #[arg(long, value_name = "BYTES|max|min", allow_hyphen_values = true, value_parser = parse_new_size)]
    size: NewSize,
    #[command(flatten)]
    reporting: Reporting,
    #[command(flatten)]
    volume: VolumeArguments,
}

impl Resize {
    pub fn run(self) -> Result<ExitCode> {
        let mut options = self.volume.options();
        options.read_only(self.reporting.dry_run);
        let mut bar = None;
        let outcome = resize_with_progress(&self.image, self.size, &options, &mut |done, total| {
            watch(&mut bar, "Resizing", done, total)
        });
        bar.inspect(ProgressBar::finish_and_clear);
        let outcome = outcome?;
        self.reporting.print(&outcome, |out| self.describe(out, &outcome))?;
        Ok(ExitCode::SUCCESS)
    }

    fn describe(&self, out: &mut dyn Write, outcome: &Outcome) -> io::Result<()> {
        let report @ Report { before, after, .. } = &outcome.volume;
        let mut row = |title, [before, after]: [String; 2]| {
            writeln!(out, "{title:12}{before:>14}{after:>14}")
        };
        row("", ["Before", "After"].map(String::from))?;
        row("Volume", [before, after].map(|it| human_size(it.size_bytes)))?;
        row("Clusters", [before, after].map(|it| it.clusters.to_string()))?;
        row("Free", [before, after].map(|it| human_size(it.free_bytes)))?;
        for (title, sizes) in [("Partition", outcome.partition), ("Image file", outcome.image)] {
            if let Some(sizes) = sizes {
                row(title, [sizes.before_bytes, sizes.after_bytes].map(human_size))?;
            }
        }
        let moved = if self.reporting.dry_run { "Would move" } else { "Moved" };
        writeln!(out, "\n{moved} {}.", human_size(report.moved_bytes))?;
        if let Some(limit) = &report.limit {
            writeln!(out, "Some of the room stays unused: {}.", escaped(limit))?;
        }
        if report.interrupted {
            writeln!(out, "Interrupted. The volume is sound, and another run goes on from here.")?;
        }
        Ok(())
    }
}

fn parse_new_size(text: &str) -> std::result::Result<NewSize, String> {
    match &*text.to_ascii_lowercase() {
        "max" => Ok(NewSize::Max),
        "min" => Ok(NewSize::Min),
        _ => parse_volume_size(text).map(NewSize::Bytes),
    }
}
