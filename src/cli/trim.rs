//! `userfat trim`

use std::path::PathBuf;
use std::process::ExitCode;

use clap::Args;
use serde_json::json;

use super::arguments::VolumeArguments;
use super::interrupt;
use super::output::{Reporting, progress_bar};
use crate::device::human_size;
use crate::error::Result;
use crate::tools::trim::{TrimMode, trim_with_progress};

/// Give free clusters back: as holes in an image file, or as discards on a device
///
/// It also zeroes deleted entries, and what lies behind the end of each file. An image then
/// compresses well and holds nothing of deleted files, so none can be undeleted.
#[derive(Args)]
#[command(after_help = "\
A device may still return what it has discarded. To be sure, give --zero.

Examples:
  userfat trim card.img
  userfat trim --zero /dev/sdb1")]
pub(super) struct Trim {
    /// An image file or a block device
    image: PathBuf,
    /// Write zeros instead
    #[arg(long)]
    zero: bool,
    #[command(flatten)]
    reporting: Reporting,
    #[command(flatten)]
    volume: VolumeArguments,
}

impl Trim {
    pub fn run(self) -> Result<ExitCode> {
        let mut options = self.volume.options();
        options.read_only(self.reporting.dry_run);
        let (name, mut bar) = (options.name_of(&self.image), None);
        let mode = if self.zero { TrimMode::Zero } else { TrimMode::Discard };
        let warn = || log::warn!("{name}: after a trim, no deleted file can be undeleted");
        let trimmed = trim_with_progress(&self.image, mode, &options, &mut |done, total| {
            let start = || {
                warn();
                progress_bar("Trimming", total)
            };
            bar.get_or_insert_with(start).set_position(done);
            interrupt::hold().and_then(|()| interrupt::check())
        });
        bar.inspect(|it| it.finish_and_clear());
        let free = trimmed?.free;
        if self.reporting.dry_run {
            warn();
        }
        let verb = match (self.reporting.dry_run, self.zero) {
            (true, true) => "would zero",
            (true, false) => "would trim",
            (false, true) => "zeroed",
            (false, false) => "trimmed",
        };
        self.reporting.print(&json!({ "zero": self.zero, "free_bytes": free }), |out| {
            writeln!(out, "{name}: {verb} {} of free clusters", human_size(free))
        })?;
        Ok(ExitCode::SUCCESS)
    }
}
