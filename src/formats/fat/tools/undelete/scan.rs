//! Searching all free clusters for directories, whether or not an entry leads to them.
//!
//! A directory's first cluster opens with a `.` that holds that cluster's own number, which other
//! data almost never does, and with a `..` that names its parent. Formatting erases neither.

use std::collections::{BTreeMap, HashMap};

use super::plausibility::is_surely_later_cluster;
use crate::cluster::RangeSet;
use crate::cluster::free_scan::scan_free_clusters;
use crate::driver::Attributes;
use crate::formats::fat::engine::disk::Disk;
use crate::formats::fat::layout::entry::ShortEntry;
use crate::formats::fat::layout::geometry::Geometry;
use crate::formats::fat::layout::records::{Kind, Records};
use crate::jobs::deleted::ScanProgress;

/// The first cluster of a directory.
#[derive(Clone, Copy)]
pub(super) struct FirstCluster {
    pub cluster: u32,
    /// Its `.`, which has the times that its lost entry was made with.
    pub entry: ShortEntry,
    /// The cluster that its `..` names, or `None` if that is the root.
    pub parent: Option<u32>,
}

/// What the free clusters hold of directories.
#[derive(Default)]
pub(super) struct Scan {
    starts: BTreeMap<u32, FirstCluster>,
    /// The other clusters that list files or directories.
    pub later_clusters: RangeSet,
}

impl Scan {
    pub fn run(disk: &Disk, free: &RangeSet, progress: ScanProgress<'_>) -> Self {
        let (geometry, mut scan) = (&disk.geometry, Self::default());
        scan_free_clusters(disk, geometry, free, progress, |cluster, head| {
            if let Some(start) = FirstCluster::recognize(cluster, head, geometry) {
                scan.starts.insert(cluster, start);
            } else if is_surely_later_cluster(head, geometry) {
                scan.later_clusters.insert(cluster..cluster + 1);
            }
        });
        scan
    }

    /// All directories, in groups such that each comes in a later group than its parent. Where
    /// parents form a circle, one of them is taken to have none.
    pub fn by_depth(&self) -> Vec<Vec<FirstCluster>> {
        let mut children = HashMap::<_, Vec<_>>::new();
        for start in self.starts.values() {
            let parent = start.parent.filter(|parent| self.starts.contains_key(parent));
            children.entry(parent).or_default().push(*start);
        }
        let mut left = self.starts.clone();
        let (mut groups, mut group) = (Vec::new(), children.remove(&None).unwrap_or_default());
        loop {
            group.retain(|start| left.remove(&start.cluster).is_some());
            if group.is_empty() {
                let Some((_, in_circle)) = left.pop_first() else { return groups };
                group.push(in_circle);
            }
            let below = group.iter().filter_map(|start| children.remove(&Some(start.cluster)));
            let next = below.flatten().collect();
            groups.push(std::mem::replace(&mut group, next));
        }
    }
}

impl FirstCluster {
    fn recognize(cluster: u32, head: &[u8], geometry: &Geometry) -> Option<Self> {
        let mut records = Records::new(head);
        let mut entry = records.next().filter(|record| record.kind == Kind::Dot)?.entry;
        let parent = records.next().filter(|record| record.kind == Kind::DotDot)?.entry;
        let [own, parent] =
            [entry, parent].map(|it| it.first_cluster(geometry.fat_type).map(|first| first.0));
        entry.set_attributes(Attributes::DIRECTORY);
        entry.size.set(0);
        (own == Some(cluster)).then_some(Self { cluster, entry, parent })
    }
}
