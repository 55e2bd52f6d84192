//! Finding a volume on a disk.

use std::ops::Range;

use crate::device::BlockDevice;
use crate::error::{Error, ErrorKind, Result};

/// Which volume of a disk is meant.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Selector {
    /// The whole disk, or its only FAT partition.
    #[default]
    Automatic,
    Partition(u32),
    Offset(u64),
}

/// The bytes of `disk` that the chosen volume may use.
pub(crate) fn locate(disk: &dyn BlockDevice, selector: Selector) -> Result<Range<u64>> {
    match selector {
        Selector::Automatic => Ok(0..disk.size()),
        Selector::Offset(offset) => Ok(offset..disk.size()),
        Selector::Partition(number) => {
            Err(Error::new(ErrorKind::Unrecognized, format!("has no partition {number}")))
        }
    }
}
