//! One copy of the FAT in memory, and who owns which cluster.
//!
//! Both are kept as runs, so their size follows the volume's content. A trail stops at the first
//! cluster that has an owner, so no cluster is followed twice, however many entries lead to it.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::ops::Range;

use super::survey::ItemId;
use crate::error::Result;
use crate::fat::disk::Disk;
use crate::fat::extents::Extents;
use crate::fat::range_set::RangeSet;
use crate::fat::table::{self, ChainEnd, Walk};
use crate::layout::geometry::Geometry;
use crate::layout::table::{Cluster, FatEntry, Run};

pub(super) struct Clusters {
    geometry: Geometry,
    /// The clusters that are not free, in order. Each leads to the next of its run, and the last
    /// has the entry given.
    runs: Vec<(Run, FatEntry)>,
    /// The run of the last look-up, which is mostly that of the next.
    recent: Cell<usize>,
    /// From the start of each claimed run to its end and its owner.
    owners: BTreeMap<u32, (u32, ItemId)>,
    pub free: u32,
    pub bad: u32,
}

/// The clusters of a chain that are in use and have no owner yet.
pub(super) struct Trail {
    pub extents: Extents,
    pub stop: Stop,
}

/// What comes after a [`Trail`]. A cluster that is named here is not a part of it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Stop {
    End,
    More(Cluster),
    Owned(Cluster, ItemId),
    Broken(ChainEnd),
    /// A directory's chain leads to a cluster with other content.
    Foreign(Cluster),
    /// The chain leaves the part of the volume that the device or the FAT covers.
    OutOfReach(Cluster),
}

impl Clusters {
    pub fn read(disk: &Disk, copy: u8) -> Result<Self> {
        let (mut runs, mut free, mut bad) = (Vec::<(Run, FatEntry)>::new(), 0, 0);
        table::scan(disk, copy, |run, entry| match (runs.last_mut(), entry) {
            (_, FatEntry::Free) => free += run.count,
            (_, FatEntry::Bad) => {
                bad += 1;
                runs.push((run, entry));
            }
            (Some((before, last)), _)
                if *last == FatEntry::Next(run.first) && before.numbers().end == run.first.0 =>
            {
                (before.count, *last) = (before.count + 1, entry);
            }
            _ => runs.push((run, entry)),
        })?;
        let (recent, owners) = Default::default();
        Ok(Self { geometry: disk.geometry, runs, recent, owners, free, bad })
    }

    pub fn in_use(&self) -> u32 {
        self.geometry.cluster_count - self.free - self.bad
    }

    pub fn entry(&self, cluster: Cluster) -> FatEntry {
        let holding = |index: usize| {
            self.runs.get(index).filter(|(run, _)| run.numbers().contains(&cluster.0))
        };
        let found = holding(self.recent.get()).or_else(|| {
            self.recent.set(self.runs.partition_point(|(run, _)| run.last() < cluster));
            holding(self.recent.get())
        });
        match found {
            None => FatEntry::Free,
            Some(&(run, last)) if cluster == run.last() => last,
            Some(_) => FatEntry::Next(Cluster(cluster.0 + 1)),
        }
    }

    /// The runs that are in use, each with the entry of its last cluster.
    pub fn runs(&self) -> impl Iterator<Item = (Run, FatEntry)> {
        self.runs.iter().copied().filter(|&(_, last)| last != FatEntry::Bad)
    }

    pub fn claim(&mut self, runs: impl IntoIterator<Item = Run>, owner: ItemId) {
        for run in runs {
            self.owners.insert(run.first.0, (run.numbers().end, owner));
        }
    }

    pub fn owner(&self, cluster: Cluster) -> Option<ItemId> {
        let (_, &(end, owner)) = self.owners.range(..=cluster.0).next_back()?;
        (cluster.0 < end).then_some(owner)
    }

    /// The clusters that are in use and have no owner.
    pub fn unowned(&self) -> RangeSet {
        let mut unowned = RangeSet::default();
        let mut owned = self.owners.iter().map(|(&start, &(end, _))| start..end).peekable();
        for (run, _) in self.runs() {
            let Range { mut start, end } = run.numbers();
            while let Some(taken) = owned.peek().filter(|taken| taken.start < end) {
                unowned.insert(start..taken.start);
                start = start.max(taken.end);
                if taken.end > end {
                    break;
                }
                owned.next();
            }
            unowned.insert(start..end);
        }
        unowned
    }

    /// Follows a chain for at most `limit` clusters, whoever owns them.
    pub fn walk(&self, first: Cluster, limit: u32) -> Result<Trail> {
        let walk = table::walk(&self.geometry, first, limit, |cluster| Ok(self.entry(cluster)))?;
        Ok(self.trail_of(walk))
    }

    /// Follows a chain for at most `limit` clusters, and not into any that has an owner.
    pub fn follow(&self, first: Cluster, limit: u32) -> Result<Trail> {
        let (mut unowned, mut junction) = (0..0, None);
        let walk = table::walk(&self.geometry, first, limit, |cluster| {
            if !unowned.contains(&cluster.0) {
                if let Some(owner) = self.owner(cluster) {
                    junction = Some(Stop::Owned(cluster, owner));
                    return Ok(FatEntry::Free);
                }
                let next_owned = self.owners.range(cluster.0..).next();
                unowned = cluster.0..next_owned.map_or(u32::MAX, |(&start, _)| start);
            }
            Ok(self.entry(cluster))
        })?;
        let trail = self.trail_of(walk);
        Ok(Trail { stop: junction.unwrap_or(trail.stop), ..trail })
    }

    fn trail_of(&self, Walk { mut extents, end }: Walk) -> Trail {
        let without_entry = self.geometry.clusters().end..=self.geometry.declared_clusters + 1;
        let stop = match end {
            ChainEnd::Proper => Stop::End,
            ChainEnd::Limit(next) => Stop::More(next),
            ChainEnd::OutOfRange(next) if without_entry.contains(&next.0) => Stop::OutOfReach(next),
            ChainEnd::OutOfRange(_) | ChainEnd::Loop(_) => Stop::Broken(end),
            ChainEnd::Free(_) | ChainEnd::Bad(_) => {
                extents.split_off(extents.len() - 1);
                Stop::Broken(end)
            }
        };
        Trail { extents, stop }
    }
}
