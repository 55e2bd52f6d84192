//! Sorting directories, each in the cheapest way that is safe: one sector in place, a sorted copy
//! that takes the directory's place, or record by record.

use std::collections::HashMap;

use super::cluster_map::{Move, is_movable, take_last};
use super::mover::Mover;
use super::sort_in_place;
use super::sort_order::{self, Sorted};
use crate::cluster::{Extents, RangeSet, SLOT_SIZE};
use crate::device::SECTOR_SIZE;
use crate::error::Result;
use crate::formats::fat::engine::names::NameRules;
use crate::formats::fat::engine::plan::{Plan, Step};
use crate::formats::fat::layout::records::Records;
use crate::jobs::ItemId;

/// One commit sorts at most this many directories.
const BATCH: usize = 1024;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Outcome {
    InOrder,
    Sorted,
    NoRoom,
}

pub(super) struct Sorter<'a> {
    mover: &'a mut Mover,
    names: &'a NameRules,
    /// These changes wait for the next commit. Their copies are already out of the tree's `free`.
    plan: Plan,
    moves: Vec<Move>,
    waiting: usize,
}

impl<'a> Sorter<'a> {
    pub fn new(mover: &'a mut Mover, names: &'a NameRules) -> Self {
        Self { mover, names, plan: Plan::default(), moves: Vec::new(), waiting: 0 }
    }

    /// Sort a parent before its subdirectories, because moving those changes its entries.
    pub fn sort(&mut self, id: ItemId) -> Result<Outcome> {
        // A commit may mend this directory's `..`, so none may come between reading and writing it.
        let is_short_of_room =
            self.mover.tree.free.count() < self.mover.tree.item(id).extents.len();
        if self.waiting == BATCH || (is_short_of_room && !self.moves.is_empty()) {
            self.commit()?;
        }
        let old = self.mover.disk.read_directory(&self.mover.tree.item(id).extents)?;
        let records = sort_order::sort(&old, self.names);
        let sorted: Vec<_> =
            records.iter().flat_map(|it| it.record.bytes.as_flattened()).copied().collect();
        let old_end = Records::new(&old).last().map_or(0, |it| it.slots().end as usize * SLOT_SIZE);
        if old[..old_end] == sorted {
            return Ok(Outcome::InOrder);
        }
        self.waiting += 1;
        if !(self.rewrite_sector(id, &old[..old_end], &sorted)
            || self.replace(id, &sorted)?
            || self.move_records(id, &old, &records)?)
        {
            return Ok(Outcome::NoRoom);
        }
        let slots: HashMap<_, _> =
            records.iter().map(|it| (it.record.slot, it.target.end - 1)).collect();
        for child in self.mover.children(id).to_vec() {
            if let Some(place) = &mut self.mover.tree.items[child.0].place {
                place.slot.0 = slots.get(&place.slot).copied().unwrap_or(place.slot.0);
            }
        }
        Ok(Outcome::Sorted)
    }

    pub fn commit(&mut self) -> Result<()> {
        self.waiting = 0;
        self.mover.switch(std::mem::take(&mut self.plan), std::mem::take(&mut self.moves))
    }

    /// Sorts with one write. Returns false unless all changes are in one sector.
    fn rewrite_sector(&mut self, id: ItemId, old: &[u8], sorted: &[u8]) -> bool {
        let mut new = sorted.to_vec();
        new.resize(old.len(), 0);
        let sectors =
            (0..).step_by(SECTOR_SIZE).zip(old.chunks(SECTOR_SIZE).zip(new.chunks(SECTOR_SIZE)));
        let changed: Vec<_> = sectors.filter(|(_, (old, new))| old != new).collect();
        let [(start, (_, bytes))] = changed[..] else { return false };
        let clusters = &self.mover.tree.item(id).extents;
        for span in self.mover.disk.directory_spans(clusters, start..start + 1) {
            self.plan.write(Step::Entries, span.start, bytes);
        }
        true
    }

    /// Writes a sorted copy. Returns false if the directory may not move or the copy does not fit.
    fn replace(&mut self, id: ItemId, sorted: &[u8]) -> Result<bool> {
        let count = self.mover.disk.geometry.clusters_for(sorted.len() as u32).max(1);
        if !is_movable(self.mover.tree.item(id)) || self.mover.tree.free.count() < count {
            return Ok(false);
        }
        let new: Extents = take_last(&mut self.mover.tree.free, count).into_iter().collect();
        self.mover.write_directory(&new, sorted)?;
        let mut changed = RangeSet::default();
        changed.insert(0..count);
        self.moves.push(Move { item: id, new, changed });
        Ok(true)
    }

    /// Sorts record by record. Returns false if the directory has too few vacant slots.
    fn move_records(&mut self, id: ItemId, old: &[u8], records: &[Sorted<'_>]) -> Result<bool> {
        let clusters = &self.mover.tree.item(id).extents;
        let Some(plans) = sort_in_place::plans(&self.mover.disk, clusters, old, records) else {
            return Ok(false);
        };
        plans.into_iter().try_for_each(|plan| self.mover.switch(plan, Vec::new())).map(|()| true)
    }
}
