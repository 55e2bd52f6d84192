//! The program's entry: which command the arguments, or the name that it is called by, ask for.

use std::ffi::OsString;
use std::path::Path;
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

use super::{
    attrib, cat, check, cp, defrag, dosfsck, fatlabel, format, fsck, generate, info, inspect,
    interrupt, label, link_helpers, ls, map, mkdir, mkfs, mount, mount_helper, mtools, mv, output,
    rescue, resize, rm, status, trim, umount_helper, undo, unmount,
};
use crate::error::Result;

/// Mount, make, check and edit FAT and exFAT volumes, and read NTFS and ext ones.
#[derive(Parser)]
#[command(
    name = "userfat",
    version,
    after_help = "Examples:
  userfat mount disk.img mnt
  userfat format esp.img --size fit --table gpt --from staging/
  userfat cp kernel.img sdcard.img::/boot/
  userfat check --repair /dev/sdb1"
)]
struct CommandLine {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Mount(mount::Mount),
    Unmount(unmount::Unmount),
    Status(status::Status),
    Info(info::Info),
    Check(check::Check),
    Undo(undo::Undo),
    Format(format::Format),
    Ls(ls::Ls),
    Cat(cat::Cat),
    Cp(cp::Cp),
    Mv(mv::Mv),
    Rm(rm::Rm),
    Mkdir(mkdir::Mkdir),
    Attrib(attrib::Attrib),
    Label(label::Label),
    Inspect(inspect::Inspect),
    Map(map::Map),
    Defrag(defrag::Defrag),
    Resize(resize::Resize),
    Trim(trim::Trim),
    Rescue(rescue::Rescue),
    Undelete(rescue::Undelete),
    LinkHelpers(link_helpers::LinkHelpers),
    #[command(hide = true)]
    Generate(generate::Generate),
}

impl Command {
    fn run(self) -> Result<ExitCode> {
        match self {
            Self::Mount(command) => command.run(),
            Self::Unmount(command) => command.run(),
            Self::Status(command) => command.run(),
            Self::Info(command) => command.run(),
            Self::Check(command) => command.run(),
            Self::Undo(command) => command.run(),
            Self::Format(command) => command.run(),
            Self::Ls(command) => command.run(),
            Self::Cat(command) => command.run(),
            Self::Cp(command) => command.run(),
            Self::Mv(command) => command.run(),
            Self::Rm(command) => command.run(),
            Self::Mkdir(command) => command.run(),
            Self::Attrib(command) => command.run(),
            Self::Label(command) => command.run(),
            Self::Inspect(command) => command.run(),
            Self::Map(command) => command.run(),
            Self::Defrag(command) => command.run(),
            Self::Resize(command) => command.run(),
            Self::Trim(command) => command.run(),
            Self::Rescue(command) => command.run(),
            Self::Undelete(command) => command.run(),
            Self::LinkHelpers(command) => command.run(),
            Self::Generate(command) => command.run(CommandLine::command()),
        }
    }
}

/// Runs the program with the process's arguments.
pub fn run() -> ExitCode {
    let arguments: Vec<OsString> = std::env::args_os().collect();
    output::log_to_stderr();
    // Installed under another name, the program is a helper of mount, umount, fsck or mkfs.
    let program = arguments.first().and_then(|path| Path::new(path).file_name()?.to_str());
    let outcome = match program {
        Some("mount.userfat" | "mount.fuse.userfat" | "mount.fuseblk.userfat") => {
            mount_helper::run(&arguments, None)
        }
        Some("mount.vfat") => mount_helper::run(&arguments, Some("FAT")),
        Some("mount.exfat") => mount_helper::run(&arguments, Some("exFAT")),
        Some("umount.userfat" | "umount.fuse.userfat" | "umount.fuseblk.userfat") => {
            umount_helper::run(&arguments)
        }
        Some("fsck.userfat" | "fsck.fuse.userfat" | "fsck.fuseblk.userfat") => {
            fsck::run(&arguments)
        }
        Some("fsck.vfat" | "fsck.fat" | "fsck.msdos" | "dosfsck") => Ok(dosfsck::run(&arguments)),
        Some("mkfs.userfat") => mkfs::run(&arguments),
        Some("fatlabel" | "dosfslabel") => Ok(fatlabel::run(&arguments)),
        Some("mkfs.vfat" | "mkfs.fat" | "mkfs.msdos" | "mkdosfs") => mkfs::run_stand_in(&arguments),
        Some("mkfs.exfat") => Ok(mkfs::run_exfat(&arguments)),
        Some(name) if mtools::NAMES.contains(&name) => mtools::run(&arguments),
        _ if is_implied_mount(&arguments) => run_implied_mount(&arguments),
        _ => match CommandLine::try_parse_from(&arguments) {
            Ok(line) => line.command.run(),
            // To the callers of a checker, clap's status 2 means "reboot".
            Err(usage)
                if usage.use_stderr() && arguments.get(1).is_some_and(|it| it == "check") =>
            {
                usage.print().ok();
                Ok(check::COULD_NOT_RUN.into())
            }
            Err(usage) => usage.exit(),
        },
    };
    let status = outcome.unwrap_or_else(|error| {
        output::report(&error);
        ExitCode::FAILURE
    });
    interrupt::exit_code().unwrap_or(status)
}

/// Whether this is `userfat IMAGE DIR`, which is how `mount -t fuse.userfat` calls us. A mistyped
/// command must not be taken for an image.
fn is_implied_mount(arguments: &[OsString]) -> bool {
    let [_, first, _, ..] = arguments else { return false };
    let text = first.to_string_lossy();
    let is_mount_flag = text.starts_with("-o") || text == "-f" || text == "-r";
    let is_path = text.contains(['/', '.']) || Path::new(first).exists();
    is_mount_flag || (is_path && !Command::has_subcommand(&text) && text != "help")
}

fn run_implied_mount(arguments: &[OsString]) -> Result<ExitCode> {
    let mut arguments = arguments.to_vec();
    arguments.insert(1, "mount".into());
    CommandLine::parse_from(arguments).command.run()
}
