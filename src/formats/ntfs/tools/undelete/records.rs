//! The files that a search finds, and joining the records of deleted ones.

use std::collections::BTreeMap;
use std::collections::hash_map::Entry;

use foldhash::HashMap;

use crate::formats::ntfs::file::File;
use crate::formats::ntfs::layout::record::Record;
use crate::formats::ntfs::layout::reference::{RecordNumber, Reference};
use crate::formats::ntfs::mft::Mft;

/// A file as others refer to it: its record, and the sequence number that it had while it existed.
pub(super) type Identity = (RecordNumber, u16);

pub(super) fn identity_of(reference: Reference) -> Identity {
    (reference.number(), reference.sequence())
}

/// After a format, a live file can have the identity of one from before.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Key {
    pub identity: Identity,
    pub is_live: bool,
}

impl Key {
    pub fn of_live(file: &File) -> Self {
        Self { identity: (file.number, file.sequence), is_live: true }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Origin {
    Deleted,
    /// It is in use, but the driver cannot get to it.
    Unreachable,
    /// It is in a recycle bin, or below a directory that is.
    Recycled,
}

pub(super) struct Found {
    pub file: File,
    pub origin: Origin,
    /// The byte of the volume where its record is.
    pub offset: u64,
}

impl Found {
    pub fn live(mft: &Mft, file: File, origin: Origin) -> (Key, Self) {
        let offset = mft.offset_of(file.number, 0).unwrap_or(0);
        (Key::of_live(&file), Self { file, origin, offset })
    }
}

/// A record with neither a name nor content has nothing to give back.
pub(super) fn is_worth_finding(file: &File) -> bool {
    !file.is_metadata() && (!file.names.is_empty() || file.data().is_some_and(|data| data.size > 0))
}

/// Records that belong to no file now.
#[derive(Default)]
pub(super) struct Records {
    /// With the byte of the volume where each is.
    bases: HashMap<Identity, (u64, Record)>,
    /// By their base record.
    extensions: HashMap<Identity, Vec<Record>>,
}

impl Records {
    pub fn add(&mut self, offset: u64, mut record: Record) {
        record.shrink();
        if let Some(base) = record.base() {
            return self
                .extensions
                .entry((base.number(), base.sequence()))
                .or_default()
                .push(record);
        }
        // Freeing a record has raised its sequence number.
        let sequence = record.sequence().wrapping_sub((!record.is_in_use()).into());
        match self.bases.entry((record.number, sequence)) {
            // Free space can hold several copies of a record, of which the latest counts.
            Entry::Occupied(known) if known.get().1.header.lsn >= record.header.lsn => {}
            entry => drop(entry.insert_entry((offset, record))),
        }
    }

    pub fn into_files(mut self, mft: &Mft) -> BTreeMap<Key, Found> {
        let geometry = &mft.disk.geometry;
        let file_of = |(identity, (offset, base)): (Identity, (u64, Record))| {
            let extensions = self.extensions.remove(&identity).unwrap_or_default();
            let file = File::join(&base, &extensions, geometry)
                .or_else(|_| File::join(&base, &[], geometry));
            let file = file.ok().filter(is_worth_finding)?;
            // A scan also finds old copies of the records of files that exist.
            let is_alive = mft.file(file.number).is_ok_and(|live| {
                live.sequence == identity.1
                    && live.standard.times.creation_time == file.standard.times.creation_time
            });
            let found = Found { file, origin: Origin::Deleted, offset };
            (!is_alive).then_some((Key { identity, is_live: false }, found))
        };
        self.bases.into_iter().filter_map(file_of).collect()
    }
}
