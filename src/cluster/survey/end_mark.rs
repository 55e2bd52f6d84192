//! What lies behind a directory's end mark. Windows and we stop at the mark, Linux vfat reads on, and
//! Linux exfat turns read-only. Mostly they find junk. But the mark may be a write that never arrived,
//! and then the entries behind it are the only way to their files.

use super::clusters::BYTES_AT_ONCE;
use super::items::{Content, DirectoryId, ItemId, Likeness, Listed, ROOT};
use super::links::Reach;
use super::owners::{ChainPart, Stop};
use super::state::{Stage, Survey, SurveyFormat};
use crate::cluster::chain::FatEntry;
use crate::cluster::commit::ClusterDisk;
use crate::cluster::extents::Extents;
use crate::cluster::plan::Step;
use crate::cluster::run::Run;
use crate::cluster::slot::{END_MARK, SLOT_SIZE, SLOTS_PER_SECTOR, marks};
use crate::error::Result;
use crate::jobs::{FindingKind, Severity};

impl<F: SurveyFormat> Survey<F> {
    /// Claims a directory's clusters after the one with its end mark, and looks at all slots behind
    /// that mark. Its `part` then has all that it keeps.
    pub(super) fn check_behind_end(
        &mut self,
        directory: DirectoryId,
        part: &mut ChainPart,
    ) -> Result<()> {
        let own = &self.directories[directory];
        let (id, end, near) = (own.item, own.end, self.disk.slots_of_directory(&own.extents));
        let (content, mut rest) = (self.items[id].content, Extents::default());
        let missing = self.needed(content).saturating_sub(part.extents.len());
        if let (Stop::More(next), 1..) = (part.stop, missing) {
            let from_next = Content { first: Some(next), ..content };
            let later = self.follow_for(from_next, missing, self.best_view(), self.reach_of(id))?;
            (rest, part.stop) = (later.extents, later.stop);
            if self.has_stale_owner(id, part.stop)? {
                let count = near + rest.len() * self.heap.slots_per_cluster();
                self.hindsight.revealed.insert(content.first, count);
                return Ok(());
            }
        } else if !own.has_slots_behind_end {
            return Ok(());
        }
        let mut behind =
            if self.lacks_data() { Vec::new() } else { self.read_slots(directory, end..near)? };
        let (near_bytes, mut blank) = (behind.len(), 0);
        for cluster in rest.runs().flat_map(|run| run.clusters()) {
            let slots = self.read_cluster(cluster)?;
            blank = if marks(&slots).all(|it| it == END_MARK) { blank + slots.len() } else { 0 };
            behind.extend(&slots);
            if blank >= BYTES_AT_ONCE || slots.len() < self.heap.cluster_size as usize {
                break;
            }
        }
        if let count @ 1.. = self.hidden_slots(end, &behind)? {
            self.hindsight.revealed.insert(content.first, end + count);
            return Ok(());
        }
        let (near_slots, later_slots) = behind.split_at(near_bytes);
        // Whole clusters may be someone's data, so they become a lost chain and are not wiped.
        let later = later_slots.chunks(self.heap.cluster_size as usize);
        let is_foreign = |(slots, cluster): (&[u8], _)| {
            // Only a link can be stale, and only exFAT clears slots that are not in use.
            let may_be_data = !(F::FAT_TELLS_USE || content.is_run);
            marks(slots).any(F::is_in_use)
                || (may_be_data && self.likeness(slots, cluster) == Likeness::OtherData)
        };
        let foreign = later.zip(rest.runs().flat_map(Run::clusters)).position(is_foreign);
        if let Some(index) = foreign {
            let cut = rest.split_off(index as u32);
            part.stop = cut.first().map_or(part.stop, |run| Stop::OtherData(run.first));
        }
        self.owners.claim(rest.runs(), Some(id));
        rest.runs().for_each(|run| part.extents.push(run));
        self.directories[directory].extents = part.extents.clone();
        let kept = near_bytes + (self.heap.bytes_in(rest.len()) as usize).min(later_slots.len());
        self.clear_junk(directory, &behind[..kept], marks(near_slots).any(F::is_in_use))
    }

    /// Whether the chain of directory `id` stops at entries that are its own. An older copy of one of
    /// its sectors brings back an end mark, and may bring back an earlier owner of that cluster.
    fn has_stale_owner(&mut self, id: ItemId, stop: Stop) -> Result<bool> {
        let (Stop::Owned(cluster), false) = (stop, self.is_lost(id)) else { return Ok(false) };
        if F::likeness(&self.disk, &self.first_sector(cluster)?, cluster) != Likeness::Entries {
            return Ok(false);
        }
        let Some(owner) = self.owners.owner(cluster).map(|it| &self.items[it]) else {
            return Ok(false);
        };
        // A directory in one run has no use for a link.
        Ok(!owner.is_directory
            || (id == ROOT && owner.content.is_run && self.best_link(cluster)? != FatEntry::Free))
    }

    fn clear_junk(&mut self, directory: DirectoryId, behind: &[u8], is_in_use: bool) -> Result<()> {
        // By exFAT's specification every slot behind an end mark is one, and `fsck.exfat` holds to that.
        let is_junk = |mark| if F::FAT_TELLS_USE { F::is_in_use(mark) } else { mark != END_MARK };
        let Some(last) = marks(behind).rposition(is_junk) else { return Ok(()) };
        let end = self.directories[directory].end;
        for span in self.spans(directory, end..end + last as u32 + 1) {
            self.plan(Stage::Entries).mark_slots(Step::Entries, span, END_MARK);
        }
        let severity = if is_in_use { Severity::Leftover } else { Severity::Note };
        let text = format!("it has junk behind its end mark in slot {end}");
        let finding = severity.finding(FindingKind::BadDirectory, text);
        self.report_slot(directory, end, finding.mended_by("clear the junk"))
    }

    /// Counts the slots from the end mark in slot `end` to the one after the last live record
    /// `behind` it. There are none if no record there is live.
    fn hidden_slots(&mut self, end: u32, behind: &[u8]) -> Result<u32> {
        if !marks(behind).any(F::is_in_use) {
            return Ok(0);
        }
        // A write that is lost, in whole or in half, leaves zeros up to the end of its sector.
        let to_boundary = SLOTS_PER_SECTOR / 2 - end % (SLOTS_PER_SECTOR / 2);
        let looks_unwritten =
            behind.iter().take(to_boundary as usize * SLOT_SIZE).all(|&it| it == 0);
        // An end mark in the slot of `.` or `..` cannot be the true end.
        let is_wrong =
            looks_unwritten || (F::HAS_DOTS && end < 2 && behind[..SLOT_SIZE] == [0; SLOT_SIZE]);
        let (mut slots, mut count) = (behind.to_vec(), 0);
        Self::read_past_end_marks(&mut slots);
        let listed = F::listed(&self.disk, &slots);
        // A true end looks the same. Then what lies behind it is stale, and leads to others' clusters.
        let firsts = || listed.iter().filter_map(|it| it.content.first);
        let is_wrong = is_wrong
            && (firsts().any(|it| self.is_unclaimed(it))
                || !firsts().any(|it| self.owners.has(it)));
        for Listed { slots, content } in listed {
            if is_wrong || self.is_only_way_to(content)? {
                count = slots.end;
            }
        }
        Ok(count)
    }

    /// Whether some content is exactly what some clusters make up that are in use and have no owner.
    fn is_only_way_to(&mut self, content: Content) -> Result<bool> {
        let Some(first) = content.first else { return Ok(false) };
        if content.size.is_none() {
            return Ok(self.is_unclaimed(first) && self.starts_directory(first)?);
        }
        let part = self.try_follow(content, self.best_view(), Reach::Unclaimed)?;
        let steps = part.as_ref().filter(|_| !content.is_run).map_or(0, |it| it.extents.len());
        self.steps_left = self.steps_left.saturating_sub(steps.into());
        Ok(part.is_some_and(|part| !part.extents.is_empty() && self.fits(content, &part)))
    }
}
