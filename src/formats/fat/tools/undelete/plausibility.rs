//! Telling entries from junk. An unused slot may hold the deleted mark before zeros or noise, and
//! a free cluster may hold anything.
//!
//! A live entry is listed whatever its fields hold, so no single field disqualifies a deleted one.
//! Junk gives itself away by being odd in several.

use super::names::{has_long_name, is_name_byte};
use crate::cluster::{SLOT_SIZE, Stamp};
use crate::driver::Attributes;
use crate::formats::fat::layout::entry::ShortEntry;
use crate::formats::fat::layout::geometry::Geometry;
use crate::formats::fat::layout::records::{Kind, MAX_SLOTS, Record, Records};

/// Whether the record can have been that of a file or directory.
pub(super) fn is_plausible(record: &Record<'_>, geometry: &Geometry) -> bool {
    let entry = &record.entry;
    let is_unused = entry.name.0[1..].iter().all(|&byte| byte == 0) && !is_dated(entry);
    !is_unused
        && !entry.attributes().contains(Attributes::LABEL)
        && (odd_fields(entry, geometry) <= 1 || has_long_name(record))
}

/// Whether a cluster that starts with `head` holds slots, and is not a directory's first. Nothing
/// else vouches for the cluster, so at least half of its entries must be odd in no way.
pub(super) fn is_later_cluster(head: &[u8], geometry: &Geometry) -> bool {
    let is_sound = |record: Record<'_>| {
        let has_entry = match record.kind {
            Kind::Orphans => true,
            Kind::Deleted | Kind::Named => is_plausible(&record, geometry),
            Kind::Dot | Kind::DotDot | Kind::Label => false,
        };
        has_entry && record.long_slots().iter().all(|it| it.kind == 0 && it.cluster == 0)
    };
    let entries = || Records::new(head).filter(|record| record.kind != Kind::Orphans);
    let is_odd = |it: &Record<'_>| odd_fields(&it.entry, geometry) > 0 && !has_long_name(it);
    Records::new(head).next().is_some()
        && Records::new(head).all(is_sound)
        && 2 * entries().filter(is_odd).count() <= entries().count()
}

/// A stricter test, for when no directory is known to lack a cluster. The last few bytes of a text file can
/// pass for one entry, so it takes two that have clusters, or one with a long name.
pub(super) fn is_surely_later_cluster(head: &[u8], geometry: &Geometry) -> bool {
    let entries = || Records::new(head).filter(|record| record.kind != Kind::Orphans);
    let has_content = |Record { entry, .. }: &Record<'_>| {
        entry.first_cluster(geometry.fat_type).is_some() && odd_fields(entry, geometry) == 0
    };
    is_later_cluster(head, geometry)
        && (entries().filter(has_content).count() >= 2 || entries().any(|it| has_long_name(&it)))
}

/// How many parts of the entry hold what no sound system writes.
fn odd_fields(entry: &ShortEntry, geometry: &Geometry) -> usize {
    let size = entry.size.get();
    let has_start = match entry.first_cluster(geometry.fat_type) {
        Some(first) => geometry.has_cluster(first),
        None => !entry.is_directory() && size == 0,
    };
    let has_size = match entry.is_directory() {
        // Windows leaves the size of its clusters in the entry of a directory that it deletes.
        true => size <= MAX_SLOTS * SLOT_SIZE as u32,
        false => geometry.clusters_for(size) <= geometry.cluster_count,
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
