//! Planning changes to the bitmap, the FAT and entry sets. [`Step`] gives their order.

use std::ops::Range;

use crate::cluster::{Cluster, FatEntry, Run, SLOT_SIZE, Step, same_sector};
use crate::formats::exfat::layout::entry::EntryType;
use crate::formats::exfat::layout::set::{EntrySet, by_sector};

pub(super) type Plan = crate::cluster::Plan<TablePatch>;

#[derive(Clone, Copy, Debug)]
pub(crate) enum TablePatch {
    /// In the bitmap.
    Mark { run: Run, in_use: bool },
    /// In the FAT: each cluster leads to the next, and the last one gets `last`.
    Chain { run: Run, last: FatEntry },
}

impl Plan {
    pub(super) fn mark_used(&mut self, run: Run) {
        self.change_table(Step::NewRuns, TablePatch::Mark { run, in_use: true });
    }

    /// The FAT says nothing of free clusters, so a chain stays there, for undeletion.
    pub(super) fn mark_free(&mut self, run: Run) {
        self.change_table(Step::Frees, TablePatch::Mark { run, in_use: false });
    }

    /// Chains `runs` together and ends them, and then links `tail` to them.
    pub(super) fn link_runs(&mut self, tail: Option<Cluster>, runs: impl Iterator<Item = Run>) {
        let mut runs = runs.peekable();
        if let (Some(tail), Some(first)) = (tail, runs.peek()) {
            let (run, last) = (Run::single(tail), FatEntry::Next(first.first));
            self.change_table(Step::Links, TablePatch::Chain { run, last });
        }
        while let Some(run) = runs.next() {
            let last = runs.peek().map_or(FatEntry::End, |next| FatEntry::Next(next.first));
            self.change_table(Step::NewRuns, TablePatch::Chain { run, last });
        }
    }

    pub(super) fn end_links_at(&mut self, tail: Cluster) {
        let (run, last) = (Run::single(tail), FatEntry::End);
        self.change_table(Step::EndMarks, TablePatch::Chain { run, last });
    }

    /// Writes a new set, whose slots lie at `spans`. The sector with its File entry goes last, so
    /// that a set which shows is whole.
    pub(super) fn add_set(&mut self, spans: &[Range<u64>], set: &EntrySet) {
        let mut bytes = &set.to_bytes()[..];
        for (span, is_head) in by_sector(spans) {
            let (part, rest) = bytes.split_at((span.end - span.start) as usize);
            self.write(if is_head { Step::Entries } else { Step::Links }, span.start, part);
            bytes = rest;
        }
    }

    /// Writes the File and Stream Extension entries of a stored set.
    pub(super) fn update_set(&mut self, spans: &[Range<u64>], set: &EntrySet) {
        let mut offsets = spans.iter().flat_map(|span| span.clone().step_by(SLOT_SIZE));
        let (Some(file), Some(stream)) = (offsets.next(), offsets.next()) else { return };
        let entries = set.to_entries();
        self.update_entry(file, &entries[0]);
        if same_sector(file, stream) {
            self.update_entry(stream, &entries[1]);
        } else {
            // This raises the dirty flag, under which a checksum that a crash left is forgiven.
            self.write(Step::Entries, stream, &entries[1]);
        }
    }

    /// Marks a set as deleted, File entry first. All else in its slots stays, for undeletion.
    pub(crate) fn remove_set(&mut self, spans: &[Range<u64>]) {
        for (span, is_head) in by_sector(spans) {
            let step = if is_head { Step::Removals } else { Step::NameRemovals };
            self.mask_slots(step, span, !EntryType::IN_USE);
        }
    }
}
