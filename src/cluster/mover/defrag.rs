//! A whole run: check the volume, sort its directories if asked to, pack its chains, and report.

use std::ops::ControlFlow;

use super::arrangement::{Arrangement, arrange, is_movable};
use super::format::MoveFormat;
use super::map::Kind;
use super::moving::Mover;
use super::schedule::Schedule;
use super::sorter::{Outcome, Sorter};
use crate::device::Window;
use crate::driver::VolumeOptions;
use crate::error::Result;
use crate::jobs::defrag::{Left, Progress, Reason, Report, Request};

/// Defragments a volume. With read-only `options` it only reports what it would do.
pub(crate) fn defragment<F: MoveFormat>(
    window: &Window,
    options: &VolumeOptions,
    Request { sorts, repair_command, progress }: Request<'_>,
) -> Result<Report> {
    let mover = Mover::<F>::open(window, options, repair_command)?;
    let before = mover.map.fragmentation();
    let mut job = Job { mover, progress, sorted: 0, left: Vec::new() };
    let outcome = job.run(sorts);
    // A failed read comes between commits, and leaves nothing to repair.
    let finished = job.mover.finish();
    let interrupted = outcome?.is_break();
    finished?;
    Ok(Report {
        before,
        after: job.mover.map.fragmentation(),
        moved_bytes: job.mover.moved_bytes,
        sorted_directories: job.sorted,
        left: if interrupted { Vec::new() } else { job.left },
        interrupted,
    })
}

struct Job<'a, F: MoveFormat> {
    mover: Mover<F>,
    progress: Progress<'a>,
    sorted: u64,
    left: Vec<Left>,
}

impl<F: MoveFormat> Job<'_, F> {
    fn run(&mut self, sorts: bool) -> Result<ControlFlow<()>> {
        if sorts && self.sort()?.is_break() {
            return Ok(ControlFlow::Break(()));
        }
        let (passes, total) = self.plan_passes()?;
        for arrangement in &passes {
            if pack(&mut self.mover, arrangement, &mut |done| (self.progress)(done, total))?
                .is_break()
            {
                return Ok(ControlFlow::Break(()));
            }
        }
        let map = &self.mover.map;
        let named = map.iter().filter(|(_, it)| matches!(it.kind, Kind::File | Kind::Directory));
        for (id, item) in named.filter(|(_, item)| item.run_count > 1) {
            let reason = if is_movable(item) { Reason::NoRoom } else { Reason::System };
            self.left.push(Left { path: map.path(id), reason });
        }
        Ok(ControlFlow::Continue(()))
    }

    fn sort(&mut self) -> Result<ControlFlow<()>> {
        let directories = self.mover.map.iter().filter(|(_, item)| item.kind == Kind::Directory);
        let directories: Vec<_> = directories.map(|(id, _)| id).collect();
        let (mut sorter, mut unsorted) = (Sorter::new(&mut self.mover), Vec::new());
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
        let left = |id| Left { path: self.mover.map.path(id), reason: Reason::NoRoomToSort };
        self.left.extend(unsorted.into_iter().map(left));
        Ok(ControlFlow::Continue(()))
    }

    /// Returns the arrangements to go through, and the bytes moved by then. One is nearly always
    /// enough. Passes are added until one gains nothing, so that a second run has nothing to do.
    fn plan_passes(&self) -> Result<(Vec<Arrangement>, u64)> {
        let movable = self.mover.map.iter().filter(|(_, item)| is_movable(item));
        let movable: Vec<_> = movable.map(|(id, _)| id).collect();
        let (mut mover, mut passes) = (self.mover.rehearsal(), Vec::new());
        loop {
            let (runs_before, bytes) = (mover.map.run_counts(), mover.moved_bytes);
            let arrangement = arrange(&mover.map, &movable);
            _ = pack(&mut mover, &arrangement, &mut |_| ControlFlow::Continue(()))?;
            if mover.map.run_counts() >= runs_before {
                return Ok((passes, bytes));
            }
            passes.push(arrangement);
        }
    }
}

/// Moves the chains to their places, as far as there is room. `progress` hears the bytes moved.
fn pack<F: MoveFormat>(
    mover: &mut Mover<F>,
    arrangement: &Arrangement,
    progress: &mut dyn FnMut(u64) -> ControlFlow<()>,
) -> Result<ControlFlow<()>> {
    let mut schedule = Schedule::new(arrangement, mover.batch_size());
    while let Some(moves) = schedule.next(&mut mover.map) {
        if progress(mover.moved_bytes).is_break() {
            return Ok(ControlFlow::Break(()));
        } else if !mover.relocate(moves)? {
            break;
        }
    }
    Ok(ControlFlow::Continue(()))
}
