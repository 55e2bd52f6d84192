//! `x:/path`: a file or directory on a drive, and the volumes that such paths open.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::Duration;

use clap::Args;

use super::config::Drive;
use crate::cli::arguments::VolumeArguments;
use crate::cli::image_path::{ImagePath, Images};
use crate::cli::output::Failures;
use crate::device::Access;
use crate::driver::ShortNameStyle;
use crate::error::{Error, ErrorKind, Result};
use crate::jobs::formatting::invalid;
use crate::tools::copy::{FileId, Location};

/// As long as mtools waits for a lock. The steps of a parallel build may share an image.
pub(super) const WAIT: Duration = Duration::from_secs(30);

#[derive(Args, Clone)]
pub(super) struct ImageFlag {
    /// The image that is drive `::`, with an offset in bytes, or such as 2048s or 1M
    #[arg(short = 'i', value_name = "IMAGE[@@OFFSET]")]
    image: Option<PathBuf>,
}

pub(super) struct DrivePath {
    /// In upper case, or `:` for the image of `-i`.
    pub letter: char,
    /// Starts with `/`, and ends as it was typed.
    pub path: PathBuf,
}

impl DrivePath {
    /// The drive that `text` starts with, if any, and the rest of it.
    pub fn split(text: &OsStr) -> (Option<char>, &OsStr) {
        match text.as_bytes() {
            [letter, b':', rest @ ..] if letter.is_ascii_alphabetic() || *letter == b':' => {
                (Some(letter.to_ascii_uppercase().into()), OsStr::from_bytes(rest))
            }
            _ => (None, text),
        }
    }

    pub fn has_drive(text: &OsStr) -> bool {
        Self::split(text).0.is_some()
    }
}

impl ImageFlag {
    /// A path that names no drive is on that of `-i`, or else on `A:`.
    pub fn path(&self, text: &OsStr) -> DrivePath {
        let (letter, rest) = DrivePath::split(text);
        let usual = if self.image.is_some() { ':' } else { 'A' };
        DrivePath { letter: letter.unwrap_or(usual), path: Path::new("/").join(rest) }
    }

    pub fn drive(&self, text: &OsStr) -> Result<Drive> {
        match (self.path(text).letter, &self.image) {
            (':', Some(image)) => Drive::of_image(image),
            (':', None) => Err(invalid("`::` is the image of -i; give -i IMAGE")),
            (letter, _) => Drive::of_letter(letter),
        }
    }

    pub fn drives(&self) -> Drives<'_> {
        Drives { flag: self, images: None, failures: Failures::default() }
    }
}

impl Drive {
    pub fn arguments(&self) -> VolumeArguments {
        let Self { offset, partition, codepage, .. } = *self;
        VolumeArguments { offset, partition, codepage: Some(codepage), ..Default::default() }
    }
}

/// The volumes of one command, and whether anything has failed.
pub(super) struct Drives<'a> {
    flag: &'a ImageFlag,
    /// All drives share these, since two letters may lead to one volume.
    images: Option<Images>,
    pub failures: Failures,
}

impl Drives<'_> {
    /// A volume keeps the access that it is first asked for with.
    pub fn locate(&mut self, text: &OsStr, access: Access) -> Result<Location> {
        let drive = self.flag.drive(text)?;
        let mut path =
            ImagePath::from(OsString::from_iter([drive.file.as_ref(), OsStr::new("::")]));
        path.path = self.flag.path(text).path;
        let arguments = drive.arguments();
        let images = match &mut self.images {
            Some(images) => images,
            none => none.insert(Images::new(&arguments)?),
        };
        images.wait_at_least(WAIT);
        let (options, of_drive) = (images.options_mut(), arguments.options());
        (options.selector, options.codepage) = (of_drive.selector, of_drive.codepage);
        // As with mtools, `a.txt` takes one slot. A build may count on that in a fixed root.
        options.short_names = ShortNameStyle::WinNt;
        images.locate(&path, access)
    }

    /// All that a path with wildcards matches, or else the path itself.
    pub fn expand(&mut self, text: &OsStr, access: Access) -> Vec<Location> {
        let found =
            self.locate(text, access).map_or_else(|it| vec![Err(it)], Location::expand_like_dos);
        found.into_iter().filter_map(|it| self.failures.note(it)).collect()
    }

    /// The same for reading, but the directories that a wildcard matches come apart, as the second.
    /// It fails if they are all that it matches.
    pub fn expand_files(&mut self, text: &OsStr) -> (Vec<Location>, Vec<Location>) {
        let typed = self.flag.path(text);
        let (files, directories): (Vec<_>, Vec<_>) = (self.expand(text, Access::Read).into_iter())
            .partition(|it| !is_match(&typed, it) || !it.is_dir());
        if files.is_empty() && !directories.is_empty() {
            let error = Error::new(ErrorKind::NotFound, "not found: it matches only directories");
            self.failures.note::<()>(Err(error.about(text.display())));
        }
        (files, directories)
    }

    pub fn ids(&self) -> Vec<FileId> {
        self.images.iter().flat_map(Images::ids).collect()
    }

    /// Runs `command` on all that the paths match. It goes on after a failure, and then exits 1.
    pub fn for_each_match(
        mut self,
        paths: &[OsString],
        access: Access,
        mut command: impl FnMut(&DrivePath, &Location, &mut Failures) -> Result<()>,
    ) -> ExitCode {
        for text in paths {
            for location in self.expand(text, access) {
                let outcome = command(&self.flag.path(text), &location, &mut self.failures);
                self.failures.note(outcome);
            }
        }
        self.close()
    }

    pub fn close(self) -> ExitCode {
        match self.images {
            Some(images) => images.close(self.failures),
            None => self.failures.exit_code(),
        }
    }
}

/// Whether `location` is one of those that a wildcard in `typed` has matched.
pub(super) fn is_match(typed: &DrivePath, location: &Location) -> bool {
    typed.path.file_name() != location.path().file_name()
}

/// Scripts such as Yocto's `wic` look for the words "not found".
pub(super) fn not_found(location: &Location, why: &str) -> Error {
    Error::new(ErrorKind::NotFound, format!("not found{why}")).about(location.shown.display())
}

/// A path as mtools prints it, with no `.`, `..` or final `/`.
pub(super) fn printed(letter: char, path: &Path) -> String {
    let mut names = Vec::new();
    for name in path.iter().skip(1) {
        if name == ".." { drop(names.pop()) } else { names.push(crate::text::escaped(name)) }
    }
    format!("{letter}:/{}", names.join("/"))
}
