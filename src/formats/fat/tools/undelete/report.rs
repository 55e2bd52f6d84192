//! Running the search for deleted files, and handing over what it found in no format's terms.

use jiff::tz::TimeZone;

use super::clusters::{ClusterUse, creation_time};
use super::scan::Scan;
use super::search::{self, Found};
use crate::cluster::overlapping;
use crate::device::Storage;
use crate::driver::Piece;
use crate::error::Result;
use crate::formats::fat::engine::disk::Disk;
use crate::formats::fat::engine::names::NameRules;
use crate::formats::fat::layout::entry::ShortEntry;
use crate::formats::fat::tools::file_tree::{FileTree, Item};
use crate::jobs::deleted::{ClusterState, DeletedContent, DeletedFiles, FoundItem, ScanProgress};
use crate::jobs::{ItemId, TreeItem};

/// With `scan`, all free clusters are searched for directories too.
pub(crate) fn deleted_files(
    disk: Disk,
    names: &NameRules,
    zone: &TimeZone,
    scan: Option<ScanProgress<'_>>,
) -> Result<DeletedFiles> {
    let tree = FileTree::read(&disk, names)?;
    let usage = ClusterUse::new(&disk, &tree);
    let scan = scan.map(|progress| Scan::run(&disk, &usage.free, progress));
    let mut found = Found { disk: &disk, names, tree, conditions: Default::default(), usage };
    search::run(&mut found, &scan.unwrap_or_default())?;
    mark_shared_clusters(&mut found);

    let Found { tree, conditions, usage, .. } = found;
    let entries = tree.items.iter().map(|item| item.entry).collect();
    let describe = |(index, item): (usize, Item)| FoundItem {
        parent: item.parent(),
        is_directory: item.entry.is_directory(),
        size: item.entry.size.get().into(),
        modified: item.entry.modified().to_civil(),
        zone: zone.clone(),
        offset: item.place.map_or(0, |place| place.offset),
        condition: conditions.get(&ItemId(index)).copied(),
        name: item.name,
    };
    Ok(DeletedFiles {
        items: tree.items.into_iter().enumerate().map(describe).collect(),
        content: Box::new(GuessedContent { disk, usage, entries }),
        caveat: "right, unless it was fragmented or has been written over",
    })
}

/// Marks the files whose free clusters another deleted entry leads to as well.
fn mark_shared_clusters(found: &mut Found<'_>) {
    let mut claims = Vec::new();
    for (&id, condition) in &found.conditions {
        let Item { entry, extents, .. } = found.tree.item(id);
        let (run, modified) = (found.usage.assumed_run(entry), entry.modified());
        let identity = (entry.size.get(), creation_time(entry), modified.date, modified.time);
        // A size that the volume cannot hold is wrong, and casts no doubt on other files.
        if run.end - run.start > found.disk.geometry.cluster_count {
            continue;
        }
        let free = found.usage.free.ranges_from(run.start).next();
        let start = free.map(|free| free.start..free.end.min(run.end));
        let start = start.filter(|it| !it.is_empty() && condition.clusters != ClusterState::Reused);
        let runs = extents.runs().skip(1).map(|run| run.numbers()).chain(start);
        claims.extend(runs.map(|run| (run, identity, id)));
    }
    for id in overlapping(claims) {
        if let Some(condition) = found.conditions.get_mut(&id)
            && condition.clusters == ClusterState::Free
            && !found.tree.item(id).entry.is_directory()
        {
            condition.clusters = ClusterState::Shared;
        }
    }
}

struct GuessedContent {
    disk: Disk,
    usage: ClusterUse,
    /// The entry of each item.
    entries: Vec<ShortEntry>,
}

impl DeletedContent for GuessedContent {
    fn storage(&self) -> &Storage {
        &self.disk
    }

    fn pieces(&self, file: ItemId) -> Box<dyn Iterator<Item = Result<Piece>> + '_> {
        Box::new(self.usage.pieces(&self.entries[file.0]).into_iter().map(Ok))
    }
}
