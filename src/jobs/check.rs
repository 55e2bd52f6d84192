//! What a check or a repair is asked to do, and its outcome.

use std::path::PathBuf;

use super::findings::{Finding, Findings, Severity};
use crate::device::{CrashMark, Window};

/// The options of a check or a repair that only `fsck` has flags for.
#[derive(Clone, Copy, Default)]
pub(crate) struct CheckRequest<'a> {
    /// The copy of the FAT to trust, counted from 0. Without it, the sounder copy is trusted.
    pub preferred_fat: Option<u8>,
    /// Whether to look for clusters that the device cannot read.
    pub reads_every_cluster: bool,
    /// Whether to report on the boot sector alone. This is for a check, not for a repair.
    pub boot_sector_only: bool,
    /// Whether to take the volume for a crashed one, although its dirty flag is clear.
    pub has_crashed: bool,
    /// The name of the one format to accept. `fsck.vfat` must not touch exFAT, as dosfstools
    /// would not.
    pub only_format: Option<&'static str>,
    /// This is called with the path of each file and directory.
    pub visit: Option<&'a dyn Fn(&str)>,
}

impl CheckRequest<'_> {
    /// Adds what the crash mark of `window` tells.
    pub fn knowing_of(self, window: &Window) -> Self {
        Self { has_crashed: self.has_crashed || window.crash_mark() == CrashMark::Present, ..self }
    }
}

/// The outcome of a check or a repair.
#[derive(Clone, Debug)]
pub struct CheckReport {
    pub(crate) found: Findings,
    /// What the last reading of a repair found, if the repair wrote anything.
    pub(crate) after_repair: Option<Findings>,
    pub(crate) obstacle: Option<String>,
    pub(crate) usage: Usage,
    /// The undo file that a repair has made.
    pub(crate) undo_file: Option<PathBuf>,
}

/// What is on a volume, for the summary that other checkers print.
#[derive(Clone, Debug, Default)]
pub(crate) struct Usage {
    /// The number of files, directories and labels.
    pub entries: u64,
    pub used_clusters: u64,
    pub all_clusters: u64,
    /// Where the parts of the volume lie, as lines of text for `fsck -v`.
    pub layout: String,
}

impl CheckReport {
    pub(crate) fn new(found: Findings, usage: Usage) -> Self {
        Self { found, after_repair: None, obstacle: None, usage, undo_file: None }
    }

    /// What was found, before any repair.
    pub fn findings(&self) -> &[Finding] {
        &self.found.listed
    }

    /// How many more findings there were. The list stops at about 32 MiB.
    pub fn unlisted(&self) -> u64 {
        self.found.unlisted
    }

    /// The findings above a note that are on the volume now.
    pub fn remaining(&self) -> impl Iterator<Item = &Finding> {
        self.now().listed.iter().filter(|finding| finding.severity() > Severity::Note)
    }

    /// Whether the volume now has nothing worse than notes.
    pub fn is_clean(&self) -> bool {
        self.now().faults() == 0
    }

    /// Whether the volume was changed.
    pub fn was_repaired(&self) -> bool {
        self.after_repair.is_some()
    }

    /// Why a repair writes nothing, and what to do next.
    pub fn obstacle(&self) -> Option<&str> {
        self.obstacle.as_deref()
    }

    /// The first thing that writing could make worse, if there is any.
    pub(crate) fn first_damage(&self) -> Option<String> {
        let first = self.remaining().find(|finding| finding.severity() == Severity::Damage);
        let unlisted = || "too much to list".to_owned();
        (self.now().damages > 0).then(|| first.map_or_else(unlisted, Finding::to_string))
    }

    /// How many findings above a note there were, and how many there are now.
    pub(crate) fn fault_counts(&self) -> (u64, u64) {
        (self.found.faults(), self.now().faults())
    }

    fn now(&self) -> &Findings {
        self.after_repair.as_ref().unwrap_or(&self.found)
    }
}
