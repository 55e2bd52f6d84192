//! The files and directories that a survey meets.

use std::ops::Range;

use crate::cluster::extents::Extents;
use crate::cluster::run::Cluster;

pub(crate) type ItemId = usize;
pub(crate) type DirectoryId = usize;

/// The root is the first of both the items and the directories.
pub(crate) const ROOT: usize = 0;

/// Where a record says that its bytes are. Nothing in it has been checked.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Content {
    pub first: Option<Cluster>,
    /// `None` for a directory that ends where its chain does: the root, and any on FAT.
    pub size: Option<u64>,
    /// Whether its clusters lie in a row and the FAT says nothing of them.
    pub is_run: bool,
}

impl Content {
    /// What stands for `extents`. Where the format allows it, a single run needs no chain.
    pub fn of(extents: &Extents, size: u64, may_be_run: bool) -> Self {
        Self {
            first: extents.first(),
            size: Some(size),
            is_run: may_be_run && extents.runs().len() == 1,
        }
    }

    pub fn chain_from(first: Option<Cluster>) -> Self {
        Self { first, size: None, is_run: false }
    }
}

/// How far the values in a record can be believed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Trust {
    Sound,
    /// A crash came between the writes of its two sectors. Its checksum is wrong, but each half is
    /// either the old one or the new.
    Torn,
    /// Any of its values may be wrong, so it gets only clusters that no sound record leads to.
    Doubtful,
}

/// A file or a directory. To save memory, the rest of its record is read again when it is needed.
#[derive(Clone)]
pub(crate) struct Item {
    pub parent: DirectoryId,
    /// This is empty for the root and for the top of a lost tree, which have no record.
    pub slots: Range<u32>,
    pub content: Content,
    /// The time of creation as it is stored, which no rename changes. It is 0 if there is none.
    pub created: u64,
    /// The first cluster that its record owns besides its content, as a vendor's entry may.
    pub extra: Option<Cluster>,
    pub trust: Trust,
    pub is_directory: bool,
    /// Whether its record lies behind an end mark, so that it yields to one that shows.
    pub was_hidden: bool,
    pub is_removed: bool,
}

impl Item {
    pub fn new(
        parent: DirectoryId,
        slots: Range<u32>,
        content: Content,
        is_directory: bool,
    ) -> Self {
        let (trust, was_hidden, is_removed) = (Trust::Sound, false, false);
        Self {
            parent,
            slots,
            content,
            created: 0,
            extra: None,
            trust,
            is_directory,
            was_hidden,
            is_removed,
        }
    }
}

/// A directory that has been walked. `N` is what its format notes of it.
#[derive(Default)]
pub(crate) struct Listing<N> {
    /// The record that names it. If there are two, this is the one that stays.
    pub item: ItemId,
    pub extents: Extents,
    pub items: Range<ItemId>,
    /// The slot of its end mark.
    pub end: u32,
    /// Whether the cluster with the end mark has other slots than end marks behind it.
    pub has_slots_behind_end: bool,
    /// Whether a name in it is illegal, or two of them may be the same.
    pub has_suspect_names: bool,
    pub notes: N,
}

/// A sound record among slots that are not known to be a live directory's.
pub(crate) struct Listed {
    pub slots: Range<u32>,
    pub content: Content,
}

/// What the bytes of a cluster look like, read as slots.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Likeness {
    /// They open with a `.` that leads to this very cluster.
    Start,
    Entries,
    /// Blank, or too little to tell.
    Unclear,
    OtherData,
}

/// A file that runs into clusters which have another owner.
pub(crate) struct SharedFile {
    pub id: ItemId,
    pub own: Extents,
    /// The rest of what it reads.
    pub shared: Extents,
}

/// Clusters that are in use, and that no live entry leads to.
#[derive(Clone)]
pub(crate) struct LostChain {
    pub extents: Extents,
    /// For a directory, the number of entries in its tree.
    pub entries: Option<u64>,
    /// The clusters with another owner that it leads on to, and gets a copy of.
    pub shared: Extents,
}

impl LostChain {
    pub fn of_file(extents: Extents) -> Self {
        Self { extents, entries: None, shared: Extents::default() }
    }

    pub fn is_directory(&self) -> bool {
        self.entries.is_some()
    }
}
