//! The faults within one entry set. A set is kept whenever its Stream entry can be told, since that
//! is the only way to the file's data.

use std::ops::Range;

use zerocopy::transmute;

use super::tables::ExFatTables;
use crate::cluster::Cluster;
use crate::cluster::survey::{Content, DirectoryId, Item, ItemId, Survey, Trust};
use crate::error::Result;
use crate::formats::exfat::layout::entry::{
    Allocation, EntryType, FileEntry, NameEntry, RawEntry, StreamEntry,
};
use crate::formats::exfat::layout::name::MAX_NAME_UNITS;
use crate::formats::exfat::layout::records::MAX_DIRECTORY_SIZE;
use crate::formats::exfat::layout::set::{EntrySet, MAX_SET_SLOTS};
use crate::jobs::{FindingKind, Severity};

/// The set in an item's record. The survey has rebuilt any that was malformed.
pub(super) fn set_of(record: &[u8]) -> Option<EntrySet> {
    let (file, following) = record.as_chunks().0.split_first()?;
    EntrySet::parse(transmute!(*file), following).ok()
}

pub(super) fn content_of(Allocation { first, length, no_fat_chain }: Allocation) -> Content {
    Content { first: (first.0 != 0).then_some(first), size: Some(length), is_run: no_fat_chain }
}

/// All of a directory is valid, whatever `valid` is.
pub(super) fn set_content(set: &mut EntrySet, content: Content, valid: u64) {
    let (first, length) = (content.first.unwrap_or(Cluster(0)), content.size.unwrap_or(0));
    let valid = if set.is_directory() { length } else { valid };
    set.stream.set_allocation(Allocation { first, length, no_fat_chain: content.is_run }, valid);
}

/// Reads slots as a set, whatever their types and the count in the first one say.
fn read_by_position(entries: &[RawEntry]) -> Option<EntrySet> {
    let [file, stream, rest @ ..] = entries else { return None };
    let (mut file, mut stream): (FileEntry, StreamEntry) = (transmute!(*file), transmute!(*stream));
    (file.entry_type, stream.entry_type) = (EntryType::FILE, EntryType::STREAM);
    file.secondary_count = u8::try_from(entries.len() - 1).ok()?;
    let most = (rest.len() * NameEntry::UNITS).min(MAX_NAME_UNITS) as u8;
    stream.name_length = stream.name_length.max(1).min(most);
    let mut following = [&[transmute!(stream)], rest].concat();
    let names = usize::from(stream.name_length).div_ceil(NameEntry::UNITS);
    following
        .iter_mut()
        .skip(1)
        .take(names)
        .for_each(|entry: &mut RawEntry| entry[0] = EntryType::NAME.0);
    EntrySet::parse(file, &following).ok()
}

/// The set that some malformed slots were, if they were one. Its checksum can prove that.
pub(super) fn rebuild(entries: &[RawEntry]) -> Option<(EntrySet, Trust)> {
    let entries = &entries[..entries.len().min(MAX_SET_SLOTS)];
    let counted = entries.get(..usize::from(entries.first()?[1]) + 1).and_then(read_by_position);
    let has_type = |index: usize, wanted| entries.get(index).map(EntryType::of) == Some(wanted);
    let expected = [EntryType::FILE, EntryType::STREAM, EntryType::NAME];
    if (0..3).filter(|&index| has_type(index, expected[index])).count() < 2 {
        return None;
    }
    let mut set =
        counted.filter(EntrySet::has_valid_checksum).or_else(|| read_by_position(entries))?;
    if set.has_valid_checksum() {
        return Some((set, Trust::Sound));
    }
    // Without a checksum to say so, another entry is no part of the name.
    let named = (3..entries.len()).find(|&index| !has_type(index, EntryType::NAME));
    if let Some(end) = named.filter(|&end| end < 2 + set.names.len()) {
        set = read_by_position(&entries[..end])?;
    }
    // Junk that follows would pass for benign entries, as erased flash memory does with type FF.
    let vendors = [EntryType::VENDOR_EXTENSION, EntryType::VENDOR_ALLOCATION];
    set.extras.retain(|entry| vendors.contains(&entry.entry_type));
    has_type(0, EntryType::FILE).then_some((set, Trust::Doubtful))
}

impl Survey<ExFatTables> {
    /// Makes an item of a set. A run that leaves the volume casts doubt on the whole set.
    pub(super) fn add_set(
        &mut self,
        parent: DirectoryId,
        slots: Range<u32>,
        set: &EntrySet,
        mut trust: Trust,
    ) -> ItemId {
        let (geometry, allocation) = (&self.disk.geometry, set.stream.allocation());
        let end = allocation.first.0.saturating_add(geometry.clusters_for(allocation.length));
        if allocation.no_fat_chain && end > geometry.clusters().end {
            trust = Trust::Doubtful;
        }
        let created =
            u64::from(set.file.create_timestamp.get()) << 8 | u64::from(set.file.create_hundredths);
        let extra = set.extra_allocations().next().map(|it| it.first);
        let plain = Item::new(parent, slots, content_of(allocation), set.is_directory());
        self.add_item(Item { created, extra, trust, ..plain })
    }

    /// Checks the name's length and hash, and corrects `name` if the length is wrong.
    pub(super) fn check_name_fields(
        &mut self,
        id: ItemId,
        set: &EntrySet,
        name: &mut Vec<u16>,
    ) -> Result<()> {
        let (upcase, stored) = (&self.disk.upcase, set.stream.name_hash.get());
        let is_hashed = upcase.name_hash(name) == stored;
        let has_surplus = set.names.len() > name.len().div_ceil(NameEntry::UNITS);
        let last_entry = set.names.get(name.len() / NameEntry::UNITS);
        let is_padded = last_entry.is_none_or(|it| it.units[name.len() % NameEntry::UNITS] == 0);
        if is_hashed && !has_surplus && is_padded {
            return Ok(());
        }
        let units = set.names.iter().flat_map(|entry| entry.units.map(u16::from));
        let whole = Vec::from_iter(units.take_while(|&unit| unit != 0).take(MAX_NAME_UNITS));
        let is_length_wrong = !is_hashed
            && !whole.is_empty()
            && (upcase.name_hash(&whole) == stored || name.ends_with(&[0]));
        let (severity, text) = if is_length_wrong {
            let text = format!("its name has {} units, not {}", whole.len(), name.len());
            *name = whole;
            (Severity::Leftover, text)
        } else if !is_hashed {
            let hash = upcase.name_hash(name);
            (Severity::Leftover, format!("its name hash is {stored:#06X}, not {hash:#06X}"))
        } else if has_surplus {
            (Severity::Leftover, "it has more File Name entries than its name needs".to_owned())
        } else {
            (Severity::Note, "its name is not padded with zeros".to_owned())
        };
        let mut mended = set.clone();
        mended.rename(name, upcase)?;
        self.set_record(id, mended.to_bytes());
        self.report(id, severity.finding(FindingKind::BadEntrySet, text).mended_by("correct it"))
    }

    /// Checks that the two lengths agree with each other, and with the kind of the item.
    pub(super) fn check_lengths(&mut self, id: ItemId, set: &EntrySet) -> Result<()> {
        let stored @ Allocation { first, length, .. } = set.stream.allocation();
        let valid = set.stream.valid_data_length.get();
        let cluster_size = self.disk.geometry.cluster_size.into();
        let wanted = match set.is_directory() {
            true if first.0 == 0 => 0,
            true => length.min(MAX_DIRECTORY_SIZE).next_multiple_of(cluster_size),
            false => length,
        };
        let (severity, text) = if length == 0 && first.0 != 0 {
            (Severity::Leftover, format!("it is empty, but gives {first} as its first cluster"))
        } else if wanted == 0 && length > 0 {
            (Severity::Damage, format!("it is a directory of {length} bytes with no first cluster"))
        } else if length != wanted {
            (Severity::Leftover, format!("it is a directory of {length} bytes, not {wanted}"))
        } else if valid > length {
            (
                Severity::Leftover,
                format!("its valid length, {valid}, is more than its {length} bytes"),
            )
        } else if set.is_directory() && valid != length {
            (
                Severity::Note,
                format!("it is a directory of {length} bytes with a valid length of {valid}"),
            )
        } else if length == 0 && stored.no_fat_chain {
            (Severity::Note, "it is empty, but is marked as one run of clusters".to_owned())
        } else {
            return Ok(());
        };
        self.report(id, severity.finding(FindingKind::WrongSize, text).mended_by("correct it"))?;
        let mended =
            if wanted == 0 { Allocation::EMPTY } else { Allocation { length: wanted, ..stored } };
        self.set_content(id, content_of(mended))
    }
}
