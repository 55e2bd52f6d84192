//! Sorting directories, each in the cheapest way that is safe: one sector in place, a sorted copy
//! that takes the directory's place, or record by record.

use foldhash::HashMap;

use super::arrangement::is_movable;
use super::batch::{Move, moves_to};
use super::format::MoveFormat;
use super::map::take_last;
use super::moving::Mover;
use super::sort_order::{Sorted, slots_of, sort, within_sectors};
use crate::cluster::commit::ClusterDisk;
use crate::cluster::extents::Extents;
use crate::cluster::plan::Step;
use crate::cluster::run::{Cluster, Run};
use crate::cluster::slot::SLOT_SIZE;
use crate::cluster::survey::RepairPlan;
use crate::device::SECTOR_SIZE;
use crate::error::Result;
use crate::jobs::ItemId;

/// One commit sorts at most this many directories.
const BATCH: usize = 1024;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Outcome {
    InOrder,
    Sorted,
    NoRoom,
}

pub(super) struct Sorter<'a, F: MoveFormat> {
    mover: &'a mut Mover<F>,
    waiting: Waiting<F>,
}

/// What the next commit does.
struct Waiting<F: MoveFormat> {
    directories: Vec<ItemId>,
    sectors: RepairPlan<F>,
    /// The directories that get a sorted copy, with the clusters of each.
    copies: Vec<(ItemId, u32)>,
    /// The moves that bring back those of them that have to stay where they are.
    returns: Vec<Move>,
    /// The free clusters that all of this needs.
    room: u32,
}

impl<F: MoveFormat> Default for Waiting<F> {
    fn default() -> Self {
        let (directories, sectors, copies, returns) = Default::default();
        Self { directories, sectors, copies, returns, room: 0 }
    }
}

impl<'a, F: MoveFormat> Sorter<'a, F> {
    pub fn new(mover: &'a mut Mover<F>) -> Self {
        Self { mover, waiting: Waiting::default() }
    }

    /// Sort the directories in the order of the map, because moving one changes its parent.
    pub fn sort(&mut self, id: ItemId) -> Result<Outcome> {
        let (item, waiting) = (self.mover.map.item(id), &self.waiting);
        if item.length == 0 && id != ItemId::ROOT {
            return Ok(Outcome::InOrder);
        }
        // A commit may mend this directory's `..`, so none may come between reading and writing it.
        if waiting.directories.len() == BATCH
            || waiting.directories.first().is_some_and(|&first| first <= item.parent)
            || waiting.room + self.room_for(id, item.length) > self.mover.map.free.count()
        {
            self.commit()?;
        }
        let clusters = self.mover.map.extents(id);
        let old = self.mover.disk.read_slots(&clusters)?;
        let (kept, end) = F::kept_records(&old);
        let (old_end, mut records) = (end as usize * SLOT_SIZE, sort(&self.mover.map, id, kept));
        let mut sorted = slots_of(&records, &old, F::Disk::UNUSED_MARK);
        if F::HAS_SETS && old[..old_end] != sorted {
            let (spaced, capacity) =
                (within_sectors(&records), self.mover.disk.slots_of_directory(&clusters));
            if spaced.last().is_none_or(|it| it.target.end <= capacity) {
                (sorted, records) = (slots_of(&spaced, &old, F::Disk::UNUSED_MARK), spaced);
            }
        }
        if old[..old_end] == sorted {
            return Ok(Outcome::InOrder);
        } else if !(self.rewrite_sector(&clusters, (&old, old_end), &sorted)
            || self.replace(id, sorted)
            || self.move_records(&clusters, &old, &records)?)
        {
            return Ok(Outcome::NoRoom);
        }
        self.waiting.directories.push(id);
        let targets: HashMap<_, _> =
            records.into_iter().map(|it| (it.slots.end, it.target)).collect();
        for child in self.mover.map.children(id).to_vec() {
            let slots = &mut self.mover.map.items[child.0].slots;
            if let Some(target) = targets.get(&slots.end) {
                *slots = target.end - (slots.end - slots.start)..target.end;
            }
        }
        Ok(Outcome::Sorted)
    }

    pub fn commit(&mut self) -> Result<()> {
        let Waiting { sectors, copies, returns, .. } = std::mem::take(&mut self.waiting);
        self.mover.commit(&sectors)?;
        let free = &mut self.mover.map.free;
        let places = take_last(free, copies.iter().map(|(_, count)| count).sum());
        places.iter().for_each(|run| free.insert(run.numbers()));
        // There is room for the detours, so each directory is replaced in one batch.
        self.mover
            .relocate(moves_to(copies.into_iter().map(|(id, count)| (id, 0..count)), places))?;
        self.mover.relocate(returns).map(drop)
    }

    /// The free clusters that it takes to replace a directory by a copy of `count` clusters.
    fn room_for(&self, item: ItemId, count: u32) -> u32 {
        let whole = Move { item, index: 0, to: Run { first: Cluster::FIRST, count } };
        count
            + self.mover.map.detours(&[whole]).iter().map(|(_, it)| it.end - it.start).sum::<u32>()
    }

    /// Sorts with one write. Returns false unless all changes are in one sector.
    fn rewrite_sector(
        &mut self,
        clusters: &Extents,
        (old, old_end): (&[u8], usize),
        sorted: &[u8],
    ) -> bool {
        // What lies behind the old end mark is not known to be blank.
        if sorted.len() > old_end {
            return false;
        }
        let mut new = sorted.to_vec();
        new.resize(old_end, 0);
        let pairs = old[..old_end].chunks(SECTOR_SIZE).zip(new.chunks(SECTOR_SIZE));
        let changed = Vec::from_iter(
            (0..).step_by(SECTOR_SIZE).zip(pairs).filter(|(_, (old, new))| old != new),
        );
        let [(start, (_, bytes))] = changed[..] else { return false };
        for span in self.mover.disk.spans_of_directory(clusters, start..start + 1) {
            self.waiting.sectors.write(Step::Entries, span.start, bytes);
        }
        true
    }

    /// Has a sorted copy take the directory's place. Returns false if there is no room for that.
    fn replace(&mut self, item: ItemId, sorted: Vec<u8>) -> bool {
        let (map, own) = (&self.mover.map, self.mover.map.item(item));
        let stays = !is_movable(own);
        let count =
            if stays { own.length } else { map.heap.clusters_for(sorted.len() as u64).max(1) };
        let room = self.waiting.room + self.room_for(item, count);
        if own.length == 0 || own.is_sealed || room > map.free.count() {
            return false;
        }
        let back = map.runs_in(item, 0..count).map(|(index, to)| Move { item, index, to });
        self.waiting.returns.extend(back.filter(|_| stays));
        self.waiting.copies.push((item, count));
        self.waiting.room = room;
        self.mover.rewritten.insert(item, sorted);
        true
    }

    /// Sorts record by record. Returns false if that cannot be done safely.
    fn move_records(&mut self, clusters: &Extents, old: &[u8], records: &[Sorted]) -> Result<bool> {
        let Some(plans) = F::sort_in_place(&self.mover.disk, clusters, old, records) else {
            return Ok(false);
        };
        plans.iter().try_for_each(|plan| self.mover.commit(plan)).map(|()| true)
    }
}
