//! `userfat mount`

use std::path::PathBuf;
use std::process::ExitCode;

use clap::Args;

use super::arguments::VolumeArguments;
use crate::error::Result;
use crate::fuse::{self, Ground, MountOptions};

pub(super) const OPTIONS_HELP: &str = "\
Mount options, for -o:
  ro, rw                    Read-only, or writable (the default, but never on NTFS or ext)
  remount                   Change ro, rw, noexec or noatime of an existing mount
  repaired                  With ro, show the volume as a repair would leave it
  partition=N, offset=SIZE  Which volume of the image
  uid=, gid=                The owner of every file [default: the user who mounts]
  umask=, dmask=, fmask=    Permissions to leave out, in octal [default: the umask]
  allow_other               Let other users in, and enforce the permissions
                            [default: if root gives an owner or a mask]
  allow_root                Let root in, but no other user
  auto_unmount              Unmount even if the daemon is killed
  fsname=NAME               What the mount table and df show in place of the image
  default_permissions       Enforce the permissions
  showexec                  Only .EXE, .COM and .BAT files are executable
  rodir                     The read-only attribute counts for directories too
  sys_immutable             What has the system attribute cannot be changed
  allow_utime=MASK          Who besides the owner may set times, in octal
  quiet                     A chown or chmod that FAT cannot store reports success
  codepage=N                The code page of short names [default: 437]
  shortname=STYLE           lower, win95, winnt or mixed [default: mixed]
  nonumtail                 No ~1 in a short name that is unique without it
  mapposix                  Allow any character in a name, stored as Macs do
  tz=ZONE, time_offset=MIN  The zone of times that state none [default: local]
  sys_tz                    The local zone
  errors=POLICY             After damage: remount-ro or continue [default: remount-ro]
  barrier                   Write in groups, with flushes between dependent steps
                            [default: on block devices]
  nobarrier                 Write each change at once, and flush within a second
                            [default: on image files]
  flush, noflush            Put a file on the medium before its close returns
                            [default: on a device where umount does not wait for us]
  sync                      Put each write on the medium before it returns
  discard                   Trim clusters when they are freed
  noload                    Show ext without what its journal holds
  show_sys_files            List $MFT and NTFS's other own files
  streams_interface=WAY     NTFS's named streams: xattr (user.NAME), windows
                            (file:NAME) or none [default: xattr]
  writeback                 Let the kernel gather small writes; errors come late
  cache=SIZE                The metadata cache [default: 8M]
  keep_last_dots            A name that ends in a dot is not the name without it
  wait[=SECONDS]            Wait for a volume that is in use
  nofail                    An image that does not exist is no error
  noatime, relatime, strictatime, noexec, nosymfollow
                            As for any filesystem
The other options of Linux vfat and exfat, and of fstab, are accepted if they guard
nothing. A guard that cannot be kept is refused: check=strict, or an owner or a mask
on ext, which has its own.";

/// Mount a volume on a directory
#[derive(Args)]
#[command(after_help = format!("{OPTIONS_HELP}

Examples:
  userfat mount disk.img mnt
  userfat mount -r -o partition=1 sdcard.img mnt
  RUST_LOG=debug userfat mount -f disk.img mnt"))]
pub(super) struct Mount {
    /// An image file or a block device
    image: PathBuf,
    /// The directory to mount it on
    dir: PathBuf,
    /// Stay in the foreground, and log to standard error
    #[arg(short, long)]
    foreground: bool,
    #[command(flatten)]
    words: Words,
    #[command(flatten)]
    volume: VolumeArguments,
}

#[derive(Args)]
#[group(skip)]
pub(super) struct Words {
    /// Mount options, separated by commas
    #[arg(short, long)]
    options: Vec<String>,
    /// Mount read-only, whatever -o says
    #[arg(short, long, overrides_with = "read_write")]
    read_only: bool,
    /// Take back an earlier -r
    #[arg(short = 'w', long, alias = "rw", overrides_with = "read_only")]
    read_write: bool,
}

impl Words {
    pub fn joined(&self) -> String {
        let options = self.options.iter().map(String::as_str);
        Vec::from_iter(options.chain(self.read_only.then_some("ro"))).join(",")
    }
}

impl Mount {
    pub fn run(self) -> Result<ExitCode> {
        let options = MountOptions::parse_onto(self.volume.options(), &self.words.joined())?;
        let ground = if self.foreground { Ground::Fore } else { Ground::Back };
        fuse::mount(&self.image, &self.dir, options, ground).map(|()| ExitCode::SUCCESS)
    }
}
