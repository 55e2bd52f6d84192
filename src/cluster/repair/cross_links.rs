//! Giving each cross-linked file its own copy of the clusters that it shares.

use super::room::Room;
use crate::cluster::chain::FatEntry;
use crate::cluster::extents::Extents;
use crate::cluster::plan::Step;
use crate::cluster::run::Run;
use crate::cluster::survey::{Content, SurveyFormat, plan_chain};
use crate::error::Result;

impl<F: SurveyFormat> Room<'_, F> {
    /// Copies the data, and plans the links to it. Returns false if there is too little room.
    pub(super) fn plan_copies(&mut self) -> Result<bool> {
        let survey = self.survey;
        for file in &survey.shared_files {
            let copy = self.take(file.shared.len());
            if copy.len() < file.shared.len() {
                return Ok(false);
            }
            self.copy_data(&file.shared, &copy)?;
            let item = &survey.items[file.id];
            let whole = Extents::from_iter(file.own.runs().chain(copy.runs()));
            plan_chain::<F>(&mut self.plan, if item.content.is_run { &whole } else { &copy });
            if let Some(last) = file.own.last().filter(|_| !item.content.is_run) {
                let link = copy.first().map_or(FatEntry::End, FatEntry::Next);
                self.plan.change_table(Step::Links, F::link_patch(Run::single(last), link));
                continue;
            }
            let size = item.content.size.unwrap_or(0).min(survey.heap.bytes_in(whole.len()));
            let mut record = survey.record(file.id)?;
            survey.format.set_content(&mut record, Content::of(&whole, size, !F::FAT_TELLS_USE));
            self.plan.write_across(
                Step::Entries,
                &survey.spans(item.parent, item.slots.clone()),
                &record,
            );
        }
        Ok(true)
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
