//! From an arrangement to batches of moves, each of which writes only to free clusters.
//!
//! The arrangement is filled from its start, a *region* at a time: one batch clears the region, and
//! the next brings in what belongs there. So a little free space is enough, and no more than twice
//! the content is copied.
//!
//! A moved stretch is switched over by the one link that leads to it. A FAT12 entry that lies in two
//! sectors cannot be switched in one write, so its cluster always moves along with the next.

use std::collections::BTreeMap;
use std::ops::Range;

use super::cluster_map::{ClusterMap, Move, take_last};
use crate::cluster::{Cluster, RangeSet, Run};
use crate::formats::fat::layout::table::FatType;
use crate::jobs::ItemId;

/// Some clusters of some chains, by their indexes.
type Parts = BTreeMap<ItemId, RangeSet>;

/// A part of the volume to fill. It maps a chain and an index in it to where those clusters go.
type Region = BTreeMap<(ItemId, u32), Run>;

pub(super) struct Schedule<'a> {
    map: &'a mut ClusterMap,
    fat_type: FatType,
    most_clusters: u32,
    /// The part of the arrangement that may not be filled yet.
    rest: &'a [(ItemId, Run)],
    /// A region that has been cleared.
    cleared: Option<Region>,
}

impl<'a> Schedule<'a> {
    pub fn new(
        map: &'a mut ClusterMap,
        arrangement: &'a [(ItemId, Run)],
        fat_type: FatType,
        most_clusters: u32,
    ) -> Self {
        Self { map, fat_type, most_clusters, rest: arrangement, cleared: None }
    }

    fn entry_straddles_sectors(&self, cluster: Option<Cluster>) -> bool {
        cluster.is_some_and(|it| self.fat_type.straddling_low_bits(it).is_some())
    }

    /// Extends `indexes` backwards until the link that leads to them can be changed in one write.
    fn widened(&self, item: ItemId, mut indexes: Range<u32>) -> Range<u32> {
        while indexes.start > 0
            && self.entry_straddles_sectors(self.map.chain(item).cluster(indexes.start - 1))
        {
            indexes.start -= 1;
        }
        indexes
    }

    /// Finds the indexes of a chain that are not at `target`, and stops once it has over `enough`.
    fn misplaced(&self, item: ItemId, target: Run, enough: u32) -> RangeSet {
        let (mut misplaced, mut index) = (RangeSet::default(), 0);
        for run in self.map.chain(item).runs() {
            if misplaced.count() > enough {
                break;
            } else if run.first.0 != target.first.0 + index {
                misplaced.insert(self.widened(item, index..index + run.count));
            }
            index += run.count;
        }
        misplaced
    }

    /// Finds the next places, of `size` clusters at most, that do not yet hold what belongs there.
    fn next_region(&self, mut size: u32) -> Region {
        let mut region = Region::new();
        for &(item, target) in self.rest {
            for indexes in self.misplaced(item, target, size).ranges_from(0) {
                let (start, wanted) = (target.first.0 + indexes.start, indexes.end - indexes.start);
                let mut count = wanted.min(size);
                if (1..wanted).contains(&count)
                    && self.entry_straddles_sectors(Some(Cluster(start + count - 1)))
                {
                    count -= 1;
                }
                if count > 0 {
                    region.insert((item, indexes.start), Run::from(start..start + count));
                }
                size -= count;
                if count < wanted {
                    return region;
                }
            }
        }
        region
    }

    /// Moves out whatever is in a region, if there is room for it elsewhere.
    fn clear(&mut self, region: &Region) -> Option<Vec<Move>> {
        let (mut parts, mut outside) = (Parts::new(), self.map.free.count());
        for run in region.values() {
            outside -= run.count;
            for (item, indexes) in self.map.owners_of(run.numbers()) {
                outside += indexes.end - indexes.start;
                parts.entry(item).or_default().insert(self.widened(item, indexes));
            }
        }
        if parts.values().map(RangeSet::count).sum::<u32>() > outside {
            return None;
        }
        region.values().for_each(|run| self.map.free.remove(run.numbers()));
        Some(self.map.relocate(parts, |free, _, it| take_last(free, it.end - it.start)))
    }

    fn fill(&mut self, region: &Region) -> Vec<Move> {
        let mut parts = Parts::new();
        for (&(item, index), run) in region {
            self.map.free.remove(run.numbers());
            parts.entry(item).or_default().insert(index..index + run.count);
        }
        self.map.relocate(parts, |_, item, indexes| vec![region[&(item, indexes.start)]])
    }
}

impl Iterator for Schedule<'_> {
    type Item = Vec<Move>;

    /// Ends when all is in place, or when there is too little room for the next step.
    fn next(&mut self) -> Option<Vec<Move>> {
        if let Some(region) = self.cleared.take() {
            return Some(self.fill(&region));
        }
        while let [(item, target), rest @ ..] = self.rest
            && self.map.chain(*item).runs().eq([*target])
        {
            self.rest = rest;
        }
        for size in (1..=self.map.free.count().min(self.most_clusters)).rev() {
            let region = Some(self.next_region(size)).filter(|region| !region.is_empty())?;
            if let Some(moves) = self.clear(&region) {
                self.cleared = Some(region);
                return if moves.is_empty() { self.next() } else { Some(moves) };
            }
        }
        None
    }
}
