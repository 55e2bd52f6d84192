//! Giving the names of one file on a volume one file on the host too, as `cp -a` does.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use super::item::{FileId, Item};

#[derive(Default)]
pub(super) struct HardLinks {
    /// The first copy of each source with several names, and the paths that it has or will have.
    copies: HashMap<FileId, (FileId, [PathBuf; 2])>,
    /// The source of each of those copies.
    sources: HashMap<FileId, FileId>,
}

impl HardLinks {
    /// Notes that `item` has been copied to `path`, which may yet be renamed to `last_path`.
    pub fn add(&mut self, item: &Item, path: &Path, last_path: &Path) {
        if matches!(item, Item::Volume(_, metadata) if metadata.nlink() > 1)
            && let Ok(copy) = path.symlink_metadata()
        {
            self.sources.insert(FileId::of(&copy), item.file_id());
            self.copies
                .insert(item.file_id(), (FileId::of(&copy), [path.into(), last_path.into()]));
        }
    }

    /// Notes that `old` is about to be replaced, so that its path will lead to other bytes.
    pub fn remove(&mut self, old: &Item) {
        self.sources.remove(&old.file_id()).and_then(|source| self.copies.remove(&source));
    }

    /// Makes `path` another name of the copy of `item`. Returns false if there is no copy yet, or
    /// if the host cannot link to it.
    pub fn link(&self, item: &Item, path: &Path) -> bool {
        let Some((id, paths)) = self.copies.get(&item.file_id()) else { return false };
        let is_copy = |it: &&PathBuf| it.symlink_metadata().is_ok_and(|it| FileId::of(&it) == *id);
        paths.iter().find(is_copy).is_some_and(|copy| std::fs::hard_link(copy, path).is_ok())
    }
}
