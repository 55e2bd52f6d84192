//! A new FAT or bitmap. It may take gigabytes, nearly all of them zeros.

use std::collections::BTreeMap;
use std::ops::Range;

use crate::device::BlockDevice;
use crate::error::Result;
use crate::jobs::formatting::{write_at, write_zeros};

/// A table that keeps in memory only the blocks that are not all zeros.
pub(crate) struct SparseTable {
    block_size: u64,
    /// Each block is under the position of its first byte.
    blocks: BTreeMap<u64, Vec<u8>>,
}

impl SparseTable {
    /// No entry may lie across a multiple of `block_size`.
    pub fn new(block_size: u32) -> Self {
        Self { block_size: block_size.into(), blocks: BTreeMap::new() }
    }

    /// The block that holds the byte at `position`, and the position of the block.
    pub fn block_at(&mut self, position: u64) -> (&mut [u8], u64) {
        let start = position - position % self.block_size;
        (self.blocks.entry(start).or_insert_with(|| vec![0; self.block_size as usize]), start)
    }

    /// Fills `span` of the device with the table's bytes from `position` on, where a block starts.
    /// Each byte is written once, so an entry that the old table had too is never missing.
    pub fn write(&self, device: &dyn BlockDevice, position: u64, span: Range<u64>) -> Result<()> {
        let mut done = span.start;
        for (start, block) in self.blocks.range(position..position + (span.end - span.start)) {
            let offset = span.start + (start - position);
            let length = self.block_size.min(span.end - offset);
            write_zeros(device, done..offset)?;
            write_at(device, &block[..length as usize], offset)?;
            done = offset + length;
        }
        write_zeros(device, done..span.end)
    }
}
