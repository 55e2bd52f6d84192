//! A set of changes to metadata, sorted into steps.
//!
//! Neither format has a journal, so order is the only protection. The rule behind [`Step`]: a thing is
//! complete before anything points to it, and nothing points to it when it is taken away. Within a
//! step, any part of the writes may reach the disk, in any order, and do no harm.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::ops::Range;

use super::run::Cluster;
use crate::device::SECTOR_SIZE;

/// In the order of writing. File data has been written before the first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Step {
    /// New directory clusters are zeroed, and junk behind a directory's end mark is hidden.
    Prepare,
    /// New clusters are marked as used, and chained to each other. On FAT, a link to them comes along
    /// if it is in the same sector. A directory's end moves past the slots that it will use.
    NewRuns,
    /// Old chains are linked to their new clusters. A new record that spans sectors gets all of them
    /// but the one with its main slot.
    Links,
    /// New and changed entries are written. From here on, readers see the new state.
    Entries,
    /// The `..` of a moved directory is changed, while both of its names exist.
    Parents,
    /// An old entry whose name has been made again is overwritten with the new file's.
    Overwrites,
    /// The other old entries are marked as deleted.
    Removals,
    /// So is what their names left in other sectors.
    NameRemovals,
    /// Shortened chains get their new end.
    EndMarks,
    /// Clusters are marked free.
    Frees,
}

impl Step {
    pub(super) const ALL: [Self; 10] = {
        use Step::*;
        [
            Prepare,
            NewRuns,
            Links,
            Entries,
            Parents,
            Overwrites,
            Removals,
            NameRemovals,
            EndMarks,
            Frees,
        ]
    };
}

/// A change that can ruin a file or a directory if its steps arrive out of order. Making a file and
/// removing one are none: they can ruin only what is new or unwanted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Hazard {
    /// A directory gets a cluster whose junk could pass for entries, and lead anywhere.
    UnzeroedCluster,
    /// A chain is linked to new clusters.
    Growth,
    /// An entry gets a size that shows other data, or another time of creation.
    NewFields,
    /// A chain loses clusters.
    Cut,
    /// One file takes over the entry of another.
    Replacement,
    /// A record is written in a new place, and removed from its old one.
    Move,
}

/// A change outside the tables of clusters.
#[derive(Clone, Debug)]
pub(super) enum Patch {
    Bytes {
        offset: u64,
        data: Vec<u8>,
    },
    /// Sets the first byte of each slot in the span to `mark` and its own bits of `keep`.
    Marks {
        span: Range<u64>,
        keep: u8,
        mark: u8,
    },
    /// A whole cluster: `head`, then zeros.
    Cluster {
        cluster: Cluster,
        head: Vec<u8>,
    },
    /// Free clusters that are zeroed ahead of their use.
    Zeros(Range<u64>),
}

#[derive(Debug)]
pub(super) struct Patches<P> {
    pub table: Vec<P>,
    pub other: VecDeque<Patch>,
}

/// What a volume says of its free space once a plan is written.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Summary {
    pub free_clusters: u32,
    pub next_free: Option<Cluster>,
}

/// `P` is a change to the format's own tables of clusters.
#[derive(Debug)]
pub(crate) struct Plan<P> {
    pub(super) steps: BTreeMap<Step, Patches<P>>,
    pub(super) summary: Option<Summary>,
    /// Whether a crash in the middle leaves something for a checker. Updating entries in place,
    /// say for a time or an attribute, does not.
    pub(super) needs_dirty_flag: bool,
    /// Each with the offset of the record at stake. With none, it counts for any record.
    pub(super) hazards: BTreeSet<(Hazard, Option<u64>)>,
    /// The offsets of the records that the plan makes.
    pub(super) new_records: Vec<u64>,
}

impl<P> Default for Plan<P> {
    fn default() -> Self {
        let (steps, hazards, new_records) = Default::default();
        Self { steps, summary: None, needs_dirty_flag: false, hazards, new_records }
    }
}

impl<P> Plan<P> {
    pub fn is_empty(&self) -> bool {
        self.steps.is_empty() && self.summary.is_none()
    }

    pub fn changes_fat(&self) -> bool {
        self.steps.values().any(|patches| !patches.table.is_empty())
    }

    pub fn set_summary(&mut self, free_clusters: u32, next_free: Option<Cluster>) {
        self.summary = Some(Summary { free_clusters, next_free });
        self.needs_dirty_flag = true;
    }

    /// Fills a cluster that nothing leads to yet with `head` and then zeros.
    pub fn fill_cluster(&mut self, cluster: Cluster, head: Vec<u8>) {
        self.other(Step::Prepare, Patch::Cluster { cluster, head });
    }

    pub fn zero(&mut self, span: Range<u64>) {
        self.other(Step::Prepare, Patch::Zeros(span));
    }

    /// Replaces bytes of an entry. They lie within a sector, so this happens whole or not at all.
    pub fn update_entry(&mut self, offset: u64, bytes: &[u8]) {
        self.step(Step::Entries).other.push_back(Patch::Bytes { offset, data: bytes.to_vec() });
    }

    pub fn mark_slots(&mut self, step: Step, span: Range<u64>, mark: u8) {
        self.other(step, Patch::Marks { span, keep: 0, mark });
    }

    /// Clears all but the bits of `keep` in the first byte of each slot.
    pub fn mask_slots(&mut self, step: Step, span: Range<u64>, keep: u8) {
        self.other(step, Patch::Marks { span, keep, mark: 0 });
    }

    /// Marks slots in a way that every other patch of the step overrides.
    pub fn mark_slots_first(&mut self, step: Step, span: Range<u64>, mark: u8) {
        self.needs_dirty_flag = true;
        self.step(step).other.push_front(Patch::Marks { span, keep: 0, mark });
    }

    pub fn write(&mut self, step: Step, offset: u64, data: &[u8]) {
        self.other(step, Patch::Bytes { offset, data: data.to_vec() });
    }

    /// Writes `data` across `spans`, which must be as long.
    pub fn write_across(&mut self, step: Step, spans: &[Range<u64>], mut data: &[u8]) {
        for span in spans {
            let (part, rest) = data.split_at((span.end - span.start) as usize);
            self.write(step, span.start, part);
            data = rest;
        }
    }

    pub fn change_table(&mut self, step: Step, patch: P) {
        self.needs_dirty_flag = true;
        self.step(step).table.push(patch);
    }

    fn other(&mut self, step: Step, patch: Patch) {
        self.needs_dirty_flag = true;
        self.step(step).other.push_back(patch);
    }

    fn step(&mut self, step: Step) -> &mut Patches<P> {
        self.steps
            .entry(step)
            .or_insert_with(|| Patches { table: Vec::new(), other: VecDeque::new() })
    }
}

pub(crate) fn same_sector(one: u64, other: u64) -> bool {
    one / SECTOR_SIZE as u64 == other / SECTOR_SIZE as u64
}
