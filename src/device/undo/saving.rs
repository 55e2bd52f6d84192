//! Making an undo file from an overlay, before any of it is written.

use std::fs::File;
use std::io;
use std::ops::Range;

use rangemap::RangeSet;

use super::file::{LONGEST_SPAN, Record, SECTOR, Subject, Writer, sectors};
use crate::device::block_device::{BlockDevice, SECTOR_SIZE};
use crate::device::crash_mark::CrashMark;
use crate::device::overlay::{Origin, Overlay};
use crate::device::window::Window;

/// What tells a volume from others, and from itself after it has been used.
pub(crate) struct Evidence {
    pub serial: Option<u64>,
    /// The tables and directories that lead to its files, before the repair and after it. No file
    /// is added, removed or written without a change to them.
    pub metadata: RangeSet<u64>,
}

/// Writes to `file` all that undoes the replay of `overlay` on `window`.
pub(crate) fn save(
    file: &File,
    window: &Window,
    overlay: &Overlay,
    evidence: &Evidence,
) -> io::Result<()> {
    let (size, had_crash_mark) = (window.size(), window.crash_mark() == CrashMark::Present);
    let mut out = Writer::new(file, Subject { size, serial: evidence.serial, had_crash_mark })?;
    let in_sectors =
        |it: Range<u64>| it.start / SECTOR * SECTOR..it.end.next_multiple_of(SECTOR).min(size);
    let changed: RangeSet<u64> = overlay.changed().into_iter().map(in_sectors).collect();
    for span in changed.iter().cloned().flat_map(pieces) {
        add_old(&mut out, &span, &window.bytes(&span)?)?;
    }
    for span in evidence.metadata.iter().flat_map(|it| changed.gaps(it)).flat_map(pieces) {
        out.add(span.clone(), &Record::Kept(crc32fast::hash(&window.bytes(&span)?)))?;
    }
    // A sector may be written several times, and a power cut can leave it in any of these states.
    let (staged, so_far) = window.overlaid();
    staged.replay(overlay, |written| {
        pieces(in_sectors(written)).try_for_each(|span| {
            let is_kept = |start| !changed.overlaps(&(start..start + (span.end - span.start)));
            let record = match so_far.origins(span.clone())[..] {
                [(_, Origin::Zeros)] => Record::NewZeros,
                [(_, Origin::Beneath(source))] if is_kept(source) => Record::NewCopy(source),
                _ => {
                    let bytes = staged.bytes(&span)?;
                    Record::New(
                        bytes.chunks(SECTOR_SIZE).map(|it| crc32fast::hash(it).into()).collect(),
                    )
                }
            };
            out.add(span, &record)
        })
    })?;
    out.finish()
}

/// Blank sectors take next to no room.
fn add_old(out: &mut Writer<'_>, span: &Range<u64>, bytes: &[u8]) -> io::Result<()> {
    let fill_of = |sector: &[u8]| (sector[1..] == sector[..sector.len() - 1]).then_some(sector[0]);
    let fills = Vec::from_iter(sectors(span, bytes).map(|(at, bytes)| (at, fill_of(bytes))));
    fills.chunk_by(|one, next| one.1 == next.1).try_for_each(|run| {
        let part = run[0].0.start..run[run.len() - 1].0.end;
        let old = &bytes[(part.start - span.start) as usize..(part.end - span.start) as usize];
        out.add(part, &run[0].1.map_or_else(|| Record::Old(old.to_vec()), Record::OldFill))
    })
}

fn pieces(span: Range<u64>) -> impl Iterator<Item = Range<u64>> {
    let starts = span.clone().step_by(LONGEST_SPAN as usize);
    starts.map(move |start| start..span.end.min(start + LONGEST_SPAN))
}
