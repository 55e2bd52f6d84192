//! Writing plans to the disk: the dirty flag, each step in turn, the clean flag. All metadata that
//! changes on a live volume goes through here.

use std::ops::{Deref, Range};
use std::sync::Arc;

use super::edits::Edits;
use super::extents::Extents;
use super::heap::Heap;
use super::order::{FreshRecords, Order};
use super::plan::{Patch, Patches, Plan, Step, Summary};
use super::slot::SLOT_SIZE;
use crate::device::{BlockDevice, CrashMark, Storage};
use crate::error::{Error, Result};

/// A cluster can have 32 MiB, so it is zeroed in parts of this size.
const LARGEST_WRITE: usize = 1 << 20;

/// A volume's storage, and where its format keeps its tables and directories.
pub(crate) trait ClusterDisk: Deref<Target = Storage> + Send + Sync + 'static {
    /// A change to the FAT, or to whatever else says which clusters are in use.
    type TablePatch: Copy + Send;

    /// As a slot's first byte: the slot is unused, but the directory goes on.
    const UNUSED_MARK: u8;
    /// The first bytes that the slots of a deleted file have.
    const DELETED_MARKS: &[u8] = &[Self::UNUSED_MARK];

    fn heap(&self) -> &Heap;

    /// Whether any system's dirty flag was set when the volume was opened.
    fn was_marked_dirty(&self) -> bool;

    fn may_have_crashed(&self) -> bool {
        self.was_marked_dirty() || self.crash_mark.hides_crash()
    }

    /// Whether the flag that we write was set.
    fn was_flagged(&self) -> bool {
        self.was_marked_dirty()
    }

    /// Sets or clears that flag. `summary` is the latest plan's.
    fn write_flag(&self, dirty: bool, summary: Option<Summary>) -> Result<()>;

    /// Records the count of free clusters, where that is apart from the flag.
    fn write_summary(&self, _: Summary) -> Result<()> {
        Ok(())
    }

    /// Where each copy of the FAT starts that is in use. The first is the one to read.
    fn table_offsets(&self) -> Vec<u64>;

    /// Whether a chain could run into another's clusters if only a part of `patch` arrived.
    fn can_mislead(&self, patch: Self::TablePatch) -> Result<bool>;

    /// Applies a patch to the FAT's `table`, or to the `other` bytes of the volume. What it writes
    /// at once first `waits` for a flush.
    fn apply(
        &self,
        patch: Self::TablePatch,
        edits: (&mut Edits<'_>, &mut Edits<'_>),
        waits: bool,
    ) -> Result<()>;

    /// A directory's slots, up to its end mark and perhaps a little further.
    fn read_slots(&self, clusters: &Extents) -> Result<Vec<u8>>;

    fn spans_of_directory(&self, clusters: &Extents, bytes: Range<u64>) -> Vec<Range<u64>> {
        clusters.spans(self.heap(), bytes)
    }

    fn slots_of_directory(&self, clusters: &Extents) -> u32 {
        clusters.len().saturating_mul(self.heap().slots_per_cluster())
    }

    /// How many of a chain's first clusters are on the device, which may have been cut short.
    fn clusters_on_device(&self, chain: &Extents) -> u32 {
        chain.count_below(self.heap().clusters_within(self.device().size()).end)
    }
}

pub(crate) struct Committer<D> {
    disk: Arc<D>,
    order: Order,
    fresh: FreshRecords,
    /// Whether the next step with anything to write has to wait for a flush, in whichever plan.
    waits: bool,
    flag: Flag,
    summary: Option<Summary>,
    is_summary_written: bool,
    /// Where the copies of the FAT start that get its changes.
    tables: Vec<u64>,
}

/// The state of the dirty flag on disk.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Flag {
    Clean,
    Dirty,
    /// Set for a reason that finishing our commits does not remove. Only a repair clears it.
    Stuck,
}

impl<D: ClusterDisk> Committer<D> {
    pub fn new(disk: Arc<D>, order: Order) -> Self {
        let flag = if disk.was_flagged() { Flag::Stuck } else { Flag::Clean };
        let (fresh, tables) = (FreshRecords::default(), disk.table_offsets());
        Self {
            disk,
            order,
            fresh,
            waits: false,
            flag,
            summary: None,
            is_summary_written: true,
            tables,
        }
    }

    /// One that flushes between any two steps, and leaves the dirty flag as it is.
    pub fn for_repair(disk: Arc<D>) -> Self {
        Self { flag: Flag::Stuck, ..Self::new(disk, Order::Barriers) }
    }

    /// Writes a plan, but leaves the other copies of the FAT as they are.
    pub fn write_to_first_table(&mut self, plan: &Plan<D::TablePatch>) -> Result<()> {
        let others = self.tables.split_off(1);
        let written = self.write(plan);
        self.tables.extend(others);
        written
    }

    /// Writes a plan. After an error the volume is as after a kill, and takes no more writes.
    pub fn write(&mut self, plan: &Plan<D::TablePatch>) -> Result<()> {
        let written = self.write_steps(plan, Step::NewRuns).and_then(|()| self.write_summary());
        written.map_err(|error| self.fail(error))
    }

    /// The same for a plan of the engine, with less work. Only its entries show new data, so the
    /// steps before them need not wait for that. The summary waits for the clean flag.
    pub fn write_from_engine(&mut self, plan: &Plan<D::TablePatch>) -> Result<()> {
        self.write_steps(plan, Step::Entries).map_err(|error| self.fail(error))
    }

    /// Writes the latest summary, and clears the dirty flag unless that has to stay.
    pub fn mark_clean(&mut self) -> Result<()> {
        if self.disk.failure().is_none() {
            self.write_summary().map_err(|error| self.fail(error))?;
        }
        if self.flag == Flag::Dirty {
            if self.keeps_flag_true() {
                self.disk.flush()?;
            }
            self.disk.write_flag(false, self.summary).map_err(|error| self.disk.fail(error))?;
            self.flag = Flag::Clean;
        }
        Ok(())
    }

    /// Puts all that was written on the medium, and out of harm's way from then on.
    pub fn flush(&mut self) -> Result<()> {
        self.fresh.end();
        self.waits = false;
        self.disk.flush()
    }

    /// Sets the dirty flag for good, if the device still takes a write.
    pub fn leave_dirty(&mut self) {
        if std::mem::replace(&mut self.flag, Flag::Stuck) != Flag::Stuck
            && let Err(error) = self.disk.write_flag(true, None)
        {
            log::warn!("{error}");
        }
    }

    fn fail(&mut self, error: Error) -> Error {
        let error = self.disk.fail(error);
        self.leave_dirty();
        error
    }

    /// `shows_data` is the first step that can make file data readable.
    fn write_steps(&mut self, plan: &Plan<D::TablePatch>, shows_data: Step) -> Result<()> {
        let waiting = self.waiting_steps(plan)?;
        if plan.needs_dirty_flag && self.flag == Flag::Clean {
            self.disk.write_flag(true, None)?;
            self.flag = Flag::Dirty;
            self.waits |= self.keeps_flag_true();
        }
        for step in Step::ALL {
            self.waits |= waiting.contains(&step);
            if let Some(patches) = plan.steps.get(&step) {
                self.write_step(step, patches, step < shows_data)?;
            }
        }
        if plan.summary.is_some() {
            (self.summary, self.is_summary_written) = (plan.summary, false);
        }
        Ok(())
    }

    fn write_summary(&mut self) -> Result<()> {
        match (std::mem::replace(&mut self.is_summary_written, true), self.summary) {
            (false, Some(summary)) => self.disk.write_summary(summary),
            _ => Ok(()),
        }
    }

    fn waiting_steps(&mut self, plan: &Plan<D::TablePatch>) -> Result<Vec<Step>> {
        if self.order == Order::Hazards && plan.needs_dirty_flag && !self.disk.mark_unflushed()? {
            self.order = Order::Barriers;
        }
        match self.order {
            Order::Barriers => Ok(Step::ALL.into()),
            Order::None => Ok(Vec::new()),
            Order::Hazards => {
                let waiting = self.fresh.waiting_steps(plan);
                for &patch in plan.steps.values().flat_map(|patches| &patches.table) {
                    if self.disk.can_mislead(patch)? {
                        return Ok(Step::ALL.into());
                    }
                }
                Ok(waiting)
            }
        }
    }

    /// Whether the dirty flag reaches the medium before the changes, and is cleared after them.
    fn keeps_flag_true(&self) -> bool {
        self.order != Order::Hazards || self.disk.crash_mark == CrashMark::NotNeeded
    }

    fn write_step(
        &mut self,
        step: Step,
        patches: &Patches<D::TablePatch>,
        shows_no_data: bool,
    ) -> Result<()> {
        let (mut table, mut other) =
            (Edits::new(&self.disk, self.tables[0]), Edits::new(&self.disk, 0));
        for &patch in &patches.table {
            self.disk.apply(patch, (&mut table, &mut other), self.waits)?;
        }
        for patch in &patches.other {
            self.apply(&mut other, patch)?;
        }
        if table.is_empty() && other.is_empty() {
            return Ok(());
        } else if step == Step::Prepare {
            // It touches only what no reader can reach, so it waits for nothing. But it has found
            // junk, which has to be gone before a directory's end moves.
            self.waits |= self.order != Order::None;
        } else if std::mem::take(&mut self.waits) {
            match shows_no_data && self.order == Order::Barriers {
                true => self.disk.flush_metadata()?,
                false => self.disk.flush()?,
            }
        }
        self.tables.iter().try_for_each(|&offset| table.write(offset))?;
        other.write(0)
    }

    fn apply(&self, edits: &mut Edits<'_>, patch: &Patch) -> Result<()> {
        match patch {
            Patch::Bytes { offset, data } => {
                edits.edit(*offset..offset + data.len() as u64, |bytes| bytes.copy_from_slice(data))
            }
            Patch::Marks { span, keep, mark } => edits.edit(span.clone(), |slots| {
                slots.iter_mut().step_by(SLOT_SIZE).for_each(|first| *first = *first & keep | mark);
            }),
            Patch::Cluster { cluster, head } => {
                let (heap, mut bytes) = (self.disk.heap(), head.clone());
                let (start, size) = (heap.cluster_offset(*cluster), heap.cluster_size as usize);
                for done in (0..size).step_by(LARGEST_WRITE) {
                    bytes.resize(size.min(LARGEST_WRITE), 0);
                    self.disk.write_metadata(&bytes, start + done as u64)?;
                    bytes.clear();
                }
                Ok(())
            }
            Patch::Zeros(span) => self.disk.write_zeros(span.clone()),
        }
    }
}
