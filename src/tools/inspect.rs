//! Opening a volume to look at it, and finding out how one file or directory is stored.

use std::ffi::{OsStr, OsString};
use std::fmt::Display;
use std::path::{Component, Path};

use super::open::Located;
use crate::driver::VolumeOptions;
use crate::error::{ErrorKind, Result};
use crate::jobs::Job;
use crate::jobs::inspection::{Inspection, Inspector};

/// As many as Linux follows in one path.
const MOST_LINKS: usize = 40;

/// Finds the volume in an image and locks it for reading. Wrong options are reported first.
pub(super) fn locate_for_reading(image: &Path, options: &mut VolumeOptions) -> Result<Located> {
    options.validate()?;
    options.read_only(true).locate_in_image(image)
}

/// The tool that looks for damage in a whole volume of this format.
pub(super) fn checker_of(volume: &Located) -> String {
    match volume.format.writable() {
        Some(_) => format!("`{}`", volume.window.name().command("check")),
        None => volume.format.other_tool(Job::Check).to_owned(),
    }
}

/// Returns the report, and the tool that can tell more of any damage in it. An error that is about
/// the path, and not about the whole image, starts with `target`.
pub(crate) fn inspect(
    image: &Path,
    mut options: VolumeOptions,
    path: &Path,
    target: impl Display,
) -> Result<(Inspection, String)> {
    let (checker, inspector) = locate_for_reading(image, &mut options)
        .and_then(|it| Ok((checker_of(&it), it.format.inspector(it.window, &options)?)))
        .map_err(|error| error.about(options.name_of(image)))?;
    let found = resolve(&*inspector, path).and_then(|names| inspector.inspect(&borrowed(&names)));
    Ok((found.map_err(|error| error.about(target))?, checker))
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
