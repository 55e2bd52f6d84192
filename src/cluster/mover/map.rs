//! Which file has which clusters, in memory. A change costs no more in a long chain than in a short.

use std::collections::BTreeMap;
use std::ops::Range;

use crate::cluster::chain::FatEntry;
use crate::cluster::extents::Extents;
use crate::cluster::heap::Heap;
use crate::cluster::range_set::RangeSet;
use crate::cluster::run::{Cluster, Run};
use crate::cluster::slot::SLOT_SIZE;
use crate::cluster::survey::Content;
use crate::jobs::allocation::Fragmentation;
use crate::jobs::{ItemId, Tree, TreeItem};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    File,
    Directory,
    /// What a vendor's or another benign entry of exFAT owns.
    Extra,
    Bitmap,
    Upcase,
}

/// Something that can have clusters. It comes after its directory in the list.
#[derive(Clone)]
pub(crate) struct Item {
    pub kind: Kind,
    pub name: String,
    pub parent: ItemId,
    /// The slots of its record. The root has none.
    pub slots: Range<u32>,
    /// Which of them, counted from the first, holds its first cluster.
    pub pointer: u32,
    pub is_system: bool,
    /// Whether it is GRUB's core image, which a boot sector may find by a list of its sectors.
    pub is_grub: bool,
    /// Whether its record has an entry that forbids any change by a program that does not know it.
    pub is_sealed: bool,
    /// Whether the FAT says nothing of its clusters.
    pub is_run: bool,
    /// How many clusters it has, and in how many runs. The map keeps both.
    pub length: u32,
    pub run_count: u32,
}

impl Item {
    pub fn is_table(&self) -> bool {
        matches!(self.kind, Kind::Bitmap | Kind::Upcase)
    }

    /// Where its record lies among the bytes of its directory.
    pub fn record(&self) -> Range<usize> {
        self.slots.start as usize * SLOT_SIZE..self.slots.end as usize * SLOT_SIZE
    }
}

impl TreeItem for Item {
    fn name(&self) -> &str {
        &self.name
    }

    fn parent(&self) -> ItemId {
        self.parent
    }
}

/// A cluster's place in its chain is its *index*.
#[derive(Clone)]
pub(crate) struct ClusterMap {
    pub heap: Heap,
    pub free: RangeSet,
    pub bad: RangeSet,
    /// Whether the format has exFAT's entry sets, which have a checksum and can do without a chain.
    pub(super) has_sets: bool,
    /// The clusters whose entry in the FAT lies in two sectors.
    pub(super) straddling: RangeSet,
    pub(super) items: Vec<Item>,
    /// What each directory holds.
    children: BTreeMap<ItemId, Vec<ItemId>>,
    /// Each longest run, by its item and its index.
    runs: BTreeMap<(ItemId, u32), Run>,
    /// The keys of `runs`, by the first cluster of each.
    owners: BTreeMap<u32, (ItemId, u32)>,
}

impl ClusterMap {
    pub(super) fn new(heap: Heap, has_sets: bool) -> Self {
        let (free, bad, straddling, items, children, runs, owners) = Default::default();
        Self { heap, free, bad, has_sets, straddling, items, children, runs, owners }
    }

    pub(super) fn add(&mut self, item: Item, clusters: &Extents) {
        let id = ItemId(self.items.len());
        if id != ItemId::ROOT {
            self.children.entry(item.parent).or_default().push(id);
        }
        self.items.push(item);
        clusters.runs().for_each(|run| self.put(id, self.item(id).length, run));
    }

    pub fn item(&self, id: ItemId) -> &Item {
        &self.items[id.0]
    }

    pub fn items(&self) -> &[Item] {
        &self.items
    }

    pub fn iter(&self) -> impl Iterator<Item = (ItemId, &Item)> {
        self.items.with_ids()
    }

    pub fn path(&self, id: ItemId) -> String {
        self.items.path(id)
    }

    pub fn children(&self, directory: ItemId) -> &[ItemId] {
        self.children.get(&directory).map_or(&[], |it| it)
    }

    /// The runs that make up a stretch of a chain, each with its index.
    pub fn runs_in(&self, id: ItemId, indexes: Range<u32>) -> impl Iterator<Item = (u32, Run)> {
        let around = self.runs.range((id, 0)..=(id, indexes.start)).next_back();
        let from = around.map_or(0, |(&(_, index), _)| index);
        self.runs.range((id, from)..(id, u32::MAX)).map_while(move |(&(_, index), run)| {
            let (start, end) = (index.max(indexes.start), indexes.end.min(index + run.count));
            let first = || Cluster(run.first.0 + (start - index));
            (start < end).then(|| (start, Run { first: first(), count: end - start }))
        })
    }

    pub fn cluster(&self, id: ItemId, index: u32) -> Option<Cluster> {
        self.runs_in(id, index..index + 1).next().map(|(_, run)| run.first)
    }

    /// The entry that the FAT has for the cluster before `index`.
    pub fn link_to(&self, id: ItemId, index: u32) -> FatEntry {
        self.cluster(id, index).map_or(FatEntry::End, FatEntry::Next)
    }

    pub fn extents(&self, id: ItemId) -> Extents {
        self.runs_in(id, 0..u32::MAX).map(|(_, run)| run).collect()
    }

    /// What an item's record should say, apart from its size.
    pub fn content(&self, id: ItemId) -> Content {
        Content { first: self.cluster(id, 0), size: None, is_run: self.item(id).is_run }
    }

    /// Where some bytes of a chain lie on the volume.
    pub fn spans(&self, id: ItemId, bytes: Range<u64>) -> Vec<Range<u64>> {
        let first = (bytes.start / u64::from(self.heap.cluster_size)) as u32;
        let runs = self.runs_in(id, first..self.heap.clusters_for(bytes.end)).map(|(_, run)| run);
        let skipped = self.heap.bytes_in(first);
        Extents::from_iter(runs).spans(&self.heap, bytes.start - skipped..bytes.end - skipped)
    }

    /// The owned parts of `clusters` in order, each with its item and its index.
    pub fn owners_of(&self, clusters: Range<u32>) -> impl Iterator<Item = (ItemId, u32, Run)> {
        let around = self.owners.range(..=clusters.start).next_back();
        let candidates = self.owners.range(around.map_or(0, |(&first, _)| first)..clusters.end);
        candidates.filter_map(move |(&first, &(id, index))| {
            let end = clusters.end.min(first + self.runs[&(id, index)].count);
            let start = first.max(clusters.start);
            (start < end).then(|| (id, index + (start - first), Run::from(start..end)))
        })
    }

    /// Takes a stretch out of a chain, and returns its runs. They do not become free.
    pub fn take(&mut self, id: ItemId, indexes: Range<u32>) -> Vec<Run> {
        let taken = Vec::from_iter(self.runs_in(id, indexes));
        for &(start, part) in &taken {
            let Some((index, whole)) = self.run_before(id, start + 1) else { continue };
            self.remove(id, index, whole);
            self.insert(id, index, whole.first.0..part.first.0);
            self.insert(id, start + part.count, part.numbers().end..whole.numbers().end);
        }
        Vec::from_iter(taken.into_iter().map(|(_, run)| run))
    }

    /// Fills a gap in a chain, or goes on from its end.
    pub fn put(&mut self, id: ItemId, mut index: u32, run: Run) {
        let mut clusters = run.numbers();
        self.free.remove(run.numbers());
        if let Some(&next) = self.runs.get(&(id, index + run.count))
            && next.first.0 == clusters.end
        {
            self.remove(id, index + run.count, next);
            clusters.end += next.count;
        }
        if let Some((start, before)) = self.run_before(id, index)
            && (start + before.count, before.numbers().end) == (index, clusters.start)
        {
            self.remove(id, start, before);
            (index, clusters.start) = (start, before.first.0);
        }
        self.insert(id, index, clusters);
    }

    /// Has an item that was moved do without a chain if it can, and have one if it must.
    pub fn choose_chaining(&mut self, id: ItemId) {
        let item = &mut self.items[id.0];
        item.is_run =
            self.has_sets && item.run_count == 1 && id != ItemId::ROOT && !item.is_table();
    }

    /// Becomes the map of a `heap` that starts `shift` clusters later. Nothing is outside of it.
    pub fn renumber(&mut self, heap: Heap, shift: i64) {
        self.runs.values_mut().for_each(|run| *run = shifted(run.numbers(), shift, &heap).into());
        self.owners = self.runs.iter().map(|(&key, run)| (run.first.0, key)).collect();
        self.bad = self.bad.ranges_from(0).map(|it| shifted(it, shift, &heap)).collect();
        self.free = RangeSet::from_iter([heap.clusters()]).without(&self.bad);
        self.runs.values().for_each(|run| self.free.remove(run.numbers()));
        self.heap = heap;
    }

    /// Counts the runs of all chains, and then those of the free space. Fewer is better.
    pub(super) fn run_counts(&self) -> (usize, usize) {
        (self.runs.len(), self.free.ranges_from(0).count())
    }

    pub(super) fn fragmentation(&self) -> Fragmentation {
        let named = self.items.iter().filter(|it| matches!(it.kind, Kind::File | Kind::Directory));
        Fragmentation::count(
            named.map(|it| (it.kind == Kind::Directory, it.run_count as usize)),
            self.free.ranges_from(0).map(|run| self.heap.bytes_in(run.end - run.start)),
        )
    }

    /// The last run of a chain that starts below `index`.
    fn run_before(&self, id: ItemId, index: u32) -> Option<(u32, Run)> {
        self.runs.range((id, 0)..(id, index)).next_back().map(|(&(_, index), &run)| (index, run))
    }

    fn insert(&mut self, id: ItemId, index: u32, clusters: Range<u32>) {
        if !clusters.is_empty() {
            self.items[id.0].length += clusters.end - clusters.start;
            self.items[id.0].run_count += 1;
            self.owners.insert(clusters.start, (id, index));
            self.runs.insert((id, index), Run::from(clusters));
        }
    }

    fn remove(&mut self, id: ItemId, index: u32, run: Run) {
        self.items[id.0].length -= run.count;
        self.items[id.0].run_count -= 1;
        self.owners.remove(&run.first.0);
        self.runs.remove(&(id, index));
    }
}

/// The numbers that `clusters` have in a `heap` that starts `shift` clusters later, as far as it has them.
pub(crate) fn shifted(clusters: Range<u32>, shift: i64, heap: &Heap) -> Range<u32> {
    let Range { start: least, end: most } = heap.clusters();
    let new = |number: u32| (i64::from(number) - shift).clamp(least.into(), most.into()) as u32;
    new(clusters.start)..new(clusters.end)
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
