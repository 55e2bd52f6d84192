//! Writing batches of moves: copy, chain the copies, switch to them, mend `..`, free the originals.
//!
//! Until the last step both the original and the copy are whole, so it does not matter which of
//! the switches a crash lets through. If a directory moves in the same batch, its entries are
//! changed only in the copy.

use std::mem::offset_of;
use std::ops::Range;
use std::sync::Arc;

use zerocopy::IntoBytes;

use super::cluster_map::Move;
use crate::cluster::{Cluster, Extents, FatEntry, Order};
use crate::device::Storage;
use crate::error::Result;
use crate::formats::fat::engine::commit::Committer;
use crate::formats::fat::engine::disk::Disk;
use crate::formats::fat::engine::plan::{Plan, Step};
use crate::formats::fat::layout::boot::{BootSector, Fat32Bpb};
use crate::formats::fat::layout::records::{Kind, Records};
use crate::formats::fat::tools::file_tree::{FileTree, slot_offset};
use crate::jobs::ItemId;

/// The most bytes to copy with one read.
const CHUNK: u64 = 1 << 20;

/// A volume, and a tree of its files that each move keeps up to date.
pub(super) struct Mover {
    pub disk: Arc<Disk>,
    pub tree: FileTree,
    pub moved_bytes: u64,
    /// What each directory holds.
    children: Vec<Vec<ItemId>>,
    /// A dry run has no committer, and changes only the tree.
    committer: Option<Committer>,
}

impl Mover {
    pub fn new(disk: Arc<Disk>, tree: FileTree) -> Self {
        let mut children = vec![Vec::new(); tree.items.len()];
        for (id, item) in tree.iter() {
            item.place.inspect(|place| children[place.parent.0].push(id));
        }
        let committer = disk.is_writable().then(|| Committer::new(disk.clone(), Order::Barriers));
        Self { disk, tree, moved_bytes: 0, children, committer }
    }

    pub fn children(&self, directory: ItemId) -> &[ItemId] {
        &self.children[directory.0]
    }

    pub fn copy_and_switch(&mut self, moves: Vec<Move>) -> Result<()> {
        for Move { item, new, changed } in moves.iter().filter(|_| self.committer.is_some()) {
            changed.ranges_from(0).try_for_each(|indexes| self.copy(*item, new, indexes))?;
        }
        self.switch(Plan::default(), moves)
    }

    /// Writes `plan`, together with the switch to copies that have been written.
    pub fn switch(&mut self, mut plan: Plan, moves: Vec<Move>) -> Result<()> {
        let mut with_new_start = Vec::new();
        for Move { item, new, changed } in moves {
            changed.ranges_from(0).for_each(|indexes| self.relink(&mut plan, item, &new, indexes));
            with_new_start.extend(changed.first_in(0..1).map(|_| item));
            self.tree.items[item.0].extents = new;
        }
        if self.committer.is_some() {
            with_new_start.into_iter().try_for_each(|item| self.point_to(&mut plan, item))?;
        }
        if plan.changes_fat() {
            let next_free = self.tree.free.first_in(0..u32::MAX).map(Cluster);
            plan.set_summary(self.tree.free.count(), next_free);
        }
        self.committer.as_mut().map_or(Ok(()), |committer| committer.write(&plan))
    }

    /// Fills free clusters with a directory's slots, and then zeros.
    pub fn write_directory(&self, clusters: &Extents, slots: &[u8]) -> Result<()> {
        let mut bytes = slots.to_vec();
        bytes.resize(self.disk.geometry.bytes_in(clusters.len()) as usize, 0);
        self.write_to_chain(&bytes, clusters, 0, true)
    }

    pub fn finish(&mut self) -> Result<()> {
        let Some(committer) = &mut self.committer else { return Ok(()) };
        committer.mark_clean().and_then(|()| self.disk.flush())
    }

    fn copy(&self, id: ItemId, new: &Extents, indexes: Range<u32>) -> Result<()> {
        let (geometry, item) = (&self.disk.geometry, self.tree.item(id));
        let end = geometry.bytes_in(indexes.end);
        for start in (geometry.bytes_in(indexes.start)..end).step_by(CHUNK as usize) {
            let mut bytes = Vec::new();
            for span in item.extents.spans(geometry, start..end.min(start + CHUNK)) {
                let filled = bytes.len();
                bytes.resize(filled + (span.end - span.start) as usize, 0);
                let read = self.disk.read(&mut bytes[filled..], span.start);
                read.map_err(|error| error.about(self.tree.path(id)))?;
            }
            self.write_to_chain(&bytes, new, start, item.entry.is_directory())?;
        }
        Ok(())
    }

    fn write_to_chain(
        &self,
        mut bytes: &[u8],
        chain: &Extents,
        at: u64,
        is_cached: bool,
    ) -> Result<()> {
        let spans = chain.spans(&self.disk.geometry, at..at + bytes.len() as u64);
        spans.into_iter().filter(|_| self.committer.is_some()).try_for_each(|span| {
            let (part, rest) = bytes.split_at((span.end - span.start) as usize);
            bytes = rest;
            let write = if is_cached { Storage::write_metadata } else { Storage::write_data };
            write(&self.disk, part, span.start)
        })
    }

    /// Plans the FAT entries that link `indexes` of `new` into the chain and free the old clusters.
    fn relink(&mut self, plan: &mut Plan, item: ItemId, new: &Extents, indexes: Range<u32>) {
        let FileTree { items, free, .. } = &mut self.tree;
        let link = |index: u32| Some((new.cluster(index.checked_sub(1)?)?, new.cluster(index)?));
        plan.append_chain(None, new.runs_in(indexes.clone()));
        for (step, index) in [(Step::NewRuns, indexes.end), (Step::Entries, indexes.start)] {
            link(index).inspect(|&(from, to)| plan.set_entry(step, from, FatEntry::Next(to)));
        }
        new.runs_in(indexes.clone()).for_each(|run| free.remove(run.numbers()));
        // A sorted directory may have become shorter.
        let end = if indexes.end == new.len() { u32::MAX } else { indexes.end };
        for run in items[item.0].extents.runs_in(indexes.start..end) {
            plan.free(run);
            free.insert(run.numbers());
        }
        self.moved_bytes += self.disk.geometry.bytes_in(indexes.end - indexes.start);
    }

    /// Plans the change of each field that holds an item's first cluster: its entry (for the root,
    /// `BPB_RootClus`), its own `.`, and the `..` of its subdirectories.
    fn point_to(&self, plan: &mut Plan, id: ItemId) -> Result<()> {
        let (geometry, item) = (&self.disk.geometry, self.tree.item(id));
        let (first, mut entry) = (item.extents.first(), item.entry);
        if let Some(place) = item.place {
            entry.set_first_cluster(geometry.fat_type, first);
            let offset = slot_offset(&self.disk, &self.tree.item(place.parent).extents, place.slot);
            plan.update_entry(offset, entry.as_bytes());
        } else if let Some(Cluster(first)) = first {
            let field = (offset_of!(BootSector, fat32) + offset_of!(Fat32Bpb, root_cluster)) as u64;
            plan.write(Step::Entries, field, &first.to_le_bytes());
            let backup = geometry.backup_boot_offset;
            backup
                .inspect(|sector| plan.write(Step::Parents, sector + field, &first.to_le_bytes()));
        }
        if entry.is_directory() {
            self.set_dot(plan, id, Kind::Dot, first)?;
            let as_parent = first.filter(|_| id != ItemId::ROOT);
            let is_directory = |it: &&ItemId| self.tree.item(**it).entry.is_directory();
            for &child in self.children(id).iter().filter(is_directory) {
                self.set_dot(plan, child, Kind::DotDot, as_parent)?;
            }
        }
        Ok(())
    }

    fn set_dot(&self, plan: &mut Plan, id: ItemId, kind: Kind, to: Option<Cluster>) -> Result<()> {
        let (clusters, fat_type) = (&self.tree.item(id).extents, self.disk.geometry.fat_type);
        let slots = self.disk.read_directory(clusters)?;
        let found = Records::new(&slots).find(|record| record.kind == kind);
        if let Some(mut record) = found.filter(|it| it.entry.first_cluster(fat_type) != to) {
            record.entry.set_first_cluster(fat_type, to);
            let step = if kind == Kind::Dot { Step::NewRuns } else { Step::Parents };
            plan.write(
                step,
                slot_offset(&self.disk, clusters, record.slot),
                record.entry.as_bytes(),
            );
        }
        Ok(())
    }
}
