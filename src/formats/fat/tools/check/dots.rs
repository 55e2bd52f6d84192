//! The `.` and `..` in the first two slots of each directory but the root.

use zerocopy::IntoBytes;

use super::names::{needs_no_long_name, short_entry};
use super::tables::FatTables;
use crate::cluster::repair::Room;
use crate::cluster::survey::{DirectoryId, ItemId, ROOT, Stage, Survey};
use crate::cluster::{Cluster, Stamp, Step};
use crate::driver::Attributes;
use crate::error::Result;
use crate::formats::fat::layout::entry::{ShortEntry, ShortName};
use crate::formats::fat::layout::records::{Kind, Record};
use crate::jobs::{FindingKind, Severity};

const NAMES: [&str; 2] = [".", ".."];

/// What is noted of each directory.
#[derive(Default)]
pub(crate) struct Notes {
    /// Its `.` and `..`, if they are in their slots.
    pub(super) dots: [Option<ShortEntry>; 2],
    /// Its label as it is stored, and as it will be.
    pub(super) label: Option<[ShortName; 2]>,
    /// The files and directories that lie in those slots.
    in_the_way: Vec<ItemId>,
}

impl Survey<FatTables> {
    /// Takes note of a dot entry in its slot, and plans to remove any other.
    pub(super) fn place_dot(&mut self, directory: DirectoryId, record: &Record<'_>) -> Result<()> {
        let (index, mut stray) = (usize::from(record.kind == Kind::DotDot), record.slots());
        if directory != ROOT && record.slot.0 as usize == index {
            self.directories[directory].notes.dots[index] = Some(record.entry);
            stray.end -= 1;
        }
        let text = match stray.contains(&record.slot.0) {
            _ if stray.is_empty() => return Ok(()),
            true => format!("it has a `{}` in slot {}", NAMES[index], record.slot.0),
            false => format!("it has a long name before its `{}`", NAMES[index]),
        };
        self.remove_slots(directory, stray);
        let finding = Severity::Leftover.finding(FindingKind::WrongDotEntry, text);
        self.report_slot(directory, record.slot.0, finding.mended_by("remove that"))
    }

    /// What the `..` of a directory in `parent` holds: 0 for the root, even on FAT32.
    pub(super) fn dot_dot_cluster(&self, parent: DirectoryId) -> Option<Cluster> {
        self.directories[parent].extents.first().filter(|_| parent != ROOT)
    }

    pub(super) fn check_dots(&mut self, directory: DirectoryId) -> Result<()> {
        let (own, fat_type) = (&self.directories[directory], self.disk.geometry.fat_type);
        let Some(first) = own.extents.first().filter(|_| directory != ROOT) else { return Ok(()) };
        let (id, dots) = (own.item, own.notes.dots);
        // The top of a lost tree is mended once it has a name, and so a parent.
        if self.items[id].slots.is_empty() {
            return Ok(());
        }
        let parent = self.dot_dot_cluster(self.items[id].parent);
        if let [Some(dot), Some(dot_dot)] = dots {
            self.check_dot(directory, (0, dot), Some(first))?;
            return self.check_dot(directory, (1, dot_dot), parent);
        }
        let made = Stamp::from_civil(short_entry(&self.record(id)?).modified().to_civil());
        let fresh = ShortEntry::dots(first, parent, fat_type, made);
        let in_the_way = Vec::from_iter(
            self.items_of(directory).take_while(|&it| self.items[it].slots.start < 2),
        );
        for (index, wanted) in [Some(first), parent].into_iter().enumerate() {
            if let Some(dot) = dots[index] {
                self.check_dot(directory, (index, dot), wanted)?;
                continue;
            }
            let text = format!("it has no `{}` in slot {index}", NAMES[index]);
            let finding = Severity::Damage.finding(FindingKind::WrongDotEntry, text).at(first);
            self.report(id, finding.mended_by("write one, and move any entry that is in the way"))?;
            if in_the_way.is_empty() {
                // This waits until any junk in the slot has been removed.
                let spans = self.spans(directory, index as u32..index as u32 + 1);
                self.plan(Stage::Entries).write_across(
                    Step::EndMarks,
                    &spans,
                    fresh[index].as_bytes(),
                );
            }
        }
        self.directories[directory].notes.in_the_way = in_the_way;
        Ok(())
    }

    /// Plans to make a dot entry that is in its slot a plain one that leads to `wanted`.
    fn check_dot(
        &mut self,
        directory: DirectoryId,
        (index, dot): (usize, ShortEntry),
        wanted: Option<Cluster>,
    ) -> Result<()> {
        let (fat_type, mut mended) = (self.disk.geometry.fat_type, dot);
        mended.set_first_cluster(fat_type, wanted);
        mended.set_attributes(dot.attributes().settable() | Attributes::DIRECTORY);
        mended.size.set(0);
        needs_no_long_name(&mut mended);
        if mended == dot {
            return Ok(());
        }
        let spans = self.spans(directory, index as u32..index as u32 + 1);
        self.plan(Stage::Entries).write_across(Step::Parents, &spans, mended.as_bytes());
        let (name, found) = (NAMES[index], dot.first_cluster(fat_type));
        let [from, to] = [found, wanted].map(|cluster| cluster.map_or(0, |it| it.0));
        let (severity, text) = if found == wanted {
            let is_odd = mended.attributes() == dot.attributes();
            let severity = if is_odd { Severity::Note } else { Severity::Leftover };
            (severity, format!("its `{name}` is not a plain directory entry"))
        } else if wanted.is_none() && found == self.directories[ROOT].extents.first() {
            (Severity::Note, format!("its `..` gives the root as cluster {from}, not 0"))
        } else {
            (Severity::Leftover, format!("its `{name}` leads to cluster {from}, not {to}"))
        };
        let finding = severity.finding(FindingKind::WrongDotEntry, text);
        self.report_slot(directory, 0, finding.mended_by("correct it"))
    }
}

impl Room<'_, FatTables> {
    /// Moves the records that are in the slots of `.` and `..`. Returns false if there is no room.
    pub(super) fn plan_moves(&mut self) -> Result<bool> {
        let survey = self.survey;
        for (directory, own) in
            survey.directories.iter().enumerate().filter(|it| !it.1.notes.in_the_way.is_empty())
        {
            let mut vacancies = self.vacancies(directory)?;
            for &id in &own.notes.in_the_way {
                // It is read again, as a copy may have changed it.
                let slots = survey.items[id].slots.clone();
                let record = survey.read_slots(directory, slots.clone())?;
                let Some(spans) = self.reserve(&mut vacancies, slots.len() as u32) else {
                    return Ok(false);
                };
                self.plan.add_record(&spans, &record);
                self.plan.remove_record(&survey.spans(directory, slots));
            }
        }
        Ok(true)
    }
}
