//! Inferring the clusters of a file whose chain is gone.
//!
//! Drivers hand out free clusters in rising order. So a file lay in those from its first one on,
//! apart from what other files had already, and the next file started where it ended.

use std::cell::Cell;
use std::ops::Range;

use super::dialect::Dialect;
use super::directories::Volume;
use super::items::Item;
use super::layouts::cluster_at;
use crate::cluster::extents::Extents;
use crate::cluster::range_set::RangeSet;
use crate::cluster::run::{Cluster, Run};

/// How many obstacles all files together may go around.
const STEPS: usize = 1 << 21;
/// How many ends of other files are passed in search of a file's own.
const MOST_ENDS: usize = 1 << 10;

/// The clusters that have been given out so far.
pub(super) struct Claims<'a, 'b, D> {
    pub volume: &'a Volume<'b, D>,
    /// The clusters of directories, and of the files that were never deleted.
    pub firm: RangeSet,
    /// Those of deleted files.
    pub loose: RangeSet,
    steps_left: Cell<usize>,
}

/// Unclaimed clusters side by side.
struct Row {
    clusters: Range<u32>,
    /// Whether some file ends in the last of them.
    has_end: bool,
}

impl<'a, 'b, D: Dialect> Claims<'a, 'b, D> {
    pub fn new(volume: &'a Volume<'b, D>) -> Self {
        let firm = volume.owners.keys().map(|&cluster| cluster..cluster + 1).collect();
        Self { volume, firm, loose: RangeSet::default(), steps_left: Cell::new(STEPS) }
    }

    pub fn claim(&mut self, file: &Item, extents: &Extents) {
        let claims = if file.standing.is_deleted { &mut self.loose } else { &mut self.firm };
        extents.runs().for_each(|run| claims.insert(run.numbers()));
    }

    /// Adds the clusters after the `known` ones, but not the `skipped` ones or those of older live
    /// files. A newer file has taken its clusters from this one.
    pub fn extend(&self, file: &Item, known: &Extents, skipped: &[&RangeSet]) -> Extents {
        let Volume { heap, live, .. } = self.volume;
        let (mut extents, count) = (known.clone(), heap.clusters_for(file.identity().size));
        let mut at = known.last().map_or(u32::MAX, |last| last.0 + 1);
        // Once the first cluster is taken, times no longer tell which others were.
        let is_overwritten = live.owned.contains(file.first());
        let lost = (file.standing.is_deleted && D::ERASES_CHAINS).then_some(&live.lost);
        while extents.len() < count && at < heap.clusters().end {
            let wanted = at..at.saturating_add(count - extents.len()).min(heap.clusters().end);
            let mut others = live.runs.range(wanted.clone()).take_while(|_| self.step());
            let older =
                others.find(|(_, (_, made))| !is_overwritten && *made <= file.identity().written());
            let sets = skipped.iter().copied().chain(lost);
            let claimed = sets.filter_map(|set| set.ranges_from(at).next());
            let obstacles = claimed.chain(older.map(|(&start, &(end, _))| start..end));
            let obstacle = obstacles.filter(|it| it.start < wanted.end).min_by_key(|it| it.start);
            let obstacle = obstacle.filter(|_| self.step()).unwrap_or(wanted.end..wanted.end);
            if obstacle.start > at {
                extents.push(Run::from(at..obstacle.start));
            }
            at = obstacle.end;
        }
        extents
    }

    /// Looks for the file's end among those that the scan has seen, and takes the clusters before
    /// that. The other ends on the way are those of files whose entries are gone.
    pub fn up_to_its_end(&self, file: &Item, known: &Extents) -> Option<Extents> {
        let Volume { heap, live, traces, .. } = self.volume;
        let (mut rows, mut at) = (Vec::new(), known.last()?.0 + 1);
        let ends = traces.ends.from(heap.cluster_offset(Cluster(at)));
        for &end in ends.iter().take(MOST_ENDS).take_while(|_| self.step()) {
            let last = cluster_at(heap, end - 1)?.0;
            if last < at || self.firm.contains(last) || live.owned.contains(last) {
                continue;
            }
            rows.extend(
                self.rows(at..last + 1).map(|it| Row { has_end: it.end > last, clusters: it }),
            );
            at = last + 1;
            let length = file.entry.valid_length;
            if (end - heap.data_offset).abs_diff(length).is_multiple_of(heap.bytes_in(1))
                && let Some(extents) = self.share_out(file, known, &rows)
            {
                return Some(extents);
            }
        }
        None
    }

    /// Has the file end in the last unclaimed cluster before `next`, where a later file starts.
    pub fn up_to(&self, file: &Item, known: &Extents, next: u32) -> Option<Extents> {
        let rows = self.rows(known.last()?.0 + 1..next);
        let rows = Vec::from_iter(rows.map(|clusters| Row { clusters, has_end: false }));
        self.share_out(file, known, &rows)
    }

    fn rows(&self, clusters: Range<u32>) -> impl Iterator<Item = Range<u32>> {
        let mut at = clusters.start;
        std::iter::from_fn(move || {
            while at < clusters.end && self.step() {
                let sets = [&self.firm, &self.volume.live.owned];
                let claimed = sets.into_iter().filter_map(|set| set.ranges_from(at).next());
                let claimed =
                    claimed.min_by_key(|it| it.start).unwrap_or(clusters.end..clusters.end);
                let row = std::mem::replace(&mut at, claimed.end)..claimed.start.min(clusters.end);
                if !row.is_empty() {
                    return Some(row);
                }
            }
            None
        })
    }

    /// Completes a file out of `rows`, so that it ends with the very last cluster. A row in which
    /// another file ends is used only if the rest are too short, and then only its start.
    fn share_out(&self, file: &Item, known: &Extents, rows: &[Row]) -> Option<Extents> {
        let (Row { clusters: tail, .. }, rows) = rows.split_last()?;
        let count = self.volume.heap.clusters_for(file.identity().size);
        let (mut taken, mut left) = (vec![0; rows.len()], count.checked_sub(known.len() + 1)?);
        let goes_on = |row: &&Row| known.last() == Some(Cluster(row.clusters.start - 1));
        let head = rows.first().filter(goes_on).filter(|row| !row.has_end);
        let of_head = head.map_or(0, |row| row.clusters.len() as u32);
        let of_tail = left.saturating_sub(of_head).min(tail.len() as u32 - 1);
        left -= of_tail;
        for has_end in [false, true] {
            for (taken, row) in taken.iter_mut().zip(rows).filter(|it| it.1.has_end == has_end) {
                *taken = left.min(row.clusters.len() as u32 - u32::from(has_end));
                left -= *taken;
            }
        }
        (left == 0).then(|| {
            let runs = rows
                .iter()
                .zip(taken)
                .map(|(row, count)| row.clusters.start..row.clusters.start + count);
            let last = std::iter::once(tail.end - 1 - of_tail..tail.end);
            let runs = runs.chain(last).filter(|it| !it.is_empty());
            known.runs().chain(runs.map(Run::from)).collect()
        })
    }

    fn step(&self) -> bool {
        self.steps_left.replace(self.steps_left.get().saturating_sub(1)) > 0
    }
}
