//! Free space, and the choice of clusters. Taking a cluster changes only memory: it stays free on
//! disk until a commit gives it to a file.

use std::ops::Range;

use super::heap::Heap;
use super::range_set::RangeSet;
use super::run::{Cluster, Run};

/// How many free runs to look at for one that is long enough.
const RUNS_TO_TRY: usize = 64;
/// The least and the most room, in bytes, to leave after a file that found another in its way.
const ROOM_TO_GROW: Range<u64> = 2 << 20..32 << 20;
/// The least and the most room, in clusters, that is left at a time for directories.
const DIRECTORY_ROOM: Range<u32> = 8..256;

pub(crate) struct Allocator {
    free: RangeSet,
    /// Where the next search starts. It only moves on, so a freed cluster is the last to be reused.
    pub rover: u32,
    /// Where the rover has left room for directories.
    directory_room: Range<u32>,
    cluster_size: u64,
    /// The first cluster that is not on the device, which may have been cut short.
    end: u32,
    /// Clusters that two links lead to. Freeing one for the first chain would ruin the second.
    pub junctions: RangeSet,
    /// The clusters that have been taken or freed since the free space was read.
    changed: RangeSet,
    /// How many clusters the volume marks free once all plans so far are written.
    pub free_on_disk: u32,
}

impl Allocator {
    /// `free` is what the volume marks free, and no cluster from `end` on is ever given out.
    pub fn new(heap: &Heap, mut free: RangeSet, end: u32) -> Self {
        let free_on_disk = free.count();
        free.remove(end..u32::MAX);
        let (junctions, changed) = Default::default();
        Self {
            free,
            rover: 0,
            directory_room: 0..0,
            cluster_size: heap.cluster_size.into(),
            end,
            junctions,
            changed,
            free_on_disk,
        }
    }

    /// The clusters that can be taken.
    pub fn free(&self) -> &RangeSet {
        &self.free
    }

    pub fn junction_in(&self, run: Run) -> Option<Cluster> {
        self.junctions.first_in(run.numbers()).map(Cluster)
    }

    /// Whether a cluster of `run` has been taken or freed since the free space was read.
    pub fn has_changed(&self, run: Run) -> bool {
        self.changed.first_in(run.numbers()).is_some()
    }

    /// The cluster that a new file would get.
    pub fn next_free(&self) -> Option<Cluster> {
        self.candidates().next().map(|range| Cluster(range.start))
    }

    /// Takes up to `count` clusters in one run, directly after `tail` if that is free.
    ///
    /// If it is not, another file is probably growing at the same time. The new run then gets
    /// room to grow, in step with the `held` clusters that its file already has.
    pub fn take_run(&mut self, tail: Option<Cluster>, held: u32, count: u32) -> Option<Run> {
        let after_tail = tail.and_then(|tail| {
            self.free.ranges_from(tail.0 + 1).next().filter(|range| range.start == tail.0 + 1)
        });
        let stays_in_place = after_tail.is_some();
        let room =
            if stays_in_place { count } else { count.saturating_add(self.room_to_grow(held)) };
        let range = after_tail.or_else(|| self.best_fit(room))?;
        let run = Run::from(range.start..range.end.min(range.start.saturating_add(count)));
        let end_of_room = range.end.min(range.start.saturating_add(room));
        if !stays_in_place || (range.start..end_of_room).contains(&self.rover) {
            self.rover = end_of_room;
        }
        self.take(run);
        Some(run)
    }

    /// Takes the next cluster that `suits`.
    pub fn take_one(&mut self, suits: impl Fn(Cluster) -> bool) -> Option<Cluster> {
        let cluster = self.candidates().flatten().map(Cluster).find(|&cluster| suits(cluster))?;
        if Some(cluster) == self.next_free() {
            self.rover = cluster.0 + 1;
        }
        self.take(Run::single(cluster));
        Some(cluster)
    }

    /// Takes a cluster that `suits` from beside the latest directory's. A card then gets the
    /// directories of a commit in one write, and the files' data with no gaps.
    pub fn take_beside_directories(&mut self, suits: impl Fn(Cluster) -> bool) -> Option<Cluster> {
        if self.free.first_in(self.directory_room.clone()).is_none() {
            let count = 2 * self.directory_room.len() as u32;
            let count = count.clamp(DIRECTORY_ROOM.start, DIRECTORY_ROOM.end);
            let free = self.best_fit(count)?;
            self.directory_room = free.start..free.end.min(free.start.saturating_add(count));
            self.rover = self.directory_room.end;
        }
        let room = self.free.ranges_in(self.directory_room.clone());
        let Some(cluster) = room.flatten().map(Cluster).find(|&cluster| suits(cluster)) else {
            return self.take_one(suits);
        };
        self.take(Run::single(cluster));
        Some(cluster)
    }

    /// Takes up to `count` of the clusters that the next directories would get.
    pub fn take_directory_room(&mut self, count: u32) -> Option<Run> {
        let free = self.free.ranges_in(self.directory_room.clone()).next().filter(|_| count > 0)?;
        let run = Run::from(free.start..free.end.min(free.start.saturating_add(count)));
        self.free.remove(run.numbers());
        Some(run)
    }

    pub fn take(&mut self, run: Run) {
        self.free.remove(run.numbers());
        self.changed.insert(run.numbers());
    }

    /// Counts clusters that a plan marks free. They cannot be taken until they are given back.
    pub fn count_freed(&mut self, run: Run) {
        self.free_on_disk += run.count;
        self.changed.insert(run.numbers());
    }

    /// Makes clusters available again. Nothing on disk may lead to them any more.
    pub fn give_back(&mut self, run: Run) {
        self.free.insert(run.first.0..run.numbers().end.min(self.end));
    }

    fn room_to_grow(&self, held: u32) -> u32 {
        if held == 0 {
            return 0;
        }
        let bytes =
            (16 * u64::from(held) * self.cluster_size).clamp(ROOM_TO_GROW.start, ROOM_TO_GROW.end);
        ((bytes / self.cluster_size) as u32).min(self.free.count() / 8)
    }

    /// The first of the next few runs that has `count` clusters, or else the longest of them.
    fn best_fit(&self, count: u32) -> Option<Range<u32>> {
        let mut longest: Option<Range<u32>> = None;
        for range in self.candidates().take(RUNS_TO_TRY) {
            if range.len() >= count as usize {
                return Some(range);
            } else if longest.as_ref().is_none_or(|longest| longest.len() < range.len()) {
                longest = Some(range);
            }
        }
        longest
    }

    /// The free runs from the rover on, and then from the start.
    fn candidates(&self) -> impl Iterator<Item = Range<u32>> {
        let before = self.free.ranges_from(0).take_while(|range| range.start < self.rover);
        self.free.ranges_from(self.rover).chain(before)
    }
}
