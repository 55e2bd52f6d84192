//! The order of a sorted directory.

use std::ops::Range;

use foldhash::HashMap;

use super::map::{ClusterMap, Kind};
use crate::cluster::slot::{SLOT_SIZE, SLOTS_PER_SECTOR};
use crate::driver::fold;
use crate::jobs::ItemId;

/// A record, by the slots that it has and those that it should have.
#[derive(Clone)]
pub(crate) struct Sorted {
    pub slots: Range<u32>,
    pub target: Range<u32>,
    pub is_directory: bool,
}

/// First come the dot entries, the volume's own entries and system files, as they were: DOS boots
/// only if its files are the first. All else follows by name, with no gaps.
pub(super) fn sort(
    map: &ClusterMap,
    directory: ItemId,
    mut records: Vec<Range<u32>>,
) -> Vec<Sorted> {
    let children = map.children(directory).iter().map(|&id| map.item(id));
    let named = children.filter(|it| matches!(it.kind, Kind::File | Kind::Directory));
    let items: HashMap<_, _> = named.map(|it| (it.slots.end, it)).collect();
    records.sort_by_cached_key(|slots| {
        items.get(&slots.end).filter(|it| !it.is_system).map(|it| (natural_key(&it.name), &it.name))
    });
    let mut end = 0;
    let place = |slots: Range<u32>| {
        let (start, item) = (end, items.get(&slots.end));
        end += slots.end - slots.start;
        Sorted {
            slots,
            target: start..end,
            is_directory: item.is_some_and(|it| it.kind == Kind::Directory),
        }
    };
    records.into_iter().map(place).collect()
}

/// The same order with gaps, so that each entry set lies within a sector, or else starts one.
pub(super) fn within_sectors(records: &[Sorted]) -> Vec<Sorted> {
    let mut end = 0_u32;
    let place = |record: &Sorted| {
        let count = record.target.end - record.target.start;
        let fits = end % SLOTS_PER_SECTOR + count <= SLOTS_PER_SECTOR;
        let start = if fits { end } else { end.next_multiple_of(SLOTS_PER_SECTOR) };
        end = start + count;
        Sorted { target: start..end, ..record.clone() }
    };
    records.iter().map(place).collect()
}

/// The slots of the sorted directory. Those in a gap start with `unused`.
pub(super) fn slots_of(records: &[Sorted], old: &[u8], unused: u8) -> Vec<u8> {
    let (mut slots, mut filler) = (Vec::new(), [0; SLOT_SIZE]);
    filler[0] = unused;
    for record in records {
        slots.resize(record.target.start as usize, filler);
        slots.extend(&old.as_chunks().0[record.slots.start as usize..record.slots.end as usize]);
    }
    slots.into_flattened()
}

/// Orders names without regard to case, and the numbers in them by value.
fn natural_key(name: &str) -> Vec<u8> {
    let mut key = Vec::new();
    for part in fold(name).as_bytes().chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit()) {
        if part[0].is_ascii_digit() {
            let digits = &part[part.iter().take_while(|&&digit| digit == b'0').count()..];
            key.extend([b'0', u8::try_from(digits.len()).unwrap_or(u8::MAX)]);
            key.extend(digits);
        } else {
            key.extend(part);
        }
    }
    key
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_sort_by_value_and_letters_in_any_case() {
        let huge = format!("a{}", "9".repeat(40));
        let names =
            ["0", "02 b", "2 c", "10 a", "a", "A1", "a1b2", "a1B10", "a009", &huge, "ab", "B"];
        assert!(names.windows(2).all(|pair| natural_key(pair[0]) < natural_key(pair[1])));
    }
}
