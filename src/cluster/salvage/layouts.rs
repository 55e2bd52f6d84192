//! Working out a *layout*, which is the size of a cluster and the place of the first, from traces.
//!
//! Entries give cluster numbers, and the scan gives offsets. A *tie* joins the two: a `.`, an entry
//! that leads to a directory, a file that starts as its name promises, or one that ends where its
//! size says. Each possible tie votes for a layout, and those with most votes are then compared.

use std::cmp::Reverse;
use std::ops::Range;

use super::area::{Area, Ending, SECTOR};
use super::dialect::{Dialect, Dots, Entry, Role};
use super::traces::{HEADS, Marks, Traces, widest_heap};
use crate::cluster::heap::Heap;
use crate::cluster::run::Cluster;
use crate::jobs::deleted::starts_as_named;

/// How many stretches vote, how much of each is read, and how many of its entries count.
const VOTERS: usize = 128;
const SAMPLE_BYTES: u64 = 16 << 10;
const SAMPLE_ENTRIES: usize = 24;
/// Each kind of tie casts about this many votes for one size of cluster.
const VOTES: usize = 1 << 17;
const CANDIDATES_PER_SIZE: usize = 4;
/// The fixed root of FAT12 and FAT16 lies no further than this before the heap.
const ROOT_REACH: u64 = 64 << 10;
/// Among all the layouts that are tried, chance gives two ties to some, and a sign or two besides.
const SURE_SCORE: i32 = 7;
/// A `.` leaves only one layout for each size of cluster.
const SURE_SCORE_WITH_DOTS: i32 = 5;

/// A stretch of slots that no directory has taken.
pub(super) struct Lead {
    pub span: Range<u64>,
    pub dots: Option<Dots>,
    /// Some of its entries that have clusters, in their order.
    entries: Vec<Entry>,
}

impl Lead {
    pub fn has_entries(&self) -> bool {
        !self.entries.is_empty()
    }
}

/// How well a stretch suits a layout.
#[derive(Clone, Copy, Default)]
pub(super) struct Fit {
    pub ties: i32,
    /// The ties count twice in this, and weaker signs for and against once.
    pub score: i32,
}

pub(super) struct Election {
    pub winner: Heap,
    pub rivals: Vec<Heap>,
    pub ties: i32,
    pub is_sure: bool,
}

pub(super) struct Jury<'a, D> {
    pub dialect: &'a D,
    pub area: &'a Area<'a>,
    pub traces: &'a Traces,
    pub present: Option<Heap>,
}

impl<D: Dialect> Jury<'_, D> {
    pub fn lead(&self, span: Range<u64>) -> Lead {
        let bytes = self.area.read(span.start, (span.end - span.start).min(SAMPLE_BYTES) as usize);
        let mut entries = self.dialect.entries(&bytes, &widest_heap::<D>(0, SECTOR as u32));
        entries.retain(|it| it.is_plausible && first(it) >= Cluster::FIRST.0);
        // The clusters of a deleted entry may have been used again.
        let mut surplus = entries.len().saturating_sub(SAMPLE_ENTRIES);
        entries.retain(|it| {
            let is_dropped = surplus > 0 && it.role == Role::Deleted;
            surplus -= usize::from(is_dropped);
            !is_dropped
        });
        entries.truncate(SAMPLE_ENTRIES);
        Lead { span, dots: self.dialect.dots(&bytes), entries }
    }

    /// The layout that suits `spans` best. The `known` ones stand too, and win a draw in their order.
    pub fn elect(&self, spans: &[Range<u64>], known: &[Heap]) -> Option<Election> {
        let voters = spans.iter().step_by(spans.len().div_ceil(VOTERS).max(1));
        let leads = Vec::from_iter(voters.map(|span| self.lead(span.clone())));
        let mut heaps = known.to_vec();
        for size in (9..=D::MAX_CLUSTER_SIZE.ilog2()).rev().map(|bits| 1 << bits) {
            let is_known =
                |start| known.iter().any(|it| (it.data_offset, it.cluster_size) == (start, size));
            let starts = self.popular_starts(&leads, size).into_iter().filter(|&it| !is_known(it));
            heaps.extend(starts.map(|start| widest_heap::<D>(start, size)));
        }
        let fits = |heap| Vec::from_iter(leads.iter().map(|lead| self.fit(&heap, lead)));
        let total =
            |fits: &[Option<Fit>]| fits.iter().flatten().map(|it| it.score.max(0)).sum::<i32>();
        let mut ranking = Vec::from_iter(heaps.into_iter().map(|heap| (heap, fits(heap))));
        ranking.retain(|(_, fits)| fits.iter().any(Option::is_some));
        ranking.sort_by_key(|(_, fits)| Reverse(total(fits)));
        let ((winner, own), rivals) = ranking.split_first()?;

        // A rival that explains other stretches is another volume, and takes nothing from this one.
        let on_same_leads = |fits: &[Option<Fit>]| {
            let pairs = own.iter().zip(fits).filter(|(own, _)| own.is_some_and(|it| it.ties > 0));
            pairs.filter_map(|(_, fit)| *fit).map(|it| it.score.max(0)).sum::<i32>()
        };
        let (score, ties) = (on_same_leads(own), own.iter().flatten().map(|it| it.ties).sum());
        let has_dots =
            leads.iter().zip(own).any(|(lead, fit)| lead.dots.is_some() && fit.is_some());
        let enough = if has_dots { SURE_SCORE_WITH_DOTS } else { SURE_SCORE };
        let is_sure = match known.contains(winner) {
            true => ties > 0,
            false => score >= enough && rivals.iter().all(|it| on_same_leads(&it.1) < score),
        };
        let rivals = rivals.iter().take(8).map(|it| it.0).collect();
        Some(Election { winner: *winner, rivals, ties, is_sure })
    }

    /// The starts of the heap that have most votes if clusters have this size.
    fn popular_starts(&self, leads: &[Lead], size: u32) -> Vec<u64> {
        let mut votes = Vec::new();
        let mut vote = |offset: u64, cluster: u32, weight: u32| {
            let before = u64::from(cluster.saturating_sub(Cluster::FIRST.0)) * u64::from(size);
            votes.extend(offset.checked_sub(before).map(|start| (start, weight)));
        };
        for lead in leads {
            match (&lead.dots, lead.entries.first()) {
                (Some(dots), _) => vote(lead.span.start, first(&dots.own), 8),
                // A directory mostly lies right before its first file.
                (None, Some(entry)) => vote(lead.span.start, first(entry) - 1, 1),
                (None, None) => {}
            }
        }
        let entries = || leads.iter().flat_map(|lead| &lead.entries);
        let directories = entries().filter(|it| it.identity.is_directory);
        let pairs = directories.flat_map(|it| leads.iter().map(move |lead| (it, lead)));
        for (entry, lead) in pairs.filter(|_| !D::HAS_DOTS).take(VOTES) {
            vote(lead.span.start, first(entry), 2);
        }
        let files = || entries().filter(|it| !it.identity.is_directory);
        for (head, starts) in HEADS.iter().zip(&self.traces.starts) {
            let suits = |it: &&Entry| starts_as_named(&it.name, head) == Some(true);
            let pairs = files().filter(suits).flat_map(|it| {
                let earliest = u64::from(first(it) - 2) * u64::from(size);
                starts.from(earliest).iter().take(VOTES / 16).map(move |start| (it, start))
            });
            pairs.take(VOTES).for_each(|(file, &start)| vote(start, first(file), 2));
        }
        let pairs = files().flat_map(|it| {
            let earliest =
                (u64::from(first(it) - 2) * u64::from(size)).saturating_add(it.valid_length);
            let ends = self.traces.ends.from(earliest).iter().take(VOTES / 16);
            let suits = move |end: &&u64| *end % SECTOR == it.valid_length % SECTOR;
            ends.filter(suits).map(move |end| (it, end - it.valid_length))
        });
        pairs.take(VOTES).for_each(|(file, start)| vote(start, first(file), 2));

        votes.sort_unstable();
        let sum =
            |same: &[(u64, u32)]| (Reverse(same.iter().map(|it| it.1).sum::<u32>()), same[0].0);
        let mut sums = Vec::from_iter(votes.chunk_by(|one, other| one.0 == other.0).map(sum));
        sums.sort_unstable();
        sums.into_iter().take(CANDIDATES_PER_SIZE).map(|(_, start)| start).collect()
    }

    /// This is `None` if the stretch cannot be a part of a volume with that heap.
    pub fn fit(&self, heap: &Heap, lead: &Lead) -> Option<Fit> {
        let (mut ties, mut signs, start) = (0, 0, lead.span.start);
        let size = u64::from(heap.cluster_size);
        match (cluster_at(heap, start), &lead.dots) {
            (Some(own), Some(dots)) if own.0 == first(&dots.own) => {
                (heap.cluster_offset(own) == start).then_some(())?;
                ties += 2;
            }
            // The sectors before it in its cluster would have to be destroyed.
            (Some(own), None) if heap.cluster_offset(own) != start => signs -= 1,
            (Some(own), None) => {
                signs += i32::from(lead.entries.first().is_some_and(|it| first(it) == own.0 + 1));
            }
            (None, None) if D::HAS_DOTS && self.present != Some(*heap) => {
                heap.data_offset.checked_sub(start).filter(|&it| it <= ROOT_REACH)?;
            }
            _ => return None,
        }
        for entry in lead.entries.iter().filter(|it| heap.has_cluster(Cluster(first(it)))) {
            let (offset, length) = (heap.cluster_offset(Cluster(first(entry))), entry.valid_length);
            let next = self.traces.stretch_from(offset).map(|it| it.start);
            if entry.identity.is_directory {
                entry.identity.size.is_multiple_of(size).then_some(())?;
                ties += i32::from(next == Some(offset));
            } else if length > 0 {
                let end = offset.saturating_add(length);
                ties += self.ties_of(heap, entry, offset);
                let covered = if entry.is_run { end } else { offset + 1 };
                signs -=
                    2 * i32::from(entry.role == Role::InUse && next.is_some_and(|it| it < covered));
            }
        }
        // Files that were written one after the other tell the size of a cluster.
        let abuts = |pair: &&[Entry]| {
            let count = heap.clusters_for(pair[0].identity.size);
            count > 1 && first(&pair[0]).checked_add(count) == Some(first(&pair[1]))
        };
        signs += lead.entries.windows(2).filter(abuts).take(2).count() as i32;
        Some(Fit { ties, score: 2 * ties + signs })
    }

    /// Counts whether a file starts well at `offset`, and whether it ends well.
    fn ties_of(&self, heap: &Heap, file: &Entry, offset: u64) -> i32 {
        // The scan has left out the files that a repair of the present volume would find.
        let noted = |marks: &Marks, at| marks.has(at).filter(|_| self.present != Some(*heap));
        let suits = |head: &[u8]| starts_as_named(&file.name, head) == Some(true);
        let starts_well = HEADS.iter().zip(&self.traces.starts).any(|(head, starts)| {
            let is_there = || self.area.may_probe() && suits(&self.area.sector(offset));
            noted(starts, offset).unwrap_or_else(|| suits(head) && is_there()) && suits(head)
        });
        let end = offset.saturating_add(file.valid_length);
        let is_there = || self.area.may_probe() && self.area.ending_at(end) == Ending::Padded;
        i32::from(starts_well) + i32::from(noted(&self.traces.ends, end).unwrap_or_else(is_there))
    }
}

fn first(entry: &Entry) -> u32 {
    entry.identity.first_cluster.map_or(0, |cluster| cluster.0)
}

/// The cluster that has this byte.
pub(super) fn cluster_at(heap: &Heap, offset: u64) -> Option<Cluster> {
    let index = offset.checked_sub(heap.data_offset)? / u64::from(heap.cluster_size);
    (index < heap.cluster_count.into()).then(|| Cluster(Cluster::FIRST.0 + index as u32))
}
