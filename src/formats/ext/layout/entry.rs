//! A directory is a file of *entries*, each a name with the number of its i-node.
//!
//! An entry's `rec_len` leads to the next, and the last of a block reaches to its end. Removing a
//! name adds its bytes to the entry before, or sets its `inode` to 0 if it is the block's first.

use zerocopy::little_endian::{U16, U32};
use zerocopy::{FromBytes, Immutable, KnownLayout, Unaligned};

use super::checksum::{self, Crc32c};
use super::htree::{self, Level};
use super::parsing::structure_at;
use super::units::InodeNumber;
use crate::error::{Result, damaged};

/// The size of the shortest entry, and of the unused one that holds a block's checksum.
pub(crate) const SHORTEST: usize = 12;
const LARGEST_BLOCK: usize = 1 << 16;

/// What comes before the name.
#[derive(Clone, Copy, FromBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
pub(crate) struct Header {
    pub inode: U32,
    pub rec_len: U16,
    pub name_len: u8,
    /// A copy of the i-node's type, or 0 without the feature `filetype`.
    pub file_type: u8,
}

impl Header {
    /// The `file_type` of a directory.
    pub const DIRECTORY: u8 = 2;
    /// The `file_type` of the entry that holds a checksum.
    const CHECKSUM: u8 = 0xDE;

    /// `rec_len`, which is too narrow for a whole block of 64 KiB.
    fn length(&self, block_size: usize) -> usize {
        match self.rec_len.get() {
            0 | u16::MAX if block_size == LARGEST_BLOCK => LARGEST_BLOCK,
            length => length.into(),
        }
    }

    pub fn is_checksum(&self) -> bool {
        (self.inode.get(), self.name_len, self.file_type) == (0, 0, Self::CHECKSUM)
            && usize::from(self.rec_len) == SHORTEST
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Entry<'a> {
    /// Where it starts in its block.
    pub offset: usize,
    pub length: usize,
    pub header: Header,
    pub name: &'a [u8],
}

impl<'a> Entry<'a> {
    pub fn at(block: &'a [u8], offset: usize) -> Result<Self> {
        let flaw = |flaw: &str| damaged(format!("the entry at byte {offset} {flaw}"));
        let header: Header = structure_at(block, offset).ok_or_else(|| flaw("is cut off"))?;
        let length = header.length(block.len());
        let bytes = block.get(offset..offset + length);
        let bytes = bytes.filter(|_| length >= SHORTEST && length.is_multiple_of(4));
        let bytes = bytes.ok_or_else(|| flaw(&format!("has a rec_len of {length}")))?;
        let name = bytes[size_of::<Header>()..].get(..header.name_len.into());
        let name = name.ok_or_else(|| flaw("is too short for its name"))?;
        Ok(Self { offset, length, header, name })
    }

    pub fn inode(&self) -> InodeNumber {
        InodeNumber(self.header.inode.get())
    }

    pub fn is_in_use(&self) -> bool {
        self.header.inode != 0
    }

    pub fn is_dot_or_dot_dot(&self) -> bool {
        matches!(self.name, b"." | b"..")
    }

    /// Whether a path could have this name in it.
    pub fn has_valid_name(&self) -> bool {
        !self.name.is_empty() && !self.name.iter().any(|byte| matches!(byte, b'/' | 0))
    }
}

/// All entries of a block, in use or not. Nothing follows an error.
pub(crate) fn entries(block: &[u8]) -> impl Iterator<Item = Result<Entry<'_>>> {
    let mut next = 0;
    std::iter::from_fn(move || {
        let entry = (next < block.len()).then(|| Entry::at(block, next))?;
        next = entry.as_ref().map_or(block.len(), |entry| entry.offset + entry.length);
        Some(entry)
    })
}

/// The node of an index that can hide in this block, to judge by the entry that reaches its end.
pub(crate) fn index_level(block: &[u8]) -> Option<Level> {
    let first = Entry::at(block, 0).ok()?;
    if first.length == block.len() {
        return (!first.is_in_use()).then_some(Level::Interior);
    }
    let second = Entry::at(block, SHORTEST).ok().filter(|_| first.length == SHORTEST)?;
    (second.name == b".." && SHORTEST + second.length == block.len()).then_some(Level::Root)
}

/// A block of names ends in an entry with its checksum, so it never looks like a node of the index.
pub(crate) fn verify_checksum(block: &[u8], seed: Crc32c) -> Result<()> {
    if let Some(level) = index_level(block) {
        return htree::Node::parse(block, level)?.verify_checksum(seed);
    }
    let (summed, tail) = block.split_at(block.len().saturating_sub(SHORTEST));
    let header = structure_at::<Header>(tail, 0).filter(Header::is_checksum);
    let stored = header.and_then(|_| structure_at::<U32>(tail, size_of::<Header>()));
    checksum::verify(stored.ok_or_else(|| damaged("it has no checksum"))?, seed.add(summed).0)
}
