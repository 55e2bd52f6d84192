//! GNU ddrescue's mapfile, which says of each block of a device whether it has been read.

use std::fmt::Write;
use std::io::{BufRead, Read};
use std::ops::Range;

use rangemap::{RangeMap, RangeSet};

use crate::error::{Error, ErrorKind, Result};

/// A comment can quote a command line. Anything longer is no mapfile, and may be all of an image.
const LONGEST_LINE: u64 = 64 << 10;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum BlockStatus {
    NotTried,
    /// A read of all of it has failed, but some of its sectors may be good.
    Failed,
    Bad,
    Finished,
}

/// What is in none of its blocks has not been tried.
#[derive(Clone, Debug, Default)]
pub(crate) struct Mapfile {
    /// The first line, if that is a comment.
    pub heading: String,
    blocks: RangeMap<u64, BlockStatus>,
}

impl Mapfile {
    /// Takes the files of every version, and those that an editor has been at.
    pub fn parse(mut input: impl BufRead) -> Result<Self> {
        let (mut map, mut line, mut is_first) = (Self::default(), Vec::new(), true);
        let invalid = |problem: &str| {
            Error::new(ErrorKind::InvalidInput, format!("is no mapfile of GNU ddrescue: {problem}"))
        };
        for number in 1_u64.. {
            line.clear();
            let read = (&mut input).take(LONGEST_LINE).read_until(b'\n', &mut line);
            if read.map_err(|cause| Error::io("cannot read", cause))? == 0 {
                break;
            }
            let text = String::from_utf8_lossy(&line);
            let text = text.trim_start_matches('\u{FEFF}').trim();
            if number == 1 && text.starts_with('#') {
                map.heading = text.to_owned();
            }
            let fields = Vec::from_iter(text.split('#').next().unwrap_or("").split_whitespace());
            if fields.is_empty() {
                continue;
            }
            match block(&fields) {
                Some((range, status)) => map.set(range, status),
                None if is_first && is_status_line(&fields) => {}
                None => {
                    return Err(invalid(&format!(
                        "line {number} is not a position, a size and one of ? * / - +"
                    )));
                }
            }
            is_first = false;
        }
        if map.blocks.is_empty() { Err(invalid("it lists no block")) } else { Ok(map) }
    }

    pub fn set(&mut self, range: Range<u64>, status: BlockStatus) {
        if !range.is_empty() {
            self.blocks.insert(range, status);
        }
    }

    /// The bytes that have one of these statuses.
    pub fn bytes(&self, statuses: &[BlockStatus]) -> RangeSet<u64> {
        let chosen = self.blocks.iter().filter(|(_, status)| statuses.contains(status));
        chosen.map(|(range, _)| range.clone()).collect()
    }

    /// The text for a device of `size` bytes.
    pub fn to_text(&self, size: u64) -> String {
        let mut blocks = RangeMap::from_iter([(0..size.max(1), BlockStatus::NotTried)]);
        blocks.extend(self.blocks.clone());
        let mut text = format!("{}\n0x0  ?  1\n", self.heading);
        for (Range { start, end }, status) in blocks {
            let mark = match status {
                BlockStatus::NotTried => '?',
                BlockStatus::Failed => '*',
                BlockStatus::Bad => '-',
                BlockStatus::Finished => '+',
            };
            writeln!(text, "{start:#010X}  {:#010X}  {mark}", end - start).ok();
        }
        text
    }
}

fn block(fields: &[&str]) -> Option<(Range<u64>, BlockStatus)> {
    let [start, size, status] = fields else { return None };
    let status = match *status {
        "?" => BlockStatus::NotTried,
        "*" | "/" => BlockStatus::Failed,
        "-" => BlockStatus::Bad,
        "+" => BlockStatus::Finished,
        _ => return None,
    };
    let start = integer(start)?;
    Some((start..start.checked_add(integer(size)?)?, status))
}

/// Older versions give no number of the pass.
fn is_status_line(fields: &[&str]) -> bool {
    let ([position, status] | [position, status, _]) = fields else { return false };
    integer(position).is_some() && status.len() == 1 && "?*/-FG+".contains(status)
}

/// A number as C writes it.
fn integer(text: &str) -> Option<u64> {
    let (digits, radix) = match text.strip_prefix("0x").or(text.strip_prefix("0X")) {
        Some(digits) => (digits, 16),
        None => (text, if text.starts_with('0') { 8 } else { 10 }),
    };
    u64::from_str_radix(digits, radix).ok()
}
