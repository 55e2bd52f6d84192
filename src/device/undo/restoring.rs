//! Telling whether an undo file fits a volume, and writing it back.

use std::fs::File;
use std::ops::Range;

use rangemap::RangeSet;

use super::file::{Record, read, sectors};
use crate::device::block_device::{BlockDevice, SECTOR_SIZE};
use crate::device::crash_mark::CrashMark;
use crate::device::window::Window;
use crate::error::{Error, ErrorKind, Result};

/// Gives the volume with this `serial` its old bytes, and returns how many had to be written.
pub(crate) fn restore(file: &File, window: &Window, serial: Option<u64>) -> Result<u64> {
    let mut end = 0;
    let subject = read(file, |span, record| {
        let source = if let Record::NewCopy(source) = record { source } else { 0 };
        end = end.max(span.end).max(source + (span.end - span.start));
        Ok(())
    })?;
    let another = || refusal("the undo file is for another volume".into());
    if end > window.size() {
        return Err(another());
    }
    let Comparison { repaired, foreign } = compare(file, window)?;
    if let Some(span) = foreign.first() {
        // A boot sector that the repair restores may hold any number until then.
        let is_other = serial.zip(subject.serial).is_some_and(|(own, wanted)| own != wanted);
        if is_other || subject.size != window.size() {
            return Err(another());
        }
        return Err(refusal(format!(
            "the volume has been used since the repair, and has changed within bytes {} to {}",
            span.start,
            span.end - 1
        )));
    }

    // A volume that is half restored can look clean, so it has the mark meanwhile.
    let was_marked = window.crash_mark();
    if was_marked == CrashMark::Absent && (subject.had_crash_mark || !repaired.is_empty()) {
        let marked = window.set_crash_mark().and_then(|()| window.sync_with_mark());
        marked.map_err(|cause| Error::io("cannot set the crash mark", cause))?;
    }
    read(file, |span, record| {
        let Some(old) = old_bytes(&span, record) else { return Ok(()) };
        repaired.overlapping(&span).try_for_each(|part| {
            let (start, end) = (part.start.max(span.start), part.end.min(span.end));
            let bytes = &old[(start - span.start) as usize..(end - span.start) as usize];
            let action = format_args!("cannot write {} bytes at {start}", bytes.len());
            window.write_all_at(bytes, start).map_err(|cause| Error::io(action, cause))
        })
    })?;
    window.flush().map_err(|cause| Error::io("cannot flush", cause))?;
    if !subject.had_crash_mark {
        window.clear_crash_mark();
    }
    Ok(repaired.iter().map(|span| span.end - span.start).sum())
}

struct Comparison {
    /// The sectors that do not have their old bytes.
    repaired: RangeSet<u64>,
    /// What is neither as it was, nor as the repair ever had it.
    foreign: RangeSet<u64>,
}

fn compare(file: &File, window: &Window) -> Result<Comparison> {
    let bytes_at = |span: &Range<u64>| {
        let action = format_args!("cannot read {} bytes at {}", span.end - span.start, span.start);
        window.bytes(span).map_err(|cause| Error::io(action, cause))
    };
    let (mut repaired, mut explained, mut foreign) =
        (RangeSet::new(), RangeSet::new(), RangeSet::new());
    read(file, |span, record| {
        let now = bytes_at(&span)?;
        let beside = |other: &[u8], are_equal: bool| {
            let pairs = sectors(&span, &now).zip(other.chunks(SECTOR_SIZE));
            Vec::from_iter(
                pairs.filter(|(one, other)| (one.1 == *other) == are_equal).map(|it| it.0.0),
            )
        };
        match record {
            Record::Kept(checksum) => {
                foreign.extend((crc32fast::hash(&now) != checksum).then_some(span))
            }
            Record::New(checksums) => {
                let pairs = sectors(&span, &now).zip(checksums);
                explained.extend(
                    pairs.filter(|(it, sum)| *sum == crc32fast::hash(it.1)).map(|it| it.0.0),
                );
            }
            Record::NewZeros => explained.extend(beside(&vec![0; now.len()], true)),
            Record::NewCopy(source) => {
                explained.extend(beside(&bytes_at(&(source..source + now.len() as u64))?, true));
            }
            old => repaired.extend(beside(&old_bytes(&span, old).unwrap_or_default(), false)),
        }
        Ok(())
    })?;
    foreign.extend(repaired.iter().flat_map(|span| explained.gaps(span)));
    Ok(Comparison { repaired, foreign })
}

fn old_bytes(span: &Range<u64>, record: Record) -> Option<Vec<u8>> {
    match record {
        Record::Old(bytes) => Some(bytes),
        Record::OldFill(byte) => Some(vec![byte; (span.end - span.start) as usize]),
        _ => None,
    }
}

fn refusal(why: String) -> Error {
    Error::new(ErrorKind::InvalidInput, why + "; nothing was written")
}
