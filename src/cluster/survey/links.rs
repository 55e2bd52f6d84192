//! Following a chain, and planning its links.

use super::items::{Content, ItemId};
use super::owners::{ChainPart, Stop};
use super::state::{RepairPlan, Stage, Survey, SurveyFormat};
use crate::cluster::chain::FatEntry;
use crate::cluster::claim::walk_unowned;
use crate::cluster::extents::Extents;
use crate::cluster::plan::Step;
use crate::cluster::run::{Cluster, Run};
use crate::error::Result;
use crate::jobs::{FindingKind, Severity};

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
fn with_links(chain: &Extents, last: FatEntry) -> impl Iterator<Item = (Run, FatEntry)> {
    chain.runs().zip(chain.runs().skip(1).map(|next| FatEntry::Next(next.first)).chain([last]))
}

/// Plans to make `chain` one that is in use, with an end.
pub(crate) fn plan_chain<F: SurveyFormat>(plan: &mut RepairPlan<F>, chain: &Extents) {
    for (run, last) in with_links(chain, FatEntry::End) {
        plan.change_table(Step::NewRuns, F::link_patch(run, last));
        F::use_patch(run, true).into_iter().for_each(|it| plan.change_table(Step::NewRuns, it));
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
        self.plan(Stage::Entries).change_table(Step::EndMarks, patch);
    }

    /// Plans to write the links of a kept chain about which the copies of the FAT disagree, before
    /// one copy replaces the others. Its last cluster gets `last`.
    pub(super) fn settle_dispute(
        &mut self,
        owner: Option<ItemId>,
        chain: &Extents,
        last: FatEntry,
    ) -> Result<()> {
        let mut is_lacking = false;
        for (run, link) in with_links(chain, last) {
            for disputed in Vec::from_iter(self.disputed.ranges_in(run.numbers())) {
                let disputed = Run::from(disputed);
                let link_of = |it: Cluster| {
                    if it == run.last() { link } else { FatEntry::Next(Cluster(it.0 + 1)) }
                };
                for cluster in disputed.clusters() {
                    is_lacking |= match self.format.link(self.format.view_in_use(), cluster)? {
                        FatEntry::Free | FatEntry::Bad => true,
                        entry if entry == link_of(cluster) => false,
                        FatEntry::Next(next) if Some(cluster) == chain.last() => {
                            self.disputed_tails.extend(owner.map(|id| (id, next)));
                            false
                        }
                        _ => Some(cluster) != chain.last(),
                    };
                }
                let patch = F::link_patch(disputed, link_of(disputed.last()));
                self.plan(Stage::Tables).change_table(Step::NewRuns, patch);
            }
        }
        let Some(id) = owner.filter(|_| is_lacking) else { return Ok(()) };
        self.needs_other_fat = true;
        let finding = Severity::Damage
            .finding(FindingKind::FatCopiesDiffer, "the FAT in use lacks links of its chain");
        self.report(id, finding.over(chain.runs()).mended_by("take them from another FAT"))
    }

    /// A chain that is longer by the FAT in use is harmless if it ends in clusters of its own, as it
    /// does after a crash. Only now is it known whose they are.
    pub(super) fn check_disputed_tails(&mut self) -> Result<()> {
        for (id, next) in std::mem::take(&mut self.disputed_tails) {
            let rest = Content { first: Some(next), size: Some(F::MAX_FILE_SIZE), is_run: false };
            let part = self.try_follow(rest, self.format.view_in_use(), Reach::Unowned)?;
            if !part.is_some_and(|it| matches!(it.stop, Stop::End | Stop::OutOfRange(_))) {
                let text = format!("by the FAT in use, its chain goes astray at cluster {next}");
                let finding = Severity::Damage.finding(FindingKind::FatCopiesDiffer, text);
                self.report(id, finding.at(next).mended_by("end it with the file"))?;
            }
        }
        Ok(())
    }
}
