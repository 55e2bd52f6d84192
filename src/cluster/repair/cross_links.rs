//! Giving each cross-linked file its own copy of the clusters that it shares.

use super::room::Room;
use crate::cluster::chain::FatEntry;
use crate::cluster::extents::Extents;
use crate::cluster::plan::Step;
use crate::cluster::run::Run;
use crate::cluster::survey::{Content, SurveyFormat, with_links};
use crate::error::Result;

impl<F: SurveyFormat> Room<'_, F> {
    /// Copies the data, and plans the links to it. The survey has seen to it that there is room.
    ///
    /// Each step waits for the last, so that the next survey knows a half-made copy: it has the bytes
    /// of the shared clusters, and a chain of its own.
    pub(super) fn plan_copies(&mut self) -> Result<()> {
        let survey = self.survey;
        let mut half_made = Extents::from_iter(survey.half_made.ranges_from(0).map(Run::from));
        for file in &survey.shared_files {
            let rest = Extents::from_iter(half_made.split_off(file.shared.len()));
            let copy = self.make_copy(&file.shared, std::mem::replace(&mut half_made, rest))?;
            let item = &survey.items[file.id];
            self.plan_links(&file.own, &copy);
            if item.content.is_run || file.own.is_empty() {
                let whole = Extents::from_iter(file.own.runs().chain(copy.runs()));
                let size = item.content.size.unwrap_or(0).min(survey.heap.bytes_in(whole.len()));
                let mut record = survey.record(file.id)?;
                survey
                    .format
                    .set_content(&mut record, Content::of(&whole, size, !F::FAT_TELLS_USE));
                let spans = survey.spans(item.parent, item.slots.clone());
                // A run needs its links before its record calls it a chain.
                let step = if file.own.is_empty() { Step::Entries } else { Step::Overwrites };
                self.plan.write_across(step, &spans, &record);
            }
        }
        for (index, lost) in survey.lost.iter().enumerate().filter(|it| !it.1.shared.is_empty()) {
            let copy = self.make_copy(&lost.shared, Extents::default())?;
            self.plan_links(&lost.extents, &copy);
            copy.runs().for_each(|run| self.lost[index].extents.push(run));
        }
        if self.plan.is_empty() { Ok(()) } else { survey.disk.flush() }
    }

    /// Copies the `shared` clusters into those of `copy`, and into as many more as they need.
    fn make_copy(&mut self, shared: &Extents, mut copy: Extents) -> Result<Extents> {
        self.take(shared.len() - copy.len()).runs().for_each(|run| copy.push(run));
        self.copy_data(shared, &copy)?;
        for (run, last) in with_links(&copy, FatEntry::End) {
            self.plan.change_table(Step::NewRuns, F::link_patch(run, last));
            F::use_patch(run).into_iter().for_each(|it| self.plan.change_table(Step::Links, it));
        }
        Ok(copy)
    }

    /// Has a file's `own` clusters lead to its `copy`. If another file reads through them, they change
    /// only after that file has its copy.
    fn plan_links(&mut self, own: &Extents, copy: &Extents) {
        let is_shared = |run: Run| self.survey.led_to.first_in(run.numbers()).is_some();
        let step = if own.runs().any(is_shared) { Step::Parents } else { Step::Entries };
        for (run, last) in with_links(own, copy.first().map_or(FatEntry::End, FatEntry::Next)) {
            self.plan.change_table(step, F::link_patch(run, last));
        }
    }

    fn copy_data(&self, from: &Extents, to: &Extents) -> Result<()> {
        let (heap, mut done) = (&self.survey.heap, 0);
        for source in from.runs() {
            let mut start = heap.cluster_offset(source.first);
            for target in to.runs_in(done..done + source.count) {
                let end = start + heap.bytes_in(target.count);
                self.survey.disk.copy(start..end, heap.cluster_offset(target.first))?;
                start = end;
            }
            done += source.count;
        }
        Ok(())
    }
}
