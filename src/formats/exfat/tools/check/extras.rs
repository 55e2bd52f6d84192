//! The clusters of vendors' and other benign entries. They are claimed after those of files.

use std::ops::Range;

use super::sets::{content_of, set_of};
use super::tables::ExFatTables;
use crate::cluster::survey::{DirectoryId, ItemId, Reach, Survey};
use crate::error::Result;
use crate::formats::exfat::layout::entry::{Allocation, NO_FAT_CHAIN};
use crate::jobs::{Finding, FindingKind, Severity};

fn broken(what: &str) -> Finding {
    let text = format!("the clusters of {what} are broken or shared");
    Severity::Damage.finding(FindingKind::BadEntrySet, text)
}

impl Survey<ExFatTables> {
    pub(super) fn claim_extras(&mut self, directories: Range<DirectoryId>) -> Result<()> {
        for directory in directories {
            for id in Vec::from_iter(
                self.items_of(directory).filter(|&id| self.items[id].extra.is_some()),
            ) {
                self.claim_extras_of_set(id)?;
            }
            for (slots, allocations) in std::mem::take(&mut self.directories[directory].notes) {
                let mut is_whole = true;
                for allocation in allocations {
                    is_whole &= self.claim_extra(allocation, self.directories[directory].item)?;
                }
                if !is_whole {
                    let finding = broken(&format!("the entry in slot {}", slots.start));
                    self.report_slot(
                        directory,
                        slots.start,
                        finding.mended_by("remove that entry"),
                    )?;
                    self.remove_slots(directory, slots);
                }
            }
        }
        Ok(())
    }

    fn claim_extras_of_set(&mut self, id: ItemId) -> Result<()> {
        let Some(mut set) = set_of(&self.record(id)?) else { return Ok(()) };
        for index in 0..set.extras.len() {
            if let Some(allocation) = set.extras[index].allocation()
                && !self.claim_extra(allocation, id)?
            {
                self.report(
                    id,
                    broken("a vendor's entry in its set").mended_by("make that entry empty"),
                )?;
                let entry = &mut set.extras[index];
                entry.flags &= !NO_FAT_CHAIN;
                (entry.first_cluster, entry.data_length) = (0.into(), 0.into());
                self.set_record(id, set.to_bytes());
            }
        }
        Ok(())
    }

    /// Claims all of the clusters or none, and returns which.
    fn claim_extra(&mut self, allocation: Allocation, owner: ItemId) -> Result<bool> {
        let reach = if self.is_lost(owner) { Reach::Unclaimed } else { Reach::Unowned };
        let content = content_of(allocation);
        let extents =
            self.try_follow(content, 0, reach)?.map(|part| part.extents).unwrap_or_default();
        let is_whole = extents.len() == self.needed(content);
        if is_whole {
            self.owners.claim(extents.runs(), Some(owner));
        }
        Ok(is_whole)
    }
}
