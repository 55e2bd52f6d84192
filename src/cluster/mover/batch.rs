//! Moves that are written together, and the detours that they need.
//!
//! A moved stretch takes the old one's place by one write: to the link or the record that leads to
//! it. Two things cannot be changed in one write: a FAT12 link that lies in two sectors, and an entry
//! set with its checksum in one sector and its first cluster in another. The clusters that such a link
//! or set belongs to make a *detour*. They move along with the batch, so that only their copy is
//! changed, and the next batch brings them back.

use std::collections::BTreeMap;
use std::ops::Range;

use super::map::{ClusterMap, take_last};
use crate::cluster::range_set::RangeSet;
use crate::cluster::run::{Cluster, Run};
use crate::cluster::slot::SLOTS_PER_SECTOR;
use crate::jobs::ItemId;

/// Some clusters of a chain, from `index` on, go to a free run.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Move {
    pub item: ItemId,
    pub index: u32,
    pub to: Run,
}

impl Move {
    fn indexes(self) -> Range<u32> {
        self.index..self.index + self.to.count
    }

    /// The move of the first `count` clusters, and that of the rest.
    pub fn split_at(self, count: u32) -> [Self; 2] {
        let Range { start, end } = self.to.numbers();
        let rest = Self { index: self.index + count, to: Run::from(start + count..end), ..self };
        [Self { to: Run::from(start..start + count), ..self }, rest]
    }
}

/// The moves that put each of `parts`, an item with some of its indexes, on the next of `places`.
pub(crate) fn moves_to(
    parts: impl IntoIterator<Item = (ItemId, Range<u32>)>,
    places: impl IntoIterator<Item = Run>,
) -> Vec<Move> {
    let (mut moves, mut places, mut place) = (Vec::new(), places.into_iter(), 0..0);
    for (item, mut indexes) in parts {
        while !indexes.is_empty() {
            if place.is_empty() {
                let Some(next) = places.next() else { return moves };
                place = next.numbers();
            }
            let count = (place.end - place.start).min(indexes.end - indexes.start);
            moves.push(Move {
                item,
                index: indexes.start,
                to: Run { first: Cluster(place.start), count },
            });
            place.start += count;
            indexes.start += count;
        }
    }
    moves
}

/// What a batch has done to one chain of the map.
#[derive(Default)]
pub(super) struct Change {
    pub indexes: RangeSet,
    /// Where clusters were, and where they start now.
    pub copies: Vec<(Run, Cluster)>,
    pub vacated: Vec<Run>,
    pub was_run: bool,
    /// The slots of a directory that is not copied but written anew, and ends with its moved part.
    pub slots: Option<Vec<u8>>,
}

pub(super) type Batch = BTreeMap<ItemId, Change>;

impl ClusterMap {
    /// The clusters that have to move along with `moves`, by their items and indexes.
    pub(super) fn detours(&self, moves: &[Move]) -> Vec<(ItemId, Range<u32>)> {
        let (mut moving, mut detours) = (BTreeMap::<_, RangeSet>::new(), Vec::new());
        moves.iter().for_each(|it| moving.entry(it.item).or_default().insert(it.indexes()));
        // A directory comes before what it holds, so it is looked at when all that it needs is known.
        let mut wanted = BTreeMap::from_iter(moving.keys().map(|&id| (id, RangeSet::default())));
        while let Some((id, mut indexes)) = wanted.pop_last() {
            let own = moving.remove(&id).unwrap_or_default();
            let straddles = |index: &u32| {
                self.cluster(id, *index).is_some_and(|it| self.straddling.contains(it.0))
            };
            for stretch in own.ranges_from(0).filter(|_| self.straddling.count() > 0) {
                let count = (0..stretch.start).rev().take_while(straddles).count() as u32;
                indexes.insert(stretch.start - count..stretch.start);
            }
            detours.extend(indexes.without(&own).ranges_from(0).map(|it| (id, it)));
            let item = self.item(id);
            let (head, pointer) = (item.slots.start, item.slots.start + item.pointer);
            if self.has_sets && head / SLOTS_PER_SECTOR != pointer / SLOTS_PER_SECTOR {
                let [first, last] = [head, pointer].map(|it| it / self.heap.slots_per_cluster());
                wanted.entry(item.parent).or_default().insert(first..last + 1);
            }
        }
        detours
    }

    /// Adds their detours to `moves`, and returns the moves that lead back. `None` if the other free
    /// clusters are too few.
    pub(super) fn add_detours(&mut self, moves: &mut Vec<Move>) -> Option<Vec<Move>> {
        let detours = self.detours(moves);
        let count: u32 = detours.iter().map(|(_, it)| it.end - it.start).sum();
        if count + moves.iter().map(|it| it.to.count).sum::<u32>() > self.free.count() {
            return None;
        }
        let back = |(item, indexes): &(ItemId, Range<u32>)| {
            let item = *item;
            self.runs_in(item, indexes.clone()).map(move |(index, to)| Move { item, index, to })
        };
        let returns = detours.iter().flat_map(back).collect();
        moves.iter().for_each(|it| self.free.remove(it.to.numbers()));
        moves.extend(moves_to(detours, take_last(&mut self.free, count)));
        Some(returns)
    }

    /// Makes the moves. The directories that are in `rewritten` take their slots from there.
    pub(super) fn apply(
        &mut self,
        moves: &[Move],
        rewritten: &mut BTreeMap<ItemId, Vec<u8>>,
    ) -> Batch {
        let mut batch = Batch::new();
        for &it in moves {
            let (change, mut to) = (batch.entry(it.item).or_default(), it.to.first);
            change.indexes.insert(it.indexes());
            for from in self.take(it.item, it.indexes()) {
                change.copies.push((from, to));
                change.vacated.push(from);
                to.0 += from.count;
            }
            self.put(it.item, it.index, it.to);
        }
        for (&id, change) in &mut batch {
            change.slots = rewritten.remove(&id);
            if change.slots.is_some() {
                change.vacated.extend(self.take(id, change.indexes.count()..u32::MAX));
            }
            change.was_run = self.item(id).is_run;
            self.choose_chaining(id);
            change.vacated.iter().for_each(|run| self.free.insert(run.numbers()));
        }
        batch
    }
}
