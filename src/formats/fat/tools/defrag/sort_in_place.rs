//! Sorting a directory that cannot move, such as the root of FAT12 and FAT16.
//!
//! Records move as in a rename: each is written to vacant slots before its old ones are given up.
//! A crash can leave one twice, but never not at all.

use std::ops::Range;

use crate::cluster::mover::Sorted;
use crate::cluster::{Extents, RangeSet, SLOT_SIZE, Slot};
use crate::formats::fat::engine::disk::Disk;
use crate::formats::fat::engine::plan::{Plan, Step};
use crate::formats::fat::layout::entry::{DELETED_MARK, END_MARK};
use crate::formats::fat::layout::records::Records;

/// A crash leaves each directory that was moving half-renamed. The engine reads a volume with only
/// a few of those, so one plan moves no more than this.
const DIRECTORIES_AT_ONCE: usize = 4;

/// A record's index, the slots that it leaves, and the slots that it goes to.
type RecordMove = (usize, Range<u32>, Range<u32>);

/// The plans that sort a directory where it is, or `None` if it has too few vacant slots.
pub(super) fn plans(
    disk: &Disk,
    clusters: &Extents,
    slots: &[u8],
    records: &[Sorted],
) -> Option<Vec<Plan>> {
    let capacity = disk.directory_capacity(clusters);
    let mut positions = Positions::new(records, capacity);
    let gaps = positions.vacant.clone();
    let rounds = positions.rounds()?;
    let old_end = Records::new(slots).last().map_or(0, |record| record.slots().end);
    let reach = rounds.iter().flatten().map(|(_, _, to)| to.end).fold(old_end, u32::max);
    let spans = |slots: Range<u32>| {
        disk.directory_spans(clusters, Slot(slots.start).position()..Slot(slots.end).position())
    };

    // The end mark moves out of the way first, as it does for a new file.
    let mut opening = Plan::default();
    for span in spans(old_end..capacity.min(reach + 1)).into_iter().filter(|it| !it.is_empty()) {
        opening.write(Step::Prepare, span.start, &vec![0; (span.end - span.start) as usize]);
    }
    for gap in gaps.ranges_from(0).filter(|gap| gap.start < reach) {
        for span in spans(gap.start..gap.end.min(reach)) {
            opening.mark_slots(Step::NewRuns, span, DELETED_MARK);
        }
    }
    let mut plans = vec![opening];
    for round in rounds {
        let mut plan = Plan::default();
        for (index, from, to) in round {
            let own = &records[index].slots;
            plan.add_record(
                &spans(to),
                &slots[own.start as usize * SLOT_SIZE..own.end as usize * SLOT_SIZE],
            );
            plan.remove_record(&spans(from));
        }
        plans.push(plan);
    }
    let mut closing = Plan::default();
    for span in spans(positions.end..reach).into_iter().filter(|it| !it.is_empty()) {
        let unused = [END_MARK; SLOT_SIZE].repeat((span.end - span.start) as usize / SLOT_SIZE);
        closing.write(Step::Entries, span.start, &unused);
    }
    plans.push(closing);
    Some(plans)
}

/// Where the records are while the moves are worked out.
struct Positions<'a> {
    records: &'a [Sorted],
    /// Where each record is now.
    places: Vec<Range<u32>>,
    vacant: RangeSet,
    /// The end of the sorted directory.
    end: u32,
}

impl<'a> Positions<'a> {
    fn new(records: &'a [Sorted], capacity: u32) -> Self {
        let places: Vec<_> = records.iter().map(|it| it.slots.clone()).collect();
        let mut vacant = RangeSet::default();
        vacant.insert(0..capacity);
        places.iter().for_each(|place| vacant.remove(place.clone()));
        Self { records, places, vacant, end: records.last().map_or(0, |it| it.target.end) }
    }

    fn rounds(&mut self) -> Option<Vec<Vec<RecordMove>>> {
        let mut rounds = Vec::new();
        loop {
            let mut pairs = self.records.iter().zip(&self.places);
            let Some((first, _)) = pairs.find(|(it, place)| it.target != **place) else {
                return Some(rounds);
            };
            // Each record goes to its target, or else past the end of the sorted directory. If none
            // can do either, those that are in the way of the first misplaced record step aside.
            let mut round = self.round(0..self.end, self.end);
            if round.is_empty() {
                round = self.round(first.target.clone(), first.target.end);
            }
            rounds.push(Some(round).filter(|round| !round.is_empty())?);
        }
    }

    /// Moves records whose targets are vacant to them, and others out of `wanted` to slots from
    /// `aside_from` on.
    fn round(&mut self, wanted: Range<u32>, aside_from: u32) -> Vec<RecordMove> {
        let (mut moves, mut directories) = (Vec::new(), 0);
        for (index, &Sorted { ref target, is_directory, .. }) in self.records.iter().enumerate() {
            let from = self.places[index].clone();
            if from == *target || (is_directory && directories == DIRECTORIES_AT_ONCE) {
                continue;
            }
            let fits = |gap: &Range<u32>| gap.len() >= target.len();
            let at_target = self.vacant.ranges_from(target.start).next();
            let at_target = at_target.filter(|gap| gap.start == target.start && fits(gap));
            let is_in_the_way = from.start < wanted.end && wanted.start < from.end;
            let aside = || is_in_the_way.then(|| self.vacant.ranges_from(aside_from).find(fits))?;
            let Some(gap) = at_target.or_else(aside) else { continue };
            let to = gap.start..gap.start + (target.end - target.start);
            self.vacant.remove(to.clone());
            self.places[index] = to.clone();
            directories += usize::from(is_directory);
            moves.push((index, from, to));
        }
        moves.iter().for_each(|(_, from, _)| self.vacant.insert(from.clone()));
        moves
    }
}
