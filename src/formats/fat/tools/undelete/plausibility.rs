//! Telling entries from junk. An unused slot may hold the deleted mark before zeros or noise, and
//! a free cluster may hold anything.
//!
//! A live entry is listed whatever its fields hold, so no single field disqualifies a deleted one.
//! Junk gives itself away by being odd in several.

use super::names::{has_long_name, is_name_byte};
use crate::cluster::{Heap, SLOT_SIZE, Stamp};
use crate::driver::Attributes;
use crate::formats::fat::layout::entry::ShortEntry;
use crate::formats::fat::layout::records::{Kind, MAX_SLOTS, Record, Records};
use crate::formats::fat::layout::table::FatType;

/// Whether the record can have been that of a file or directory.
pub(super) fn is_plausible(record: &Record<'_>, fat_type: FatType, heap: &Heap) -> bool {
    let entry = &record.entry;
    let is_unused = entry.name.0[1..].iter().all(|&byte| byte == 0) && !is_dated(entry);
    !is_unused
        && !entry.attributes().contains(Attributes::LABEL)
        && (odd_fields(entry, fat_type, heap) <= 1 || has_long_name(record))
}

/// Whether a cluster that starts with `head` holds slots, and is not a directory's first. Nothing
/// else vouches for the cluster, so at least half of its entries must be odd in no way.
pub(super) fn holds_slots(head: &[u8], fat_type: FatType, heap: &Heap) -> bool {
    let is_sound = |record: Record<'_>| {
        let has_entry = match record.kind {
            Kind::Orphans => true,
            Kind::Deleted | Kind::Named => is_plausible(&record, fat_type, heap),
            Kind::Label => record.entry.first_cluster(fat_type).is_none() && record.entry.size == 0,
            Kind::Dot | Kind::DotDot => false,
        };
        has_entry && record.long_slots().iter().all(|it| it.kind == 0 && it.cluster == 0)
    };
    let entries =
        || Records::new(head).filter(|it| !matches!(it.kind, Kind::Orphans | Kind::Label));
    let is_odd = |it: &Record<'_>| odd_fields(&it.entry, fat_type, heap) > 0 && !has_long_name(it);
    Records::new(head).next().is_some()
        && Records::new(head).all(is_sound)
        && 2 * entries().filter(is_odd).count() <= entries().count()
}

/// A stricter test, for when no directory is known to lack a cluster. The last few bytes of a text
/// file can pass for one entry, but not for one with a date or a long name.
pub(super) fn is_directory_sector(sector: &[u8], fat_type: FatType, heap: &Heap) -> bool {
    // Two bytes of each of the first two slots rule out nearly all other data.
    let is_usual = |slot: &[u8]| slot[11] < 0x40 && slot[12] & !ShortEntry::CASE_FLAGS == 0;
    if !sector.chunks(SLOT_SIZE).take(2).all(is_usual) || !holds_slots(sector, fat_type, heap) {
        return false;
    }
    let is_convincing = |record: Record<'_>| match record.kind {
        Kind::Orphans => record.bytes.len() > 1,
        _ if has_long_name(&record) => true,
        _ => {
            let entry = &record.entry;
            odd_fields(entry, fat_type, heap) == 0
                && (is_dated(entry)
                    || (record.slot.0 > 0 && entry.first_cluster(fat_type).is_some()))
        }
    };
    Records::new(sector).any(is_convincing)
}

/// How many parts of the entry hold what no sound system writes.
fn odd_fields(entry: &ShortEntry, fat_type: FatType, heap: &Heap) -> usize {
    let size = entry.size.get();
    let has_start = match entry.first_cluster(fat_type) {
        Some(first) => heap.has_cluster(first),
        None => !entry.is_directory() && size == 0,
    };
    let has_size = match entry.is_directory() {
        // Windows leaves the size of its clusters in the entry of a directory that it deletes.
        true => size <= MAX_SLOTS * SLOT_SIZE as u32,
        false => heap.clusters_for(size) <= heap.cluster_count,
    };
    let has_attributes =
        (Attributes::SETTABLE | Attributes::DIRECTORY).contains(entry.attributes());
    let has_times = [entry.created(), entry.modified(), entry.accessed()].into_iter().all(is_time);
    let fields = [has_name(entry), has_attributes, has_start, has_size, has_times];
    fields.into_iter().filter(|is_usual| !is_usual).count()
}

fn has_name(entry: &ShortEntry) -> bool {
    let text = entry.name.text();
    let mut previous = None;
    text.into_iter().all(|byte| match (previous.replace(byte), byte) {
        // The second half of a double-byte character. The deleted mark may stand for the first.
        (Some(0x80..=0xFF), 0x40..=0xFF) => true,
        // Some cameras pad with NUL or write lower case. Unlike short text, they record a date.
        (_, 0 | b'a'..=b'z') => is_dated(entry),
        _ => is_name_byte(byte),
    })
}

fn is_dated(entry: &ShortEntry) -> bool {
    entry.modified().date != 0
}

/// Whether a stamp is a time that exists, or says that none was recorded.
fn is_time(stamp: Stamp) -> bool {
    stamp.date == 0 || Stamp::from_civil(stamp.to_civil()) == stamp
}
