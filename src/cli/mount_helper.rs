//! `mount.userfat`, with the arguments that `mount` passes to a helper.

use std::ffi::OsString;
use std::fs::File;
use std::os::fd::AsFd;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode};

use clap::Parser;
use rustix::thread::{LinkNameSpaceType, move_into_link_name_space};

use super::mount::{OPTIONS_HELP, Words};
use super::output::{print, report};
use crate::driver::VolumeOptions;
use crate::error::{Error, Result};
use crate::fuse::{self, Ground, MountOptions, Mounted};
use crate::text::escaped;

/// `mount`'s status for a mount that failed.
pub(super) const MOUNT_FAILURE: u8 = 32;

/// Mount a FAT, exFAT, NTFS or ext volume on behalf of mount(8)
#[derive(Parser)]
#[command(name = "mount.userfat", version, after_help = format!("{OPTIONS_HELP}

Examples:
  mount -t userfat disk.img /mnt
  mount -t userfat -o uid=1000,umask=077 /dev/sdb1 /media/card"))]
pub(super) struct MountHelper {
    /// An image file or a block device
    image: PathBuf,
    /// The directory to mount it on
    dir: PathBuf,
    #[command(flatten)]
    words: Words,
    /// Accepted; as with Linux vfat, an unknown option is still an error
    #[arg(short)]
    sloppy: bool,
    /// Check the options, but do not mount
    #[arg(short)]
    fake: bool,
    /// Say what is mounted
    #[arg(short)]
    verbose: bool,
    /// Accepted; no mtab is written anyway
    #[arg(short = 'n')]
    no_mtab: bool,
    /// Mount in this mount namespace: a process id, or a file such as /proc/PID/ns/mnt
    #[arg(short = 'N', value_name = "NAMESPACE")]
    namespace: Option<PathBuf>,
    /// Accepted; the image decides the type
    #[arg(short = 't', value_name = "TYPE")]
    filesystem: Option<String>,
}

/// `format` is the only one to be mounted, if we are called by the name of a driver of the kernel.
pub(super) fn run(arguments: &[OsString], format: Option<&'static str>) -> Result<ExitCode> {
    let MountHelper { image, dir, words, fake, verbose, namespace, .. } =
        MountHelper::parse_from(arguments);
    namespace.as_deref().map(enter_namespace).transpose()?;
    let words = words.joined();
    let is_remount = words.split(',').any(|word| word == "remount");
    if format.is_some() && is_remount && !fake && Mounted::on(&dir).is_err() {
        // `mount` also calls us for what the kernel's own driver has mounted.
        let cause =
            Command::new("mount").args(["-i", "-o", &words, "--"]).args([image, dir]).exec();
        return Err(Error::io("cannot run mount", cause));
    }
    let mut options = MountOptions::parse_onto(VolumeOptions::new(), &words)?;
    format.into_iter().for_each(|format| options.stand_in_for_kernel(format));
    if verbose {
        print(|out| writeln!(out, "mounting {} on {}", escaped(&image), escaped(&dir)))?;
    }
    if !fake && let Err(error) = fuse::mount(&image, &dir, options, Ground::Back) {
        report(&error);
        return Ok(MOUNT_FAILURE.into());
    }
    Ok(ExitCode::SUCCESS)
}

/// `-N`. All paths then mean what they mean in that namespace, from its root.
pub(super) fn enter_namespace(name: &Path) -> Result<()> {
    let process = name.to_str().and_then(|it| it.parse::<u32>().ok());
    let path = process.map_or(name.into(), |it| PathBuf::from(format!("/proc/{it}/ns/mnt")));
    let enter =
        |file: File| Ok(move_into_link_name_space(file.as_fd(), Some(LinkNameSpaceType::Mount))?);
    let failure = |it| Error::io(format_args!("cannot enter the namespace {}", path.display()), it);
    File::open(&path).and_then(enter).map_err(failure)
}
