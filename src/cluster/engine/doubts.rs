//! Keeping changes away from what the tables are wrong about. A volume that is not marked dirty is
//! not checked, so its tree is walked before the first change. Once is enough, because the engine
//! makes no such faults of its own.

use super::reach::{Doubts, TreeWalk};
use super::state::{ClusterFormat, Engine};
use super::unreadable::read_or_fill;
use crate::cluster::commit::ClusterDisk;
use crate::cluster::extents::Extents;
use crate::cluster::run::{Cluster, Run};
use crate::cluster::slot::{END_MARK, SLOT_SIZE, Slot};
use crate::driver::NodeId;
use crate::error::Result;

/// Behind an end mark this many slots are read at a time, and enough more to finish a record.
const SLOTS_PER_READ: u32 = 1 << 15;
const LONGEST_RECORD: u32 = 256;

impl<F: ClusterFormat> Engine<F> {
    /// Walks the tree, if that has not been done. A cluster that is wrongly marked free is then no
    /// longer free in memory, so it is never given out, zeroed or discarded.
    pub(super) fn find_doubts(&mut self) -> Result<()> {
        if self.doubts.is_some() {
            return Ok(());
        }
        let (disk, root) = (self.disk.clone(), self.nodes.chain(NodeId::ROOT)?.extents.clone());
        let allocator = self.allocator()?;
        let mut reach = TreeWalk::new(&*disk, F::table(&disk));
        reach.walk_tree(root, |slots| F::entry_clusters(&disk, slots));
        let doubts = reach.doubts(allocator.free());
        doubts.marked_free.ranges_from(0).for_each(|range| allocator.take(Run::from(range)));
        if let count @ 1.. = doubts.marked_free.count() {
            let name = disk.device().name();
            let (subject, command) = (name.prefix(), name.command("check --repair"));
            log::warn!("{subject}{count} clusters in use are marked free; run `{command}`");
        }
        // A commit copies whole sectors of the first FAT over the others, which may be the sound ones.
        if doubts.has_broken_chain && F::tables_differ(&disk) {
            self.report_damage(
                NodeId::ROOT,
                "the first FAT has broken chains, and its copy differs",
            );
        }
        self.doubts = Some(doubts);
        self.check_writable()
    }

    /// Why a run must not be written or freed, if there is a reason.
    pub fn doubt_about(&self, run: Run) -> Option<String> {
        let Doubts { shared, marked_free, .. } = self.doubts.as_ref()?;
        match (shared.first_in(run.numbers()), marked_free.first_in(run.numbers())) {
            (Some(cluster), _) => Some(format!("it shares cluster {cluster} with another chain")),
            (_, Some(cluster)) => Some(format!("its cluster {cluster} is marked free")),
            _ => None,
        }
    }

    /// Whether a cluster was in use with no owner before our first change, and still is.
    pub(super) fn is_unowned(&self, cluster: Cluster) -> bool {
        let run = Run::single(cluster);
        self.doubts.as_ref().is_some_and(|it| it.unowned.first_in(run.numbers()).is_some())
            && self.allocator.as_ref().is_some_and(|it| !it.has_changed(run))
    }

    /// Fails if an entry behind a directory's end mark is the only way to some clusters. The mark is
    /// then a write that never arrived, and a repair can still save what it hides. Anything else
    /// there is junk, so a volume with no unowned cluster need not be looked at.
    pub(super) fn check_nothing_is_hidden(&mut self, id: NodeId) -> Result<()> {
        let directory = self.nodes.directory(id)?;
        let has_unowned = self.doubts.as_ref().is_some_and(|it| it.unowned.count() > 0);
        // A volume that may have crashed has been checked as a whole.
        if directory.may_hide_entries && has_unowned && !self.disk.may_have_crashed() {
            let end = directory.end;
            if self.has_live_entry_from(id, end)? {
                let problem = format!("an end mark in slot {end} hides live entries");
                return Err(self.report_damage(id, problem));
            }
        }
        self.nodes.directory_mut(id)?.may_hide_entries = false;
        Ok(())
    }

    fn has_live_entry_from(&self, id: NodeId, slot: u32) -> Result<bool> {
        let chain = self.nodes.chain(id)?;
        let clusters = Extents::from_iter(chain.extents.runs().chain(chain.surplus.runs()));
        let capacity = self.disk.slots_of_directory(&clusters);
        for start in (slot..capacity).step_by(SLOTS_PER_READ as usize) {
            let end = capacity.min(start.saturating_add(SLOTS_PER_READ + LONGEST_RECORD));
            let (range, mut bytes) = (Slot(start).position()..Slot(end).position(), Vec::new());
            for span in self.disk.spans_of_directory(&clusters, range) {
                let filled = bytes.len();
                bytes.resize(filled + (span.end - span.start) as usize, 0);
                read_or_fill(&self.disk, &mut bytes[filled..], span.start, END_MARK)?;
            }
            let marks = bytes.iter_mut().step_by(SLOT_SIZE).filter(|it| **it == END_MARK);
            marks.for_each(|mark| *mark = F::Disk::UNUSED_MARK);
            if F::entry_clusters(&self.disk, &bytes).iter().any(|it| self.is_unowned(it.first)) {
                return Ok(true);
            }
        }
        Ok(false)
    }
}
