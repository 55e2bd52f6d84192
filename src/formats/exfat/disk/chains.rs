//! The clusters that an entry claims: one run, or a chain in the FAT.

use std::ops::Deref;

use super::volume::Disk;
use crate::cluster::{ChainEnd, Cluster, Extents, FatEntry, Run, Walk, walk};
use crate::device::SECTOR_SIZE;
use crate::error::{Result, damaged};
use crate::formats::exfat::layout::entry::Allocation;
use crate::formats::exfat::layout::records::MAX_DIRECTORY_SIZE;
use crate::formats::exfat::layout::table;

impl Disk {
    /// The root directory has no entry to give its length, so only its chain says where it ends.
    pub fn root_clusters(&self) -> Result<Walk> {
        let limit = self.geometry.clusters_for(MAX_DIRECTORY_SIZE);
        TableReader::new(self).walk(self.geometry.root, limit)
    }

    /// The clusters that an entry claims, as far as they can be followed and no further than its
    /// length needs. So a chain that is too long ends with [`ChainEnd::Limit`].
    pub fn clusters_of(&self, allocation: Allocation) -> Result<Walk> {
        TableReader::new(self).clusters_of(allocation)
    }

    /// The same, but it is an error if there are too few for the length.
    pub fn all_clusters_of(&self, allocation: Allocation) -> Result<Extents> {
        let Walk { extents, end } = self.clusters_of(allocation)?;
        let (found, length) = (extents.len(), allocation.length);
        if self.geometry.bytes_in(found) < length {
            let what = if allocation.no_fat_chain { "run" } else { "chain" };
            let needed = length.div_ceil(self.geometry.cluster_size.into());
            return Err(damaged(format!(
                "its {length} bytes need {needed} clusters, but after {found} its {what} {end}"
            )));
        }
        Ok(extents)
    }
}

/// Reads entries of the active FAT, and keeps the last block of them at hand.
pub(crate) struct TableReader<D> {
    disk: D,
    block: Vec<u8>,
    /// Where the block starts in the table.
    base: Option<u64>,
}

impl<D: Deref<Target = Disk>> TableReader<D> {
    const BLOCK_SIZE: u64 = 4096;

    pub fn new(disk: D) -> Self {
        Self { disk, block: Vec::new(), base: None }
    }

    pub fn entry(&mut self, cluster: Cluster) -> Result<FatEntry> {
        Ok(table::decode(self.value(cluster)?.to_le_bytes()))
    }

    /// The entry as it is stored.
    pub fn value(&mut self, cluster: Cluster) -> Result<u32> {
        let (geometry, position) = (&self.disk.geometry, table::position(cluster));
        if position >= geometry.fat_size {
            return Err(damaged(format!("the FAT has no entry {cluster}")));
        }
        let mut base = self.base.unwrap_or_default();
        if self.base.is_none() || !(base..base + self.block.len() as u64).contains(&position) {
            self.base = None;
            let mut read_block = |size: u64| {
                let base = position - position % size;
                self.block.resize(size.min(geometry.fat_size - base) as usize, 0);
                let offset = geometry.active_fat_offset() + base;
                self.disk.read_metadata(&mut self.block, offset).map(|()| base)
            };
            // A bad sector must not cost its neighbours.
            base = read_block(Self::BLOCK_SIZE).or_else(|_| read_block(SECTOR_SIZE as u64))?;
            self.base = Some(base);
        }
        Ok(u32::from_le_bytes(
            self.block.as_chunks().0[(position - base) as usize / table::ENTRY_SIZE],
        ))
    }

    pub fn walk(&mut self, first: Cluster, limit: u32) -> Result<Walk> {
        let heap = self.disk.geometry.heap;
        walk(&heap, first, limit, |cluster| self.entry(cluster))
    }

    /// See [`Disk::clusters_of`]. This one is quicker for many files in a row.
    pub fn clusters_of(&mut self, allocation: Allocation) -> Result<Walk> {
        let heap = self.disk.geometry.heap;
        let (first, count) = (allocation.first, heap.clusters_for(allocation.length));
        if count == 0 {
            Ok(Walk { extents: Extents::default(), end: ChainEnd::Proper })
        } else if allocation.no_fat_chain && heap.has_cluster(first) {
            let beyond = Cluster(heap.clusters().end);
            let run = Run { first, count: count.min(beyond.0 - first.0) };
            let end =
                if run.count < count { ChainEnd::OutOfRange(beyond) } else { ChainEnd::Proper };
            Ok(Walk { extents: Extents::from_iter([run]), end })
        } else {
            self.walk(first, count)
        }
    }
}
