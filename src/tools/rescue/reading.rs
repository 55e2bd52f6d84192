//! Reading a file around what is missing of it, and rating it by the bytes that come.

use std::fs::File;
use std::ops::Range;
use std::os::unix::fs::FileExt;

use rangemap::RangeSet;

use super::catalog::{Item, Origin, Rating};
use super::content::Part;
use crate::device::{FailingDevice, PAGE_SIZE, SECTOR_SIZE, is_blank};
use crate::error::{Error, Result};
use crate::jobs::deleted::{ClusterState, starts_as_named};

const CHUNK: u64 = 1 << 20;
/// A listing stops reading a file when it has seen this many bytes that are not erased.
const GLANCE: u64 = 4 << 10;
const HEAD: usize = 16;

/// What reading a file has shown.
#[derive(Default)]
pub(super) struct Evidence {
    /// The bytes that have been read.
    read: u64,
    /// Those of them that are in erased sectors: in all, and in a row at the end.
    erased: u64,
    erased_at_end: u64,
    starts_erased: bool,
    /// Its first bytes, if they could be read.
    head: Vec<u8>,
    missing: u64,
    /// Where the last byte ends that is not missing.
    pub end: u64,
    /// Whether its copy on the host is this run's own.
    pub is_new: bool,
    /// The bytes of the disk that have been read.
    pub spans: RangeSet<u64>,
}

/// The copy of a file that an earlier run has left, with the bytes of the disk that went into it.
pub(super) type Earlier<'a> = (&'a File, &'a RangeSet<u64>);

pub(super) struct Reader<'a> {
    device: &'a FailingDevice,
    buffer: Vec<u8>,
}

impl<'a> Reader<'a> {
    pub fn new(device: &'a FailingDevice) -> Self {
        Self { device, buffer: vec![0; CHUNK as usize] }
    }

    /// Hands `take` each lot of bytes that the `earlier` copy lacks, with its position in the file.
    pub fn read(
        &mut self,
        item: &Item,
        earlier: Option<Earlier<'_>>,
        mut take: impl FnMut(&[u8], u64) -> Result<()>,
    ) -> Result<Evidence> {
        let (mut evidence, mut position) = (Evidence::default(), 0);
        let unreadable = |cause| Error::io("cannot read what an earlier run has saved", cause);
        let length = earlier.map(|(file, _)| file.metadata()).transpose().map_err(unreadable)?;
        let length = length.map_or(0, |it| it.len());
        for part in item.parts() {
            match &part {
                Part::Stored(span) => {
                    let position_of = |at: u64| position + (at - span.start);
                    let saved =
                        span.start..span.start + length.saturating_sub(position).min(part.len());
                    evidence.missing += part.len();
                    for (lot, copy) in lots(span, &saved, earlier) {
                        let buffer = &mut self.buffer[..(lot.end - lot.start) as usize];
                        let read = match copy {
                            Some(file) => (file.read_exact_at(buffer, position_of(lot.start)))
                                .map(|()| vec![lot.clone()])
                                .map_err(unreadable)?,
                            None => self.device.read_around(buffer, lot.start),
                        };
                        for Range { start, end } in read {
                            let bytes =
                                &buffer[(start - lot.start) as usize..][..(end - start) as usize];
                            evidence.missing -= end - start;
                            evidence.spans.insert(start..end);
                            evidence.see(bytes, position_of(start));
                            if copy.is_none() {
                                take(bytes, position_of(start))?;
                            }
                        }
                    }
                }
                Part::Bytes(bytes) => {
                    evidence.see(bytes, position);
                    take(bytes, position)?;
                }
                Part::Zeros(count) => evidence.end = position + count,
                Part::Missing(count) => evidence.missing += count,
            }
            position += part.len();
        }
        Ok(evidence)
    }

    /// Reads no more of a file than it takes to tell that it is not erased, or of another type.
    pub fn glance(&mut self, item: &Item) -> Evidence {
        let (mut evidence, mut position) = (Evidence::default(), 0);
        let is_certain = item.rating == Rating::Whole && !item.is_near_damage;
        let is_needless =
            is_certain && starts_as_named(&item.name.to_string_lossy(), &[]).is_none();
        let has_enough =
            |it: &Evidence| is_needless || it.read - it.erased >= GLANCE.max(it.erased);
        for part in item.parts() {
            match &part {
                Part::Stored(span) => {
                    let mut at = span.start;
                    while at < span.end.min(self.device.size()) && !has_enough(&evidence) {
                        let length = (span.end - at).min(evidence.read.clamp(GLANCE, CHUNK));
                        let buffer = &mut self.buffer[..length as usize];
                        for Range { start, end } in self.device.read_around(buffer, at) {
                            let bytes = &buffer[(start - at) as usize..(end - at) as usize];
                            evidence.see(bytes, position + (start - span.start));
                        }
                        at += length;
                    }
                    let good = self.device.good_parts(span.clone());
                    evidence.missing +=
                        part.len() - good.iter().map(|it| it.end - it.start).sum::<u64>();
                }
                Part::Bytes(_) if has_enough(&evidence) => break,
                Part::Bytes(bytes) => evidence.see(bytes, position),
                Part::Zeros(_) => {}
                Part::Missing(count) => evidence.missing += count,
            }
            position += part.len();
        }
        evidence
    }
}

/// Cuts `span` into what is read at once, each with the earlier copy if that has it. Only the
/// `saved` part of the span lies within that copy's length.
fn lots<'a>(
    span: &Range<u64>,
    saved: &Range<u64>,
    earlier: Option<Earlier<'a>>,
) -> impl Iterator<Item = (Range<u64>, Option<&'a File>)> {
    let mut at = span.start;
    std::iter::from_fn(move || {
        let mut lot =
            Some(at..span.end.min(at.saturating_add(CHUNK))).filter(|it| !it.is_empty())?;
        let next = earlier.filter(|_| at < saved.end).and_then(|(file, finished)| {
            Some((file, finished.overlapping(at..saved.end).next()?.clone()))
        });
        let mut copy = None;
        match next {
            Some((_, had)) if had.start > at => lot.end = lot.end.min(had.start),
            Some((file, had)) => {
                (lot.end, copy) = (lot.end.min(had.end).min(saved.end), Some(file))
            }
            None => {}
        }
        at = lot.end;
        Some((lot, copy))
    })
}

impl Evidence {
    fn see(&mut self, bytes: &[u8], position: u64) {
        for (index, sector) in bytes.chunks(SECTOR_SIZE).enumerate() {
            // Flash memory reads as zeros or as ones once it is erased.
            let is_erased = is_blank(sector);
            let length = sector.len() as u64;
            self.erased += if is_erased { length } else { 0 };
            self.erased_at_end = if is_erased { self.erased_at_end + length } else { 0 };
            if position == 0 && index == 0 {
                (self.head, self.starts_erased) =
                    (sector[..sector.len().min(HEAD)].into(), is_erased);
            }
        }
        self.read += bytes.len() as u64;
        self.end = position + bytes.len() as u64;
    }

    /// Lowers the rating of `item` as far as its bytes call for.
    pub fn rate(&self, item: &mut Item, is_device_dead: bool) {
        let fits_name = starts_as_named(&item.name.to_string_lossy(), &self.head);
        let is_all_erased = self.read > 0 && self.erased == self.read;
        // Such a file is whatever the volume says it is, but no picture starts with an erased sector.
        let is_certain = item.rating == Rating::Whole && !item.is_near_damage;
        let is_in_record = item.condition.clusters == ClusterState::Resident;
        if self.missing > 0 {
            let is_lost = self.missing == item.size;
            let cause = if is_device_dead { "were not reached" } else { "cannot be read" };
            let why = format!("{} of its bytes {cause}", self.missing);
            item.doubt(if is_lost { Rating::Lost } else { Rating::Partial }, why);
        } else if is_all_erased && item.origin != Origin::Live && !is_in_record {
            item.doubt(Rating::Lost, "all of it is erased, as by a trim");
        } else if self.starts_erased && !is_in_record && (fits_name.is_some() || !is_certain) {
            item.doubt(Rating::Guess, "its start is erased");
        } else if is_certain {
        } else if fits_name == Some(false) && !self.head.is_empty() {
            item.doubt(Rating::Guess, "it does not start as its type does");
        } else if item.rating == Rating::Likely && !is_in_record && self.erased > self.read / 2 {
            item.doubt(Rating::Guess, "most of it is erased");
        } else if fits_name.is_some() && self.erased_at_end >= PAGE_SIZE {
            item.doubt(Rating::Guess, "its end is erased");
        }
    }
}
