//! The search for a volume on a disk whose first sector says nothing, as after a stray `dd`.

use std::fmt;

use super::content::Content;
use super::list::FORMATS;
use crate::device::SECTOR_SIZE;
use crate::error::Result;
use crate::jobs::recognition::Clue;
use crate::partition::Region;

/// The sectors where DOS, `fdisk`, cameras and the makers of cards start a first partition.
const USUAL_STARTS: [u64; 6] = [32, 63, 128, 2048, 8192, 32_768];

/// What the search found. Offsets are bytes of the disk.
pub(crate) enum LostVolume {
    Whole {
        offset: u64,
        content: Content,
    },
    /// One structure of a volume, which no boot sector leads to.
    Part {
        offset: u64,
        name: &'static str,
    },
}

/// The text reads well after "holds".
impl fmt::Display for LostVolume {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Whole { offset, content } => {
                write!(out, "{content} further in, at byte {offset}")
            }
            Self::Part { offset, name } => {
                write!(out, "the {name} of a volume at byte {offset}, but no usable boot sector")
            }
        }
    }
}

impl LostVolume {
    /// Searches a `region` that starts with nothing that is recognized.
    pub fn find(region: Region) -> Result<Option<Self>> {
        let (mut starts, mut part) = (Vec::new(), None);
        for format in FORMATS {
            match format.search(region)? {
                Some(Clue::Volume { offset }) => starts.push(offset),
                Some(Clue::Structure { offset, name }) => {
                    part = part.or(Some(Self::Part { offset: region.start + offset, name }));
                }
                None => {}
            }
        }
        starts.extend(USUAL_STARTS.map(|sector| sector * SECTOR_SIZE as u64));
        for start in starts {
            if let Some(found) = Self::at(region, start)? {
                return Ok(Some(found));
            }
        }
        Ok(part)
    }

    /// What starts `start` bytes into a `region`, if anything known does.
    pub(super) fn at(region: Region, start: u64) -> Result<Option<Self>> {
        let rest = region.part(start..region.size);
        // The signatures of wrappers are short enough for junk to have one.
        let content = Content::recognize(rest)?.filter(|it| !it.is_wrapper());
        Ok(content.map(|content| Self::Whole { offset: rest.start, content }))
    }

    /// The volume whose first byte that is not zero is at `offset` on the disk. ext starts with
    /// two blank sectors, and a volume that has lost its first may still have a backup.
    pub(super) fn around(region: Region, offset: u64) -> Option<Self> {
        let (within, sector) = (offset - region.start, SECTOR_SIZE as u64);
        let starts = [within / (1 << 20) * (1 << 20), within / sector * sector];
        let starts = starts.into_iter().chain(starts[1].checked_sub(2 * sector));
        starts.filter(|&it| it > 0).find_map(|start| Self::at(region, start).ok()?)
    }
}
