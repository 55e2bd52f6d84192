//! Giving names to what is lost.
//!
//! The names go to `FOUND.000` in the root, and on to `FOUND.001` when that is full. A volume may have
//! no room there, so the fallbacks are, in turn: such a directory in another one; any vacant slots; and
//! the end of the last file saved. What gets no name is never freed.

use std::ops::Range;

use foldhash::HashSet;

use super::room::{RepairFormat, Room};
use super::slots::Vacancies;
use crate::cluster::plan::Step;
use crate::cluster::survey::{Content, DirectoryId, Key, ROOT, plan_chain};
use crate::device::counted;
use crate::error::Result;

const NAMES_PER_DIRECTORY: usize = 10_000;
const MAX_DIRECTORIES: usize = 1000;

/// Where the slots of a new record lie, and its name.
type Place = (Vec<Range<u64>>, String);

impl<F: RepairFormat> Room<'_, F> {
    /// Plans names for as much of what is lost as one directory takes.
    pub(super) fn plan_found(&mut self) -> Result<()> {
        let (survey, mut places) = (self.survey, Vec::new());
        self.reserve_in_existing(&mut places)?;
        if places.is_empty() {
            self.reserve_in_new(&mut places)?;
        }
        let is_last_chance = places.is_empty() || self.is_full();
        if places.is_empty() {
            self.reserve_anywhere(&mut places)?;
        }
        let all = std::mem::take(&mut self.lost);
        let (unnamed, mut count) = (&all[places.len()..], places.len());
        for (index, ((spans, name), lost)) in places.iter().zip(&all).enumerate() {
            let mut extents = lost.extents.clone();
            // Directories come first in the list, so only files follow a file.
            let joins = is_last_chance && index + 1 == places.len() && !lost.is_directory();
            for other in unnamed.iter().filter(|_| joins) {
                if survey.heap.bytes_in(extents.len() + other.extents.len()) <= F::MAX_FILE_SIZE {
                    other.extents.runs().for_each(|run| extents.push(run));
                    count += 1;
                }
            }
            if joins && count > places.len() {
                let joined = counted((count - places.len()) as u64, "more lost chain");
                log::warn!("there is no room for more names, so {name} holds {joined}");
            }
            let content =
                Content::of(&extents, survey.heap.bytes_in(extents.len()), !F::FAT_TELLS_USE);
            if !content.is_run {
                plan_chain::<F>(&mut self.plan, &extents);
            }
            let record = survey.format.new_record(name, content, lost.is_directory(), self.now);
            self.plan.write_across(Step::Entries, spans, &record);
        }
        Ok(())
    }

    /// Uses the first `FOUND.nnn` of the root that has room.
    fn reserve_in_existing(&mut self, places: &mut Vec<Place>) -> Result<()> {
        let survey = self.survey;
        for id in survey.items_of(ROOT).filter(|&id| survey.items[id].is_directory) {
            if let Some(directory) = survey.directory_of(id).filter(|_| places.is_empty())
                && survey.format.name(&survey.record(id)?).starts_with("FOUND.")
            {
                self.reserve_in(&mut self.vacancies(directory)?, &self.names(directory)?, places);
            }
        }
        Ok(())
    }

    /// Makes a new `FOUND.nnn` in the first directory that has room. It gets all of its clusters at
    /// once, so its record is written only once.
    fn reserve_in_new(&mut self, places: &mut Vec<Place>) -> Result<()> {
        let (survey, mut extents) = (self.survey, self.take(1));
        let Some(first) = extents.first() else { return Ok(()) };
        for id in survey.live_directories() {
            let (mut parent, taken) = (self.vacancies(id)?, self.names(id)?);
            let mut names = (0..MAX_DIRECTORIES).map(|number| format!("FOUND.{number:03}"));
            let Some(name) = names.find(|name| self.is_unused(name, &taken)) else { continue };
            let Some(spans) = self.reserve(&mut parent, F::SLOTS_OF_NEW_RECORD) else { continue };
            let needed = survey.clusters_for_names(survey.lost.len().min(NAMES_PER_DIRECTORY));
            self.take(needed - 1).runs().for_each(|run| extents.push(run));
            let content =
                Content::of(&extents, survey.heap.bytes_in(extents.len()), !F::FAT_TELLS_USE);
            // It is complete by then, and has its name before anything is put in it.
            self.plan.write_across(
                Step::Links,
                &spans,
                &survey.format.new_record(&name, content, true, self.now),
            );
            let dots = survey.format.first_slots(
                first,
                parent.extents.first().filter(|_| id != ROOT),
                self.now,
            );
            let mut found = self.new_directory(extents, dots);
            self.reserve_in(&mut found, &HashSet::default(), places);
            if id != ROOT {
                let path = survey.path(survey.directories[id].item)?;
                log::warn!("the root directory is full, so {name} is in {path}");
            }
            return Ok(());
        }
        self.give_back(&extents);
        Ok(())
    }

    fn reserve_anywhere(&mut self, places: &mut Vec<Place>) -> Result<()> {
        let survey = self.survey;
        for id in survey.live_directories() {
            let before = places.len();
            if before < survey.lost.len() {
                self.reserve_in(&mut self.vacancies(id)?, &self.names(id)?, places);
            }
            if places.len() > before {
                let path = survey.path(survey.directories[id].item)?;
                log::warn!("there is no room for FOUND.000, so lost clusters are saved in {path}");
            }
        }
        Ok(())
    }

    /// Adds the places that one directory has for the lost chains that have none yet.
    fn reserve_in(
        &mut self,
        directory: &mut Vacancies,
        taken: &HashSet<Key>,
        places: &mut Vec<Place>,
    ) {
        let mut numbers = 0..NAMES_PER_DIRECTORY;
        for lost in &self.survey.lost[places.len()..] {
            let stem = if lost.is_directory() { "DIR" } else { "FILE" };
            let mut names = numbers.by_ref().map(|number| format!("{stem}{number:04}.CHK"));
            let Some(name) = names.find(|name| self.is_unused(name, taken)) else { return };
            let Some(spans) = self.reserve(directory, F::SLOTS_OF_NEW_RECORD) else { return };
            places.push((spans, name));
        }
    }

    fn names(&self, directory: DirectoryId) -> Result<HashSet<Key>> {
        let keys = |id| Ok(self.survey.format.keys(&self.survey.record(id)?));
        let keys = self.survey.items_of(directory).map(keys).collect::<Result<Vec<_>>>()?;
        Ok(keys.into_iter().flatten().collect())
    }

    /// A name in upper-case ASCII is its own key.
    fn is_unused(&self, name: &str, taken: &HashSet<Key>) -> bool {
        !taken.contains(&Key::from_iter(name.encode_utf16()))
    }
}
