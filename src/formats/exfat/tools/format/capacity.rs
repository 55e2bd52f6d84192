//! Exactly how much of a volume a tree takes, so that `--size fit` leaves nothing over.

use crate::cluster::new_volume::{clusters_for_tree, does_not_fit, too_few_clusters};
use crate::cluster::{SLOTS_PER_SECTOR, Slot};
use crate::error::Error;
use crate::formats::exfat::layout::geometry::Geometry;
use crate::jobs::formatting::{Tree, VolumeType};

/// The root starts with the entries of the label, the allocation bitmap and the up-case table.
pub(super) const SYSTEM_SLOTS: u32 = 3;
/// The bytes of the up-case table that the specification recommends.
pub(super) const STANDARD_UPCASE_SIZE: u64 = 5836;

/// The length in slots of a new directory that gets sets of these lengths, in order.
///
/// The engine puts each set in the first gap that has room for it within one sector of 512 bytes.
/// A set that is longer than a sector starts on a sector's boundary.
pub(super) fn directory_slots(sets: impl Iterator<Item = u32>) -> u32 {
    // This has the slots that are taken at the start of each sector.
    let mut taken: Vec<u32> = Vec::new();
    // Sectors only get fuller, so the search for each length goes on where it last stopped.
    let mut first_with_room = [0; SLOTS_PER_SECTOR as usize + 1];
    for length in sets {
        let Some(sector) = first_with_room.get_mut(length as usize) else {
            taken.extend([SLOTS_PER_SECTOR, length - SLOTS_PER_SECTOR]);
            continue;
        };
        *sector +=
            taken[*sector..].iter().take_while(|&&it| it + length > SLOTS_PER_SECTOR).count();
        match taken.get_mut(*sector) {
            Some(slots) => *slots += length,
            None => taken.push(length),
        }
    }
    let Some((last, before)) = taken.split_last() else { return 0 };
    u32::try_from(before.len() as u64 * u64::from(SLOTS_PER_SECTOR) + u64::from(*last))
        .unwrap_or(u32::MAX)
}

/// The clusters that a volume with this `geometry` needs for its own tables and for `tree`.
pub(super) fn clusters_needed(geometry: &Geometry, upcase_size: u64, tree: Option<&Tree>) -> u64 {
    let root_slots = tree.and_then(|it| it.directories.first()).map_or(SYSTEM_SLOTS, |it| it.slots);
    let system = [geometry.bitmap_size(), upcase_size, Slot(root_slots).position()];
    match tree {
        Some(tree) => clusters_for_tree(tree, system, geometry.cluster_size),
        None => system.into_iter().map(|size| u64::from(geometry.clusters_for(size))).sum(),
    }
}

/// The error for a `tree` that needs more than the `available` clusters.
pub(super) fn shortage(
    tree: &Tree,
    geometry: &Geometry,
    (needed, available): (u64, u32),
    enough: Option<u64>,
) -> Error {
    let reason =
        too_few_clusters(tree, VolumeType::ExFat, geometry.cluster_size, (needed, available));
    does_not_fit(tree, reason, enough)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::formats::exfat::layout::upcase::standard_bytes;

    #[test]
    fn sets_stay_within_sectors_and_fill_earlier_gaps() {
        let slots = |sets: &[u32]| directory_slots(sets.iter().copied());
        assert_eq!(slots(&[]), 0);
        assert_eq!(slots(&[3; 6]), 19);
        assert_eq!(slots(&[10, 10, 6, 6]), 32);
        assert_eq!(slots(&[3, 19, 13, 13]), 48);
    }

    #[test]
    fn the_standard_table_has_the_size_that_is_planned_for() {
        assert_eq!(standard_bytes().len() as u64, STANDARD_UPCASE_SIZE);
    }
}
