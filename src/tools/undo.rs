//! Where undo files are kept, and undoing a repair.

use std::fs::{self, DirBuilder, File};
use std::io;
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use jiff::Timestamp;
use rustix::fs::OFlags;

use super::open::Located;
use super::trial::open_quietly;
use crate::device::{BlockDevice, check_undo_header, restore};
use crate::driver::VolumeOptions;
use crate::error::{Error, ErrorKind, Result};

/// How many files the state folder keeps.
const KEPT: usize = 10;
/// The names there, in UTC. They sort by age.
const NAME: &str = "%Y%m%dT%H%M%S%.9fZ.undo";

/// Gives a volume the bytes that it had before the repair which made the undo `file`, even if that
/// repair or an earlier undo was interrupted. Returns how many bytes it had to write.
///
/// It refuses another volume, a damaged file, and a volume that has been used since.
///
/// ```no_run
/// let mut options = userfat::VolumeOptions::new();
/// userfat::repair("card.img", options.undo_file("card.undo"))?;
/// userfat::undo("card.undo", "card.img", &options)?;
/// # Ok::<(), userfat::Error>(())
/// ```
pub fn undo(
    file: impl AsRef<Path>,
    image: impl AsRef<Path>,
    options: &VolumeOptions,
) -> Result<u64> {
    let (file, image) = (open(file.as_ref())?, image.as_ref());
    let located = options.require_writing("an undo").and_then(|()| options.locate_in_image(image));
    located.and_then(|it| it.undo(&file, options)).map_err(|it| it.about(options.name_of(image)))
}

/// Like [`undo`], for the volume on `device`.
pub fn undo_device(
    file: impl AsRef<Path>,
    device: impl BlockDevice + 'static,
    options: &VolumeOptions,
) -> Result<u64> {
    options.require_writing("an undo")?;
    options.locate_on_device(Arc::new(device))?.undo(&open(file.as_ref())?, options)
}

impl Located {
    fn undo(&self, file: &File, options: &VolumeOptions) -> Result<u64> {
        let driver = open_quietly(self.format, self.window.clone(), options);
        restore(file, &self.window, driver.ok().and_then(|it| it.properties().serial))
    }
}

fn open(path: &Path) -> Result<File> {
    // Opening a FIFO would hang.
    let file = File::options().read(true).custom_flags(OFlags::NONBLOCK.bits() as i32).open(path);
    (file.map_err(|cause| Error::io("cannot open", cause)))
        .and_then(|file| check_undo_header(&file).map(|()| file))
        .map_err(|error| error.about(path.display()))
}

/// Makes the undo file at `path`, and returns once it would survive a power cut.
///
/// No file is replaced: it may be all that can undo an earlier repair, or the image itself.
pub(super) fn create(path: &Path, fill: impl FnOnce(&File) -> io::Result<()>) -> Result<()> {
    let failure = |cause: io::Error| {
        let action = format!("cannot save the undo file {}", path.display());
        match cause.kind() {
            io::ErrorKind::AlreadyExists => {
                Error::new(ErrorKind::AlreadyExists, action + ": it exists; give a new name")
            }
            _ => Error::io(action, cause),
        }
    };
    let file =
        File::options().write(true).create_new(true).mode(0o600).open(path).map_err(failure)?;
    let saved = fill(&file).and_then(|()| file.sync_all()).and_then(|()| flush_folder_of(path));
    saved.inspect_err(|_| drop(fs::remove_file(path))).map_err(failure)
}

/// Makes an undo file in the XDG state folder, and removes the oldest there.
pub(super) fn create_in_state_folder(
    fill: impl FnOnce(&File) -> io::Result<()>,
) -> Result<PathBuf> {
    let absolute = |name| std::env::var_os(name).map(PathBuf::from).filter(|it| it.is_absolute());
    let state = absolute("XDG_STATE_HOME").or_else(|| Some(absolute("HOME")?.join(".local/state")));
    let unset =
        || Error::new(ErrorKind::NotFound, "neither XDG_STATE_HOME nor HOME names a folder");
    let folder = state.ok_or_else(unset)?.join("userfat/undo");
    let missing = Vec::from_iter(folder.ancestors().take_while(|it| !it.exists()));
    (DirBuilder::new().recursive(true).mode(0o700).create(&folder))
        .and_then(|()| missing.into_iter().try_for_each(flush_folder_of))
        .map_err(|cause| Error::io(format_args!("cannot make {}", folder.display()), cause))?;
    let path = folder.join(Timestamp::now().strftime(NAME).to_string());
    create(&path, fill)?;

    let names = fs::read_dir(&folder).into_iter().flatten().flatten().map(|it| it.file_name());
    let ours = names.filter(|it| jiff::fmt::strtime::parse(NAME, it.as_encoded_bytes()).is_ok());
    // The new one stays even if the clock has gone back.
    let mut older = Vec::from_iter(ours.map(|it| folder.join(it)).filter(|it| *it != path));
    older.sort();
    older.iter().rev().skip(KEPT - 1).for_each(|it| drop(fs::remove_file(it)));
    Ok(path)
}

fn flush_folder_of(path: &Path) -> io::Result<()> {
    let folder = path.parent().filter(|it| !it.as_os_str().is_empty()).unwrap_or(".".as_ref());
    File::open(folder)?.sync_all()
}
