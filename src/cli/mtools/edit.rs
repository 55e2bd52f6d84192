//! `mmd`, `mrd`, `mdel` and `mdeltree`.

use std::ffi::OsString;
use std::path::Path;
use std::process::ExitCode;

use clap::Args;

use super::copy::Clash;
use super::drives::{ImageFlag, not_found};
use crate::cli::output::{escaped, report};
use crate::device::Access;
use crate::driver::{NodeKind, Siblings};
use crate::error::{Error, ErrorKind, Result};
use crate::tools::copy::{Location, remove_tree};

#[derive(Args)]
pub(super) struct Mmd {
    /// The directories to make
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<OsString>,
    #[command(flatten)]
    image: ImageFlag,
    #[command(flatten)]
    _clash: Clash,
}

impl Mmd {
    pub fn run(self) -> Result<ExitCode> {
        let mut drives = self.image.drives();
        for text in &self.paths {
            let location = drives.locate(text, Access::Write);
            let made =
                location.and_then(|it| make(&it).map_err(|error| error.about(it.shown.display())));
            drives.failures.note(made);
        }
        Ok(drives.close())
    }
}

fn make(location: &Location) -> Result<()> {
    if location.item().is_ok() {
        return Err(ErrorKind::AlreadyExists.into());
    }
    let (parent, name) = location.entry()?.ok_or(ErrorKind::InvalidInput)?;
    parent.create(name, NodeKind::Directory, &Siblings::default()).map(drop)
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Removable {
    Files,
    EmptyDirectories,
    Trees,
}

#[derive(Args)]
pub(super) struct Remove {
    /// What to remove
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<OsString>,
    #[command(flatten)]
    image: ImageFlag,
    /// Name each file on standard error
    #[arg(short = 'v')]
    verbose: bool,
}

impl Remove {
    /// A pattern matches only the kind that is `removable`, and must match something.
    pub fn run(self, removable: Removable) -> Result<ExitCode> {
        let mut drives = self.image.drives();
        let (other_kind, why) = match removable {
            Removable::Files => (Some(true), ": mdel removes only files, and mdeltree directories"),
            Removable::EmptyDirectories => (Some(false), ": mrd removes only directories"),
            Removable::Trees => (None, ""),
        };
        for text in &self.paths {
            let (others, wanted): (Vec<_>, Vec<_>) =
                (drives.expand(text, Access::Write).into_iter())
                    .partition(|it| it.item().is_ok_and(|item| Some(item.is_dir()) == other_kind));
            if let Some(other) = others.first().filter(|_| wanted.is_empty()) {
                drives.failures.note::<()>(Err(not_found(other, why)));
            }
            for location in wanted {
                drives.failures.note(self.remove(&location, removable));
            }
        }
        Ok(drives.close())
    }

    fn remove(&self, location: &Location, removable: Removable) -> Result<()> {
        let about = |error: Error| match error.kind() {
            ErrorKind::NotFound => not_found(location, ""),
            _ => error.about(location.shown.display()),
        };
        let item = location.item().map_err(about)?;
        if removable == Removable::EmptyDirectories
            && !item.list(&location.shown, false).map_err(about)?.is_empty()
        {
            return Err(about(ErrorKind::DirectoryNotEmpty.into()));
        }
        remove_tree(location, &mut |path: &Path| {
            if self.verbose {
                report(&format_args!("removed '{}'", escaped(path)));
            }
        })
    }
}
