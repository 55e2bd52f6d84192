//! Finding out how one file or directory is stored, and what the FAT holds.

use std::ffi::{OsStr, OsString};
use std::fmt::Display;
use std::ops::Range;
use std::path::{Component, Path, PathBuf};

use super::looking::Looking;
use crate::device::{Access, VolumeName, Window};
use crate::driver::{NameMapping, VolumeOptions};
use crate::error::{Error, ErrorKind, Result};
use crate::formats::Choice;
use crate::jobs::inspection::{Inspection, Inspector, TableReport};
use crate::jobs::{Format, Job};

/// As many as Linux follows in one path.
const MOST_LINKS: usize = 40;

/// The tool that looks for damage in a whole volume of this format.
pub(super) fn checker_of(format: &dyn Format, window: &Window) -> String {
    match format.writable() {
        Some(_) => format!("`{}`", window.name().command("check")),
        None => format.other_tool(Job::Check).to_owned(),
    }
}

/// A path in the volume of an image.
pub(crate) struct Subject<'a> {
    pub image: &'a Path,
    pub options: VolumeOptions,
    pub looking: Looking,
    pub path: &'a Path,
    /// What an error starts with that is about the path, and not about the whole image.
    pub shown: &'a dyn Display,
}

impl Subject<'_> {
    /// Returns the report, and the tool that can tell more of any damage in it.
    pub fn inspect(&self) -> Result<(Inspection, String)> {
        self.with_volume(|format, window, options| {
            let checker = checker_of(format, &window);
            Ok(self
                .find(format, &*format.inspector(window, options)?)
                .map(|found| (found, checker)))
        })
    }

    /// These entries of the FAT, or else those of the path's clusters.
    pub fn table(&self, entries: Option<Range<u64>>) -> Result<TableReport> {
        self.with_volume(|format, window, options| {
            let inspector = format.inspector(window, options)?;
            let table = |ranges: &[Range<u64>]| {
                inspector.table(ranges)?.ok_or_else(|| {
                    let message = format!(
                        "holds {}, which has no FAT; without --fat, `inspect` shows where a file lies",
                        format.name()
                    );
                    Error::new(ErrorKind::Unsupported, message)
                })
            };
            if let Some(range) = &entries {
                return table(std::slice::from_ref(range)).map(Ok);
            }
            let found = match self.find(format, &*inspector) {
                Ok(found) => found,
                Err(error) => return Ok(Err(error)),
            };
            let places = found.runs.iter().filter_map(|run| run.place);
            let mut table = table(&Vec::from_iter(places.map(|it| it.first_cluster..it.last_cluster + 1)))?;
            table.notes.push(format!("{}: {}.", found.path, found.runs_heading));
            Ok(Ok(TableReport { problems: found.problems, ..table }))
        })
    }

    /// Runs `read` on the volume. Its outer error is about the image, and the inner one is whole.
    pub(super) fn with_volume<T>(
        &self,
        read: impl Fn(&dyn Format, Window, &VolumeOptions) -> Result<Result<T>>,
    ) -> Result<T> {
        let options = VolumeOptions { access: Access::Read, ..self.options.clone() };
        let name =
            options.validate().and_then(|()| VolumeName::parse(self.image, options.selector));
        let read =
            |window: Window, place: Choice| read(place.accept(window.disk())?, window, &options);
        let outcome = name.and_then(|name| self.looking.at(&name, read));
        outcome.map_err(|error| error.about(options.name_of(self.image)))?
    }

    /// The formats that are only read have no mapping.
    pub(super) fn mapping_on(&self, format: &dyn Format) -> NameMapping {
        NameMapping::new(self.options.maps_posix && format.writable().is_some())
    }

    pub(super) fn find(
        &self,
        format: &dyn Format,
        inspector: &dyn Inspector,
    ) -> Result<Inspection> {
        let mapping = self.mapping_on(format);
        let path =
            self.path.to_str().map_or(self.path.into(), |it| PathBuf::from(mapping.swap_path(it)));
        let found = resolve(inspector, &path).and_then(|it| inspector.inspect(&borrowed(&it)));
        let found = found.map_err(|error| error.about(self.shown))?;
        Ok(Inspection { path: mapping.swap_path(&found.path), ..found })
    }
}

/// The names that lead from the root to `path`. Symbolic links on the way are followed inside the
/// volume, but one at the end is itself what is asked for.
fn resolve(inspector: &dyn Inspector, path: &Path) -> Result<Vec<OsString>> {
    let (mut names, mut rest, mut links) = (Vec::new(), path.to_owned(), 0);
    loop {
        let mut components = rest.components();
        let Some(first) = components.next() else { return Ok(names) };
        let mut after = components.as_path().to_owned();
        match first {
            Component::RootDir => names.clear(),
            // `..` goes by the text of the path, because a directory's own may be wrong.
            Component::ParentDir => drop(names.pop()),
            Component::Normal(name) => {
                names.push(name.to_owned());
                if !after.as_os_str().is_empty()
                    && let Some(target) = inspector.link_target(&borrowed(&names))
                {
                    names.pop();
                    (after, links) = (Path::new(&target).join(after), links + 1);
                }
            }
            _ => {}
        }
        if links > MOST_LINKS {
            return Err(ErrorKind::FilesystemLoop.into());
        }
        rest = after;
    }
}

fn borrowed(names: &[OsString]) -> Vec<&OsStr> {
    names.iter().map(OsString::as_os_str).collect()
}
