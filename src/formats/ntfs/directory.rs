//! The index of a directory, and reading its blocks.

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use rangemap::RangeSet;

use super::disk::Disk;
use super::file::File;
use super::layout::attribute::AttributeType;
use super::layout::index::{DIRECTORY_INDEX, IndexEntry, IndexNode, MAX_BLOCK_SIZE};
use super::layout::reference::RecordNumber;
use super::layout::upcase::Upcase;
use super::stream::Stream;
use crate::driver::cache::Cache;
use crate::error::{ErrorKind, Result, damaged};

/// Enough for hundreds of millions of names.
const MAX_BITMAP_SIZE: u64 = 4 << 20;

/// The blocks of all directories, by their directory and their VCN.
pub(super) type BlockCache = Cache<(RecordNumber, u64), Arc<IndexNode>>;

/// The three attributes of a directory.
pub(super) struct Index {
    pub number: RecordNumber,
    pub root: Arc<IndexNode>,
    pub block_size: u64,
    /// A small directory has none.
    blocks: Option<Stream>,
    bitmap: Vec<u8>,
    pub reach: OnceLock<Reach>,
}

impl Index {
    pub fn of(file: &File, disk: &Disk) -> Result<Self> {
        let whole = |kind, limit| {
            let stream = file.require(kind, DIRECTORY_INDEX)?;
            disk.read_whole(stream, limit).map_err(|error| error.about(file.number))
        };
        let (root, block_size) =
            IndexNode::parse_root(&whole(AttributeType::INDEX_ROOT, MAX_BLOCK_SIZE)?)
                .map_err(|flaw| flaw.about(format_args!("the index root in {}", file.number)))?;
        // The tree alone leads to each block, so a bitmap that cannot be read costs no name.
        let bitmap = whole(AttributeType::BITMAP, MAX_BITMAP_SIZE).unwrap_or_default();
        let blocks = file.stream(AttributeType::INDEX_ALLOCATION, DIRECTORY_INDEX).cloned();
        let (number, root) = (file.number, Arc::new(root));
        Ok(Self { number, root, block_size, blocks, bitmap, reach: OnceLock::new() })
    }

    /// About how many bytes of memory it takes.
    pub fn weight(&self) -> usize {
        let blocks = self.blocks.as_ref().map_or(0, Stream::weight);
        size_of::<Self>() + node_weight(&self.root) + blocks + self.bitmap.len()
    }
}

pub(super) fn node_weight(node: &IndexNode) -> usize {
    // A name is an allocation of its own.
    let names = node.entries.iter().map(|entry| 2 * entry.key.name.len() + 16).sum::<usize>();
    size_of::<IndexNode>() + node.entries.capacity() * size_of::<IndexEntry>() + names
}

/// What a walk through the whole tree has found.
pub(super) struct Reach {
    /// The blocks that it has read, by their bits in the bitmap.
    pub blocks: RangeSet<u64>,
    /// Whether a descent finds each name that is listed.
    pub is_searchable: bool,
    /// Why names may be missing.
    pub flaw: Option<(ErrorKind, String)>,
}

/// An index, with what is needed to read its blocks.
pub(super) struct Directory<'a> {
    pub index: Arc<Index>,
    pub disk: &'a Disk,
    pub cache: &'a BlockCache,
    pub upcase: &'a Upcase,
}

impl Directory<'_> {
    /// Those of some `bits` that the bitmap has set.
    pub fn marked_blocks(&self, bits: Range<u64>) -> impl Iterator<Item = u64> {
        let size = self.index.blocks.as_ref().map_or(0, |it| it.size.min(self.disk.size()));
        let count = (size / self.index.block_size).min(8 * self.index.bitmap.len() as u64);
        let is_set = |bit: &u64| self.index.bitmap[(bit / 8) as usize] >> (bit % 8) & 1 != 0;
        (bits.start..bits.end.min(count)).filter(is_set)
    }

    pub fn bit_of(&self, vcn: u64) -> u64 {
        vcn.saturating_mul(self.vcn_size()) / self.index.block_size
    }

    pub fn vcn_of(&self, bit: u64) -> u64 {
        bit * self.index.block_size / self.vcn_size()
    }

    /// Where several blocks share a cluster, their VCNs count 512 bytes.
    fn vcn_size(&self) -> u64 {
        let cluster_size = self.disk.geometry.cluster_size;
        if cluster_size <= self.index.block_size { cluster_size } else { 512 }
    }

    pub fn block(&self, vcn: u64) -> Result<Arc<IndexNode>> {
        let number = self.index.number;
        let load = || IndexNode::parse_block(&mut self.read_block(vcn)?, vcn).map(Arc::new);
        let block = self.cache.get_or_load((number, vcn), load);
        block.map_err(|error| error.about(format_args!("the index block at VCN {vcn} of {number}")))
    }

    pub fn read_block(&self, vcn: u64) -> Result<Vec<u8>> {
        let start = vcn.saturating_mul(self.vcn_size());
        let end = start.saturating_add(self.index.block_size);
        let blocks = self.index.blocks.as_ref().filter(|blocks| end <= blocks.size);
        self.disk
            .read(blocks.ok_or_else(|| damaged("it lies past the end of the index"))?, start..end)
    }

    /// Where on the volume a `byte` of a block that has been read is.
    pub fn offset_of(&self, vcn: u64, byte: usize) -> Option<u64> {
        self.index
            .blocks
            .as_ref()?
            .offset_of(vcn * self.vcn_size() + byte as u64, &self.disk.geometry)
    }
}
