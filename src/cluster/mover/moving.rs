//! An open volume and its map, which each move keeps in step.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::batch::{Batch, Move};
use super::format::MoveFormat;
use super::load::{has_changed, map_of};
use super::map::{ClusterMap, Kind};
use super::switching::plan_batch;
use crate::cluster::commit::{ClusterDisk, Committer};
use crate::cluster::order::Order;
use crate::cluster::run::{Cluster, Run};
use crate::cluster::survey::{RepairPlan, Survey};
use crate::device::{Storage, Window};
use crate::driver::VolumeOptions;
use crate::error::Result;
use crate::jobs::{CheckRequest, ItemId};

/// The most bytes to copy with one read.
const CHUNK: u64 = 1 << 20;
/// One commit moves at most this much data, which bounds how long a stop takes.
const BATCH_BYTES: u32 = 32 << 20;

pub(crate) struct Mover<F: MoveFormat> {
    pub disk: Arc<F::Disk>,
    pub map: ClusterMap,
    pub moved_bytes: u64,
    /// The slots that some directories get when they next move, in place of a copy of their own.
    pub(super) rewritten: BTreeMap<ItemId, Vec<u8>>,
    /// A dry run has no committer, and changes only the map.
    committer: Option<Committer<F::Disk>>,
}

impl<F: MoveFormat> Mover<F> {
    /// Checks the volume. If it fails, the error recommends the command `repair`.
    pub fn open(window: &Window, options: &VolumeOptions, repair: &str) -> Result<Self> {
        let survey =
            Survey::of(F::open(window, options.access, options, &CheckRequest::default())?)?;
        let (disk, map) = (survey.disk.clone(), map_of(survey, repair)?);
        let committer = disk.is_writable().then(|| Committer::new(disk.clone(), Order::Barriers));
        Ok(Self { disk, map, moved_bytes: 0, rewritten: BTreeMap::new(), committer })
    }

    /// Goes on with a volume whose layout has changed to that of the map.
    pub fn reopen(&mut self, window: &Window, options: &VolumeOptions) -> Result<()> {
        self.disk = F::open(window, options.access, options, &CheckRequest::default())?.disk;
        self.committer = Some(Committer::new(self.disk.clone(), Order::Barriers));
        (*self.disk.heap() == self.map.heap).then_some(()).ok_or_else(has_changed)
    }

    /// A mover for a dry run from here on.
    pub fn rehearsal(&self) -> Self {
        let (disk, map, rewritten) = (self.disk.clone(), self.map.clone(), BTreeMap::new());
        Self { disk, map, moved_bytes: self.moved_bytes, rewritten, committer: None }
    }

    pub fn writes(&self) -> bool {
        self.committer.is_some()
    }

    /// How many clusters a batch should have at most.
    pub fn batch_size(&self) -> u32 {
        self.map.heap.clusters_for(BATCH_BYTES)
    }

    /// Makes the moves, as one batch if there is room for their detours, and else in parts. Returns
    /// false if it had to stop, because even the move of one cluster lacked that room.
    pub fn relocate(&mut self, moves: Vec<Move>) -> Result<bool> {
        let mut waiting = vec![moves];
        while let Some(mut moves) = waiting.pop() {
            if moves.is_empty() {
                continue;
            }
            match (self.map.add_detours(&mut moves), &moves[..]) {
                (Some(returns), _) => {
                    let batch = self.map.apply(&moves, &mut self.rewritten);
                    self.write(&batch)?;
                    waiting.push(returns);
                }
                (None, [only]) if only.to.count == 1 => return Ok(false),
                (None, [only]) => waiting.push(only.split_at(only.to.count / 2).into()),
                (None, _) => waiting.extend([moves.split_off(moves.len() / 2), moves]),
            }
        }
        Ok(true)
    }

    pub(super) fn commit(&mut self, plan: &RepairPlan<F>) -> Result<()> {
        self.committer.as_mut().map_or(Ok(()), |committer| committer.write(plan))
    }

    /// Leaves the volume clean, and all of it on the medium.
    pub fn mark_clean(&mut self) -> Result<()> {
        let Some(committer) = &mut self.committer else { return Ok(()) };
        committer.mark_clean().and_then(|()| self.disk.flush())
    }

    /// The same at the end of a job.
    pub fn finish(&mut self) -> Result<()> {
        if self.writes() && self.disk.failure().is_none() {
            F::finish(&self.disk)?;
        }
        self.mark_clean()
    }

    fn write(&mut self, batch: &Batch) -> Result<()> {
        let heap = self.map.heap;
        self.moved_bytes += batch.values().map(|it| heap.bytes_in(it.indexes.count())).sum::<u64>();
        if !self.writes() {
            return Ok(());
        }
        for (&id, change) in batch {
            match &change.slots {
                Some(slots) => self.write_whole(id, slots)?,
                None => change.copies.iter().try_for_each(|&(from, to)| self.copy(id, from, to))?,
            }
        }
        let plan = plan_batch::<F>(&self.disk, &self.map, batch)?;
        self.commit(&plan)
    }

    fn copy(&self, id: ItemId, from: Run, to: Cluster) -> Result<()> {
        let (from, to) = (self.map.heap.run_bytes(from), self.map.heap.cluster_offset(to));
        let is_cached = self.map.item(id).kind == Kind::Directory;
        let write = if is_cached { Storage::write_metadata } else { Storage::write_data };
        let mut buffer = vec![0; CHUNK.min(from.end - from.start) as usize];
        for start in from.clone().step_by(CHUNK as usize) {
            let bytes = &mut buffer[..CHUNK.min(from.end - start) as usize];
            self.disk.read(bytes, start).map_err(|error| error.about(self.map.path(id)))?;
            write(&self.disk, bytes, to + (start - from.start))?;
        }
        Ok(())
    }

    /// Fills all the new clusters of a directory or a table with `slots`, and then zeros.
    pub fn write_whole(&self, id: ItemId, mut slots: &[u8]) -> Result<()> {
        for span in self.map.spans(id, 0..self.map.heap.bytes_in(self.map.item(id).length)) {
            for start in span.clone().step_by(CHUNK as usize) {
                let length = CHUNK.min(span.end - start) as usize;
                let (part, rest) = slots.split_at(length.min(slots.len()));
                let mut bytes = part.to_vec();
                bytes.resize(length, 0);
                self.disk.write_metadata(&bytes, start)?;
                slots = rest;
            }
        }
        Ok(())
    }
}
