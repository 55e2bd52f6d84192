//! The chains about which the copies of the FAT disagree.

use super::items::{Content, ItemId};
use super::links::{Reach, with_links};
use super::owners::{ChainPart, Fork, Stop};
use super::state::{Stage, Survey, SurveyFormat};
use crate::cluster::chain::FatEntry;
use crate::cluster::extents::Extents;
use crate::cluster::plan::Step;
use crate::cluster::run::{Cluster, Run};
use crate::error::Result;
use crate::jobs::{FindingKind, Severity};

impl<F: SurveyFormat> Survey<F> {
    /// Plans to write the disputed links of a kept chain, before one copy replaces the others. If it
    /// goes on into the `shared` cluster, that link is left to its copy or its cut.
    pub(super) fn settle_dispute(
        &mut self,
        id: ItemId,
        chain: &Extents,
        shared: Option<Cluster>,
    ) -> Result<()> {
        let (mut fork, mut after_run) = (None, chain.len());
        for (run, link) in with_links(chain, shared.map_or(FatEntry::End, FatEntry::Next)) {
            after_run -= run.count;
            let link_of = |it: Cluster| {
                if it == run.last() { link } else { FatEntry::Next(Cluster(it.0 + 1)) }
            };
            for disputed in Vec::from_iter(self.disputed.ranges_in(run.numbers()).map(Run::from)) {
                for cluster in disputed.clusters() {
                    let entry = self.format.link(self.format.view_in_use(), cluster)?;
                    if fork.is_none() && entry != link_of(cluster) {
                        fork = Some((entry, after_run + run.last().0 - cluster.0));
                    }
                }
                let is_left = shared.is_some() && Some(disputed.last()) == chain.last();
                let settled = Run { count: disputed.count - u32::from(is_left), ..disputed };
                if settled.count > 0 {
                    let patch = F::link_patch(settled, link_of(settled.last()));
                    self.plan(Stage::Tables).change_table(Step::NewRuns, patch);
                }
            }
        }
        let fork = fork.map(|(entry, rest)| Fork { id, chain: chain.clone(), entry, rest });
        self.forks.extend(fork);
        Ok(())
    }

    /// The cluster at which the chain from `first` breaks off in the FAT in use alone.
    pub(super) fn disputed_gap(&mut self, first: Cluster) -> Result<Option<Cluster>> {
        let part = if self.disputed.count() > 0 { self.follow_in_use(first)? } else { None };
        let gap =
            part.and_then(|it| if let Stop::NoLink(gap) = it.stop { Some(gap) } else { None });
        Ok(gap.filter(|gap| self.disputed.contains(gap.0)))
    }

    fn follow_in_use(&mut self, first: Cluster) -> Result<Option<ChainPart>> {
        let any_length =
            Content { first: Some(first), size: Some(F::MAX_FILE_SIZE), is_run: false };
        self.try_follow(any_length, self.format.view_in_use(), Reach::Unowned)
    }

    /// Reports the files whose chains are wrong in the FAT in use. After a crash that FAT may give a
    /// file other clusters that are just as good, which is known only once all have an owner.
    pub(super) fn check_forks(&mut self) -> Result<()> {
        for Fork { id, chain, entry, rest } in std::mem::take(&mut self.forks) {
            let is_sound = match entry {
                FatEntry::Next(next) => self.follow_in_use(next)?.is_some_and(|it| {
                    it.extents.len() >= rest && matches!(it.stop, Stop::End | Stop::OutOfRange(_))
                }),
                entry => entry == FatEntry::End && rest == 0,
            };
            let (severity, text) = match entry {
                _ if is_sound && rest == 0 => continue,
                _ if is_sound && self.may_have_crashed => {
                    (Severity::Leftover, "has another chain for it")
                }
                FatEntry::Next(_) => (Severity::Damage, "leads its chain astray"),
                _ => (Severity::Damage, "lacks links of its chain"),
            };
            self.needs_other_fat |= severity == Severity::Damage;
            let finding =
                severity.finding(FindingKind::FatCopiesDiffer, format!("the FAT in use {text}"));
            self.report(
                id,
                finding.over(chain.runs()).mended_by("take its chain from another FAT"),
            )?;
        }
        Ok(())
    }
}
