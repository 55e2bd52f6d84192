//! Signs of files on a disk whose first sector says nothing, as after a stray `dd`.

use std::fmt;

use super::content::{Content, Region};
use crate::device::SECTOR_SIZE;
use crate::error::Result;
use crate::layout::signature::{Class, Format};

/// The sectors where DOS, `fdisk`, cameras and the makers of cards start a first partition.
const USUAL_STARTS: [u64; 6] = [32, 63, 128, 2048, 8192, 32_768];
/// Holds the start of both FATs of any usual FAT12 or FAT16 volume.
const FAT_ZONE: u64 = 512 << 10;

/// Offsets are bytes of the disk.
#[derive(Clone, Copy)]
pub(crate) enum Trace {
    Volume { offset: u64, content: Content },
    Fat { offset: u64 },
}

/// Reads well after "holds".
impl fmt::Display for Trace {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Volume { offset, content } => {
                write!(out, "{content} at byte {offset}, with no partition table that leads to it")
            }
            Self::Fat { offset } => {
                write!(out, "the FAT of a volume at byte {offset}, but starts with no boot sector")
            }
        }
    }
}

impl Trace {
    pub(super) fn find(region: Region) -> Result<Option<Self>> {
        for start in USUAL_STARTS.map(|sector| sector * SECTOR_SIZE as u64) {
            let rest = region.part(start..region.size);
            match rest.recognize()? {
                // Their signatures are short enough for junk to have one.
                None | Some(Content::Other(Format { class: Class::Wrapper, .. })) => {}
                Some(content) => return Ok(Some(Self::Volume { offset: rest.start, content })),
            }
        }
        let sector = first_fat(region.read(0, FAT_ZONE)?.as_chunks().0);
        Ok(sector.map(|sector| Self::Fat { offset: region.start + (sector * SECTOR_SIZE) as u64 }))
    }
}

/// A FAT starts with a media byte and then ones. So may erased flash, a pattern or noise, but a FAT
/// also does not repeat on and on, and has a copy or follows zeros.
fn first_fat(sectors: &[[u8; SECTOR_SIZE]]) -> Option<usize> {
    (1..sectors.len()).find(|&number| match &sectors[number - 1..] {
        [before, first @ [0xF0 | 0xF8..=0xFF, 0xFF, 0xFF, ..], next, ..] => {
            let is_copied = sectors[number + 1..].contains(first);
            let is_repeated =
                first == before || first == next && sectors.get(number + 2) == Some(first);
            *first != [0xFF; _] && !is_repeated && (is_copied || *before == [0; _])
        }
        _ => false,
    })
}
