//! Who has which cluster, and how far a chain gets.
//!
//! A chain is followed only up to the first cluster that has an owner, so a file's clusters are not
//! followed again, however many entries lead to them.

use std::collections::BTreeMap;

use super::items::ItemId;
use crate::cluster::chain::{ChainEnd, FatEntry, Walk};
use crate::cluster::extents::Extents;
use crate::cluster::range_set::RangeSet;
use crate::cluster::run::{Cluster, Run};

/// The first clusters of a file, as far as they exist and have no other owner.
#[derive(Clone)]
pub(crate) struct ChainPart {
    pub extents: Extents,
    pub stop: Stop,
}

/// What comes after a [`ChainPart`].
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Stop {
    /// The FAT ends the chain, or the run has its full length.
    End,
    /// No more clusters were wanted, but the chain goes on to this one.
    More(Cluster),
    /// The last cluster of the part has zeros in the FAT. It stays, since something leads to it.
    NoLink(Cluster),
    Loop(Cluster),
    OutOfRange(Cluster),
    Bad(Cluster),
    Owned(Cluster),
    /// The next cluster is free, and the record is not believed over the table that says so.
    MarkedFree(Cluster),
    /// A directory leads to a cluster that holds no entries.
    OtherData(Cluster),
}

impl Stop {
    /// The cluster that the chain leads to next.
    pub fn next(self) -> Option<Cluster> {
        match self {
            Self::More(next) | Self::MarkedFree(next) | Self::OtherData(next) => Some(next),
            _ => None,
        }
    }
}

impl From<Walk> for ChainPart {
    fn from(Walk { mut extents, end }: Walk) -> Self {
        let stop = match end {
            ChainEnd::Proper => Stop::End,
            ChainEnd::Limit(next) => Stop::More(next),
            ChainEnd::Free(last) => Stop::NoLink(last),
            ChainEnd::Loop(next) => Stop::Loop(next),
            ChainEnd::OutOfRange(next) => Stop::OutOfRange(next),
            ChainEnd::Bad(last) => {
                extents.split_off(extents.len() - 1);
                Stop::Bad(last)
            }
        };
        Self { extents, stop }
    }
}

/// Where the FAT in use leaves the chain that an item keeps.
pub(crate) struct Fork {
    pub id: ItemId,
    pub chain: Extents,
    /// What that FAT has there.
    pub entry: FatEntry,
    /// How many clusters of the chain come after that.
    pub rest: u32,
}

#[derive(Default)]
pub(crate) struct Owners {
    pub clusters: RangeSet,
    /// Each claim with its owner. The volume's own tables and lost chains have none.
    claims: Vec<(Run, Option<ItemId>)>,
    /// How many of them are in order.
    sorted: usize,
}

impl Owners {
    pub fn claim(&mut self, runs: impl IntoIterator<Item = Run>, owner: Option<ItemId>) {
        for run in runs {
            self.clusters.insert(run.numbers());
            self.claims.push((run, owner));
        }
    }

    pub fn has(&self, cluster: Cluster) -> bool {
        self.clusters.contains(cluster.0)
    }

    /// Claims and look-ups can take turns, so the claims are sorted only when many are new.
    pub fn owner(&mut self, cluster: Cluster) -> Option<ItemId> {
        if self.claims.len() - self.sorted > self.claims.len().isqrt() {
            self.claims.sort_by_key(|(run, _)| run.first);
            self.sorted = self.claims.len();
        }
        let (sorted, new) = self.claims.split_at(self.sorted);
        let found = sorted.get(sorted.partition_point(|(run, _)| run.last() < cluster));
        found.into_iter().chain(new).find(|(run, _)| run.numbers().contains(&cluster.0))?.1
    }

    /// Sorts the owned clusters of `set` by their owners.
    pub fn by_owner(&self, set: &RangeSet) -> BTreeMap<Option<ItemId>, RangeSet> {
        let mut sorted = BTreeMap::<_, RangeSet>::new();
        for &(run, owner) in &self.claims {
            set.ranges_in(run.numbers())
                .for_each(|part| sorted.entry(owner).or_default().insert(part));
        }
        sorted
    }
}
