//! `umount.userfat`, which makes `umount` wait for the daemon.

use std::ffi::OsString;
use std::path::PathBuf;
use std::process::ExitCode;

use clap::Parser;

use super::mount_helper::{MOUNT_FAILURE, enter_namespace};
use super::output::report;
use crate::error::Result;
use crate::fuse::Unmounting;

/// Unmount a userfat volume on behalf of umount(8), and wait until all is written
#[derive(Parser)]
#[command(
    name = "umount.userfat",
    version,
    after_help = "Examples:
  umount /media/card"
)]
pub(super) struct UmountHelper {
    /// The mount's directory, or its image
    dir: PathBuf,
    /// Detach it now, even if it is in use, and do not wait for the daemon
    #[arg(short)]
    lazy: bool,
    /// The same as -l
    #[arg(short)]
    force: bool,
    /// If it is in use, make it read-only instead
    #[arg(short)]
    read_only: bool,
    /// Unmount in this mount namespace: a process id, or a file such as /proc/PID/ns/mnt
    #[arg(short = 'N', value_name = "NAMESPACE")]
    namespace: Option<PathBuf>,
    /// Accepted, with no effect
    #[arg(short = 'n', short_alias = 'v', action = clap::ArgAction::Count)]
    ignored: u8,
    /// Accepted, with no effect
    #[arg(short = 't', value_name = "TYPE")]
    filesystem: Option<String>,
}

pub(super) fn run(arguments: &[OsString]) -> Result<ExitCode> {
    let UmountHelper { dir, lazy, force, read_only, namespace, .. } =
        UmountHelper::parse_from(arguments);
    namespace.as_deref().map(enter_namespace).transpose()?;
    let errors = Unmounting { lazily: lazy || force, else_read_only: read_only }.run(&dir);
    errors.iter().for_each(|error| report(error));
    Ok(if errors.is_empty() { ExitCode::SUCCESS } else { MOUNT_FAILURE.into() })
}
