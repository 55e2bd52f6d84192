//! Chains in the copies of a FAT. Any copy may be erased or written over in places.

use std::cell::{Cell, RefCell};

use super::area::{Area, SECTOR};
use super::dialect::{Dialect, Table};
use crate::cluster::chain::{ChainEnd, FatEntry, Walk, walk};
use crate::cluster::extents::Extents;
use crate::cluster::heap::Heap;
use crate::cluster::run::Cluster;

const BLOCK: u64 = 4096;
/// How many runs all chains may have together. Any number of entries can lead into one chain.
const MAX_RUNS: usize = 1 << 21;

/// The last block that was read of a table, after its offset.
type LastBlock = RefCell<(u64, Vec<u8>)>;

pub(super) struct Tables {
    heap: Heap,
    copies: Vec<(Table, LastBlock)>,
    links_left: Cell<u64>,
    runs_left: Cell<usize>,
}

impl Tables {
    pub fn new(area: &Area<'_>, heap: Heap, tables: impl IntoIterator<Item = Table>) -> Self {
        let clusters = heap.clusters_within(area.size()).len() as u64;
        Self {
            heap,
            copies: tables.into_iter().map(|table| (table, RefCell::default())).collect(),
            links_left: Cell::new((8 * clusters).clamp(1 << 24, 1 << 31)),
            runs_left: Cell::new(MAX_RUNS),
        }
    }

    /// The link in the first copy that has one.
    pub fn link<D: Dialect>(&self, area: &Area<'_>, cluster: Cluster) -> FatEntry {
        let mut links = (0..self.copies.len()).map(|copy| self.link_in::<D>(area, copy, cluster));
        links.find(|&link| link != FatEntry::Free).unwrap_or(FatEntry::Free)
    }

    /// A chain that ends after just `count` clusters, or else as much of one as the copies have
    /// together. The flag tells which.
    pub fn chain<D: Dialect>(
        &self,
        area: &Area<'_>,
        first: Cluster,
        count: u32,
    ) -> (Extents, bool) {
        let mut chain = Extents::default();
        for copy in (0..self.copies.len()).map(Some).chain([None]) {
            let link = |cluster: Cluster| {
                let link = match copy {
                    _ if self.links_left.get() == 0 || self.runs_left.get() == 0 => FatEntry::Free,
                    Some(copy) => self.link_in::<D>(area, copy, cluster),
                    None => self.link::<D>(area, cluster),
                };
                let jumps = matches!(link, FatEntry::Next(next) if next.0 != cluster.0 + 1);
                self.links_left.update(|left| left.saturating_sub(1));
                self.runs_left.update(|left| left.saturating_sub(jumps.into()));
                Ok(link)
            };
            let Ok(Walk { extents, end }) = walk(&self.heap, first, count, link) else { continue };
            if end == ChainEnd::Proper && extents.len() == count {
                return (extents, true);
            }
            chain = extents;
        }
        (chain, false)
    }

    fn link_in<D: Dialect>(&self, area: &Area<'_>, copy: usize, cluster: Cluster) -> FatEntry {
        let (table, block) = &self.copies[copy];
        let position = u64::from(cluster.0) * u64::from(table.bits) / 8;
        if table.offset + position >= self.heap.data_offset {
            return FatEntry::Free;
        }
        let (base, bytes) = &mut *block.borrow_mut();
        D::link(table.bits, bytes, *base, cluster).unwrap_or_else(|| {
            *base = position / SECTOR * SECTOR;
            *bytes = area.read(table.offset + *base, BLOCK as usize);
            D::link(table.bits, bytes, *base, cluster).unwrap_or(FatEntry::Free)
        })
    }
}
