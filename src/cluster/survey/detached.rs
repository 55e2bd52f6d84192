//! The entries that a directory's chain comes to after a cluster that is not the directory's.
//!
//! The directory ends before that cluster, which may hold a file's bytes. But Linux reads on, so the
//! later entries are *detached*: they claim their clusters as live ones do, and are saved as a lost
//! directory.

use std::ops::Range;

use super::items::{Item, ItemId, Likeness, ROOT, Trust};
use super::links::Reach;
use super::owners::ChainPart;
use super::state::{Survey, SurveyFormat};
use crate::cluster::range_set::RangeSet;
use crate::cluster::run::{Cluster, Run};
use crate::error::Result;

impl<F: SurveyFormat> Survey<F> {
    /// Notes for the next walk what a driver reads of directory `id` besides the `part` that it keeps.
    pub(super) fn find_detached(&mut self, id: ItemId, part: &ChainPart) -> Result<()> {
        let Item { content, trust, .. } = self.items[id];
        let is_disputed = |run: Run| self.disputed.first_in(run.numbers()).is_some();
        let is_whole = self.fits(content, part) && !part.extents.runs().any(is_disputed);
        if is_whole || trust == Trust::Doubtful || self.may_be_stale(id) {
            return Ok(());
        }
        let Some(all) = self.try_follow(content, self.format.view_in_use(), Reach::Any)? else {
            return Ok(());
        };
        self.steps_left = self.steps_left.saturating_sub(all.extents.len().into());
        // What comes right behind an end mark has been judged as junk.
        let directory = self.directory_of(id).or((id == ROOT).then_some(ROOT));
        let capacity = part.extents.len() * self.heap.slots_per_cluster();
        let has_ended = directory.is_some_and(|it| self.directories[it].end < capacity);
        let own = RangeSet::from_iter(part.extents.runs().map(Run::numbers));
        let mut follows_entries = false;
        for cluster in all.extents.runs().flat_map(Run::clusters).take(self.reads_left as usize) {
            let has_entries = self.has_unread_entries(cluster)?;
            if has_entries && !follows_entries {
                self.hindsight.detached.insert(cluster);
            }
            follows_entries = has_entries || (has_ended && own.contains(cluster.0));
        }
        Ok(())
    }

    /// Looks for entries in guessed and disputed clusters, once some file's chain is short or needs
    /// another FAT. An entry is better evidence than a guess, or than a chain that does not fit.
    pub(super) fn find_detached_by_content(&mut self) -> Result<()> {
        if !(self.has_short_chains || self.needs_other_fat) {
            return Ok(());
        }
        let mut doubted = self.guessed.clone();
        if doubted.count() > 0 {
            doubted.extend(self.in_use.clone().without(&self.owners.clusters).ranges_from(0));
        }
        let fitting = self.owners.clusters.clone().without(&self.misfits);
        doubted.extend(self.disputed.clone().without(&fitting).ranges_from(0));
        let (mut starts, mut others) = (Vec::new(), Vec::new());
        let doubted = doubted.ranges_in(self.present()).flatten().map(Cluster);
        for cluster in doubted.take(self.reads_left as usize) {
            self.reads_left = self.reads_left.saturating_sub(1);
            let Ok(head) = self.first_sector(cluster) else { continue };
            let found = match F::likeness(&self.disk, &head, cluster) {
                Likeness::Start => &mut starts,
                Likeness::Entries if self.lists_neighbour(&head, cluster) => &mut others,
                _ => continue,
            };
            if !self.hindsight.detached.contains(&cluster) && self.has_unread_entries(cluster)? {
                found.push(cluster);
            }
        }
        // The next walk may reach the others from a start.
        self.hindsight.detached.extend(if starts.is_empty() { others } else { starts });
        Ok(())
    }

    /// Walks the detached entries, and returns the items of each tree.
    pub(super) fn walk_detached(&mut self) -> Result<Vec<Range<ItemId>>> {
        let (mut trees, mut spare) = (Vec::new(), None);
        for first in self.hindsight.detached.clone() {
            if !self.owners.has(first)
                && (self.starts_directory(first)? || self.can_give_dots(&mut spare))
            {
                trees.push(self.walk_tree(Some(first))?..self.items.len());
            }
        }
        Ok(trees)
    }

    fn has_unread_entries(&mut self, cluster: Cluster) -> Result<bool> {
        if self.owners.owner(cluster).is_some_and(|it| self.items[it].is_directory) {
            self.reads_left = self.reads_left.saturating_sub(1);
            return Ok(false);
        }
        let slots = self.read_cluster(cluster)?;
        self.reads_left = self.reads_left.saturating_sub(1 + slots.len() as u32 / 4096);
        let likeness = self.likeness(&slots, cluster);
        Ok(matches!(likeness, Likeness::Start | Likeness::Entries) && self.lists_content(&slots))
    }
}
