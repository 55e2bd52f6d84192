//! `IMAGE::/path`: a file or directory in an image, and the volumes that such paths open.

use std::ffi::{OsStr, OsString};
use std::fmt;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::Duration;

use clap::builder::{OsStringValueParser, TypedValueParser};

use super::arguments::{Repaired, VolumeArguments};
use super::output::Failures;
use crate::device::{Access, Image, Selector, VolumeName, may_be_image, split_partition};
use crate::driver::{Durability, VolumeOptions};
use crate::error::{Error, ErrorKind, Result};
use crate::formats;
use crate::fuse::Mounted;
use crate::jobs::Job;
use crate::text::{after_drive, from_windows, shell_path};
use crate::tools::copy::{FileId, Location};
use crate::vfs::Volume;

/// A path in an image. As the type of an argument, it also takes a bare `IMAGE` for its root.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct ImagePath {
    pub image: PathBuf,
    /// From `IMAGE@N`. It goes before `--partition` and `--offset`.
    partition: Option<u32>,
    /// Starts with `/`, and ends as it was typed.
    pub path: PathBuf,
    /// If `path` was typed in the spelling of Windows, the same with its backslashes and its drive.
    literal: Option<PathBuf>,
}

impl ImagePath {
    /// `None` for a path of the host. The last `::` divides. A host name such as `File::Find.3` may
    /// hold one too: without the `/`, the image has to exist. So may a name in an image, and then
    /// an earlier `::/` divides, if an image comes before it.
    pub fn split(text: &OsStr) -> Option<Self> {
        let bytes = text.as_bytes();
        let part = |bytes| Path::new(OsStr::from_bytes(bytes));
        let mut divisions = (1..bytes.len())
            .filter(|&at| bytes[at..].starts_with(b"::"))
            .map(|at| (part(&bytes[..at]), part(&bytes[at + 2..]), part(&bytes[..at + 2])));
        let (image, path, _) = divisions.next_back()?;
        let is_rooted = |it: &str| it.starts_with('\\') || after_drive(it).is_some();
        let is_marked =
            path.has_root() || path.as_os_str().is_empty() || path.to_str().is_some_and(is_rooted);
        let last = (is_marked || may_be_image(image)).then(|| Self::new(image, path));
        let earlier = divisions
            .filter(|(_, path, host_directory)| path.has_root() && !host_directory.exists())
            .map(|(image, path, _)| Self::new(image, path));
        last.clone().into_iter().chain(earlier).find(|it| may_be_image(&it.image)).or(last)
    }

    fn new(image: &Path, path: &Path) -> Self {
        let (image, partition) =
            split_partition(image).map_or((image, None), |(disk, number)| (disk, Some(number)));
        let (image, typed) = (image.to_owned(), Path::new("/").join(path));
        match path.to_str().and_then(from_windows) {
            Some(path) => {
                Self { image, partition, path: Path::new("/").join(path), literal: Some(typed) }
            }
            None => Self { image, partition, path: typed, literal: None },
        }
    }

    /// The same path, from `directory` of the volume `name`.
    pub fn below(&self, name: &VolumeName, directory: &Path) -> Self {
        let path = directory.iter().chain(self.path.iter().skip(1)).collect();
        Self { image: name.image().to_owned(), partition: name.partition(), path, literal: None }
    }

    /// Where a name can hold a backslash or a colon, it is meant as it is typed.
    fn on(&self, volume: &Volume, name: &Path, options: &VolumeOptions) -> Result<Location> {
        let is_meant = |path: &&Path| options.maps_posix || volume.node(path).is_ok();
        let path = self.literal.as_deref().filter(is_meant).unwrap_or(&self.path);
        // Under `mapposix` a whole path of Windows would otherwise become one new name in the root.
        let needed = path.parent().filter(|_| path == self.path).unwrap_or(path);
        check_spelling(name, path, |respelled| {
            volume.node(needed).is_err()
                && respelled.parent().is_some_and(|it| volume.node(it).is_ok())
        })?;
        Ok(Location::on_volume(volume, name, path))
    }

    /// `options`, with the partition that this names.
    pub fn select(&self, mut options: VolumeOptions) -> VolumeOptions {
        options.selector = self.partition.map_or(options.selector, Selector::Partition);
        options
    }

    /// What stands before the `::`.
    fn volume_name(&self) -> PathBuf {
        let selector = self.partition.map_or(Selector::Automatic, Selector::Partition);
        VolumeName::new(&self.image, selector).operand()
    }
}

impl From<OsString> for ImagePath {
    fn from(text: OsString) -> Self {
        Self::split(&text).unwrap_or_else(|| Self::new(text.as_ref(), "/".as_ref()))
    }
}

impl fmt::Display for ImagePath {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}::{}", self.volume_name().display(), self.path.display())
    }
}

/// Opens a volume as `options` say. Unlike the library, which would open it for reading, a command
/// that is going to write gets an error for a format that is only read.
pub(super) fn open_volume(options: &VolumeOptions, image: &Path) -> Result<Volume> {
    let located = options.clone().durability(Durability::Barrier).locate_in_image(image)?;
    if options.access == Access::Write {
        located.format.writable_for(Job::Change)?;
    }
    options.open_located(located)
}

/// A file that is no image, and lies in one of our mounts, was more likely meant as a plain file.
pub(super) fn mention_mount(error: Error, image: &Path) -> Error {
    let is_no_image = error.kind() == ErrorKind::Unrecognized && image.is_file();
    let Some((mount, _)) = is_no_image.then(|| Mounted::around(image)).flatten() else {
        return error;
    };
    let directory = mount.entry.directory.display();
    error.with_advice(format_args!(
        "if you mean it as a file of the mount at {directory}, use the usual tools or `userfat inspect`"
    ))
}

/// The volumes of one command. Each is opened once, under however many names, and commits in
/// groups. Each locks its own bytes, so two partitions of one image can be open side by side.
pub(super) struct Images {
    options: VolumeOptions,
    /// This goes for the volumes that are only read.
    sources: Repaired,
    open: Vec<OpenVolume>,
}

struct OpenVolume {
    image: Option<FileId>,
    selector: Selector,
    name: PathBuf,
    volume: Volume,
}

impl Images {
    pub fn new(arguments: &VolumeArguments) -> Result<Self> {
        Ok(Self {
            options: VolumeOptions { leaves_files_undated: true, ..arguments.dated_options()? },
            sources: Repaired::default(),
            open: Vec::new(),
        })
    }

    pub fn reading(self, sources: Repaired) -> Self {
        Self { sources, ..self }
    }

    /// A volume keeps the access that it is first asked for with.
    pub fn locate(&mut self, operand: &ImagePath, access: Access) -> Result<Location> {
        let mut options = operand.select(self.options.clone());
        let selector = options.selector;
        let name = VolumeName::new(&operand.image, selector).operand();
        options.as_repaired = self.sources.repaired && access == Access::Read;
        if let Some(volume) = self.find(&operand.image, selector) {
            if options.as_repaired && !volume.filesystem().storage().device().is_overlaid() {
                let message = "with --repaired, a source cannot be on the target's volume";
                return Err(Error::new(ErrorKind::InvalidInput, message).about(name.display()));
            }
            return operand.on(volume, &name, &options);
        }
        let opened = open_volume(options.read_only(access == Access::Read), &operand.image);
        let volume =
            opened.map_err(|it| mention_mount(it, &operand.image).about(name.display()))?;
        let location = operand.on(&volume, &name, &options);
        self.open.push(OpenVolume { image: FileId::at(&operand.image), selector, name, volume });
        location
    }

    /// Opens the volumes of `operands` in an order that all commands share. Two that copy crosswise
    /// would otherwise each lock one volume, and wait for the other for ever.
    pub fn lock_in_order(&mut self, operands: &[(ImagePath, Access)]) -> Result<()> {
        if self.options.wait.is_zero() {
            return Ok(());
        }
        let mut volumes: Vec<&(ImagePath, Access)> = Vec::new();
        for new @ (path, _) in operands {
            if volumes
                .iter()
                .all(|(it, _)| (&it.image, it.partition) != (&path.image, path.partition))
            {
                volumes.push(new);
            }
        }
        volumes.sort_by_cached_key(|(path, access)| {
            let file = path.image.metadata().ok().map(|it| (it.dev(), it.ino()));
            let selector = path.select(self.options.clone()).selector;
            (file, start_of(&path.image, selector), *access == Access::Read)
        });
        // Any other failure comes again when its operand has its turn.
        let is_busy = |error: &Error| error.kind() == ErrorKind::ResourceBusy;
        let mut errors =
            volumes.into_iter().filter_map(|(path, access)| self.locate(path, *access).err());
        errors.find(is_busy).map_or(Ok(()), Err)
    }

    /// Lets a volume that is in use have this long to come free, even without `--wait`.
    pub fn wait_at_least(&mut self, limit: Duration) {
        self.options.wait = self.options.wait.max(limit);
    }

    /// The open volume that `selector` leads to, which another one may have led to first.
    fn find(&self, image: &Path, selector: Selector) -> Option<&Volume> {
        let id = FileId::at(image)?;
        let in_image = || self.open.iter().filter(|it| it.image == Some(id));
        in_image().next()?;
        let by_place = || {
            let start = start_of(image, selector)?;
            in_image().find(|it| {
                it.volume.filesystem().storage().device().beneath().range().start == start
            })
        };
        in_image().find(|it| it.selector == selector).or_else(by_place).map(|it| &it.volume)
    }

    /// All that a path with wildcards matches, or else the path itself.
    pub fn expand(&mut self, path: &ImagePath, access: Access) -> Vec<Result<Location>> {
        let found = self.locate(path, access).map_or_else(|it| vec![Err(it)], Location::expand);
        let selector = path.select(self.options.clone()).selector;
        let check = |location: &Location| {
            let volume =
                respelled(location.path()).and_then(|_| self.find(&path.image, selector))?;
            let name = VolumeName::new(&path.image, selector).operand();
            let exists = |it: &Location| it.item().is_ok();
            let is_meant = |path: &Path| {
                !exists(location)
                    && Location::on_volume(volume, &name, path)
                        .expand()
                        .iter()
                        .flatten()
                        .any(exists)
            };
            check_spelling(&name, location.path(), is_meant).err()
        };
        match &found[..] {
            [Ok(only)] => check(only).map_or(found, |error| vec![Err(error)]),
            _ => found,
        }
    }

    pub fn ids(&self) -> Vec<FileId> {
        self.open.iter().filter_map(|it| it.image).collect()
    }

    pub fn options(&self) -> &VolumeOptions {
        &self.options
    }

    /// For the volumes that are not open yet.
    pub fn options_mut(&mut self) -> &mut VolumeOptions {
        &mut self.options
    }

    /// Runs `command` on each path. Like coreutils, it goes on after a failure, and then exits 1.
    pub fn for_each(
        self,
        paths: &[ImagePath],
        access: Access,
        command: impl FnMut(&Location, &mut Failures) -> Result<()>,
    ) -> ExitCode {
        self.run(paths, |images, path| vec![images.locate(path, access)], command)
    }

    /// The same for all that the paths match.
    pub fn for_each_match(
        self,
        paths: &[ImagePath],
        access: Access,
        command: impl FnMut(&Location, &mut Failures) -> Result<()>,
    ) -> ExitCode {
        self.run(paths, |images, path| images.expand(path, access), command)
    }

    fn run(
        mut self,
        paths: &[ImagePath],
        find: impl Fn(&mut Self, &ImagePath) -> Vec<Result<Location>>,
        mut command: impl FnMut(&Location, &mut Failures) -> Result<()>,
    ) -> ExitCode {
        let mut failures = Failures::default();
        for path in paths {
            for location in find(&mut self, path) {
                let outcome = location.and_then(|it| command(&it, &mut failures));
                failures.note(outcome);
            }
        }
        self.close(failures)
    }

    /// A volume with caveats, which were told when it was opened, makes the command exit 1.
    pub fn close(self, mut failures: Failures) -> ExitCode {
        let has_caveats = self.open.iter().any(|it| !it.volume.caveats().is_empty());
        for OpenVolume { name, volume, .. } in self.open {
            failures.note(volume.close().map_err(|error| error.about(name.display())));
        }
        if has_caveats { ExitCode::FAILURE } else { failures.exit_code() }
    }
}

/// A path that has a backslash or a drive in it, as Windows would read it.
fn respelled(path: &Path) -> Option<PathBuf> {
    let text = path.to_str()?.strip_prefix('/')?;
    let names = Vec::from_iter(text.split('/').map(|it| from_windows(it).unwrap_or(it.to_owned())));
    let parts = names.iter().flat_map(|it| it.split('/')).filter(|it| !it.is_empty());
    Some(PathBuf::from_iter(["/"].into_iter().chain(parts))).filter(|it| it != path)
}

/// Names the cause if `path` leads nowhere only because it mixes two spellings. That is not a mere
/// missing file, of which `rm -f` would say nothing.
fn check_spelling(name: &Path, path: &Path, is_meant: impl FnOnce(&Path) -> bool) -> Result<()> {
    let Some(meant) = respelled(path).filter(|it| is_meant(it)) else { return Ok(()) };
    let operand = |path: &Path| [name.as_os_str(), path.as_os_str()].join(OsStr::new("::"));
    let message = format!(
        "a backslash or a drive letter is part of a name here; write {}",
        shell_path(operand(&meant))
    );
    Err(Error::new(ErrorKind::InvalidInput, message).about(operand(path).display()))
}

/// The byte where the volume that `selector` leads to starts.
fn start_of(image: &Path, selector: Selector) -> Option<u64> {
    let disk = Image::open(image, Access::Read).ok()?;
    Some(formats::choose(&disk, &VolumeName::new(image, selector)).ok()?.range.start)
}

/// Reads an argument for which a bare `IMAGE` is more likely a slip than a name for its root.
pub(super) fn with_path() -> impl TypedValueParser<Value = ImagePath> {
    OsStringValueParser::new()
        .try_map(|text| ImagePath::split(&text).ok_or("write a path in an image as IMAGE::/path"))
}
