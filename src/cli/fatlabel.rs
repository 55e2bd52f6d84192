//! The program as dosfstools' `fatlabel`: its flags, its output and its exit statuses.

use std::ffi::OsString;
use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use clap::Parser;
use rustix::fs::{Access, access};

use super::arguments::VolumeArguments;
use super::output::{escaped, print};
use crate::driver::VolumeOptions;
use crate::driver::values::random_serial;
use crate::error::{Error, ErrorKind, Result};
use crate::formats::fat::Fat;
use crate::jobs::{Format, Job};
use crate::vfs::Volume;

/// The status for a device that cannot be opened. Every other failure gives 1.
const CANNOT_OPEN: u8 = 6;

/// Show or change the label or the serial number of a FAT volume, as dosfstools does
#[derive(Parser)]
#[command(name = "fatlabel", version = concat!("(userfat) ", env!("CARGO_PKG_VERSION")))]
#[command(args_override_self = true, infer_long_args = true)]
#[command(after_help = "Examples:
  fatlabel card.img PHOTOS
  fatlabel -i card.img 1234abcd")]
struct Fatlabel {
    /// An image file or a block device
    device: PathBuf,
    /// The new label or serial number; without it, the present one is shown
    new: Option<String>,
    /// Show or change the serial number, in hex, and not the label
    #[arg(short = 'i', long)]
    volume_id: bool,
    /// Remove the label, or choose a random serial number
    #[arg(short, long, conflicts_with = "new")]
    reset: bool,
    /// The DOS code page of the label
    #[arg(short, long, value_name = "N", default_value_t = 850)]
    codepage: u16,
}

pub(super) fn run(arguments: &[OsString]) -> ExitCode {
    let command = match Fatlabel::try_parse_from(arguments) {
        Ok(command) => command,
        Err(usage) => {
            usage.print().ok();
            return if usage.use_stderr() { ExitCode::FAILURE } else { ExitCode::SUCCESS };
        }
    };
    let Err(error) = command.run() else { return ExitCode::SUCCESS };
    complain(&error.to_string());
    let needed = if command.only_reads() { Access::READ_OK } else { Access::WRITE_OK };
    let name = VolumeOptions::new().name_of(&command.device);
    match error.kind() == ErrorKind::ResourceBusy || access(name.image(), needed).is_err() {
        true => CANNOT_OPEN.into(),
        false => ExitCode::FAILURE,
    }
}

impl Fatlabel {
    fn only_reads(&self) -> bool {
        self.new.is_none() && !self.reset
    }

    fn run(&self) -> Result<()> {
        match (self.new.as_deref(), self.volume_id) {
            (None, false) if self.reset => self.set_label(""),
            (None, true) if self.reset => self.set_serial(random_serial()),
            (None, _) => self.show(),
            (Some(serial), true) => self.set_serial(parse_volume_id(serial)?),
            (Some(label), false) if label.trim_matches(' ').is_empty() => {
                Err(invalid("a label cannot be blank; give -r to remove it".to_owned()))
            }
            (Some(label), false) => self.set_label(label),
        }
    }

    fn show(&self) -> Result<()> {
        let text = self.on_volume(|volume| match self.volume_id {
            true => Ok(Some(format!("{:08x}", volume.serial().unwrap_or(0)))),
            false => volume.label(),
        })?;
        text.map_or(Ok(()), |text| print(|out| writeln!(out, "{}", escaped(&text))))
    }

    fn set_label(&self, label: &str) -> Result<()> {
        if label.contains(char::is_lowercase) {
            complain("warning: some systems mishandle a label with lowercase letters");
        }
        self.on_volume(|volume| volume.set_label(label).and_then(|()| volume.close()))
    }

    fn set_serial(&self, serial: u32) -> Result<()> {
        self.on_volume(|volume| volume.close_with_serial(serial, None))
    }

    fn on_volume<T>(&self, call: impl FnOnce(Volume) -> Result<T>) -> Result<T> {
        let arguments = VolumeArguments { codepage: Some(self.codepage), ..Default::default() };
        let mut options = arguments.dated_options()?;
        options.read_only(self.only_reads()).durability(crate::driver::Durability::Barrier);
        let outcome = options.locate_in_image(&self.device).and_then(|located| {
            let name = located.format.name();
            if !self.only_reads() {
                located.format.writable_for(Job::Change)?;
            }
            if name != Fat.name() {
                let command = located.window.name().command("label");
                return Err(invalid(format!("holds {name}, not FAT; use `{command}`")));
            }
            call(options.open_located(located)?)
        });
        outcome.map_err(|error| error.about(options.name_of(&self.device)))
    }
}

/// Reads hex as C's `strtol` does, so a `+` and a `0x` may lead, and a dash is not allowed.
fn parse_volume_id(text: &str) -> Result<u32> {
    let number = text.strip_prefix('+').unwrap_or(text);
    let digits = number.strip_prefix("0x").or(number.strip_prefix("0X")).unwrap_or(number);
    let serial = u32::from_str_radix(digits, 16).ok().filter(|_| !digits.starts_with('+'));
    serial
        .ok_or_else(|| invalid(format!("volume ID {text:?} is not a hex number of up to 32 bits")))
}

fn invalid(message: String) -> Error {
    Error::new(ErrorKind::InvalidInput, message)
}

fn complain(message: &str) {
    writeln!(io::stderr(), "fatlabel: {}", escaped(message)).ok();
}
