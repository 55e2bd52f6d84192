//! Telling entries from other data. A set's checksum and its name's hash make that easy: junk passes
//! each only once in 65,536 times.

use crate::formats::exfat::layout::entry::{
    ALLOCATION_POSSIBLE, EntryType, NO_FAT_CHAIN, RawEntry,
};
use crate::formats::exfat::layout::records::{Kind, Records};
use crate::formats::exfat::layout::set::{EntrySet, MAX_SET_SLOTS};
use crate::formats::exfat::layout::upcase::UpcaseTable;

/// Whether a set's name and clusters belong together.
///
/// A driver may work out the checksum anew when it deletes a set. The hash is then still right.
pub(super) fn is_plausible(set: &EntrySet, upcase: &UpcaseTable) -> bool {
    set.has_valid_checksum() || set.stream.name_hash == upcase.name_hash(&set.name_units())
}

/// A stricter test than [`holds_slots`], for a sector that nothing vouches for. One slot of junk can
/// pass for an entry, and the first byte of the next for an end mark.
pub(super) fn is_directory_sector(sector: &[u8]) -> bool {
    let is_end = |slot: &&RawEntry| EntryType::of(slot) == EntryType::END;
    let is_blank = |slot: &RawEntry| slot[1..].iter().all(|&byte| byte == 0);
    let slots = sector.as_chunks().0;
    // Text and tables of numbers can be a row of unused File Name entries, and nothing else.
    let has_several_types = || slots.iter().any(|slot| slot[0] != sector[0]);
    EntryType(sector[0]) != EntryType::END
        && holds_slots(sector)
        && slots.iter().find(is_end).is_none_or(is_blank)
        && has_several_types()
}

/// Whether all slots of `head` before any end mark have a type that directories hold.
pub(super) fn holds_slots(head: &[u8]) -> bool {
    let is_usual = |slot: &RawEntry| match EntryType::of(slot).restored() {
        EntryType::FILE => slot[1] >= 2,
        EntryType::BITMAP | EntryType::UPCASE | EntryType::LABEL => true,
        EntryType::GUID | EntryType::TEXFAT_PADDING => true,
        // These are letters too once they are deleted, but in text no flags follow them.
        EntryType::STREAM
        | EntryType::NAME
        | EntryType::VENDOR_EXTENSION
        | EntryType::VENDOR_ALLOCATION => slot[1] & !(ALLOCATION_POSSIBLE | NO_FAT_CHAIN) == 0,
        _ => false,
    };
    head.as_chunks().0.iter().take_while(|it| EntryType::of(it) != EntryType::END).all(is_usual)
}

/// The last slots of a directory's `bytes`, if they start a set and are too few for it.
pub(super) fn unfinished_set(bytes: &[u8]) -> Option<&[u8]> {
    let slots: &[RawEntry] = bytes.as_chunks().0;
    let mut last_slots = slots.iter().rev().take(MAX_SET_SLOTS);
    let secondaries = last_slots.position(|slot| !EntryType::of(slot).is_secondary())?;
    let set = &slots[slots.len() - 1 - secondaries..];
    let is_file = EntryType::of(&set[0]).restored() == EntryType::FILE;
    (is_file && usize::from(set[0][1]) > secondaries).then_some(set.as_flattened())
}

/// Whether `head` has the rest of the `unfinished` set, as its checksum shows.
pub(super) fn finishes(unfinished: &[u8], head: &[u8]) -> bool {
    match Records::new(&[unfinished, head].concat()).next().map(|record| record.kind) {
        Some(Kind::Set(set) | Kind::Deleted(set)) => set.has_valid_checksum(),
        _ => false,
    }
}
