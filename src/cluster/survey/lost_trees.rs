//! The directories among the lost clusters.

use std::ops::Range;

use foldhash::HashSet;

use super::items::{ItemId, Likeness, Listed, LostChain};
use super::state::{Survey, SurveyFormat};
use crate::cluster::chain::FatEntry;
use crate::cluster::range_set::RangeSet;
use crate::cluster::run::{Cluster, Run};
use crate::cluster::slot::{has_end_mark, marks};
use crate::device::SECTOR_SIZE;
use crate::error::Result;

/// Only so many lost clusters are read in search of directories. The others are saved as files.
const MAX_READS: usize = 1 << 20;
/// Within the lost chains of FAT, only so many are read.
const MAX_READS_WITHIN: usize = 1 << 12;

impl<F: SurveyFormat> Survey<F> {
    /// The `lost` clusters to start a tree from. One that a lost record or link leads to comes last,
    /// as it will mostly have been reached that way by then.
    pub(super) fn lost_directories(&mut self, lost: &RangeSet) -> Result<Vec<Cluster>> {
        let (mut tops, mut reached) = (Vec::new(), RangeSet::default());
        let (runs, _) = self.lost_runs(lost)?;
        reached.extend(runs.values().filter_map(|it| Some(Run::single(it.1?).numbers())));
        let surplus = self.led_to.clone();
        self.led_to.extend(reached.ranges_from(0));
        // Where the FAT tells what is in use, a directory mostly starts where a run does. Its first
        // cluster may have been erased.
        let first_two = |&(run, _): &(Run, _)| run.first.0..run.first.0 + run.count.min(2);
        let likely = RangeSet::from_iter(runs.values().map(first_two));
        let likely = if F::FAT_TELLS_USE { &likely } else { lost };
        // Wrong links can lead through a directory. But a crash leaves none, and the entries in a chain
        // may also be those of a disk image.
        let has_only_crashed = self.may_have_crashed && self.findings.damages == 0;
        let mut within = RangeSet::default();
        if F::FAT_TELLS_USE
            && !has_only_crashed
            && (self.misfits.count() > 0 || self.needs_other_fat)
        {
            let others =
                runs.values().take(MAX_READS_WITHIN).filter(|it| !self.starts_image(it.0.first));
            within = RangeSet::from_iter(others.map(|it| it.0.numbers())).without(likely);
        }
        let tails = runs.values().filter(|it| has_only_crashed && surplus.contains(it.0.first.0));
        let tails = RangeSet::from_iter(tails.map(|it| it.0.numbers()));
        let copied = self.heads_of_shared_directories()?;
        let clusters = likely.ranges_from(0).flatten().take(MAX_READS);
        for cluster in
            clusters.chain(within.ranges_from(0).flatten().take(MAX_READS_WITHIN)).map(Cluster)
        {
            // What cannot be read is saved as a file, so that it does not stop the whole repair.
            let Ok(Some((likeness, slots))) = self.read_if_directory(cluster, lost) else {
                continue;
            };
            let is_surplus =
                F::HAS_DOTS && tails.contains(cluster.0) && likeness != Likeness::Start;
            if is_surplus || copied.contains(&self.first_sector(cluster)?) {
                continue;
            }
            let listed = F::listed(&self.disk, &slots);
            let is_astray = |it: Cluster| !lost.contains(it.0) && !self.misfits.contains(it.0);
            if within.contains(cluster.0)
                && (listed.iter().any(|it| it.content.first.is_some_and(is_astray))
                    || !self.lists_neighbour(&slots, cluster))
            {
                continue;
            }
            let mut is_worth_saving = likeness == Likeness::Start;
            for Listed { content, .. } in listed {
                let first = content.first.filter(|&first| lost.contains(first.0));
                // Only a checksum tells an empty file's record from chance.
                is_worth_saving |= first.is_some() || (!F::HAS_DOTS && content.size == Some(0));
                let count = if content.is_run { self.needed(content) } else { 1 };
                reached.extend(first.map(|first| first.0..first.0.saturating_add(count)));
            }
            tops.extend(is_worth_saving.then_some((likeness != Likeness::Start, cluster)));
        }
        tops.sort_by_key(|&(lacks_dots, top)| (reached.contains(top.0), lacks_dots));
        let mut spare = None;
        tops.retain(|&(lacks_dots, top)| {
            !lacks_dots || reached.contains(top.0) || self.can_give_dots(&mut spare)
        });
        Ok(Vec::from_iter(tops.into_iter().map(|(_, top)| top)))
    }

    /// The first sectors of the directories' clusters that a file shares. A lost cluster that starts
    /// like one is that file's half-made copy.
    fn heads_of_shared_directories(&self) -> Result<HashSet<[u8; SECTOR_SIZE]>> {
        let directories = self.directories.iter().filter(|_| self.to_copy > 0);
        let runs = directories.flat_map(|it| it.extents.runs());
        let shared = runs.flat_map(|run| self.led_to.ranges_in(run.numbers())).flatten();
        shared.take(MAX_READS_WITHIN).map(|it| self.first_sector(Cluster(it))).collect()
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

    /// Adds the lost tree that has these `items`, once it has been examined. The first is its top.
    pub(super) fn add_lost_tree(&mut self, items: Range<ItemId>) {
        if let Some(directory) = self.directory_of(items.start) {
            let extents = self.directories[directory].extents.clone();
            let entries = Some(items.len() as u64 - 1);
            self.lost.push(LostChain { entries, ..LostChain::of_file(extents) });
        }
    }
}
