//! `userfat defrag`

use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use clap::Args;
use indicatif::ProgressBar;

use super::arguments::VolumeArguments;
use super::interrupt::watch;
use super::output::{Reporting, escaped};
use crate::device::{counted, human_size};
use crate::error::Result;
use crate::jobs::allocation::Fragmentation;
use crate::jobs::defrag::{Reason, Report};
use crate::tools::defrag::defragment;

/// The text names at most this many of the files that stay fragmented or unsorted.
const LISTED: usize = 20;

/// Make every file and directory of a FAT or exFAT volume one run, and gather the free space
#[derive(Args)]
#[command(after_help = "\
Ctrl-C stops it cleanly. A kill or a power cut loses no file, but run
`userfat check --repair` after one: FAT cannot move a directory and the `..` of
its subdirectories in one write, and sorting a FAT12 or FAT16 root can leave a
file listed twice. Deleted files cannot be undeleted afterwards.

Examples:
  userfat defrag --dry-run card.img
  userfat defrag card.img
  userfat defrag --sort /dev/sdb1")]
pub(super) struct Defrag {
    /// An image file or a block device
    image: PathBuf,
    /// Also order each directory by name, with numbers by value, and drop its dead slots
    #[arg(long)]
    sort: bool,
    #[command(flatten)]
    reporting: Reporting,
    #[command(flatten)]
    volume: VolumeArguments,
}

impl Defrag {
    pub fn run(self) -> Result<ExitCode> {
        let mut options = self.volume.options();
        options.read_only(self.reporting.dry_run);
        let mut bar = None;
        let report = options.locate_in_image(&self.image).and_then(|located| {
            defragment(located, &options, self.sort, &mut |done, total| {
                watch(&mut bar, "Defragmenting", done, total)
            })
        });
        bar.inspect(ProgressBar::finish_and_clear);
        let report = report.map_err(|error| error.about(options.name_of(&self.image)))?;
        self.reporting.print(&report, |out| self.describe(out, &report))?;
        Ok(ExitCode::SUCCESS)
    }

    fn describe(&self, out: &mut dyn Write, report: &Report) -> io::Result<()> {
        writeln!(out, "{:24}{:>18}{:>18}", "", "Before", "After")?;
        for ((title, before), (_, after)) in rows(&report.before).iter().zip(rows(&report.after)) {
            writeln!(out, "{title:24}{before:>18}{after:>18}")?;
        }
        let (moved, sorted) =
            if self.reporting.dry_run { ("Would move", "sort") } else { ("Moved", "sorted") };
        write!(out, "\n{moved} {}", human_size(report.moved_bytes))?;
        if self.sort {
            write!(out, " and {sorted} {}", counted(report.sorted_directories, "directory"))?;
        }
        writeln!(out, ".")?;
        for left in report.left.iter().take(LISTED) {
            let why = match left.reason {
                Reason::System => "left in pieces, since it is a system file",
                Reason::NoRoom => "left in pieces for want of room; delete something and run again",
                Reason::NoRoomToSort => "left unsorted for want of room; delete something in it",
            };
            writeln!(out, "{}: {why}", escaped(&left.path))?;
        }
        if report.left.len() > LISTED {
            writeln!(out, "And {} more, which --json lists.", report.left.len() - LISTED)?;
        }
        if report.interrupted {
            writeln!(out, "Interrupted. The volume is sound, and another run goes on from here.")?;
        }
        Ok(())
    }
}

fn rows(figures: &Fragmentation) -> [(&'static str, String); 5] {
    let share = |part, all| format!("{part} of {all}");
    [
        ("Fragmented files", share(figures.fragmented_files, figures.files)),
        ("Fragmented directories", share(figures.fragmented_directories, figures.directories)),
        ("Extra runs", figures.extra_runs.to_string()),
        ("Free runs", figures.free_runs.to_string()),
        ("Largest free run", human_size(figures.largest_free_run_bytes)),
    ]
}
