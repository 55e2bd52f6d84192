//! The public volume: the calls of `std::fs`, by path.

use std::ffi::OsStr;
use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::file::File;
use super::filesystem::Filesystem;
use super::paths::{Held, LastLink};
use super::read_dir::ReadDir;
use crate::driver::{
    Attributes, Driver, Durability, FileTimes, Metadata, NodeKind, RenameMode, Space,
};
use crate::error::{Error, ErrorKind, Result};
use crate::jobs::Format;

/// An open volume. Threads can share it. FAT and exFAT can be changed, and NTFS and ext only read.
///
/// Paths start at the volume's root, with or without a leading `/`, and match in any case except on
/// ext. Symbolic links are followed within the volume, absolute ones too, up to 40 for one path. A
/// file that is open can be renamed, replaced or removed, and stays readable through its [`File`].
///
/// Dropping the volume and its last [`File`] writes what is left and unlocks the image, but cannot
/// report an error; [`close`](Self::close) can.
pub struct Volume(pub(super) Arc<Filesystem>);

impl fmt::Debug for Volume {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(out)
    }
}

impl Volume {
    pub(crate) fn new(
        format: &'static dyn Format,
        driver: Arc<dyn Driver>,
        durability: Durability,
        discards: bool,
    ) -> Self {
        Self::with_caveats(format, driver, durability, discards, Vec::new())
    }

    pub(crate) fn with_caveats(
        format: &'static dyn Format,
        driver: Arc<dyn Driver>,
        durability: Durability,
        discards: bool,
        caveats: Vec<String>,
    ) -> Self {
        Self(Arc::new(Filesystem::new(format, driver, durability, discards, caveats)))
    }

    /// Why this volume may show stale or partial data although no call fails, as when an ext
    /// journal cannot be replayed. A copy is known to be whole only if there is no such reason.
    pub fn caveats(&self) -> &[String] {
        &self.0.caveats
    }

    pub(crate) fn filesystem(&self) -> &Filesystem {
        &self.0
    }

    pub(crate) fn share(&self) -> Self {
        Self(self.0.clone())
    }

    /// The whole content of a file. One that memory cannot hold, as a sparse file may be, is
    /// [`FileTooLarge`](ErrorKind::FileTooLarge).
    pub fn read(&self, path: impl AsRef<Path>) -> Result<Vec<u8>> {
        File::open(self, &path)?.content().map_err(|error| error.about(path.as_ref().display()))
    }

    /// Creates a file, or empties it, and writes `content` to it.
    pub fn write(&self, path: impl AsRef<Path>, content: impl AsRef<[u8]>) -> Result<()> {
        let file = File::create(self, &path)?;
        let written = file.write_all_at(content.as_ref(), 0).and_then(|()| file.close());
        written.map_err(|error| error.about(path.as_ref().display()))
    }

    /// The size, attributes and times of a file or directory.
    pub fn metadata(&self, path: impl AsRef<Path>) -> Result<Metadata> {
        self.on_node(path.as_ref(), |fs, held| fs.metadata_with_links(held.node))
    }

    /// The same, but of a symbolic link itself if the last name is one.
    pub fn symlink_metadata(&self, path: impl AsRef<Path>) -> Result<Metadata> {
        self.on_entry(path.as_ref(), |fs, held| fs.metadata_with_links(held.node))
    }

    /// The target of a symbolic link. Anything else is [`InvalidInput`](ErrorKind::InvalidInput).
    pub fn read_link(&self, path: impl AsRef<Path>) -> Result<PathBuf> {
        self.on_entry(path.as_ref(), |fs, held| fs.read_link(held.node).map(PathBuf::from))
    }

    /// Whether there is a file or directory at `path`.
    pub fn exists(&self, path: impl AsRef<Path>) -> Result<bool> {
        match self.metadata(path) {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(false),
            found => found.map(|_| true),
        }
    }

    /// The entries of a directory in the order they are stored, without `.` and `..`.
    pub fn read_dir(&self, path: impl AsRef<Path>) -> Result<ReadDir> {
        self.on_node(path.as_ref(), |fs, held| {
            // Whatever is wrong with the directory shows now, not at the first entry.
            if let Some(first) = fs.next_child(held.node, 0)? {
                fs.forget(first.id, 1);
            }
            Ok(ReadDir::new(self.0.clone(), held.keep(), path.as_ref()))
        })
    }

    /// Creates a directory in one that exists.
    pub fn create_dir(&self, path: impl AsRef<Path>) -> Result<()> {
        if path.as_ref().file_name().is_none() && self.exists(&path)? {
            return Err(Error::from(ErrorKind::AlreadyExists).about(path.as_ref().display()));
        }
        self.on_name(path.as_ref(), |fs, parent, name| {
            fs.create_dir(parent.node, name).map(|child| fs.forget(child.id, 1))
        })
    }

    /// Creates a directory, and those above it, where they are missing.
    pub fn create_dir_all(&self, path: impl AsRef<Path>) -> Result<()> {
        let is_dir = |path: &Path| self.metadata(path).is_ok_and(|metadata| metadata.is_dir());
        let missing: Vec<_> = path.as_ref().ancestors().take_while(|path| !is_dir(path)).collect();
        missing.into_iter().rev().try_for_each(|path| match self.create_dir(path) {
            Err(error) if error.kind() == ErrorKind::AlreadyExists && is_dir(path) => Ok(()),
            created => created,
        })
    }

    /// Removes a file.
    pub fn remove_file(&self, path: impl AsRef<Path>) -> Result<()> {
        self.remove(path.as_ref(), NodeKind::File)
    }

    /// Removes an empty directory.
    pub fn remove_dir(&self, path: impl AsRef<Path>) -> Result<()> {
        self.remove(path.as_ref(), NodeKind::Directory)
    }

    /// Removes a directory and all that is in it. After an error, a part of that may be gone.
    pub fn remove_dir_all(&self, path: impl AsRef<Path>) -> Result<()> {
        self.on_name(path.as_ref(), |fs, parent, name| {
            // A tree that cannot be changed may have a cycle, so it is not entered.
            fs.commits.writer()?;
            let top = fs.lookup(parent.node, name)?;
            // A loop and not recursion: the depth of a tree is the image's to choose.
            let mut open = vec![(fs.held(top.id), top.name)];
            while let Some((directory, name)) = open.last() {
                let Some(child) = fs.next_child(directory.node, 0)? else {
                    fs.remove(fs.parent(directory.node)?, name.as_os_str(), NodeKind::Directory)?;
                    open.pop();
                    continue;
                };
                let held = fs.held(child.id);
                if fs.metadata(child.id)?.is_dir() {
                    open.push((held, child.name));
                } else {
                    fs.remove(directory.node, child.name.as_os_str(), NodeKind::File)?;
                }
            }
            Ok(())
        })
    }

    /// Renames a file or directory, replacing a file or an empty directory at `to`. The name `to`
    /// is never missing, not even after a crash. A change of case alone works too.
    pub fn rename(&self, from: impl AsRef<Path>, to: impl AsRef<Path>) -> Result<()> {
        self.rename_as(from.as_ref(), to.as_ref(), RenameMode::Replace)
    }

    /// Swaps two files or directories.
    pub fn exchange(&self, one: impl AsRef<Path>, other: impl AsRef<Path>) -> Result<()> {
        self.rename_as(one.as_ref(), other.as_ref(), RenameMode::Exchange)
    }

    /// Replaces the attributes. They are advice to programs: this library writes a read-only file.
    pub fn set_attributes(&self, path: impl AsRef<Path>, attributes: Attributes) -> Result<()> {
        self.on_node(path.as_ref(), |fs, held| fs.set_attributes(held.node, |_| attributes))
    }

    /// Sets times of a file or directory.
    pub fn set_times(&self, path: impl AsRef<Path>, times: FileTimes) -> Result<()> {
        self.on_node(path.as_ref(), |fs, held| fs.set_times(held.node, times))
    }

    /// The volume's label, if it has one.
    pub fn label(&self) -> Result<Option<String>> {
        self.filesystem().with(|driver| driver.label())
    }

    /// Sets the label, of up to 11 bytes in the code page. An empty one removes it.
    pub fn set_label(&self, label: &str) -> Result<()> {
        self.filesystem().change(|writer| writer.set_identity(Some(label), None))
    }

    /// The serial number, which volumes from before DOS 4 lack.
    pub fn serial(&self) -> Option<u64> {
        self.filesystem().properties().serial
    }

    /// Sets the serial number, and the label if one is given. This closes the volume, since
    /// [`serial`](Self::serial) is read only once.
    pub(crate) fn close_with_serial(self, serial: u32, label: Option<&str>) -> Result<()> {
        self.filesystem().change(|writer| writer.set_identity(label, Some(serial)))?;
        self.close()
    }

    /// How much the volume holds, and how much is free. The first call reads the whole FAT, or
    /// exFAT's bitmap.
    pub fn space(&self) -> Result<Space> {
        self.filesystem().space()
    }

    /// Whether changes are refused: by choice, or because of damage or a failed write.
    pub fn is_read_only(&self) -> bool {
        self.filesystem().check_writable().is_err()
    }

    /// Puts every change on the medium, and marks the volume clean.
    pub fn sync_all(&self) -> Result<()> {
        self.filesystem().commits.sync_all()
    }

    /// Does [`sync_all`](Self::sync_all), and lets go of the volume.
    pub fn close(self) -> Result<()> {
        self.sync_all()
    }

    pub(crate) fn rename_as(&self, from: &Path, to: &Path, mode: RenameMode) -> Result<()> {
        let fs = self.filesystem();
        let renamed = fs.resolve_parent(from).and_then(|(parent, name)| {
            let (new_parent, new_name) = fs.resolve_parent(to)?;
            fs.rename((parent.node, name), (new_parent.node, new_name), mode).map(drop)
        });
        renamed.map_err(|it| it.about(format_args!("{} to {}", from.display(), to.display())))
    }

    fn remove(&self, path: &Path, kind: NodeKind) -> Result<()> {
        self.on_name(path, |fs, parent, name| fs.remove(parent.node, name, kind))
    }

    fn on_node<T>(
        &self,
        path: &Path,
        call: impl FnOnce(&Filesystem, Held<'_>) -> Result<T>,
    ) -> Result<T> {
        let fs = self.filesystem();
        let outcome = fs.resolve(path, LastLink::Target).and_then(|held| call(fs, held));
        outcome.map_err(|error| error.about(path.display()))
    }

    fn on_entry<T>(
        &self,
        path: &Path,
        call: impl FnOnce(&Filesystem, Held<'_>) -> Result<T>,
    ) -> Result<T> {
        let fs = self.filesystem();
        let outcome = fs.resolve(path, LastLink::Itself).and_then(|held| call(fs, held));
        outcome.map_err(|error| error.about(path.display()))
    }

    pub(super) fn on_name<T>(
        &self,
        path: &Path,
        call: impl FnOnce(&Filesystem, Held<'_>, &OsStr) -> Result<T>,
    ) -> Result<T> {
        let fs = self.filesystem();
        let outcome = fs.resolve_parent(path).and_then(|(parent, name)| call(fs, parent, name));
        outcome.map_err(|error| error.about(path.display()))
    }
}
