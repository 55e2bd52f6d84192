//! Putting files of the host on their medium, with a few flushes however many they are.

use std::collections::hash_map::Entry;
use std::collections::{BTreeSet, HashMap};
use std::fs::File;
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use rustix::fs::{fstatfs, sync, syncfs};

/// Up to this many are flushed one by one, which does not wait for what other programs have written.
const FEW: usize = 16;

#[derive(Default)]
pub(crate) struct HostFlush {
    files: Vec<File>,
    /// They are opened at the flush, when their entries are final.
    folders: BTreeSet<PathBuf>,
    /// By its device, a file of each filesystem that is to be flushed as a whole.
    filesystems: HashMap<u64, File>,
}

impl HostFlush {
    /// Adds a file to which nothing more is written, or a directory.
    pub fn add(&mut self, file: File) -> io::Result<()> {
        if !self.filesystems.contains_key(&file.metadata()?.dev()) {
            self.files.push(file);
        }
        if self.files.len() <= FEW {
            return Ok(());
        }
        while let Some(file) = self.files.pop() {
            // Linux passes `syncfs` on to hardly any FUSE daemon.
            if fstatfs(&file)?.f_type == libc::FUSE_SUPER_MAGIC as rustix::fs::FsWord {
                file.sync_all()?;
            } else if let Entry::Vacant(entry) = self.filesystems.entry(file.metadata()?.dev()) {
                entry.insert(file);
            }
        }
        Ok(())
    }

    /// Adds the directory that holds the name `path`.
    pub fn add_name(&mut self, path: &Path) {
        self.folders.extend(path.parent().map(|folder| Path::new(".").join(folder)));
    }

    pub fn run(&mut self) -> io::Result<()> {
        let mut has_closed_folder = false;
        for folder in std::mem::take(&mut self.folders) {
            match File::open(folder) {
                Err(cause) if cause.kind() == io::ErrorKind::PermissionDenied => {
                    has_closed_folder = true;
                }
                folder => self.add(folder?)?,
            }
        }
        let Self { files, filesystems, .. } = std::mem::take(self);
        files.iter().try_for_each(File::sync_all)?;
        filesystems.values().try_for_each(syncfs)?;
        // A folder that may be written and not read cannot be flushed by itself.
        if has_closed_folder {
            sync();
        }
        Ok(())
    }
}
