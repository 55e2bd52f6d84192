//! Making the copies of the FAT agree, and their reserved entries.

use super::tables::{FatTables, compare};
use crate::cluster::survey::{Stage, Survey, SurveyFormat};
use crate::cluster::{Cluster, FatEntry, Run, Step};
use crate::device::{SECTOR_SIZE, counted};
use crate::error::Result;
use crate::formats::fat::engine::commit::Committer;
use crate::formats::fat::engine::plan::{FatPatch, Plan};
use crate::jobs::{FindingKind, Severity};

impl Survey<FatTables> {
    /// The links of the chains that are kept have been planned by now. What is still disputed belongs
    /// to nothing.
    pub(super) fn check_copies(&mut self) -> Result<()> {
        if self.disputed.count() == 0 {
            return Ok(());
        }
        let unowned = self.disputed.clone().without(&self.owners.clusters);
        for range in unowned.clone().without(&self.in_use).ranges_in(self.heap.clusters()) {
            self.plan(Stage::Use).change_table(Step::NewRuns, FatPatch::Free(range.into()));
        }
        for cluster in unowned.ranges_in(self.heap.clusters()).flatten().map(Cluster) {
            if self.format.link(self.format.views() - 1, cluster)? == FatEntry::Bad {
                self.plan(Stage::Tables).set_entry(Step::NewRuns, cluster, FatEntry::Bad);
            }
        }
        let text = format!("the FATs differ in {}", counted(self.disputed.count().into(), "entry"));
        let active = self.disk.geometry.live_fats().start;
        let repair =
            format!("give FAT {active} any links that it lacks, and copy it over the rest");
        let finding = Severity::Leftover.finding(FindingKind::FatCopiesDiffer, text);
        self.findings
            .push(finding.over(self.disputed.ranges_from(0).map(Run::from)).mended_by(repair));
        Ok(())
    }

    /// The first entry holds the media byte, in theory, and the second an end mark with two flags.
    pub(super) fn check_reserved_entries(&mut self) -> Result<()> {
        let geometry = self.disk.geometry;
        let (fat_type, mask, copy) =
            (geometry.fat_type, geometry.fat_type.mask(), geometry.live_fats().start);
        let mut head = [0; SECTOR_SIZE];
        self.disk.read(&mut head, geometry.fat_copy_offset(copy))?;
        let flags = fat_type.clean_bit().map_or(0, |clean| clean | clean >> 1);
        let with_media = |media: u8| mask & !0xFF | u32::from(media);
        let media = if geometry.media >= 0xF0 { geometry.media } else { 0xF8 };
        for (number, may_vary, wanted) in [(0, 0xF, with_media(media)), (1, flags | 7, mask)] {
            let value = fat_type.get(&head, 0, Cluster(number)).unwrap_or_default();
            if value | may_vary != mask {
                let is_media = number == 0 && value == with_media(geometry.media);
                let severity = if is_media { Severity::Note } else { Severity::Leftover };
                let text = format!("entry {number} of FAT {copy} is {value:#X}, not {wanted:#X}");
                let finding = severity.finding(FindingKind::BadReservedEntry, text);
                self.findings.push(finding.at(Cluster(number)).mended_by("correct it"));
                self.plan(Stage::Summary).set_entry(
                    Step::Entries,
                    Cluster(number),
                    FatEntry::Next(Cluster(wanted)),
                );
            }
        }
        Ok(())
    }

    pub(super) fn mirror(&self, committer: &mut Committer) -> Result<()> {
        // Only the first write has to wait for those to the copy in use.
        let (geometry, mut step) = (&self.disk.geometry, Step::Links);
        for copy in geometry.live_fats().skip(1) {
            compare(&self.disk, copy, |offset, ours, _| {
                let (mut plan, step) =
                    (Plan::default(), std::mem::replace(&mut step, Step::Prepare));
                plan.write(step, geometry.fat_copy_offset(copy) + offset, ours);
                committer.write(&plan)
            })?;
        }
        Ok(())
    }
}
