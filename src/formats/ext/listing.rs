//! Listing a directory, and knowing at the end whether that was all.
//!
//! A position is the byte of the directory where the next entry may start. What cannot be read is
//! passed over, so that it costs only its own names, and the listing then ends in its error, so
//! that nobody takes the rest for the whole.

use foldhash::HashSet;

use super::content::refuse_encrypted;
use super::directory::{Directory, Listed};
use super::layout::entry::{Entry, Header};
use super::layout::units::InodeNumber;
use crate::device::counted;
use crate::error::{Result, damaged};

/// Entries start at multiples of four, so this bit of a position is free.
const DAMAGE_WAS_PASSED: u64 = 1;

impl Directory<'_> {
    /// The first entry from `position` on, but for `.` and `..`.
    pub fn next(&self, position: u64) -> Result<Option<Listed>> {
        refuse_encrypted(self.inode)?;
        let mut mark = position & DAMAGE_WAS_PASSED;
        if let Some(found) = self.scan(position - mark, |_| true, |_| mark = DAMAGE_WAS_PASSED) {
            return Ok(Some(Listed { next_position: found.next_position | mark, ..found }));
        }
        self.check_whole()?;
        // A failing device may give at the second try what it refused at the first.
        if mark == 0 { Ok(None) } else { Err(self.flaw("a part of it could not be read")) }
    }

    /// Fails if any sign says that names are missing. Without checksums, an entry that damage has
    /// taken looks like one that was removed, and only the counts elsewhere tell.
    pub fn check_whole(&self) -> Result<()> {
        let (mut names, mut twice) = (HashSet::<Box<[u8]>>::default(), None);
        let mut subdirectories = 0;
        self.find(|entry| {
            subdirectories += u64::from(entry.header.file_type == Header::DIRECTORY);
            if !names.insert(entry.name.into()) {
                twice.get_or_insert_with(|| entry.name.escape_ascii().to_string());
            }
            false
        })?;
        if let Some(name) = twice {
            return Err(self.flaw(format!("it has the name \"{name}\" twice")));
        }
        self.check_link_count(subdirectories)?;
        let is_bare = names.iter().all(|name| **name == *b"lost+found");
        if is_bare && self.inode.number == InodeNumber::ROOT {
            self.check_empty_root()
        } else {
            Ok(())
        }
    }

    /// The `..` of each subdirectory is a link, as are `.` and the directory's own name.
    fn check_link_count(&self, mut found: u64) -> Result<()> {
        let expected = u64::from(self.inode.fields.i_links_count.get()).saturating_sub(2);
        if found < expected {
            // Entries need not have a type, and then the i-nodes are asked.
            let may_be_one =
                |it: &Entry| self.disk.inode(it.inode()).map_or(true, |it| it.is_directory());
            found = 0;
            self.find(|entry| {
                found += u64::from(may_be_one(entry));
                false
            })?;
        }
        if found >= expected {
            return Ok(());
        }
        let noun = if expected == 1 { "subdirectory" } else { "subdirectories" };
        Err(self.flaw(format!("its link count promises {expected} {noun}, and it lists {found}")))
    }

    /// For a root that has at most `lost+found`.
    fn check_empty_root(&self) -> Result<()> {
        let mut lost = self.disk.file_count().unwrap_or(0);
        if let Some(entry) = self.find(|_| true)? {
            let inode = self.disk.inode(entry.inode)?;
            let inner = Directory::open(self.disk, self.parts, &inode);
            let is_empty = matches!(inner.and_then(|it| it.find(|_| true)), Ok(None));
            lost = if is_empty { lost.saturating_sub(1) } else { 0 };
        }
        if lost == 0 {
            return Ok(());
        }
        let flaw =
            format!("the root has no files, although the volume counts {}", counted(lost, "file"));
        Err(damaged(flaw).with_advice("only `userfat rescue` can reach them"))
    }
}
