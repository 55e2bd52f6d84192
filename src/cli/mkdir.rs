//! `userfat mkdir`

use std::process::ExitCode;

use clap::Args;

use super::arguments::VolumeArguments;
use super::image_path::{ImagePath, Images, with_path};
use super::output::tell;
use crate::device::Access;
use crate::driver::{NodeKind, Siblings};
use crate::error::{ErrorKind, Result};
use crate::tools::copy::Location;

/// Make directories in an image
#[derive(Args)]
#[command(after_help = "Examples:
  userfat mkdir card.img::/DCIM
  userfat mkdir -p esp.img::/EFI/BOOT")]
pub(super) struct Mkdir {
    /// The directories to make
    #[arg(required = true, value_name = "IMAGE::/PATH", value_parser = with_path())]
    paths: Vec<ImagePath>,
    /// Make the directories above them too, and accept those that exist
    #[arg(short, long)]
    parents: bool,
    /// Print each new directory
    #[arg(short, long)]
    verbose: bool,
    #[command(flatten)]
    volume: VolumeArguments,
}

impl Mkdir {
    pub fn run(self) -> Result<ExitCode> {
        Ok(Images::new(&self.volume)?.for_each(&self.paths, Access::Write, |location, _| {
            let above = if self.parents { location.ancestors() } else { Vec::new() };
            above.iter().chain([location]).try_for_each(|location| {
                self.make(location).map_err(|error| error.about(location.shown.display()))
            })
        }))
    }

    fn make(&self, location: &Location) -> Result<()> {
        match location.item() {
            Ok(item) if item.is_dir() && self.parents => {
                // The lookup has ignored any final dots.
                let is_dotted =
                    location.name().is_some_and(|it| it.as_encoded_bytes().ends_with(b"."));
                let entry = if is_dotted { location.entry()? } else { None };
                return entry.map_or(Ok(()), |(parent, name)| parent.check_name(name.as_ref()));
            }
            Ok(_) => return Err(ErrorKind::AlreadyExists.into()),
            Err(error) if location.name().is_none() => return Err(error),
            Err(_) => {}
        }
        let (parent, name) = location.entry()?.ok_or(ErrorKind::InvalidInput)?;
        parent.check_name(name.as_ref())?;
        parent.create(name, NodeKind::Directory, &Siblings::default())?;
        if self.verbose {
            tell(format_args!("created directory '{}'", location.shown.display()));
        }
        Ok(())
    }
}
