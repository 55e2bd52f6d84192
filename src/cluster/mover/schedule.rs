//! From an arrangement to batches of moves, each of which writes only to free clusters.
//!
//! The arrangement is filled from its start, a *region* at a time: one batch clears the region, and
//! the next brings in what belongs there. So a little free space is enough, and no more than twice
//! the content is copied.

use super::batch::{Move, moves_to};
use super::map::{ClusterMap, take_last};
use crate::cluster::run::{Cluster, Run};
use crate::jobs::ItemId;

pub(super) struct Schedule<'a> {
    most_clusters: u32,
    /// The part of the arrangement that may not be filled yet.
    rest: &'a [(ItemId, Run)],
    /// How many clusters of its first chain are in place.
    placed: u32,
    /// The moves that fill a region which has been cleared.
    cleared: Option<Vec<Move>>,
}

impl<'a> Schedule<'a> {
    pub fn new(arrangement: &'a [(ItemId, Run)], most_clusters: u32) -> Self {
        Self { most_clusters, rest: arrangement, placed: 0, cleared: None }
    }

    /// The next batch, once `map` shows the last. There is none when all is in place, or no cluster
    /// is free.
    pub fn next(&mut self, map: &mut ClusterMap) -> Option<Vec<Move>> {
        if let Some(region) = self.cleared.take() {
            return Some(region);
        }
        let region = self.next_region(map);
        let clearing = clear(map, &region);
        if clearing.is_empty() {
            return Some(region).filter(|it| !it.is_empty());
        }
        self.cleared = Some(region);
        Some(clearing)
    }

    /// The moves to the next places that do not yet hold what belongs there. They are no more than
    /// the free clusters, so there is room for what is in their way.
    fn next_region(&mut self, map: &ClusterMap) -> Vec<Move> {
        let (mut region, mut size) = (Vec::new(), map.free.count().min(self.most_clusters));
        while let [(item, target), rest @ ..] = self.rest {
            for (index, run) in map.runs_in(*item, self.placed..target.count) {
                let (first, count) = (Cluster(target.first.0 + index), run.count.min(size));
                if run.first == first {
                    continue;
                }
                region.extend((count > 0).then_some(Move {
                    item: *item,
                    index,
                    to: Run { first, count },
                }));
                size -= count;
                if count < run.count {
                    self.placed = index + count;
                    return region;
                }
            }
            (self.rest, self.placed) = (rest, 0);
        }
        region
    }
}

/// The moves that take away whatever is in a region.
fn clear(map: &mut ClusterMap, region: &[Move]) -> Vec<Move> {
    let owners = region.iter().flat_map(|it| map.owners_of(it.to.numbers()));
    let mut parts = Vec::from_iter(owners.map(|(id, index, run)| (id, index..index + run.count)));
    parts.sort_by_key(|(id, indexes)| (*id, indexes.start));
    let inside = Vec::from_iter(region.iter().flat_map(|it| map.free.ranges_in(it.to.numbers())));
    inside.iter().for_each(|range| map.free.remove(range.clone()));
    let places = take_last(&mut map.free, parts.iter().map(|(_, it)| it.end - it.start).sum());
    let borrowed = inside.into_iter().chain(places.iter().map(|run| run.numbers()));
    borrowed.for_each(|range| map.free.insert(range));
    moves_to(parts, places)
}
