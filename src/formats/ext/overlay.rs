//! The blocks whose newest content is still in the journal. Only the place of each is kept in
//! memory, and a read of such a block goes there instead.

use std::collections::BTreeMap;

use super::layout::journal::{self, Checksums, Tag};
use super::layout::units::Block;
use crate::error::Result;

/// A copy in the journal.
#[derive(Clone, Copy)]
pub(super) struct Logged {
    pub tag: Tag,
    /// The block of the volume where the copy lies.
    pub place: Block,
    /// The number of its transaction.
    pub sequence: u32,
}

pub(super) struct ReplayedBlocks {
    checksums: Checksums,
    copies: BTreeMap<Block, Logged>,
}

impl ReplayedBlocks {
    pub fn new(checksums: Checksums) -> Self {
        Self { checksums, copies: BTreeMap::new() }
    }

    pub fn len(&self) -> usize {
        self.copies.len()
    }

    /// A revoke cancels the copies of its own transaction and of earlier ones, but no later one.
    pub fn apply_transaction(&mut self, copies: &[Logged], revoked: &[Block]) {
        self.copies.extend(copies.iter().map(|copy| (copy.tag.target, *copy)));
        revoked.iter().for_each(|block| _ = self.copies.remove(block));
    }

    pub fn copy_of(&self, block: Block) -> Option<&Logged> {
        self.copies.get(&block)
    }

    /// The first block from `block` on that has a copy.
    pub fn next_from(&self, block: Block) -> Option<Block> {
        self.copies.range(block..).next().map(|(&block, _)| block)
    }

    /// Turns the `bytes` of a copy into those of its block. A copy is verified only now, so that a
    /// bad one costs only what needs it, and opening need not read the whole journal.
    pub fn restore(&self, copy: &Logged, bytes: &mut [u8]) -> Result<()> {
        let verified = self.checksums.verify_copy(bytes, copy.sequence, copy.tag.checksum);
        verified
            .map_err(|it| it.about(format_args!("the journal's copy of {}", copy.tag.target)))?;
        if copy.tag.is_escaped {
            bytes[..journal::MAGIC.len()].copy_from_slice(&journal::MAGIC);
        }
        Ok(())
    }
}
