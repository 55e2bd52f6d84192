//! The index of one directory: its entries by slot and by name, and its vacant slots.
//!
//! An entry keeps the slot that it is filed under, so that is a stable position for a listing.
//! Within one plan, new entries are written before old ones go. So the slots and names of a removed
//! entry are *retired*: until the plan with the removal is closed, they can be used again only
//! together, by overwriting its record.

use std::collections::{BTreeMap, BTreeSet};
use std::hash::{BuildHasher, Hash};
use std::ops::Range;
use std::sync::{Arc, LazyLock};

use foldhash::HashSet;
use foldhash::quality::RandomState;

use super::entry::StoredEntry;
use crate::cluster::range_set::RangeSet;
use crate::cluster::slot::{SLOTS_PER_SECTOR, Slot};
use crate::driver::NodeId;
use crate::error::{Error, Result};

pub(crate) struct Entry<E> {
    /// The number that its node has, or would have.
    pub id: NodeId,
    pub name: Arc<str>,
    pub stored: E,
    /// All the slots of its record.
    pub slots: Range<u32>,
}

/// A stored entry that the open plan removes.
pub(super) struct Removed<E> {
    pub entry: Entry<E>,
    /// Where its record is on the volume.
    pub spans: Vec<Range<u64>>,
}

/// The hash of a name. Entries are filed under their exact name, and their folded name and alias.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
struct NameHash(u64);

impl NameHash {
    fn of(value: impl Hash) -> Self {
        static HASHER: LazyLock<RandomState> = LazyLock::new(RandomState::default);
        Self(HASHER.hash_one(value))
    }

    fn exact(name: &str) -> Self {
        Self::of((true, name))
    }
}

pub(crate) struct DirectoryIndex<E: StoredEntry> {
    rules: E::Rules,
    entries: BTreeMap<Slot, Entry<E>>,
    by_name: BTreeSet<(NameHash, Slot)>,
    vacant: RangeSet,
    /// No gap before this slot is this long, which spares the next search the same small gaps.
    no_gap: (u32, u32),
    /// By their exact names.
    removed: BTreeMap<Arc<str>, Removed<E>>,
    retired_names: HashSet<NameHash>,
    retired_slots: RangeSet,
    pub capacity: u32,
    /// The slot of the end mark.
    pub end: u32,
    /// Where the end mark is once the closed plans are written.
    pub planned_end: u32,
    pub subdirectories: u32,
    pub others: E::Others,
    /// Whether it has records that are not in the index, but may be someone's file.
    pub has_unlisted: bool,
    /// Whether it had the record of a deleted file when it was read.
    pub has_deleted: bool,
    /// Whether it shows some entry under a made-up name, since its own is there twice.
    pub has_duplicates: bool,
    /// Why the rest of the directory cannot be read, if the index has only a part of it.
    pub unreadable_rest: Option<Error>,
    /// Why a listing lacks a record that was read. Unlike the last, this stands in no change's way.
    pub omission: Option<Error>,
    /// A sign of lost entries that a sound volume can have too: see [`super::omissions`].
    pub suspicion: Option<String>,
    /// Whether nobody has looked yet at what the disk has behind the end mark.
    pub(super) may_hide_entries: bool,
    /// The slots that it had when it was loaded, and whose sectors have not been read.
    pub(super) unread: Range<u32>,
}

impl<E: StoredEntry> DirectoryIndex<E> {
    /// An index of `capacity` slots, which its format then fills and [ends](Self::end_at).
    pub fn new(capacity: u32, rules: E::Rules) -> Self {
        Self {
            rules,
            entries: BTreeMap::new(),
            by_name: BTreeSet::new(),
            vacant: RangeSet::default(),
            no_gap: (0, 0),
            retired_names: HashSet::default(),
            retired_slots: RangeSet::default(),
            removed: BTreeMap::new(),
            capacity,
            end: 0,
            planned_end: 0,
            subdirectories: 0,
            others: E::Others::default(),
            has_unlisted: false,
            has_deleted: false,
            has_duplicates: false,
            unreadable_rest: None,
            omission: None,
            suspicion: None,
            may_hide_entries: false,
            unread: 0..0,
        }
    }

    /// Notes where the end mark is on disk.
    pub fn end_at(&mut self, end: u32) {
        (self.end, self.planned_end) = (end, end);
        self.vacate(end..self.capacity);
    }

    /// Fails if the directory may have more entries than the index has.
    pub fn check_whole(&self) -> Result<()> {
        self.unreadable_rest.as_ref().map_or(Ok(()), |error| Err(error.duplicate()))
    }

    pub fn is_empty(&self) -> bool {
        self.entries.is_empty() && !self.has_unlisted
    }

    pub fn get(&self, slot: Slot) -> Option<&Entry<E>> {
        self.entries.get(&slot)
    }

    /// For changes that leave the names alone.
    pub fn get_mut(&mut self, slot: Slot) -> Option<&mut Entry<E>> {
        self.entries.get_mut(&slot)
    }

    /// The first entry in or after `slot`.
    pub fn next_from(&self, slot: Slot) -> Option<Slot> {
        self.entries.range(slot..).next().map(|(&slot, _)| slot)
    }

    /// Finds an entry by its name or its alias, in any case. The exact spelling wins.
    pub fn find(&self, name: &str) -> Option<Slot> {
        self.find_exact(name).or_else(|| self.find_folded(&E::fold(name, &self.rules), None))
    }

    pub fn find_exact(&self, name: &str) -> Option<Slot> {
        self.find_under(NameHash::exact(name), |_, entry| &*entry.name == name)
    }

    /// Finds an entry other than `except` whose folded name or alias is `folded`.
    pub fn find_folded(&self, folded: &str, except: Option<Slot>) -> Option<Slot> {
        self.find_under(NameHash::of(folded), |slot, entry| {
            let is_alias = || entry.stored.folded_alias(&self.rules).is_some_and(|it| it == folded);
            Some(slot) != except && (is_alias() || E::fold(&entry.name, &self.rules) == folded)
        })
    }

    /// `name`, made longer until no entry shows the same, so that each of them can be reached.
    pub fn unused_spelling(&self, name: &str, slot: Slot) -> String {
        let mut name = format!("{name}~{}", slot.0);
        while self.find_exact(&name).is_some() {
            name.push('~');
        }
        name
    }

    fn find_under(&self, key: NameHash, matches: impl Fn(Slot, &Entry<E>) -> bool) -> Option<Slot> {
        let filed = self.by_name.range((key, Slot(0))..).take_while(|(it, _)| *it == key);
        filed
            .map(|&(_, slot)| slot)
            .find(|&slot| self.get(slot).is_some_and(|it| matches(slot, it)))
    }

    fn keys(&self, name: &str, stored: &E) -> [NameHash; 3] {
        let folded = NameHash::of(E::fold(name, &self.rules));
        [
            NameHash::exact(name),
            folded,
            stored.folded_alias(&self.rules).map_or(folded, NameHash::of),
        ]
    }

    /// Files an entry whose slots have been taken for it.
    pub fn insert(&mut self, entry: Entry<E>) {
        let slot = E::main_slot(&entry.slots);
        self.by_name.extend(self.keys(&entry.name, &entry.stored).map(|key| (key, slot)));
        self.subdirectories += u32::from(entry.stored.is_directory());
        self.entries.insert(slot, entry);
    }

    /// Takes an entry out. One that is stored, at `spans`, is retired.
    pub fn remove(&mut self, slot: Slot, spans: Option<Vec<Range<u64>>>) -> Option<E> {
        let entry = self.entries.remove(&slot)?;
        let (keys, stored) = (self.keys(&entry.name, &entry.stored), entry.stored.clone());
        for key in keys {
            self.by_name.remove(&(key, slot));
        }
        self.subdirectories -= u32::from(stored.is_directory());
        // An entry whose record was moved has kept the slot that it is filed under.
        if !entry.slots.contains(&slot.0) {
            self.retire_slots(slot.0..slot.0 + 1);
        }
        if let Some(spans) = spans {
            self.retired_names.extend(keys);
            self.retire_slots(entry.slots.clone());
            self.removed.insert(entry.name.clone(), Removed { entry, spans });
        } else {
            self.vacate(entry.slots);
        }
        Some(stored)
    }

    /// The stored entry of exactly this name that the open plan removes.
    pub fn removed(&self, name: &str) -> Option<&Entry<E>> {
        self.removed.get(name).map(|removed| &removed.entry)
    }

    /// Files `entry` in the record of the removed one of its name, which then stays.
    pub fn overwrite_removed(&mut self, entry: Entry<E>) {
        self.removed.remove(&entry.name);
        self.retired_slots.remove(entry.slots.clone());
        self.insert(entry);
    }

    pub fn retire_slots(&mut self, slots: Range<u32>) {
        self.retired_slots.insert(slots);
    }

    pub fn retired_slot_count(&self) -> u32 {
        self.retired_slots.count()
    }

    /// Whether a name or an alias, which is `folded`, is that of a removed entry.
    pub fn is_retired(&self, folded: &str) -> bool {
        !self.retired_names.is_empty() && self.retired_names.contains(&NameHash::of(folded))
    }

    /// All changes so far are in a closed plan, so what was retired can be used again. Returns the
    /// records that this plan has to remove.
    pub(super) fn plan_closed(&mut self) -> impl Iterator<Item = Removed<E>> + use<E> {
        self.planned_end = self.end;
        self.retired_names = HashSet::default();
        std::mem::take(&mut self.retired_slots).ranges_from(0).for_each(|it| self.vacate(it));
        std::mem::take(&mut self.removed).into_values()
    }

    /// Takes the first `count` vacant slots in a row.
    pub fn take_slots(&mut self, count: u32) -> Option<Range<u32>> {
        let (before, length) = self.no_gap;
        let from = if count >= length { before } else { 0 };
        let fitting = |gap: Range<u32>| {
            Some(Self::first_start(gap.start, count)).filter(|start| start + count <= gap.end)
        };
        let start = self.vacant.ranges_from(from).find_map(fitting)?;
        self.no_gap = (start, count);
        self.vacant.remove(start..start + count);
        self.end = self.end.max(start + count);
        Some(start..start + count)
    }

    /// How many more slots the directory needs to have `count` in a row at its end.
    pub fn slots_missing_for(&self, count: u32) -> u32 {
        let last_gap = self.vacant.last_range().filter(|gap| gap.end == self.capacity);
        let start = Self::first_start(last_gap.map_or(self.capacity, |gap| gap.start), count);
        (start + count).saturating_sub(self.capacity).max(1)
    }

    pub fn grow(&mut self, slots: u32) {
        self.vacate(self.capacity..self.capacity + slots);
        self.capacity += slots;
    }

    pub fn vacate(&mut self, slots: Range<u32>) {
        let (before, length) = self.no_gap;
        // A gap that was too short may now reach through these slots.
        self.no_gap.0 = before.min(slots.start.saturating_sub(length));
        self.vacant.insert(slots);
    }

    /// The first slot from `slot` on where a record of `count` slots may start.
    fn first_start(slot: u32, count: u32) -> u32 {
        let leaves_sector = slot % SLOTS_PER_SECTOR + count > SLOTS_PER_SECTOR;
        if E::STAYS_IN_SECTOR && leaves_sector {
            slot.next_multiple_of(SLOTS_PER_SECTOR)
        } else {
            slot
        }
    }
}
