//! Clusters that are in use, but that no live entry leads to.
//!
//! A bitmap does not say which of them belong together, and their links may be stale. So a link is
//! followed only to another lost cluster, and clusters with no link count as one run.

use std::collections::BTreeMap;

use foldhash::HashSet;

use super::items::{Content, LostChain};
use super::links::{Reach, plan_chain};
use super::owners::Stop;
use super::state::{Stage, Survey, SurveyFormat};
use crate::cluster::chain::FatEntry;
use crate::cluster::extents::Extents;
use crate::cluster::plan::Plan;
use crate::cluster::range_set::RangeSet;
use crate::cluster::run::{Cluster, Run};
use crate::device::is_uniform;
use crate::error::Result;

/// Only so many clusters with an erased entry are read to see whether they hold anything.
const MAX_ERASED: usize = 1 << 12;
/// Beyond this many lost runs, the rest are saved together.
const MAX_RUNS: usize = 100_000;

/// Runs by their first clusters, each with the cluster that its last one links to.
type Runs = BTreeMap<Cluster, (Run, Option<Cluster>)>;

impl<F: SurveyFormat> Survey<F> {
    /// A bad cluster is marked as in use too, and is not lost.
    pub(super) fn lost_clusters(&mut self) -> Result<RangeSet> {
        let mut lost = self.in_use.clone().without(&self.owners.clusters);
        // Where one FAT is erased and the other has cut files short, a cluster that holds data is lost.
        let erased = match self.has_short_chains {
            true => self.disputed.clone().without(&self.in_use).without(&self.owners.clusters),
            false => RangeSet::default(),
        };
        for number in erased.ranges_in(self.present()).flatten().take(MAX_ERASED) {
            if self.first_sector(Cluster(number)).is_ok_and(|head| !is_uniform(&head)) {
                lost.insert(number..number + 1);
                self.in_use.insert(number..number + 1);
            }
        }
        lost.remove(self.present().end..u32::MAX);
        for number in lost.clone().ranges_from(0).flatten() {
            if self.best_link(Cluster(number))? == FatEntry::Bad {
                lost.remove(number..number + 1);
            }
        }
        Ok(lost)
    }

    /// Makes chains of the `lost` clusters that no lost directory has claimed.
    pub(super) fn add_lost_chains(&mut self, lost: RangeSet) -> Result<()> {
        let (mut runs, rest) = self.lost_runs(&lost.without(&self.owners.clusters))?;
        let linked_to: HashSet<_> = runs.values().filter_map(|&(_, next)| next).collect();
        let mut firsts = Vec::from_iter(runs.keys().copied());
        // A circular chain has no first cluster, so it starts anywhere once the others are done.
        firsts.sort_by_key(|first| linked_to.contains(first));
        let directories = self.directories.iter().flat_map(|it| it.extents.runs());
        let directories = RangeSet::from_iter(directories.map(Run::numbers));
        for first in firsts {
            let (mut extents, mut next) = (Extents::default(), Some(first));
            while let Some((run, link)) = next.and_then(|first| runs.remove(&first)) {
                extents.push(run);
                next = link;
            }
            let shared = self.rest_of_lost(&extents, next)?;
            let is_content = |run: Run| directories.first_in(run.numbers()).is_none();
            self.add_lost_chain(extents, shared.filter(|it| it.runs().all(is_content)));
        }
        self.add_lost_chain(rest, None);
        Ok(())
    }

    /// The rest of a lost chain from `next` on, if a file whose chain does not match its size owns those
    /// clusters. A stale entry can lead into the middle of a lost file.
    fn rest_of_lost(&mut self, own: &Extents, next: Option<Cluster>) -> Result<Option<Extents>> {
        let is_head = own.first().is_some_and(|it| !self.led_to.contains(it.0));
        let is_taken = next.is_some_and(|it| self.misfits.contains(it.0));
        let most = self.clusters_of_largest_file().saturating_sub(own.len());
        if !(F::FAT_TELLS_USE && is_head && is_taken && most > 0) {
            return Ok(None);
        }
        let rest = Content { first: next, size: Some(self.heap.bytes_in(most)), is_run: false };
        let rest = self.try_follow(rest, self.format.view_in_use(), Reach::Any)?;
        Ok(rest.filter(|it| it.stop == Stop::End).map(|it| it.extents))
    }

    fn clusters_of_largest_file(&self) -> u32 {
        u32::try_from(F::MAX_FILE_SIZE / self.heap.bytes_in(1)).unwrap_or(u32::MAX)
    }

    /// Splits the clusters into runs, each with the link from its last cluster. The clusters that
    /// come after the most runs are returned apart.
    pub(super) fn lost_runs(&mut self, lost: &RangeSet) -> Result<(Runs, Extents)> {
        let (mut runs, mut rest) = (Runs::new(), Extents::default());
        for range in lost.ranges_from(0) {
            let mut start = range.start;
            while start < range.end && runs.len() < MAX_RUNS {
                let (mut end, mut entry) = (start + 1, self.lost_link(Cluster(start))?);
                while end < range.end {
                    let next = self.lost_link(Cluster(end))?;
                    if entry != FatEntry::Next(Cluster(end)) && [entry, next] != [FatEntry::Free; 2]
                    {
                        break;
                    }
                    (end, entry) = (end + 1, next);
                }
                let link = if let FatEntry::Next(next) = entry { Some(next) } else { None };
                runs.insert(Cluster(start), (Run::from(start..end), link));
                start = end;
            }
            if start < range.end {
                rest.push(Run::from(start..range.end));
            }
        }
        Ok((runs, rest))
    }

    /// A lost cluster's entry in the FAT. Those of a run with no chain may hold anything, so one that
    /// leads out of the volume or is erased counts as never written.
    fn lost_link(&mut self, cluster: Cluster) -> Result<FatEntry> {
        Ok(match self.best_link(cluster)? {
            FatEntry::Next(next) if !self.heap.has_cluster(next) => FatEntry::Free,
            // An older copy of the FAT must not join a removed file to the start of a lost one.
            FatEntry::Next(next)
                if self.disputed.contains(cluster.0)
                    && !self.needs_other_fat
                    && self.format.link(0, next)? != FatEntry::Free
                    && self.format.link(0, cluster)? == FatEntry::Free =>
            {
                FatEntry::End
            }
            // Each is saved by itself, as `fsck.fat` does.
            FatEntry::Free if self.disputed.contains(cluster.0) => FatEntry::End,
            FatEntry::End if !F::FAT_TELLS_USE && self.is_blank(cluster)? => FatEntry::Free,
            entry => entry,
        })
    }

    /// Adds a chain, in pieces that a file can hold.
    fn add_lost_chain(&mut self, mut own: Extents, mut shared: Option<Extents>) {
        while !own.is_empty() {
            let rest = Extents::from_iter(own.split_off(self.clusters_of_largest_file()));
            self.owners.claim(own.runs(), None);
            let extents = std::mem::replace(&mut own, rest);
            let shared = shared.take().unwrap_or_default();
            self.lost.push(LostChain { extents, entries: None, shared });
        }
    }

    /// Plans the links of what is lost ahead of its names if other links change, so that a later survey
    /// finds the same chains.
    pub(super) fn plan_lost_links(&mut self) -> Result<()> {
        if self.plans.values().all(Plan::is_empty)
            && self.to_copy == 0
            && self.disputed.count() == 0
        {
            return Ok(());
        }
        for LostChain { extents, shared, .. } in self.lost.clone() {
            let Some(first) = extents.first().filter(|_| shared.is_empty()) else { continue };
            // A run with no links is known as one, and a run with some of them would not be.
            if F::FAT_TELLS_USE
                || extents.runs().len() > 1
                || self.best_link(first)? != FatEntry::Free
            {
                plan_chain::<F>(self.plan(Stage::Tables), &extents);
            }
        }
        Ok(())
    }
}
