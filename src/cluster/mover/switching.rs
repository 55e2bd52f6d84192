//! The plan for a batch whose data has been copied: chain the copies, switch to them, mend `..`, and
//! free the originals.
//!
//! Until the last step both the original and the copy are whole, so it does not matter which of the
//! switches a crash lets through. If a directory moves in the same batch, its records are changed
//! only in the copy, before anything leads to that.

use std::collections::BTreeMap;
use std::ops::Range;

use super::batch::{Batch, Change};
use super::format::MoveFormat;
use super::map::{ClusterMap, Kind};
use crate::cluster::commit::ClusterDisk;
use crate::cluster::extents::Extents;
use crate::cluster::plan::Step;
use crate::cluster::run::{Cluster, Run};
use crate::cluster::slot::{SLOT_SIZE, Slot};
use crate::cluster::survey::{Content, RepairPlan};
use crate::error::Result;
use crate::jobs::ItemId;

/// `map` is as it will be after the batch.
pub(super) fn plan_batch<F: MoveFormat>(
    disk: &F::Disk,
    map: &ClusterMap,
    batch: &Batch,
) -> Result<RepairPlan<F>> {
    let mut switch = Switch::<F> { disk, map, batch, plan: Default::default() };
    // Several items may share a record, as a file and its vendor's entry do.
    let mut records = BTreeMap::<_, Vec<_>>::new();
    for (&id, change) in batch {
        switch.plan_tables(id, change);
        let (item, has_new_start) = (map.item(id), change.indexes.contains(0));
        if id != ItemId::ROOT && (has_new_start || item.is_run != change.was_run) {
            records.entry((item.parent, item.slots.start, item.slots.end)).or_default().push(id);
        } else if let Some(first) = map.cluster(id, 0).filter(|_| has_new_start) {
            F::plan_root(disk, &mut switch.plan, first)?;
        }
        if F::HAS_DOTS && has_new_start && item.kind == Kind::Directory {
            switch.plan_dots(id)?;
        }
    }
    for ((directory, start, end), items) in records {
        switch.plan_record(directory, start..end, &items)?;
    }
    switch.plan.set_summary(map.free.count(), map.free.first_in(0..u32::MAX).map(Cluster));
    Ok(switch.plan)
}

/// Has the `.` and the `..` among the first `slots` of a directory lead where the map says.
pub(crate) fn point_dots<F: MoveFormat>(
    disk: &F::Disk,
    map: &ClusterMap,
    id: ItemId,
    slots: &mut [u8],
) {
    let parent = Some(map.item(id).parent).filter(|&it| it != ItemId::ROOT);
    for slot in slots.chunks_exact_mut(SLOT_SIZE).take(2) {
        let target = match &slot[..11] {
            b".          " => Some(id),
            b"..         " => parent,
            _ => continue,
        };
        F::point(disk, slot, 0, Content::chain_from(target.and_then(|it| map.cluster(it, 0))));
    }
}

struct Switch<'a, F: MoveFormat> {
    disk: &'a F::Disk,
    map: &'a ClusterMap,
    batch: &'a Batch,
    plan: RepairPlan<F>,
}

impl<F: MoveFormat> Switch<'_, F> {
    fn plan_tables(&mut self, id: ItemId, change: &Change) {
        let (map, item) = (self.map, self.map.item(id));
        for stretch in change.indexes.ranges_from(0) {
            let used = map.runs_in(id, stretch.clone()).filter_map(|(_, run)| F::use_patch(run));
            used.for_each(|patch| self.plan.change_table(Step::NewRuns, patch));
            if item.is_run || change.was_run {
                continue;
            }
            if let Some(before) = stretch.start.checked_sub(1).and_then(|it| map.cluster(id, it)) {
                let patch = F::link_patch(Run::single(before), map.link_to(id, stretch.start));
                self.plan.change_table(Step::Entries, patch);
            }
            self.plan_links(id, stretch);
        }
        if change.was_run && !item.is_run {
            self.plan_links(id, 0..item.length);
        }
        for &run in &change.vacated {
            self.plan.change_table(Step::Frees, F::free_patch(run));
        }
    }

    fn plan_links(&mut self, id: ItemId, indexes: Range<u32>) {
        for (index, run) in self.map.runs_in(id, indexes) {
            let patch = F::link_patch(run, self.map.link_to(id, index + run.count));
            self.plan.change_table(Step::NewRuns, patch);
        }
    }

    fn plan_record(
        &mut self,
        directory: ItemId,
        slots: Range<u32>,
        items: &[ItemId],
    ) -> Result<()> {
        let (disk, map, batch) = (self.disk, self.map, self.batch);
        self.edit(directory, slots, Step::Entries, |record| {
            for &id in items {
                let (item, is_rewritten) = (map.item(id), batch[&id].slots.is_some());
                let size = is_rewritten.then(|| map.heap.bytes_in(item.length));
                F::point(disk, record, item.pointer, Content { size, ..map.content(id) });
            }
        })
    }

    /// Mends the dot entries of a directory with a new first cluster, and of those in it.
    fn plan_dots(&mut self, id: ItemId) -> Result<()> {
        let (disk, map, batch) = (self.disk, self.map, self.batch);
        let stays = |it: &ItemId| batch.get(it).is_none_or(|change| !change.indexes.contains(0));
        let children = map.children(id).iter().copied().filter(stays);
        for id in children.filter(|&it| map.item(it).kind == Kind::Directory).chain([id]) {
            self.edit(id, 0..2, Step::Parents, |slots| point_dots::<F>(disk, map, id, slots))?;
        }
        Ok(())
    }

    /// Plans to write the slots that `change` alters: in `step`, or earlier if they are in a copy.
    fn edit(
        &mut self,
        directory: ItemId,
        slots: Range<u32>,
        step: Step,
        change: impl FnOnce(&mut [u8]),
    ) -> Result<()> {
        let bytes = Slot(slots.start).position()..Slot(slots.end).position();
        let spans = match self.map.item(directory).length {
            0 => self.disk.spans_of_directory(&Extents::default(), bytes),
            _ => self.map.spans(directory, bytes),
        };
        let mut old = Vec::new();
        for span in &spans {
            let filled = old.len();
            old.resize(filled + (span.end - span.start) as usize, 0);
            self.disk.read(&mut old[filled..], span.start)?;
        }
        let mut new = old.clone();
        change(&mut new);
        let places = slots.zip(spans.into_iter().flat_map(|span| span.step_by(SLOT_SIZE)));
        for ((slot, offset), (old, new)) in
            places.zip(old.chunks(SLOT_SIZE).zip(new.chunks(SLOT_SIZE)))
        {
            let index = slot / self.map.heap.slots_per_cluster();
            let is_copy = self.batch.get(&directory).is_some_and(|it| it.indexes.contains(index));
            if old != new {
                self.plan.write(if is_copy { Step::NewRuns } else { step }, offset, new);
            }
        }
        Ok(())
    }
}
