//! `userfat unmount`

use std::path::PathBuf;
use std::process::ExitCode;

use clap::Args;

use super::output::report;
use crate::error::Result;
use crate::fuse::{Unmounting, WATCH_FLAG, watch};

/// Unmount volumes, and wait until all is written
#[derive(Args)]
#[command(
    alias = "umount",
    after_help = "Examples:
  userfat unmount mnt
  userfat unmount sdcard.img
  userfat unmount boot root"
)]
pub(super) struct Unmount {
    /// A mount's directory, IMAGE for all of its mounts, or IMAGE@N for one partition's
    #[arg(required_unless_present = "watched", value_name = "DIR|IMAGE")]
    mounts: Vec<PathBuf>,
    /// Detach it now, even if it is in use, and do not wait for the daemon
    #[arg(short, long)]
    lazy: bool,
    /// Be the process that `auto_unmount` needs, for the mount with this device number
    #[arg(long = WATCH_FLAG, hide = true, exclusive = true)]
    watched: Option<String>,
}

impl Unmount {
    pub fn run(self) -> Result<ExitCode> {
        self.watched.as_deref().into_iter().for_each(watch);
        let unmounting = Unmounting { lazily: self.lazy, else_read_only: false };
        let errors = self.mounts.iter().flat_map(|path| unmounting.run(path));
        let failures = errors.inspect(|error| report(error)).count();
        Ok(if failures == 0 { ExitCode::SUCCESS } else { ExitCode::FAILURE })
    }
}
