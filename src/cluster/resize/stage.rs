//! A *stage* is one change of size. Whether it can be done follows from a few figures, so that many
//! sizes can be tried quickly.

use std::ops::Range;

use super::layout::{Layout, Rules};
use crate::cluster::extents::Extents;
use crate::cluster::mover::{ClusterMap, Kind, shifted};
use crate::cluster::range_set::RangeSet;
use crate::cluster::run::{Cluster, Run};
use crate::jobs::ItemId;

const FIRST: u32 = Cluster::FIRST.0;

#[derive(Clone, Debug)]
pub(super) struct Stage {
    pub layout: Layout,
    /// How many clusters later the heap starts. It starts earlier if the tables get smaller.
    pub shift: i64,
    /// If the root and exFAT's tables are written anew, the clusters of the new volume that they go to.
    pub head: Option<Range<u32>>,
}

impl Stage {
    /// The new volume's clusters by the old one's numbers, as far as it has numbers for them.
    fn kept(&self) -> Range<u32> {
        self.as_before(self.layout.heap.clusters())
    }

    /// Those of them where content can stay.
    pub fn for_content(&self) -> [Range<u32>; 2] {
        let kept = self.kept();
        let head = self.head.clone().map_or(kept.end..kept.end, |it| self.as_before(it));
        [kept.start..head.start, head.end..kept.end]
    }

    /// The new numbers of some clusters of the old volume, as far as the new one has them.
    pub fn as_after(&self, clusters: Range<u32>) -> Range<u32> {
        shifted(clusters, self.shift, &self.layout.heap)
    }

    fn as_before(&self, clusters: Range<u32>) -> Range<u32> {
        let [start, end] = [clusters.start, clusters.end]
            .map(|it| (i64::from(it) + self.shift).max(FIRST.into()) as u32);
        start..end
    }
}

/// Why a size cannot be reached.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Obstacle {
    TooSmall,
    BelowType,
    AboveType,
    /// This file stays where it is, and lies where the new tables would.
    PinnedInFront(ItemId),
    PinnedInTail(ItemId),
    /// This file's record would have to change, and may not.
    Sealed(ItemId),
    /// The old volume has too few free clusters for what is in the way.
    NoRoom,
    /// The FATs would start later than the boot sector can say.
    TablesTooFar,
}

impl Obstacle {
    /// Whether it is a larger size that could avoid it.
    pub fn asks_for_more(self) -> bool {
        matches!(self, Self::TooSmall | Self::BelowType | Self::PinnedInTail(_))
    }
}

/// What matters of a volume for the choice of its stages.
#[derive(Clone)]
pub(super) struct Outline {
    pub layout: Layout,
    /// How many clusters can move, and how many of those the root and the other directories have.
    movable: u32,
    root: u32,
    directories: u32,
    bad: RangeSet,
    /// The runs of the files that stay where they are.
    pinned: Vec<(Run, ItemId)>,
    sealed: Option<ItemId>,
    /// exFAT's tables. They are never moved, but may be written anew. FAT has neither.
    bitmap: Extents,
    upcase: Extents,
}

impl Outline {
    pub fn of(layout: Layout, map: &ClusterMap, is_pinned: impl Fn(ItemId) -> bool) -> Self {
        let (pinned, bitmap, upcase) = Default::default();
        let (root, bad) = (map.item(ItemId::ROOT).length, map.bad.clone());
        let mut it = Self {
            layout,
            movable: 0,
            root,
            directories: 0,
            bad,
            pinned,
            sealed: None,
            bitmap,
            upcase,
        };
        for (id, item) in map.iter().filter(|(_, item)| item.length > 0) {
            it.sealed = it.sealed.or(item.is_sealed.then_some(id));
            match item.kind {
                Kind::Bitmap => it.bitmap = map.extents(id),
                Kind::Upcase => it.upcase = map.extents(id),
                _ if item.is_sealed || is_pinned(id) => {
                    it.pinned.extend(map.extents(id).runs().map(|run| (run, id)))
                }
                Kind::Directory if id != ItemId::ROOT => {
                    it.directories += item.length;
                    it.movable += item.length;
                }
                _ => it.movable += item.length,
            }
        }
        it
    }

    /// The stage that leads straight to `size`. If it `is_last`, it leaves all the FATs that are due.
    pub fn stage(&self, rules: &Rules, size: u64, is_last: bool) -> Result<Stage, Obstacle> {
        let has_fats = |it: &Layout| !is_last || it.fat_count == rules.fat_count;
        let (layout, shift) = match self.layout.in_place(size).filter(has_fats) {
            Some(layout) => (layout, 0),
            None => self.with_new_tables(rules, size),
        };
        let count = layout.heap.cluster_count;
        let is_numbered = shift + u64::from(count) + u64::from(FIRST) < u32::MAX.into();
        if count > *rules.clusters.end() || size > *rules.sizes.end() || !is_numbered {
            return Err(Obstacle::AboveType);
        }
        let mut stage = Stage { layout, shift: shift as i64, head: None };
        let kept = stage.kept();
        let is_cut_off = |run: Run| run.numbers().end > kept.end;
        if shift > 0
            || self.bitmap_length(&layout) > self.bitmap.len()
            || self.tables().any(is_cut_off)
        {
            stage.head = Some(self.place_head(&stage).ok_or(Obstacle::TooSmall)?);
        }
        // Until the switch, the directories are there twice.
        let (fixed, copies) = (self.fixed(), if shift > 0 { self.directories } else { 0 });
        let room_below = |end: u32| -> u32 {
            let parts = stage.for_content().map(|it| it.start.min(end)..it.end.min(end));
            RangeSet::from_iter(parts).without(&fixed).count()
        };
        let pinned =
            |test: &dyn Fn(Run) -> bool| self.pinned.iter().find(|it| test(it.0)).map(|it| it.1);
        Err(if u64::from(room_below(kept.end)) < u64::from(self.movable) + u64::from(copies) {
            Obstacle::TooSmall
        } else if count < *rules.clusters.start() || size < *rules.sizes.start() {
            Obstacle::BelowType
        } else if let Some(id) = pinned(&is_cut_off) {
            Obstacle::PinnedInTail(id)
        } else if let Some(id) = pinned(&|run| run.first.0 < kept.start) {
            Obstacle::PinnedInFront(id)
        } else if let Some(id) = self.sealed.filter(|_| shift > 0) {
            Obstacle::Sealed(id)
        } else if room_below(self.layout.heap.clusters().end) < self.movable {
            Obstacle::NoRoom
        } else {
            return Ok(stage);
        })
    }

    /// The stage that turns the unused part of the FATs into clusters, if there are any to gain.
    pub fn with_smaller_tables(&self, rules: &Rules) -> Option<Stage> {
        let (layout, unused) = self.layout.with_smaller_tables()?;
        let gain = layout.heap.cluster_count.checked_sub(self.layout.heap.cluster_count)?;
        // The old volume may be full, so the other directories follow the root.
        let length = self.head_length(&layout) + self.directories;
        // Old versions of DOS boot only if their first file starts the heap.
        let is_possible = length <= unused
            && self.pinned.iter().all(|(run, _)| run.first != Cluster::FIRST)
            && self.sealed.is_none()
            && layout.fat_offset <= rules.max_fat_offset
            && layout.heap.cluster_count <= *rules.clusters.end();
        (gain > 0 && is_possible).then(|| Stage {
            layout,
            shift: -i64::from(gain),
            head: Some(FIRST..FIRST + length),
        })
    }

    pub fn after(&self, stage: &Stage) -> Self {
        let mut next = Self { layout: stage.layout, ..self.clone() };
        next.bad = self.bad.ranges_from(0).map(|it| stage.as_after(it)).collect();
        next.pinned.iter_mut().for_each(|(run, _)| *run = stage.as_after(run.numbers()).into());
        let length = self.bitmap_length(&stage.layout);
        match stage.head {
            Some(Range { start, .. }) if length > 0 => {
                let middle = start + length;
                next.bitmap = Extents::from_iter([Run::from(start..middle)]);
                next.upcase = Extents::from_iter([Run::from(middle..middle + self.upcase.len())]);
            }
            _ => drop(next.bitmap.split_off(length)),
        }
        next
    }

    fn head_length(&self, layout: &Layout) -> u32 {
        self.bitmap_length(layout) + self.upcase.len() + self.root
    }

    fn bitmap_length(&self, Layout { heap, .. }: &Layout) -> u32 {
        if self.bitmap.is_empty() { 0 } else { heap.clusters_for(heap.cluster_count.div_ceil(8)) }
    }

    fn tables(&self) -> impl Iterator<Item = Run> {
        self.bitmap.runs().chain(self.upcase.runs())
    }

    /// The clusters that cannot be written while this volume lasts, although no file has them.
    fn unusable(&self) -> RangeSet {
        let mut clusters = self.bad.clone();
        self.tables().for_each(|run| clusters.insert(run.numbers()));
        clusters
    }

    /// The same with those that a file has for good.
    fn fixed(&self) -> RangeSet {
        let mut clusters = self.unusable();
        self.pinned.iter().for_each(|(run, _)| clusters.insert(run.numbers()));
        clusters
    }

    /// Puts the new tables on the first clusters in a row that can be emptied.
    fn with_new_tables(&self, rules: &Rules, size: u64) -> (Layout, u64) {
        let (unusable, mut skipped) = (self.unusable(), 0);
        loop {
            let (layout, shift) = self.layout.with_new_tables(size, rules.fat_count, skipped);
            let end = u32::try_from(shift + u64::from(FIRST)).unwrap_or(u32::MAX);
            match unusable.ranges_in(FIRST + skipped..end).next() {
                Some(found) => {
                    skipped = unusable.whole_range_from(found.start).unwrap_or(found).end - FIRST
                }
                None => return (layout, shift),
            }
        }
    }

    /// A new heap starts with its tables and its root, as a formatter has it. One that only gets
    /// longer has them where it used to end, so that nothing need move.
    fn place_head(&self, stage: &Stage) -> Option<Range<u32>> {
        let length = self.head_length(&stage.layout);
        let (kept, old_end) = (stage.kept(), self.layout.heap.clusters().end);
        let is_appended = stage.shift == 0 && kept.end.saturating_sub(old_end) >= length;
        let start = if is_appended { old_end } else { kept.start };
        let usable = RangeSet::from_iter(std::iter::once(start..kept.end)).without(&self.fixed());
        usable
            .ranges_from(0)
            .find(|it| it.end - it.start >= length)
            .map(|it| stage.as_after(it.start..it.start + length))
    }
}
