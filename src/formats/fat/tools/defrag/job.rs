//! A whole run: check the volume, sort its directories if asked to, pack its chains, and report.

use std::ops::ControlFlow;
use std::sync::Arc;

use super::arrangement::{Arrangement, arrange};
use super::cluster_map::{ClusterMap, is_movable};
use super::mover::Mover;
use super::schedule::Schedule;
use super::sorter::{Outcome, Sorter};
use crate::cluster::repair::check;
use crate::device::Window;
use crate::driver::VolumeOptions;
use crate::error::{Error, ErrorKind, Result};
use crate::formats::fat::engine::disk::Disk;
use crate::formats::fat::engine::names::NameRules;
use crate::formats::fat::tools::check::FatTables;
use crate::formats::fat::tools::file_tree::FileTree;
use crate::jobs::CheckRequest;
use crate::jobs::defrag::{Left, Progress, Reason, Report, Request};

/// One commit moves at most this much data, which bounds how long a stop takes.
const BATCH_BYTES: u32 = 32 << 20;

/// Defragments a volume. With read-only `options` it only reports what it would do.
pub(crate) fn defragment(
    window: Window,
    options: &VolumeOptions,
    Request { sorts, repair_command: repair, progress }: Request<'_>,
) -> Result<Report> {
    let (disk, names) =
        (Disk::open(window, options.access, options.cache_size)?, NameRules::new(options)?);
    let check = check::<FatTables>(disk.device(), options, &CheckRequest::default())?;
    if !check.is_clean() {
        let fault =
            check.remaining().next().map_or("too much to list".to_owned(), |it| it.to_string());
        let message = format!("fails the check ({fault}), so nothing was moved; run `{repair}`");
        return Err(Error::new(ErrorKind::Damaged, message));
    }
    let tree = FileTree::read(&disk, &names)?;
    let before = tree.fragmentation();
    let mut job =
        Job { mover: Mover::new(Arc::new(disk), tree), progress, sorted: 0, left: Vec::new() };
    let outcome = job.run(sorts.then_some(&names));
    // A failed read comes between commits, and leaves nothing to repair.
    let finished = job.mover.finish();
    let interrupted = outcome?.is_break();
    finished?;
    Ok(Report {
        before,
        after: job.mover.tree.fragmentation(),
        moved_bytes: job.mover.moved_bytes,
        sorted_directories: job.sorted,
        left: if interrupted { Vec::new() } else { job.left },
        interrupted,
    })
}

struct Job<'a> {
    mover: Mover,
    progress: Progress<'a>,
    sorted: u64,
    left: Vec<Left>,
}

impl Job<'_> {
    fn run(&mut self, sort_by: Option<&NameRules>) -> Result<ControlFlow<()>> {
        if let Some(names) = sort_by
            && self.sort(names)?.is_break()
        {
            return Ok(ControlFlow::Break(()));
        }
        let flow = self.pack()?;
        let tree = &self.mover.tree;
        for (id, item) in tree.iter().filter(|(_, item)| item.is_fragmented()) {
            let reason = if is_movable(item) { Reason::NoRoom } else { Reason::System };
            self.left.push(Left { path: tree.path(id), reason });
        }
        Ok(flow)
    }

    fn sort(&mut self, names: &NameRules) -> Result<ControlFlow<()>> {
        let directories = self.mover.tree.iter().filter(|(_, item)| item.entry.is_directory());
        let directories: Vec<_> = directories.map(|(id, _)| id).collect();
        let (mut sorter, mut unsorted) = (Sorter::new(&mut self.mover, names), Vec::new());
        for id in directories {
            if (self.progress)(0, 0).is_break() {
                return sorter.commit().map(ControlFlow::Break);
            }
            match sorter.sort(id)? {
                Outcome::InOrder => {}
                Outcome::Sorted => self.sorted += 1,
                Outcome::NoRoom => unsorted.push(id),
            }
        }
        sorter.commit()?;
        let left = |id| Left { path: self.mover.tree.path(id), reason: Reason::NoRoomToSort };
        self.left.extend(unsorted.into_iter().map(left));
        Ok(ControlFlow::Continue(()))
    }

    fn pack(&mut self) -> Result<ControlFlow<()>> {
        let mut map = ClusterMap::of(&self.mover.tree);
        let (passes, bytes) = self.plan_passes(map.clone());
        let total = self.mover.moved_bytes + bytes;
        for arrangement in &passes {
            for moves in self.schedule(&mut map, arrangement) {
                if (self.progress)(self.mover.moved_bytes, total).is_break() {
                    return Ok(ControlFlow::Break(()));
                }
                self.mover.copy_and_switch(moves)?;
            }
        }
        Ok(ControlFlow::Continue(()))
    }

    /// Returns the arrangements to go through, and the bytes that this moves. One is nearly always
    /// enough. Passes are added until one gains nothing, so that a second run has nothing to do.
    fn plan_passes(&self, mut map: ClusterMap) -> (Vec<Arrangement>, u64) {
        let movable = self.mover.tree.iter().filter(|(_, item)| is_movable(item));
        let movable: Vec<_> = movable.map(|(id, _)| id).collect();
        let (mut passes, mut bytes) = (Vec::new(), 0);
        loop {
            let (runs_before, arrangement) = (map.run_counts(), arrange(&map, &movable));
            let moves = self.schedule(&mut map, &arrangement).flatten();
            let moved: u64 =
                moves.map(|it| self.mover.disk.geometry.bytes_in(it.changed.count())).sum();
            if map.run_counts() >= runs_before {
                return (passes, bytes);
            }
            passes.push(arrangement);
            bytes += moved;
        }
    }

    fn schedule<'s>(&self, map: &'s mut ClusterMap, arrangement: &'s Arrangement) -> Schedule<'s> {
        let geometry = &self.mover.disk.geometry;
        Schedule::new(map, arrangement, geometry.fat_type, geometry.clusters_for(BATCH_BYTES))
    }
}
