//! Where each chain should end up: in one run, with no gaps from the start of the volume on.
//!
//! A chain that is one run stays where it is if the gap before it can be filled with chains that
//! have to move anyway. Otherwise it slides down.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use super::map::{ClusterMap, Item};
use crate::cluster::range_set::RangeSet;
use crate::cluster::run::Run;
use crate::jobs::ItemId;

/// The run for each chain that has one, in the order of the volume.
pub(super) type Arrangement = Vec<(ItemId, Run)>;

/// System files stay where they are, because boot code finds them by their position. So do exFAT's
/// tables, which Linux reads as one run each.
pub(super) fn is_movable(item: &Item) -> bool {
    item.length > 0 && !item.is_system && !item.is_grub && !item.is_sealed && !item.is_table()
}

/// Arranges `movable` in their own and the free clusters. One that no gap between immovable
/// clusters is long enough for stays as it is, and the rest go around it.
pub(super) fn arrange(map: &ClusterMap, movable: &[ItemId]) -> Arrangement {
    let mut movable = movable.to_vec();
    loop {
        let mut usable = map.free.clone();
        let runs = movable.iter().flat_map(|&item| map.runs_in(item, 0..u32::MAX));
        runs.for_each(|(_, run)| usable.insert(run.numbers()));
        let arrangement = Packer::new(map, &movable, &usable).pack(&usable);
        if arrangement.len() == movable.len() {
            return arrangement;
        }
        movable = arrangement.into_iter().map(|(item, _)| item).collect();
    }
}

/// The chains that have no place yet.
struct Packer<'a> {
    map: &'a ClusterMap,
    by_length: BTreeSet<(u32, ItemId)>,
    /// These are fragmented, or lie where the free space will be.
    must_move: BTreeSet<(u32, ItemId)>,
    /// These are one run already. The key is its first cluster.
    contiguous: BTreeMap<u32, ItemId>,
}

impl<'a> Packer<'a> {
    fn new(map: &'a ClusterMap, items: &[ItemId], usable: &RangeSet) -> Self {
        let by_length: BTreeSet<_> = items.iter().map(|&it| (map.item(it).length, it)).collect();
        let content: u32 = by_length.iter().map(|(length, _)| length).sum();
        let packed_end = usable.ranges_from(0).flatten().nth(content as usize).unwrap_or(u32::MAX);
        let (mut must_move, mut contiguous) = (BTreeSet::new(), BTreeMap::new());
        for &(length, item) in &by_length {
            let only_run = map
                .runs_in(item, 0..length)
                .next()
                .map(|it| it.1)
                .filter(|run| run.count == length);
            contiguous.extend(only_run.map(|run| (run.first.0, item)));
            if only_run.is_none_or(|run| run.first.0 >= packed_end) {
                must_move.insert((length, item));
            }
        }
        Self { map, by_length, must_move, contiguous }
    }

    fn pack(mut self, usable: &RangeSet) -> Arrangement {
        let mut arrangement = Vec::new();
        for mut rest in usable.ranges_from(0) {
            while let Some(item) = self.choose(rest.clone()) {
                let length = self.map.item(item).length;
                self.by_length.remove(&(length, item));
                self.must_move.remove(&(length, item));
                self.map.cluster(item, 0).and_then(|first| self.contiguous.remove(&first.0));
                arrangement.push((item, Run::from(rest.start..rest.start + length)));
                rest.start += length;
            }
        }
        arrangement
    }

    /// The chain to put at the start of `rest`.
    fn choose(&self, rest: Range<u32>) -> Option<ItemId> {
        let longest = |chains: &BTreeSet<(u32, ItemId)>, end: u32| {
            chains.range(..=(end - rest.start, ItemId(usize::MAX))).next_back().map(|it| it.1)
        };
        // Boot code may look for the FAT32 root at cluster 2 without asking the boot sector.
        let root = (self.map.item(ItemId::ROOT).length, ItemId::ROOT);
        if self.by_length.contains(&root) && root.0 <= rest.end - rest.start {
            return Some(ItemId::ROOT);
        }
        match self.contiguous.range(rest.clone()).next() {
            Some((&start, &next)) => longest(&self.must_move, start).or(Some(next)),
            None => {
                longest(&self.must_move, rest.end).or_else(|| longest(&self.by_length, rest.end))
            }
        }
    }
}
