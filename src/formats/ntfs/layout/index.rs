//! A directory is an *index*: a B-tree whose keys are the `$FILE_NAME`s of its files. The top node
//! is in the attribute `$INDEX_ROOT`. The others are *index blocks* in `$INDEX_ALLOCATION`, and
//! `$BITMAP` says which of those are in use.
//!
//! Inner nodes have entries of their own. An entry's child has the names that come before it, and
//! each node ends in an entry without a name, whose child has those that come after all others.

use std::ops::Range;

use zerocopy::little_endian::{U16, U32, U64};
use zerocopy::{FromBytes, Immutable, KnownLayout, Unaligned};

use super::attribute::AttributeType;
use super::bytes::read_at;
use super::fixup::{self, MultiSectorHeader};
use super::geometry::size_within;
use super::reference::Reference;
use super::values::FileName;
use crate::error::{Result, damaged};

/// `$I30`, the name of a directory's three attributes. It stands for "index of attribute 0x30".
pub(crate) const DIRECTORY_INDEX: &[u16] = &[0x24, 0x49, 0x33, 0x30];
pub(crate) const MAX_BLOCK_SIZE: u64 = 64 << 10;

/// How `$INDEX_ROOT` starts. A node follows.
#[derive(Clone, Copy, Debug, FromBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
struct RootHeader {
    /// The attribute that the keys are.
    type_code: U32,
    collation_rule: U32,
    index_block_size: U32,
    clusters_per_index_block: i8,
    reserved: [u8; 3],
}

/// How an index block starts. A node follows.
#[derive(Clone, Copy, Debug, FromBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
struct BlockHeader {
    multi_sector: MultiSectorHeader,
    lsn: U64,
    index_block_vcn: U64,
}

/// How a node starts. The offsets count from here.
#[derive(Clone, Copy, Debug, FromBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
struct IndexHeader {
    entries_offset: U32,
    /// Where the entries end. What lies after them is left from earlier ones.
    index_length: U32,
    allocated_size: U32,
    flags: u8,
    reserved: [u8; 3],
}

/// The key follows. If the entry has a child, its last 8 bytes are that one's VCN.
#[derive(Clone, Copy, Debug, FromBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
struct EntryHeader {
    indexed_file: Reference,
    length: U16,
    key_length: U16,
    flags: U16,
    reserved: U16,
}

impl EntryHeader {
    const HAS_CHILD: u16 = 1;
    const IS_END: u16 = 2;
    /// An entry is padded to a multiple of 8 bytes. With this many to spare, it covers another.
    const TOO_MUCH_SLACK: usize = 64;
}

#[derive(Clone, Debug)]
pub(crate) struct IndexEntry {
    pub file: Reference,
    pub key: FileName,
    /// The VCN of the block with the names before this one.
    pub child: Option<u64>,
    /// Its bytes in the index root or the block.
    pub place: Range<u32>,
}

pub(crate) struct IndexNode {
    pub entries: Vec<IndexEntry>,
    /// The VCN of the block with the names after all of those.
    pub last_child: Option<u64>,
    /// The bytes of the entry without a name.
    pub last_place: Range<u32>,
    /// Why it may have more entries than those.
    pub flaw: Option<String>,
}

impl IndexNode {
    /// The top node, and the size of the index's blocks.
    pub fn parse_root(value: &[u8]) -> Result<(Self, u64)> {
        let header = read_at::<RootHeader>(value, 0)
            .filter(|header| header.type_code == AttributeType::FILE_NAME.0)
            .ok_or_else(|| damaged("it is no index of names"))?;
        let block_size = Some(header.index_block_size.get().into());
        let block_size = size_within(block_size, 512..=MAX_BLOCK_SIZE, "an index block")?;
        Ok((Self::parse(value, size_of::<RootHeader>())?, block_size))
    }

    /// The node in the `block` that was read from `vcn`.
    pub fn parse_block(block: &mut [u8], vcn: u64) -> Result<Self> {
        fixup::apply(block, b"INDX")?;
        read_at::<BlockHeader>(block, 0)
            .filter(|header| header.index_block_vcn == vcn)
            .ok_or_else(|| damaged("it says that it belongs elsewhere"))?;
        Self::parse(block, size_of::<BlockHeader>())
    }

    /// The node that starts at `offset`.
    fn parse(bytes: &[u8], offset: usize) -> Result<Self> {
        let in_use = read_at::<IndexHeader>(bytes, offset).and_then(|header| {
            let (start, end) = (header.entries_offset.get(), header.index_length.get());
            Some((bytes[offset..].get(start as usize..end as usize)?, offset as u32 + start))
        });
        let (bytes, at) = in_use.ok_or_else(|| damaged("its entries lie outside it"))?;
        let mut node =
            Self { entries: Vec::new(), last_child: None, last_place: at..at, flaw: None };
        if node.add_entries(bytes).is_none() {
            node.flaw = Some(format!("its entry {} does not fit", node.entries.len()));
        }
        Ok(node)
    }

    /// Those before one that does not fit are kept.
    fn add_entries(&mut self, mut rest: &[u8]) -> Option<()> {
        loop {
            let header: EntryHeader = read_at(rest, 0)?;
            let (entry, after) = rest.split_at_checked(header.length.get().into())?;
            let (mut body, mut child) = (entry.get(size_of::<EntryHeader>()..)?, None);
            let at = self.last_place.start;
            let place = at..at + u32::from(header.length.get());
            if header.flags.get() & EntryHeader::HAS_CHILD != 0 {
                let (before, vcn) = body.split_last_chunk()?;
                (body, child) = (before, Some(u64::from_le_bytes(*vcn)));
            }
            if header.flags.get() & EntryHeader::IS_END != 0 {
                (self.last_child, self.last_place) = (child, place);
                return (body.len() + after.len() < EntryHeader::TOO_MUCH_SLACK).then_some(());
            }
            let (key, slack) = body.split_at_checked(header.key_length.get().into())?;
            (rest, self.last_place) = (after, place.end..place.end);
            let key = FileName::parse(key)?;
            self.entries.push(IndexEntry { file: header.indexed_file, key, child, place });
            if slack.len() >= EntryHeader::TOO_MUCH_SLACK {
                self.flaw = Some(format!("its entry {} is too long", self.entries.len() - 1));
            }
        }
    }

    /// The child with the names just before entry `index`, which may be one past the last.
    pub fn child_before(&self, index: usize) -> Option<u64> {
        self.entries.get(index).map_or(self.last_child, |entry| entry.child)
    }
}
