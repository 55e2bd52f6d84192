//! `userfat link-helpers`

use std::io;
use std::os::unix::fs::{MetadataExt, symlink};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use clap::Args;

use super::mtools;
use super::output::print;
use crate::error::{Error, ErrorKind, Result};
use crate::text::{escaped, shell_path};

/// The names that mount, umount, fsck and mkfs look for. A mount's type reads `fuse.userfat`, or
/// `fuseblk.userfat` where root has mounted a block device.
pub(super) const HELPER_NAMES: [&str; 10] = [
    "mount.userfat",
    "mount.fuse.userfat",
    "mount.fuseblk.userfat",
    "umount.userfat",
    "umount.fuse.userfat",
    "umount.fuseblk.userfat",
    "fsck.userfat",
    "fsck.fuse.userfat",
    "fsck.fuseblk.userfat",
    "mkfs.userfat",
];

/// The tools of dosfstools that the program acts as, when it is called by their names.
const DOSFSTOOLS_NAMES: [&str; 10] = [
    "mkfs.vfat",
    "mkfs.fat",
    "mkfs.msdos",
    "mkdosfs",
    "fsck.vfat",
    "fsck.fat",
    "fsck.msdos",
    "dosfsck",
    "fatlabel",
    "dosfslabel",
];

/// The tool of exfatprogs that comes with both dosfstools' names and those of mtools.
const MKFS_EXFAT: &str = "mkfs.exfat";

/// The helpers that `mount` runs in place of the kernel's drivers, if they exist.
const KERNEL_NAMES: [&str; 2] = ["mount.vfat", "mount.exfat"];

/// Link this program as the helper of mount, umount, fsck and mkfs
///
/// After this, `mount -t userfat` and `mkfs -t userfat` work, and so do lines in /etc/fstab, for
/// fsck too. Only links to this program, or to a userfat that is gone, are ever replaced or removed.
/// The Debian package has the links already.
#[derive(Args)]
#[command(after_help = "Examples:
  sudo userfat link-helpers
  sudo userfat link-helpers --remove
  sudo userfat link-helpers --kernel-names /sbin
  userfat link-helpers --dosfstools --mtools ~/.local/bin")]
pub(super) struct LinkHelpers {
    /// Where the links go; mount looks only in /sbin [default: /sbin]
    #[arg(value_name = "DIR")]
    directory: Option<PathBuf>,
    /// Link the names of dosfstools instead, in DIR: mkfs.vfat, mkfs.fat, mkfs.msdos, mkdosfs,
    /// fsck.vfat, fsck.fat, fsck.msdos, dosfsck, fatlabel and dosfslabel; and mkfs.exfat
    #[arg(long, requires = "directory")]
    dosfstools: bool,
    /// Link the names of mtools instead, in DIR: mcopy, mmd, mrd, mdel, mdeltree, mren, mmove, mtype,
    /// mdir, mattrib, mlabel and mformat; and mkfs.exfat
    #[arg(long, requires = "directory")]
    mtools: bool,
    /// Link mount.vfat and mount.exfat instead, in DIR. In /sbin they make a plain `mount` and a
    /// desktop's automounter use userfat in place of the kernel's drivers
    #[arg(long, requires = "directory", conflicts_with_all = ["dosfstools", "mtools"])]
    kernel_names: bool,
    /// Remove the links instead
    #[arg(long)]
    remove: bool,
}

/// What has a helper's name now.
#[derive(Clone, Copy, PartialEq)]
enum Occupant {
    Nothing,
    LinkToUs,
    /// A link to a userfat that has since been moved or removed.
    StaleLink,
    Stranger,
}

impl LinkHelpers {
    pub fn run(self) -> Result<ExitCode> {
        let program = std::env::current_exe()
            .map_err(|cause| Error::io("cannot find this program's own path", cause))?;
        let directory = self.directory.as_deref().unwrap_or(Path::new("/sbin"));
        let names = self.names(directory, &program);
        if !self.remove && is_searched_by_mount(directory) {
            check_only_root_can_replace(&program)?;
        }
        // Look at all first, so that a refusal changes nothing.
        let mut links = Vec::new();
        for path in names.iter().map(|name| directory.join(name)) {
            let occupant = occupant(&path, &program).map_err(|it| failure("read", &path, it))?;
            if occupant == Occupant::Stranger && !self.remove {
                let message =
                    "is not a link to this program; remove it or its package, and try again";
                return Err(Error::new(ErrorKind::AlreadyExists, message).about(path.display()));
            }
            links.push((path, occupant));
        }
        for (path, occupant) in links {
            let outcome = match self.remove {
                true => remove(&path, occupant)?,
                false => link(&path, occupant, &program)?,
            };
            print(|out| writeln!(out, "{}: {outcome}", escaped(&path)))?;
        }
        Ok(ExitCode::SUCCESS)
    }

    fn names(&self, directory: &Path, program: &Path) -> Vec<&'static str> {
        if self.kernel_names {
            return KERNEL_NAMES.into();
        } else if !self.dosfstools && !self.mtools {
            return HELPER_NAMES.into();
        }
        let is_linked =
            |name| matches!(occupant(&directory.join(name), program), Ok(Occupant::LinkToUs));
        let (mut names, mut has_other_set) = (Vec::new(), false);
        for (is_chosen, set) in
            [(self.dosfstools, &DOSFSTOOLS_NAMES[..]), (self.mtools, &mtools::NAMES)]
        {
            names.extend(set.iter().filter(|_| is_chosen));
            has_other_set |= !is_chosen && set.iter().any(is_linked);
        }
        // The name that both sets have goes with the last of them.
        names.extend((!self.remove || !has_other_set).then_some(MKFS_EXFAT));
        names
    }
}

fn is_searched_by_mount(directory: &Path) -> bool {
    let is_it = |it: PathBuf| directory.canonicalize().is_ok_and(|directory| directory == it);
    ["/sbin", "/usr/sbin"].into_iter().flat_map(std::fs::canonicalize).any(is_it)
}

/// Root runs what the links lead to, at each boot too.
fn check_only_root_can_replace(program: &Path) -> Result<()> {
    let is_open_to_all = |mode: u32| mode & (libc::S_IWOTH | libc::S_ISVTX) == libc::S_IWOTH;
    let is_unsafe =
        |path: &&Path| path.metadata().is_ok_and(|it| it.uid() != 0 || is_open_to_all(it.mode()));
    let Some(path) = program.ancestors().find(is_unsafe) else { return Ok(()) };
    let message = format!(
        "a user can change this, and so what root would run as a helper; \
         run `sudo install {} /usr/local/bin/userfat`, and link that copy",
        shell_path(program)
    );
    Err(Error::new(ErrorKind::InvalidInput, message).about(path.display()))
}

fn occupant(path: &Path, program: &Path) -> io::Result<Occupant> {
    match path.read_link() {
        Ok(_) if path.canonicalize().is_ok_and(|target| target == program) => {
            Ok(Occupant::LinkToUs)
        }
        Ok(target) if target.ends_with("userfat") && !path.exists() => Ok(Occupant::StaleLink),
        Ok(_) => Ok(Occupant::Stranger),
        Err(cause) if cause.kind() == io::ErrorKind::InvalidInput => Ok(Occupant::Stranger),
        Err(cause) if cause.kind() == io::ErrorKind::NotFound => Ok(Occupant::Nothing),
        Err(cause) => Err(cause),
    }
}

fn link(path: &Path, occupant: Occupant, program: &Path) -> Result<String> {
    if occupant == Occupant::LinkToUs {
        return Ok("already linked".to_owned());
    }
    remove(path, occupant)?;
    symlink(program, path).map_err(|cause| failure("make", path, cause))?;
    Ok(format!("linked to {}", escaped(program)))
}

fn remove(path: &Path, occupant: Occupant) -> Result<String> {
    let outcome = match occupant {
        Occupant::Nothing => "not there",
        Occupant::Stranger => "kept, since it is not a link to this program",
        Occupant::LinkToUs | Occupant::StaleLink => {
            std::fs::remove_file(path).map_err(|cause| failure("remove", path, cause))?;
            "removed"
        }
    };
    Ok(outcome.to_owned())
}

fn failure(verb: &str, path: &Path, cause: io::Error) -> Error {
    let advice = match cause.kind() {
        io::ErrorKind::PermissionDenied => "; run this as root",
        io::ErrorKind::NotFound | io::ErrorKind::NotADirectory => "; name a directory that exists",
        _ => "",
    };
    Error::new(ErrorKind::Io, format!("cannot {verb} the link {}: {cause}{advice}", path.display()))
}
