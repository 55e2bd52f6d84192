//! Telling a rename from a deletion. A rename leaves a deleted entry too, but its file lives on.

use std::collections::{HashMap, HashSet};

use crate::cluster::run::Cluster;
use crate::cluster::timestamp::Stamp;

/// What an entry says of its file, apart from the name.
#[derive(Clone, Copy, Default)]
pub(crate) struct Identity {
    pub first_cluster: Option<Cluster>,
    pub size: u64,
    pub is_directory: bool,
    pub created: Stamp,
    pub modified: Stamp,
}

/// A date, a time and its hundredths as stored. Later times compare as greater.
pub(crate) type CreationTime = (u16, u16, u8);

impl Identity {
    /// When the entry was made, as well as that is known. Old systems record only changes.
    pub fn creation_time(&self) -> CreationTime {
        let stamp = if self.created.date == 0 { self.modified } else { self.created };
        (stamp.date, stamp.time, stamp.hundredths)
    }

    /// The latest time at which its content can have been written.
    pub fn written(&self) -> CreationTime {
        // The time of a change is rounded down to two seconds.
        self.creation_time().max((self.modified.date, self.modified.time, u8::MAX))
    }

    /// Whether a live entry with the same first cluster is for the same file.
    fn is_same(&self, live: &Self) -> bool {
        let same_size = self.size == live.size || live.is_directory;
        let same_time = self.modified == live.modified;
        // Without hundredths, a new file that took the cluster at once seems to be as old.
        let is_successor = self.created.hundredths == 0 && same_time && !same_size;
        // Some systems give the new entry a new time of creation.
        let is_unchanged = same_size && same_time;
        self.is_directory == live.is_directory
            && (is_unchanged || (self.creation_time() == live.creation_time() && !is_successor))
    }

    /// Linux updates an entry late, so a file that is written and renamed at once leaves its old
    /// entry as it was made: empty. Only a time with hundredths is fine enough to know that file by.
    fn is_as_made(&self) -> bool {
        let Self { created, modified, .. } = self;
        created.hundredths != 0 && (modified.date, modified.time) == (created.date, created.time)
    }
}

/// The live entries of a volume.
#[derive(Default)]
pub(super) struct LiveEntries {
    by_cluster: HashMap<Cluster, Identity>,
    /// An empty file has only its time of creation to be known by.
    empty_files: HashSet<CreationTime>,
    /// The times of creation of all other files.
    others: HashSet<CreationTime>,
}

impl LiveEntries {
    pub fn add(&mut self, entry: Identity) {
        match entry.first_cluster {
            Some(first) => {
                self.by_cluster.insert(first, entry);
                self.others.extend((!entry.is_directory).then(|| entry.creation_time()));
            }
            None => drop(self.empty_files.insert(entry.creation_time())),
        }
    }

    /// Whether the file or directory of a deleted entry is there under another name.
    pub fn has(&self, deleted: &Identity) -> bool {
        match deleted.first_cluster {
            Some(first) => self.by_cluster.get(&first).is_some_and(|live| deleted.is_same(live)),
            None if deleted.size != 0 => false,
            None => {
                let created = deleted.creation_time();
                self.empty_files.contains(&created)
                    || (deleted.is_as_made() && self.others.contains(&created))
            }
        }
    }
}
