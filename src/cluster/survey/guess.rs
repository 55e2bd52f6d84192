//! Guessing how a chain went on where every FAT is blank, as in an image of a failing card.
//!
//! Most writers take the next free cluster, so the guess is the clusters that follow, if nothing else
//! has a claim to them. Only the chains of live entries are guessed, since those of a lost directory
//! may be stale.

use super::items::{Content, ItemId, Likeness, Listed};
use super::links::plan_chain;
use super::owners::{ChainPart, Stop};
use super::state::{Stage, Survey, SurveyFormat};
use crate::cluster::chain::FatEntry;
use crate::cluster::extents::Extents;
use crate::cluster::range_set::RangeSet;
use crate::cluster::run::{Cluster, Run};
use crate::cluster::slot::has_end_mark;
use crate::device::counted;
use crate::error::Result;
use crate::jobs::{FindingKind, Severity};

/// How many clusters ahead the rest of a directory is looked for.
const SEARCH_DISTANCE: u32 = 1 << 16;
/// How many clusters of one guessed file are read.
const MAX_TESTED: u32 = 256;

impl<F: SurveyFormat> Survey<F> {
    /// The clusters that entries lead to. No other chain may be guessed into one.
    pub(super) fn first_clusters(&self) -> RangeSet {
        let firsts =
            self.items.iter().filter(|it| !it.is_removed).filter_map(|it| it.content.first);
        firsts.map(|first| first.0..first.0.saturating_add(1)).collect()
    }

    /// Claims a whole chain for a file whose own breaks off, and returns whether it has found one.
    pub(super) fn guess_file(&mut self, id: ItemId, taken: &RangeSet) -> Result<bool> {
        let content = self.items[id].content;
        // The entries in a disk image are its own.
        let is_image = content.first.is_some_and(|first| self.starts_image(first));
        // Beside a bitmap, the links after a gap may be stale.
        for believes_links in [true, false].into_iter().take(if F::FAT_TELLS_USE { 1 } else { 2 }) {
            if let Some((chain, blank)) = self.guess_chain(content, taken, believes_links)?
                && (is_image || !self.crosses_directory(&chain)?)
            {
                self.owners.claim(chain.runs(), Some(id));
                if !is_image {
                    self.guessed.extend(chain.runs().map(Run::numbers));
                }
                self.note_patched(&chain, content.size.unwrap_or(0));
                let size = counted(content.size.unwrap_or(0), "byte");
                self.keep_guess(id, &chain, blank, &format!("keep its {size}"))?;
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// A chain that fits `content` exactly, with the first of its clusters that has no link.
    fn guess_chain(
        &mut self,
        content: Content,
        taken: &RangeSet,
        believes_links: bool,
    ) -> Result<Option<(Extents, Cluster)>> {
        let (mut chain, mut visited, mut gap) = (Extents::default(), RangeSet::default(), None);
        let (needed, mut next) = (self.needed(content), content.first.filter(|_| !content.is_run));
        while let Some(cluster) =
            next.filter(|&it| self.heap.has_cluster(it) && !self.owners.has(it))
            && !visited.contains(cluster.0)
            && (believes_links || self.in_use.contains(cluster.0))
            && self.steps_left > 0
        {
            self.steps_left -= 1;
            chain.push(Run::single(cluster));
            visited.insert(Run::single(cluster).numbers());
            let (link, neighbour) = (self.best_link(cluster)?, Cluster(cluster.0 + 1));
            let has_no_link = self.is_blank(cluster)? || (!believes_links && gap.is_some());
            if link == FatEntry::Bad {
                break;
            } else if chain.len() == needed {
                self.steps_left += u64::from(needed);
                return Ok(gap
                    .filter(|_| has_no_link || link == FatEntry::End)
                    .map(|gap| (chain, gap)));
            }
            gap = gap.or(has_no_link.then_some(cluster));
            next = match link {
                _ if has_no_link => Some(neighbour)
                    .filter(|it| !taken.contains(it.0) && self.may_follow(cluster, *it)),
                FatEntry::Next(next) => Some(next),
                _ => None,
            };
        }
        Ok(None)
    }

    /// Whether a guessed `chain` has a cluster of entries that lead into it. Then those files are there,
    /// and the guess is wrong.
    fn crosses_directory(&mut self, chain: &Extents) -> Result<bool> {
        let own = RangeSet::from_iter(chain.runs().map(Run::numbers));
        for cluster in chain
            .runs()
            .flat_map(Run::clusters)
            .skip(1)
            .take(MAX_TESTED.min(self.reads_left) as usize)
        {
            self.reads_left -= 1;
            let head = self.first_sector(cluster)?;
            let is_near = |run: &Run| own.first_in(run.first.0..run.numbers().end + 1).is_some();
            if F::likeness(&self.disk, &head, cluster) == Likeness::Entries
                && self.runs_of_entries(&head).iter().any(is_near)
            {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// A bitmap that knows of one cluster is believed about the next.
    fn may_follow(&self, cluster: Cluster, next: Cluster) -> bool {
        F::FAT_TELLS_USE || self.in_use.contains(next.0) || !self.in_use.contains(cluster.0)
    }

    /// Plans the links of a `chain` that was guessed from cluster `gap` on.
    pub(super) fn keep_guess(
        &mut self,
        id: ItemId,
        chain: &Extents,
        gap: Cluster,
        outcome: &str,
    ) -> Result<()> {
        plan_chain::<F>(self.plan(Stage::Tables), chain);
        let repair = format!(
            "{outcome}, on the guess that it goes on in the unclaimed clusters that follow; \
             check its content"
        );
        let text = format!("its chain has no link in the FAT at cluster {gap}");
        let finding = Severity::Damage.finding(FindingKind::LinkToFreeCluster, text);
        self.report(id, finding.over(chain.runs()).mended_by(repair))
    }

    /// The free clusters from where a file's chain breaks off up to the next claim. If they run on
    /// to the end of the volume, it is the size that is wrong.
    pub(super) fn run_to_salvage(
        &self,
        id: ItemId,
        part: &ChainPart,
        taken: &RangeSet,
    ) -> Option<Run> {
        let Stop::NoLink(last) = part.stop else { return None };
        let rest = last.0 + 1..self.present().end.max(last.0 + 1);
        let claims =
            [&self.owners.clusters, &self.in_use, taken].map(|it| it.first_in(rest.clone()));
        let missing = self.needed(self.items[id].content) - part.extents.len();
        let count = (claims.into_iter().flatten().min()? - rest.start).min(missing);
        (count > 0 && self.may_follow(last, Cluster(rest.start)))
            .then_some(Run { first: Cluster(rest.start), count })
    }

    /// Looks for the rest of each directory that breaks off with no end mark. Files have been guessed
    /// by now, since a directory grows into a cluster after its files. The later directory goes first,
    /// since a parent grows only after its child is full.
    pub(super) fn guess_directories(&mut self, mut taken: RangeSet) -> Result<()> {
        let mut lasts = Vec::new();
        for (id, part) in &self.mismatched {
            let directory = part.extents.first().and_then(|first| self.directory_at.get(&first));
            let is_full = |&it: &usize| {
                self.directories[it].end == part.extents.len() * self.heap.slots_per_cluster()
            };
            let content = self.items[*id].content;
            if directory.is_some_and(is_full)
                && part.extents.len() < self.needed(content)
                && !content.is_run
            {
                lasts.extend(part.extents.last());
            }
        }
        lasts.sort_unstable();
        for mut last in lasts.into_iter().rev() {
            // A sound volume has rows of end marks too, so they count as erased only if files suffer.
            while (self.has_short_chains || self.best_link(last)? == FatEntry::Free)
                && self.is_blank(last)?
                && let Some((next, slots)) = self.likely_successor(last, &taken)?
            {
                self.hindsight.successors.insert(last, next);
                let runs = self.runs_of_entries(&slots).into_iter().chain([Run::single(next)]);
                taken.extend(runs.map(Run::numbers));
                if has_end_mark(&slots) {
                    break;
                }
                last = next;
            }
        }
        Ok(())
    }

    /// The cluster that a directory most likely goes on in after `last`, with its slots.
    ///
    /// That is the first one that nothing claims. But mtools writes a directory's files before it
    /// makes room for their entries, so it may also be a later one with an entry that leads there.
    fn likely_successor(
        &mut self,
        last: Cluster,
        taken: &RangeSet,
    ) -> Result<Option<(Cluster, Vec<u8>)>> {
        let gap = self.skip_claims(last, taken);
        let mut next = gap;
        while self.reads_left > 0
            && next.0 - gap.0 < SEARCH_DISTANCE
            && self.present().contains(&next.0)
        {
            self.reads_left -= 1;
            let lists_gap =
                |head: &[u8]| self.runs_of_entries(head).iter().any(|run| run.first == gap);
            if next == gap || lists_gap(&self.first_sector(next)?) {
                let slots = self.read_cluster(next)?;
                // Entries that lead to another's clusters are left from an earlier directory.
                let is_stale =
                    self.runs_of_entries(&slots).iter().any(|run| self.owners.has(run.first));
                if F::likeness(&self.disk, &slots, next) == Likeness::Entries && !is_stale {
                    return Ok(Some((next, slots)));
                }
            }
            next = self.skip_claims(next, taken);
        }
        Ok(None)
    }

    /// The first cluster after `cluster` that no entry is known or guessed to have.
    fn skip_claims(&self, cluster: Cluster, taken: &RangeSet) -> Cluster {
        let mut next = cluster.0 + 1;
        while let Some(claimed) = [&self.owners.clusters, taken]
            .into_iter()
            .find_map(|set| set.ranges_from(next).next().filter(|range| range.start == next))
        {
            next = claimed.end;
        }
        Cluster(next)
    }

    /// Where the files and directories that `slots` list would lie, if each were in one piece.
    pub(super) fn runs_of_entries(&self, slots: &[u8]) -> Vec<Run> {
        let run = |Listed { content, .. }| {
            let first = content.first.filter(|&first| self.heap.has_cluster(first))?;
            let count = self.heap.clusters_for(content.size.unwrap_or(1)).max(1);
            Some(Run { first, count: count.min(self.heap.clusters().end - first.0) })
        };
        F::listed(&self.disk, slots).into_iter().filter_map(run).collect()
    }
}
