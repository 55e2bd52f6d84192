//! `mlabel`

use std::ffi::OsString;
use std::process::ExitCode;

use clap::Args;

use super::drives::{DrivePath, ImageFlag, WAIT};
use crate::cli::image_path::open_volume;
use crate::cli::output::{escaped, print};
use crate::driver::values::{parse_serial, random_serial};
use crate::driver::{VolumeOptions, name_text};
use crate::error::Result;
use crate::jobs::formatting::invalid;

#[derive(Args)]
pub(super) struct Mlabel {
    /// The drive, and straight after it any new label, as in ::BOOT
    #[arg(value_name = "DRIVE:[LABEL]", default_value = "", hide_default_value = true)]
    operand: OsString,
    #[command(flatten)]
    image: ImageFlag,
    /// Show the label
    #[arg(short = 's')]
    shows: bool,
    /// Remove the label
    #[arg(short = 'c')]
    clears: bool,
    /// Choose a random serial number
    #[arg(short = 'n', conflicts_with = "serial")]
    has_random_serial: bool,
    /// The new serial number, in hex
    #[arg(short = 'N', value_parser = parse_serial)]
    serial: Option<u32>,
}

impl Mlabel {
    pub fn run(self) -> Result<ExitCode> {
        let label = name_text(DrivePath::split(&self.operand).1)?.to_uppercase();
        let serial = self.serial.or(self.has_random_serial.then(random_serial));
        if self.clears && !label.is_empty() {
            return Err(invalid("give -c or a new label, but not both"));
        }
        let label = Some(&*label).filter(|it| self.clears || !it.is_empty());
        let only_reads = label.is_none() && serial.is_none();
        if only_reads && !self.shows {
            return Err(invalid("give a new label, as in ::BOOT, or -s, -c, -n or -N"));
        }
        let drive = self.image.drive(&self.operand)?;
        let mut options = VolumeOptions { wait: WAIT, ..drive.arguments().dated_options()? };
        let outcome = open_volume(options.read_only(only_reads), &drive.file).and_then(|volume| {
            if self.shows {
                let state = label_state(volume.label()?, "label is");
                print(|out| writeln!(out, " Volume {state}"))?;
            }
            match serial {
                Some(serial) => volume.close_with_serial(serial, label),
                None => {
                    label.map_or(Ok(()), |it| volume.set_label(it)).and_then(|()| volume.close())
                }
            }
        });
        outcome.map_err(|error| error.about(options.name_of(&drive.file)))?;
        Ok(ExitCode::SUCCESS)
    }
}

/// The end of the sentence in which mtools tells a label.
pub(super) fn label_state(label: Option<String>, verb: &str) -> String {
    label.map_or("has no label".to_owned(), |it| format!("{verb} {:<11}", escaped(&it)))
}
