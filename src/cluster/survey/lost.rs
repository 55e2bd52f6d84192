//! Clusters that are in use, but that no live entry leads to.
//!
//! A bitmap does not say which of them belong together, and their links may be stale. So a link is
//! followed only to another lost cluster, and clusters with no link count as one run.

use std::collections::BTreeMap;

use foldhash::HashSet;

use super::clusters::marks;
use super::items::{Likeness, Listed, LostChain};
use super::state::{Survey, SurveyFormat};
use crate::cluster::chain::FatEntry;
use crate::cluster::extents::Extents;
use crate::cluster::range_set::RangeSet;
use crate::cluster::run::{Cluster, Run};
use crate::cluster::slot::has_end_mark;
use crate::device::counted;
use crate::error::Result;
use crate::jobs::{FindingKind, Severity};

/// Only so many lost clusters are read in search of directories. The others are saved as files.
const MAX_READS: usize = 1 << 20;
/// Beyond this many lost runs, the rest are saved together.
const MAX_RUNS: usize = 100_000;

/// Runs by their first clusters, each with the cluster that its last one links to.
type Runs = BTreeMap<Cluster, (Run, Option<Cluster>)>;

impl<F: SurveyFormat> Survey<F> {
    /// A bad cluster is marked as in use too, and is not lost.
    pub(super) fn lost_clusters(&mut self) -> Result<RangeSet> {
        let mut lost = self.in_use.clone().without(&self.owners.clusters);
        lost.remove(self.present().end..u32::MAX);
        for number in lost.clone().ranges_from(0).flatten() {
            if self.best_link(Cluster(number))? == FatEntry::Bad {
                lost.remove(number..number + 1);
            }
        }
        Ok(lost)
    }

    /// The `lost` clusters to start a tree from. One that a lost record or link leads to comes last,
    /// as it will mostly have been reached that way by then.
    pub(super) fn lost_directories(&mut self, lost: &RangeSet) -> Result<Vec<Cluster>> {
        let (mut tops, mut reached) = (Vec::new(), RangeSet::default());
        let (runs, _) = self.lost_runs(lost)?;
        runs.values()
            .filter_map(|it| it.1)
            .for_each(|it| reached.insert(Run::single(it).numbers()));
        // Where the FAT tells what is in use, a directory mostly starts where a run does. Its first
        // cluster may have been erased.
        let first_two = |&(run, _): &(Run, _)| run.first.0..run.first.0 + run.count.min(2);
        let likely = RangeSet::from_iter(
            runs.values().map(first_two).chain(self.behind_other_data.ranges_from(0)),
        );
        let likely = if F::FAT_TELLS_USE { &likely } else { lost };
        for cluster in likely
            .ranges_from(0)
            .flatten()
            .filter(|&it| lost.contains(it))
            .take(MAX_READS)
            .map(Cluster)
        {
            // What cannot be read is saved as a file, so that it does not stop the whole repair.
            let Ok(Some((likeness, slots))) = self.read_if_directory(cluster, lost) else {
                continue;
            };
            let mut is_worth_saving = likeness == Likeness::Start;
            for Listed { content, .. } in F::listed(&self.disk, &slots) {
                let first = content.first.filter(|&first| lost.contains(first.0));
                // Only a checksum tells an empty file's record from chance.
                is_worth_saving |= first.is_some() || (!F::HAS_DOTS && content.size == Some(0));
                let count = if content.is_run { self.needed(content) } else { 1 };
                first
                    .into_iter()
                    .for_each(|first| reached.insert(first.0..first.0.saturating_add(count)));
            }
            tops.extend(is_worth_saving.then_some((likeness != Likeness::Start, cluster)));
        }
        tops.sort_by_key(|&(lacks_dots, top)| (reached.contains(top.0), lacks_dots));
        Ok(Vec::from_iter(tops.into_iter().map(|(_, top)| top)))
    }

    /// What a `lost` cluster looks like and its slots, if it may be a directory's. A record may end in
    /// the next cluster, so those of that one follow.
    fn read_if_directory(
        &mut self,
        cluster: Cluster,
        lost: &RangeSet,
    ) -> Result<Option<(Likeness, Vec<u8>)>> {
        let is_directory = |it| matches!(it, Likeness::Start | Likeness::Entries);
        let head = self.first_sector(cluster)?;
        let is_blank = marks(&head).take(2).all(|mark| mark == 0xFF || !F::is_in_use(mark));
        // Beside a bitmap every lost cluster is tried, and reading all the blank ones would take long.
        if !(is_directory(F::likeness(&self.disk, &head, cluster))
            || (is_blank && F::FAT_TELLS_USE))
        {
            return Ok(None);
        }
        let mut slots = self.read_cluster(cluster)?;
        let likeness = self.likeness(&slots, cluster);
        if let FatEntry::Next(next) = self.best_link(cluster)?
            && lost.contains(next.0)
            && !has_end_mark(&slots)
        {
            slots.extend(self.first_sector(next)?);
        }
        Self::read_past_end_marks(&mut slots);
        Ok(is_directory(likeness).then_some((likeness, slots)))
    }

    /// Reports the lost tree whose top is item `top`, and has been examined.
    pub(super) fn add_lost_tree(&mut self, top: usize) {
        let Some(directory) = self.directory_of(top) else { return };
        let extents = self.directories[directory].extents.clone();
        let entries = counted((self.items.len() - top - 1) as u64, "entry");
        let text = format!("no entry leads to a directory with {entries} in its tree");
        let finding = Severity::Leftover.finding(FindingKind::LostDirectory, text);
        let repair = format!("{}, with the files that no live entry leads to", self.saving());
        self.findings.push(finding.over(extents.runs()).mended_by(repair));
        self.lost.push(LostChain { extents, is_directory: true });
    }

    fn saving(&self) -> &'static str {
        match self.in_use.count() < self.present().len() as u32 {
            true => "save it in FOUND.000",
            false => "save it where there is room for a name, or else at the end of another",
        }
    }

    /// Makes chains of the `lost` clusters that no lost directory has claimed.
    pub(super) fn add_lost_chains(&mut self, lost: RangeSet) -> Result<()> {
        let (mut runs, rest) = self.lost_runs(&lost.without(&self.owners.clusters))?;
        let linked_to: HashSet<_> = runs.values().filter_map(|&(_, next)| next).collect();
        let mut firsts = Vec::from_iter(runs.keys().copied());
        // A circular chain has no first cluster, so it starts anywhere once the others are done.
        firsts.sort_by_key(|first| linked_to.contains(first));
        for first in firsts {
            let (mut extents, mut next) = (Extents::default(), Some(first));
            while let Some((run, link)) = next.and_then(|first| runs.remove(&first)) {
                extents.push(run);
                next = link;
            }
            self.add_lost_chain(extents)?;
        }
        self.add_lost_chain(rest)
    }

    /// Splits the clusters into runs, each with the link from its last cluster. The clusters that
    /// come after the most runs are returned apart.
    fn lost_runs(&mut self, lost: &RangeSet) -> Result<(Runs, Extents)> {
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
            FatEntry::End if !F::FAT_TELLS_USE && self.is_blank(cluster)? => FatEntry::Free,
            entry => entry,
        })
    }

    /// Adds a chain, in pieces that a file can hold.
    fn add_lost_chain(&mut self, mut extents: Extents) -> Result<()> {
        let most = u32::try_from(F::MAX_FILE_SIZE / self.heap.bytes_in(1)).unwrap_or(u32::MAX);
        while let Some(first) = extents.first() {
            let rest = Extents::from_iter(extents.split_off(most));
            let bytes = self.heap.bytes_in(extents.len());
            let text = format!("a chain of {bytes} bytes from cluster {first} belongs to no file");
            let finding = Severity::Leftover.finding(FindingKind::LostChain, text);
            self.findings.push(finding.over(extents.runs()).mended_by(self.saving()));
            self.owners.claim(extents.runs(), None);
            self.settle_dispute(None, &extents, FatEntry::End)?;
            self.lost.push(LostChain {
                extents: std::mem::replace(&mut extents, rest),
                is_directory: false,
            });
        }
        Ok(())
    }
}
