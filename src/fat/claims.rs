//! Noticing two entries that lead to one cluster, without reading the whole tree: each chain that
//! is loaded claims its clusters.
//!
//! One overlap is no damage. A crash in a rename leaves *twins*, one file under two names, and both
//! must read. Twins exist only on a dirty volume, and agree in first cluster and time of creation.

use std::collections::HashMap;

use super::chain::Chain;
use super::range_set::RangeSet;
use crate::layout::entry::Slot;
use crate::layout::table::{Cluster, Run};
use crate::layout::timestamp::Stamp;

/// Each pair of twin directories can double the paths in a tree, so only a few are believed.
const MAX_TWIN_DIRECTORIES: usize = 4;

/// An entry by its directory's first cluster and its slot, which outlasts its node.
pub(super) type Address = (Option<Cluster>, Slot);

#[derive(Default)]
pub(super) struct Claims {
    clusters: RangeSet,
    twins_are_possible: bool,
    /// When the file that starts at each claimed first cluster was created.
    created: HashMap<Cluster, Stamp>,
    /// The entry of each directory ever loaded. Without it, a walk of a crafted tree could go
    /// through the same few directories for ever.
    directories: HashMap<Cluster, Address>,
    twin_directories: Vec<Address>,
}

impl Claims {
    pub fn new(volume_was_dirty: bool) -> Self {
        Self { twins_are_possible: volume_was_dirty, ..Self::default() }
    }

    /// Claims a chain read from the disk, or returns a cluster that another chain has.
    pub fn loaded(&mut self, chain: &mut Chain, created: Stamp) -> Result<(), Cluster> {
        let Some(first) = chain.extents.first() else { return Ok(()) };
        let shared = chain.extents.runs().find_map(|run| self.clusters.first_in(run.numbers()));
        match shared {
            Some(_) if self.created.get(&first) == Some(&created) => chain.is_twin = true,
            Some(cluster) => return Err(Cluster(cluster)),
            None => {
                chain.extents.runs().for_each(|run| self.allocated(run));
                if self.twins_are_possible {
                    self.created.insert(first, created);
                }
            }
        }
        Ok(())
    }

    pub fn unloaded(&mut self, chain: &Chain) {
        if !chain.is_twin {
            chain.extents.runs().for_each(|run| self.released(run));
        }
    }

    pub fn has(&self, cluster: Cluster) -> bool {
        self.clusters.first_in(cluster.0..cluster.0.saturating_add(1)).is_some()
    }

    pub fn allocated(&mut self, run: Run) {
        self.clusters.insert(run.numbers());
    }

    pub fn released(&mut self, run: Run) {
        self.clusters.remove(run.numbers());
        self.created.remove(&run.first);
    }

    /// Whether the directory that starts at `first` may be entered through `address`.
    pub fn admits_directory(&mut self, first: Cluster, address: Address) -> bool {
        if *self.directories.entry(first).or_insert(address) == address
            || self.twin_directories.contains(&address)
        {
            return true;
        }
        let believed =
            self.twins_are_possible && self.twin_directories.len() < MAX_TWIN_DIRECTORIES;
        self.twin_directories.extend(believed.then_some(address));
        believed
    }

    /// We have moved or removed the entry that leads to `first`.
    pub fn moved(&mut self, first: Cluster) {
        self.directories.remove(&first);
    }
}
