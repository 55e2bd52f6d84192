//! Illegal and duplicate names, and the choice of new ones. A set is renamed where it is.

use foldhash::HashSet;

use super::sets::set_of;
use super::tables::ExFatTables;
use crate::cluster::survey::{DirectoryId, Survey, numbered};
use crate::error::Result;
use crate::formats::exfat::layout::entry::NameEntry;
use crate::formats::exfat::layout::name::{is_legal_name, is_legal_unit, to_text};
use crate::jobs::{FindingKind, Severity};

const UNDERSCORE: u16 = b'_' as u16;

fn legalized(name: &[u16]) -> Vec<u16> {
    let legal = name.iter().map(|&unit| if is_legal_unit(unit) { unit } else { UNDERSCORE });
    let legal = Vec::from_iter(legal);
    if is_legal_name(&legal) { legal } else { vec![UNDERSCORE; name.len()] }
}

impl Survey<ExFatTables> {
    pub(super) fn check_names(&mut self, directory: DirectoryId) -> Result<()> {
        if !self.directories[directory].has_suspect_names {
            return Ok(());
        }
        let (disk, mut sets) = (self.disk.clone(), Vec::new());
        for id in self.items_of(directory) {
            sets.extend(set_of(&self.record(id)?).map(|set| (id, set)));
        }
        let upcase = &disk.upcase;
        let mut taken: HashSet<_> =
            sets.iter().map(|(_, set)| upcase.fold(&set.name_units())).collect();
        // The number never goes back, so a directory of nothing but duplicates takes linear time.
        let (mut earlier, mut number) = (HashSet::default(), 0);
        for (id, mut set) in sets {
            let name = set.name_units();
            let finding = if !earlier.insert(upcase.fold(&name)) {
                Severity::Damage
                    .finding(FindingKind::DuplicateName, "an earlier entry has the same name")
            } else if !is_legal_name(&name) {
                Severity::Leftover
                    .finding(FindingKind::IllegalName, "exFAT does not allow its name")
            } else {
                continue;
            };
            let legal = legalized(&name);
            let mut new_name = legal.clone();
            while !taken.insert(upcase.fold(&new_name)) {
                number += 1;
                new_name = numbered(&legal, number, NameEntry::UNITS);
            }
            self.report(id, finding.mended_by(format!("rename it to {}", to_text(&new_name))))?;
            set.rename(&new_name, upcase)?;
            self.set_record(id, set.to_bytes());
        }
        Ok(())
    }
}
