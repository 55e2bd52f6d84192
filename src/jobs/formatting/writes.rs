//! Writing to a device that holds no volume yet, with errors that say what was being written.

use std::ops::Range;

use crate::device::BlockDevice;
use crate::error::{Error, Result};

pub(crate) fn write_at(device: &dyn BlockDevice, data: &[u8], offset: u64) -> Result<()> {
    let failed = |it| Error::io(format_args!("cannot write {} bytes at {offset}", data.len()), it);
    device.write_all_at(data, offset).map_err(failed)
}

pub(crate) fn write_zeros(
    device: &dyn BlockDevice,
    Range { start, end }: Range<u64>,
) -> Result<()> {
    let failed = |it| Error::io(format_args!("cannot clear bytes {start} to {end}"), it);
    device.write_zeros_at(end - start, start).map_err(failed)
}

pub(crate) fn flush(device: &dyn BlockDevice) -> Result<()> {
    device.flush().map_err(|cause| Error::io("cannot flush", cause))
}
