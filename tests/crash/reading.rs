//! What the tests' own readers find on a volume.

use std::collections::BTreeSet;

/// Those after `Twins` are allowed only where a call excuses them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Leftover {
    DirtyFlag,
    LostClusters,
    LongChain,
    StaleFsInfo,
    StalePercentInUse,
    FatsDiffer,
    /// Long-name slots with no entry, or secondary entries with no File entry.
    OrphanedSlots,
    /// An entry set whose File entry ends a sector, and the copy that is to take its place.
    MovedSet,
    /// One chain under two entries.
    Twins,
    /// One name on two entries.
    DuplicateName,
    /// Half of a link, in the straddling FAT12 entry of a file's last cluster.
    TornLink,
    /// A wrong checksum, in a set whose File and Stream entries are in different sectors.
    TornSet,
    /// A `..` that leads to a lost cluster.
    StaleDotDot,
    /// The backup boot sector has another root cluster or another layout.
    StaleBackup,
    /// The chain of the bitmap goes on past its length.
    LongBitmap,
    /// The main boot region of exFAT has a wrong checksum, and the backup a right one.
    TornBootRegion,
    /// An entry that makes no sense, and that the reading has left out.
    Spoiled,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Content {
    File(Vec<u8>),
    Directory(Vec<Entry>),
}

#[derive(Clone, Debug, PartialEq)]
pub struct Entry {
    pub name: String,
    /// Where its slots are in the image. On FAT, the last is the short entry.
    pub slots: Vec<usize>,
    pub chain: Vec<usize>,
    pub no_fat_chain: bool,
    /// Whether its ValidDataLength is below its DataLength.
    pub has_unwritten_bytes: bool,
    pub content: Content,
}

pub struct Reading {
    pub root: Vec<Entry>,
    pub leftovers: BTreeSet<Leftover>,
}

/// Each entry of a tree, with its path.
pub fn flatten(entries: &[Entry]) -> Vec<(String, &Entry)> {
    let mut all = Vec::new();
    for entry in entries {
        all.push((format!("/{}", entry.name), entry));
        if let Content::Directory(children) = &entry.content {
            let below = flatten(children).into_iter();
            all.extend(below.map(|(path, child)| (format!("/{}{path}", entry.name), child)));
        }
    }
    all
}
