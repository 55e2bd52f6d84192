//! Vacant slots for a repair. The survey's own plans have been written by then, so a directory holds
//! only sound records, and nothing behind its end mark.

use std::ops::Range;

use super::room::Room;
use crate::cluster::chain::FatEntry;
use crate::cluster::commit::ClusterDisk;
use crate::cluster::extents::Extents;
use crate::cluster::plan::Step;
use crate::cluster::range_set::RangeSet;
use crate::cluster::run::Run;
use crate::cluster::slot::{END_MARK, SLOT_SIZE, SLOTS_PER_SECTOR, Slot};
use crate::cluster::survey::{DirectoryId, ROOT, SurveyFormat, plan_chain};
use crate::error::Result;

/// Windows and Linux let a directory of FAT grow no further.
const MAX_SLOTS: u32 = 1 << 16;

/// A directory that takes new records.
pub(crate) struct Vacancies {
    pub(super) extents: Extents,
    vacant: RangeSet,
    /// The slot of its end mark.
    end: u32,
    /// Only a directory with no size grows here, since that needs no change to its record.
    can_grow: bool,
}

impl<F: SurveyFormat> Room<'_, F> {
    pub fn vacancies(&self, directory: DirectoryId) -> Result<Vacancies> {
        let (survey, own) = (self.survey, &self.survey.directories[directory]);
        let (slots, capacity) =
            (survey.disk.read_slots(&own.extents)?, survey.disk.slots_of_directory(&own.extents));
        let marks = slots.iter().step_by(SLOT_SIZE).take_while(|&&mark| mark != END_MARK);
        let (end, unused) =
            (marks.clone().count() as u32, marks.zip(0..).filter(|it| !F::is_in_use(*it.0)));
        let mut vacant: RangeSet =
            unused.map(|(_, slot)| slot..slot + 1).chain(std::iter::once(end..capacity)).collect();
        vacant.remove(0..if F::HAS_DOTS && directory != ROOT { 2 } else { 0 });
        let can_grow = survey.items[own.item].content.size.is_none();
        Ok(Vacancies { extents: own.extents.clone(), vacant, end, can_grow })
    }

    /// Plans to make a directory that starts with `head`, of clusters that were taken.
    pub fn new_directory(&mut self, extents: Extents, mut head: Vec<u8>) -> Vacancies {
        let end = (head.len() / SLOT_SIZE) as u32;
        for cluster in extents.runs().flat_map(Run::clusters) {
            self.plan.fill_cluster(cluster, std::mem::take(&mut head));
        }
        plan_chain::<F>(&mut self.plan, &extents);
        let vacant = RangeSet::from_iter(std::iter::once(
            end..self.survey.disk.slots_of_directory(&extents),
        ));
        Vacancies { extents, vacant, end, can_grow: false }
    }

    /// Takes `count` slots, and returns where they lie. If a sector can hold them they are within one,
    /// so that one write fills them.
    pub fn reserve(&mut self, directory: &mut Vacancies, count: u32) -> Option<Vec<Range<u64>>> {
        let fit = |gap: Range<u32>| {
            let leaves_sector = gap.start % SLOTS_PER_SECTOR + count > SLOTS_PER_SECTOR;
            let start =
                gap.start.next_multiple_of(if leaves_sector { SLOTS_PER_SECTOR } else { 1 });
            (start + count <= gap.end).then_some(start..start + count)
        };
        let slots = loop {
            if let Some(slots) = directory.vacant.ranges_from(0).find_map(fit) {
                break slots;
            }
            self.grow(directory)?;
        };
        // The gaps before these slots are too small, and need not be tried again.
        directory.vacant.remove(0..slots.end);
        let spans = |slots: Range<u32>| {
            let bytes = Slot(slots.start).position()..Slot(slots.end).position();
            self.survey.disk.spans_of_directory(&directory.extents, bytes)
        };
        // The end mark moves first, or a record could land behind one whose sector was not written.
        for span in
            spans(directory.end.min(slots.end)..slots.end).into_iter().filter(|it| !it.is_empty())
        {
            self.plan.mark_slots(Step::NewRuns, span, F::Disk::UNUSED_MARK);
        }
        let reserved = spans(slots.clone());
        directory.end = directory.end.max(slots.end);
        Some(reserved)
    }

    fn grow(&mut self, directory: &mut Vacancies) -> Option<()> {
        let capacity = self.survey.disk.slots_of_directory(&directory.extents);
        let grown = capacity + self.survey.heap.slots_per_cluster();
        let last = directory.extents.last().filter(|_| directory.can_grow && grown <= MAX_SLOTS)?;
        let added = self.take(1);
        let cluster = added.first()?;
        self.new_directory(added, Vec::new());
        self.plan
            .change_table(Step::Links, F::link_patch(Run::single(last), FatEntry::Next(cluster)));
        directory.extents.push(Run::single(cluster));
        directory.vacant.insert(capacity..grown);
        Some(())
    }
}
