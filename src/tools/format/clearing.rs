//! What a format does besides writing the volume: it clears away what was there, and sees that the
//! new image does not depend on what a medium held. Offsets count from the start of the window.

use std::ops::Range;

use crate::device::{BlockDevice, Window};
use crate::error::{Error, Result};
use crate::jobs::formatting::Progress;

/// How much is zeroed between two reports of progress.
const ZEROING_STEP: u64 = 64 << 20;

/// Makes `range` read as zeros, but for the `kept` bytes, which are in order.
pub(super) fn erase(
    disk: &Window,
    range: Range<u64>,
    kept: &[Range<u64>],
    progress: Progress<'_>,
) -> Result<()> {
    for part in parts_outside(range.clone(), kept) {
        for start in part.clone().step_by(ZEROING_STEP as usize) {
            let end = part.end.min(start + ZEROING_STEP);
            disk.erase(start..end).map_err(|cause| cannot_clear(&(start..end), cause))?;
            progress(end - range.start, range.end - range.start)?;
        }
    }
    Ok(())
}

/// The same, but an image file also gets its room back, which is quicker than writing zeros.
pub(super) fn punch(
    disk: &Window,
    range: Range<u64>,
    kept: &[Range<u64>],
    progress: Progress<'_>,
) -> Result<()> {
    // What the host cannot make a hole of is zeroed next.
    parts_outside(range.clone(), kept).for_each(|part| drop(disk.discard(part)));
    erase(disk, range, kept, progress)
}

/// Leaves an image file no hole before `end`, but among the `free` bytes. A flasher skips holes.
pub(super) fn fill_holes(disk: &Window, end: u64, free: Range<u64>) -> Result<()> {
    let Some(file) = disk.image().filter(|it| !it.is_block_device()) else { return Ok(()) };
    parts_outside(0..end.min(disk.size()), &[free]).try_for_each(|part| {
        file.fill_holes(disk.part(part.clone()).range()).map_err(|cause| cannot_clear(&part, cause))
    })
}

fn cannot_clear(Range { start, end }: &Range<u64>, cause: std::io::Error) -> Error {
    Error::io(format_args!("cannot clear bytes {start} to {end}"), cause)
}

/// The parts of `range` that lie outside the `gaps`, which are in order.
fn parts_outside(range: Range<u64>, gaps: &[Range<u64>]) -> impl Iterator<Item = Range<u64>> {
    let Range { mut start, end } = range;
    gaps.iter().cloned().chain(std::iter::once(end..end)).filter_map(move |gap| {
        let part = start..gap.start.min(end);
        start = start.max(gap.end);
        (!part.is_empty()).then_some(part)
    })
}
