//! Following a chain, and planning its links.

use super::items::Content;
use super::owners::{ChainPart, Stop};
use super::state::{RepairPlan, Stage, Survey, SurveyFormat};
use crate::cluster::chain::FatEntry;
use crate::cluster::claim::walk_unowned;
use crate::cluster::extents::Extents;
use crate::cluster::plan::Step;
use crate::cluster::run::{Cluster, Run};
use crate::error::Result;

/// So many end marks in a row are more likely erased flash memory than the ends of files.
const ERASED_ENTRIES: u32 = 8;

/// Which clusters a chain may be followed into.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Reach {
    Any,
    Unowned,
    /// Those that have no owner, and that the tables have as in use.
    Unclaimed,
}

/// Each run of a chain, with the entry that its last cluster should have.
pub(crate) fn with_links(chain: &Extents, last: FatEntry) -> impl Iterator<Item = (Run, FatEntry)> {
    chain.runs().zip(chain.runs().skip(1).map(|next| FatEntry::Next(next.first)).chain([last]))
}

/// Plans to make `chain` one that is in use, with an end.
pub(crate) fn plan_chain<F: SurveyFormat>(plan: &mut RepairPlan<F>, chain: &Extents) {
    for (run, last) in with_links(chain, FatEntry::End) {
        plan.change_table(Step::NewRuns, F::link_patch(run, last));
        F::use_patch(run).into_iter().for_each(|it| plan.change_table(Step::NewRuns, it));
    }
}

impl<F: SurveyFormat> Survey<F> {
    /// The view of the FAT that has the best that any copy knows.
    pub(super) fn best_view(&self) -> usize {
        self.format.views() - 1
    }

    pub(super) fn best_link(&mut self, cluster: Cluster) -> Result<FatEntry> {
        self.format.link(self.best_view(), cluster)
    }

    /// Whether the FAT says nothing of a cluster: its entry is zeros, or erased to all ones.
    pub(super) fn is_blank(&mut self, cluster: Cluster) -> Result<bool> {
        let entry = self.best_link(cluster)?;
        let mut ends = 0;
        if entry == FatEntry::End {
            let from = cluster.0.saturating_sub(ERASED_ENTRIES - 1).max(Cluster::FIRST.0);
            for near in from..self.heap.clusters().end.min(cluster.0 + ERASED_ENTRIES) {
                ends = if self.best_link(Cluster(near))? == FatEntry::End { ends + 1 } else { 0 };
                if ends == ERASED_ENTRIES {
                    break;
                }
            }
        }
        Ok(entry == FatEntry::Free || ends == ERASED_ENTRIES)
    }

    /// Follows some content for as many clusters as it needs.
    pub fn follow(&mut self, content: Content, view: usize, reach: Reach) -> Result<ChainPart> {
        self.follow_for(content, self.needed(content), view, reach)
    }

    /// The same for content that may not get its clusters. `None` once that has cost too much.
    pub fn try_follow(
        &mut self,
        content: Content,
        view: usize,
        reach: Reach,
    ) -> Result<Option<ChainPart>> {
        if self.steps_left == 0 && !content.is_run {
            return Ok(None);
        }
        let part = self.follow(content, view, reach)?;
        if !content.is_run && !self.fits(content, &part) {
            self.steps_left = self.steps_left.saturating_sub(part.extents.len().into());
        }
        Ok(Some(part))
    }

    /// Whether a chain ends exactly where its content does.
    pub(super) fn fits(&self, content: Content, part: &ChainPart) -> bool {
        part.stop == Stop::End
            && (content.size.is_none() || part.extents.len() == self.needed(content))
    }

    pub(super) fn follow_for(
        &mut self,
        content: Content,
        limit: u32,
        view: usize,
        reach: Reach,
    ) -> Result<ChainPart> {
        let Some(first) = content.first else {
            return Ok(ChainPart { extents: Extents::default(), stop: Stop::End });
        };
        let Self { heap, owners, in_use, format, .. } = self;
        let open_from = |cluster: Cluster| match reach {
            Reach::Any => cluster.0..u32::MAX,
            Reach::Unowned => owners.clusters.gap_from(cluster.0),
            Reach::Unclaimed => {
                let used = in_use.ranges_from(cluster.0).next().filter(|it| it.start == cluster.0);
                cluster.0..owners.clusters.gap_from(cluster.0).end.min(used.map_or(0, |it| it.end))
            }
        };
        let barred = |it| if owners.has(it) { Stop::Owned(it) } else { Stop::MarkedFree(it) };
        if content.is_run && heap.has_cluster(first) {
            let wanted = first.0.saturating_add(limit);
            let end = wanted.min(heap.clusters().end).min(open_from(first).end).max(first.0);
            let extents = Extents::from_iter((first.0 < end).then(|| Run::from(first.0..end)));
            let stop = match Cluster(end) {
                _ if end == wanted => Stop::End,
                next if heap.has_cluster(next) => barred(next),
                next => Stop::OutOfRange(next),
            };
            return Ok(ChainPart { extents, stop });
        }
        let (walk, met) =
            walk_unowned(heap, (first, limit), open_from, |it| format.link(view, it))?;
        let part = ChainPart::from(walk);
        Ok(ChainPart { stop: met.map_or(part.stop, barred), ..part })
    }

    /// Plans to end a chain at `last`. The clusters after it become a lost chain, which is saved.
    pub(super) fn plan_end(&mut self, last: Cluster) {
        let patch = F::link_patch(Run::single(last), FatEntry::End);
        // A disputed link must be settled before one copy of the FAT replaces the others.
        let stage = if self.disputed.contains(last.0) { Stage::Tables } else { Stage::Entries };
        self.plan(stage).change_table(Step::EndMarks, patch);
    }
}
