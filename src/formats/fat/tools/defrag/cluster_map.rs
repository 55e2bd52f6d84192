//! Which chain has which clusters, in memory. Moves are worked out here before any is written.

use std::collections::BTreeMap;
use std::ops::Range;

use crate::cluster::{Cluster, Extents, RangeSet, Run};
use crate::driver::Attributes;
use crate::formats::fat::tools::file_tree::{FileTree, Item};
use crate::jobs::ItemId;

/// System files must stay where they are, because boot code finds them by their position.
pub(super) fn is_movable(item: &Item) -> bool {
    !item.extents.is_empty() && !item.entry.attributes().contains(Attributes::SYSTEM)
}

/// A move replaces some clusters of a chain with others that were free.
pub(super) struct Move {
    pub item: ItemId,
    pub new: Extents,
    /// Which clusters of `new` are new, by their index in it.
    pub changed: RangeSet,
}

#[derive(Clone)]
pub(super) struct ClusterMap {
    chains: Vec<Extents>,
    pub free: RangeSet,
    /// This maps the first cluster of each run to its item, its index in the chain and its length.
    owners: BTreeMap<u32, (ItemId, u32, u32)>,
}

impl ClusterMap {
    pub fn of(tree: &FileTree) -> Self {
        let chains = tree.items.iter().map(|item| item.extents.clone()).collect();
        let mut map = Self { chains, free: tree.free.clone(), owners: BTreeMap::new() };
        tree.iter().for_each(|(id, item)| map.set_owner(id, 0..item.extents.len()));
        map
    }

    pub fn chain(&self, item: ItemId) -> &Extents {
        &self.chains[item.0]
    }

    /// Counts the runs of all chains, and then those of the free space. Fewer is better.
    pub fn run_counts(&self) -> (usize, usize) {
        let runs = self.chains.iter().map(|chain| chain.runs().len()).sum();
        (runs, self.free.ranges_from(0).count())
    }

    /// The chains that have any of `clusters`, and at which indexes.
    pub fn owners_of(&self, clusters: Range<u32>) -> impl Iterator<Item = (ItemId, Range<u32>)> {
        let candidates = self.owners.range(..clusters.end).rev();
        candidates.map_while(move |(&first, &(item, index, count))| {
            let (start, end) = (first.max(clusters.start), clusters.end.min(first + count));
            (start < end).then(|| (item, index + (start - first)..index + (end - first)))
        })
    }

    /// Moves the `changed` clusters of each chain to the free runs that `place` gives each stretch.
    /// What they leave is free only afterwards, so that all the moves can be written together.
    pub fn relocate(
        &mut self,
        changes: BTreeMap<ItemId, RangeSet>,
        mut place: impl FnMut(&mut RangeSet, ItemId, Range<u32>) -> Vec<Run>,
    ) -> Vec<Move> {
        let (mut moves, mut vacated) = (Vec::new(), Vec::new());
        for (item, changed) in changes {
            let (old, mut new) = (&self.chains[item.0], Extents::default());
            for stretch in changed.ranges_from(0) {
                old.runs_in(new.len()..stretch.start).for_each(|run| new.push(run));
                vacated.extend(old.runs_in(stretch.clone()));
                place(&mut self.free, item, stretch).into_iter().for_each(|run| new.push(run));
            }
            old.runs_in(new.len()..old.len()).for_each(|run| new.push(run));
            self.chains[item.0] = new.clone();
            changed.ranges_from(0).for_each(|stretch| self.set_owner(item, stretch));
            moves.push(Move { item, new, changed });
        }
        vacated.into_iter().for_each(|run| self.vacate(run.numbers()));
        moves
    }

    fn set_owner(&mut self, item: ItemId, indexes: Range<u32>) {
        let mut index = indexes.start;
        for Run { first: Cluster(first), count } in self.chains[item.0].runs_in(indexes) {
            self.owners.insert(first, (item, index, count));
            index += count;
        }
    }

    fn vacate(&mut self, Range { start, end }: Range<u32>) {
        while let Some((&first, &(item, index, count))) = self.owners.range(..end).next_back()
            && first + count > start
        {
            self.owners.remove(&first);
            if first < start {
                self.owners.insert(first, (item, index, start - first));
            }
            if first + count > end {
                self.owners.insert(end, (item, index + (end - first), first + count - end));
            }
        }
        self.free.insert(start..end);
    }
}

/// Takes up to `count` clusters from the far end, where they are least in the way.
pub(super) fn take_last(free: &mut RangeSet, mut count: u32) -> Vec<Run> {
    let mut runs = Vec::new();
    while let Some(last) = free.last_range().filter(|_| count > 0) {
        let run = Run::from(last.start.max(last.end.saturating_sub(count))..last.end);
        free.remove(run.numbers());
        count -= run.count;
        runs.push(run);
    }
    runs.reverse();
    runs
}
