//! The order of a survey.
//!
//! The volume's tables claim their clusters first, then the directories, and then the files. What is
//! left is lost, so an entry in a lost directory can take nothing from a live file.

use super::items::{DirectoryId, ItemId, ROOT};
use super::state::{Hindsight, Opened, Survey, SurveyFormat};
use crate::cluster::range_set::RangeSet;
use crate::error::Result;
use crate::jobs::Usage;

/// Each walk with hindsight gets at least one directory deeper. They end only when there have been this
/// many, and they have claimed this many clusters in all.
const MAX_WALKS: u32 = 32;
const MAX_CLUSTERS: u64 = 1 << 22;

impl<F: SurveyFormat> Survey<F> {
    /// Runs every check. On a sound volume it reads no file's data.
    pub fn of(opened: Opened<F>) -> Result<Self> {
        let mut survey = Self::of_content(opened)?;
        F::check_volume(&mut survey).map(|()| survey)
    }

    /// The same without the checks of what the volume says of itself.
    pub fn of_content(mut opened: Opened<F>) -> Result<Self> {
        let (mut known, mut walks, mut clusters) = (Hindsight::default(), 0, 0);
        loop {
            let mut survey = Self::new(opened, known.clone());
            walks += 1;
            let is_last = walks >= MAX_WALKS && clusters >= MAX_CLUSTERS;
            survey.walk((!is_last).then_some(&known))?;
            clusters += u64::from(survey.owners.clusters.count()) + survey.items.len() as u64;
            if survey.hindsight == known {
                return Ok(survey);
            } else if is_last {
                survey.refusal = Some("its directories are damaged at too many depths".to_owned());
                return Ok(survey);
            }
            let Self {
                disk, format, in_use, disputed, may_have_crashed, mapping, hindsight, ..
            } = survey;
            (opened, known) =
                (Opened { disk, format, in_use, disputed, may_have_crashed, mapping }, hindsight);
        }
    }

    /// It stops early if it learns more than was `known`, since it will then be done again.
    fn walk(&mut self, known: Option<&Hindsight>) -> Result<()> {
        F::claim_tables(self);
        self.walk_tree(F::root(&self.disk))?;
        self.check_renames()?;
        self.first_lost = self.items.len();
        let detached = self.walk_detached()?;
        self.examine_from(ROOT, ROOT)?;
        let has_learned = |survey: &Self| known.is_some_and(|known| survey.hindsight != *known);
        // What the live directories can still reach should keep its path.
        if !has_learned(self) {
            self.find_detached_by_content()?;
        }
        if has_learned(self) {
            return Ok(());
        }
        detached.into_iter().for_each(|items| self.add_lost_tree(items));
        self.first_stale = self.items.len();
        self.check_bits()?;
        let lost = self.lost_clusters()?;
        for first in self.lost_directories(&lost)? {
            if !self.owners.has(first) {
                let (directory, top) = (self.directories.len(), self.walk_tree(Some(first))?);
                self.examine_from(top, directory)?;
                self.add_lost_tree(top..self.items.len());
            }
        }
        self.add_lost_chains(lost)?;
        // Only files can be joined if there are too few slots, so directories get their names first.
        self.lost.sort_by_key(|chain| !chain.is_directory());
        self.check_room()?;
        self.plan_lost_links()?;
        // Renaming comes last and goes upwards, so that each finding has the path as it is now.
        (0..self.directories.len()).rev().try_for_each(|id| F::check_directory(self, id))?;
        self.plan_changed_records();
        Ok(())
    }

    /// Examines the clusters of all that has been walked since this item and this directory.
    fn examine_from(&mut self, item: ItemId, directory: DirectoryId) -> Result<()> {
        let others = self.claim_exact_chains(item..self.items.len())?;
        let mut directories = std::mem::take(&mut self.mismatched);
        for (id, part) in &mut directories {
            if let Some(walked) = self.directory_of(*id).or((*id == ROOT).then_some(ROOT)) {
                self.check_behind_end(walked, part)?;
            }
        }
        let is_sound = others.is_empty() || self.is_lost(item);
        let taken = if is_sound { RangeSet::default() } else { self.first_clusters() };
        self.mismatched = directories;
        self.claim_other_chains(others, &taken)?;
        F::claim_extras(self, directory..self.directories.len())?;
        if !self.is_lost(item) {
            self.guess_directories(taken.clone())?;
        }
        self.mend_chains(&taken)?;
        self.check_forks()
    }

    pub fn usage(&self) -> Usage {
        let labels = self.directories.first().map_or(0, |root| F::label_entries(&root.notes));
        Usage {
            entries: self.live_items().count() as u64 + labels,
            used_clusters: self.in_use.count().into(),
            all_clusters: self.heap.cluster_count.into(),
            layout: F::layout(&self.disk),
        }
    }
}
