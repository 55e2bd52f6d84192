//! Writes that must reach the medium in order.

use crate::device::BlockDevice;
use crate::error::{Error, Result};

/// Each write is an offset and its bytes.
#[derive(Default)]
pub(crate) struct Writes(Vec<(u64, Vec<u8>)>);

impl Writes {
    pub(super) fn push(&mut self, offset: u64, bytes: &[u8]) {
        self.0.push((offset, bytes.to_vec()));
    }

    /// Has a flush follow each.
    pub fn make(&self, disk: &dyn BlockDevice) -> Result<()> {
        self.0.iter().try_for_each(|(offset, bytes)| {
            let written = disk.write_all_at(bytes, *offset).and_then(|()| disk.flush());
            written.map_err(|it| {
                Error::io(format_args!("cannot write the table at byte {offset}"), it)
            })
        })
    }
}
