//! The search for deleted sets: in each live directory, then in the deleted ones, and last in those
//! that only a scan has found.

use std::collections::{BinaryHeap, HashMap};

use jiff::Timestamp;
use jiff::tz::TimeZone;

use super::clusters::{Content, Location, Locator};
use super::directories::{DeletedDirectory, DirectoryReader};
use super::plausibility::{holds_slots, plausible_set};
use crate::cluster::free_scan::scan_free_clusters;
use crate::cluster::renames::{CreationTime, Identity, LiveEntries};
use crate::cluster::{Cluster, Extents, RangeSet, Run, has_end_mark, overlapping};
use crate::driver::depth::check_depth;
use crate::error::Result;
use crate::formats::exfat::disk::Disk;
use crate::formats::exfat::layout::entry::{EntryType, FileEntry, StreamEntry};
use crate::formats::exfat::layout::records::{MAX_DIRECTORY_SIZE, Records};
use crate::formats::exfat::layout::set::EntrySet;
use crate::formats::exfat::layout::time::Time;
use crate::formats::exfat::tools::file_tree::{FileTree, Item};
use crate::jobs::ItemId;
use crate::jobs::deleted::{
    ClusterState, Condition, DeletedFiles, FoundItem, NameState, ScanProgress,
};

/// With `scan`, all free clusters are searched for directories too.
pub(crate) fn deleted_files(
    disk: Disk,
    zone: &TimeZone,
    scan: Option<ScanProgress<'_>>,
) -> Result<DeletedFiles> {
    let mut tree = FileTree::read(&disk)?;
    let free = tree.unused_clusters(&disk)?;
    let FileTree { items: live, limit, .. } = tree;
    let scanned = scan.map(|progress| clusters_with_slots(&disk, &free, progress));
    let entries = live.iter().filter_map(|item| item.entries);
    let mut search = Search {
        disk: &disk,
        zone,
        live: LiveEntries::new(entries.map(|(file, stream)| identity(&file, &stream))),
        reader: DirectoryReader::new(&disk, free.clone(), scanned.clone()),
        locator: Locator::new(&disk, free, limit),
        found: Vec::new(),
        unread: BinaryHeap::new(),
        read: HashMap::new(),
    };
    search.read_live_directories(live)?;
    search.read_deleted_directories()?;
    search.read_scanned_directories(&scanned.unwrap_or_default())?;
    search.mark_shared_clusters();

    let Search { found, locator: Locator { free, .. }, .. } = search;
    let (items, locations) = found.into_iter().map(|it| (it.item, it.location)).unzip();
    let content = Box::new(Content { disk, free, locations });
    Ok(DeletedFiles { items, content, caveat: "right, unless it has been written over" })
}

/// A live directory, or a deleted file or directory.
struct Found {
    item: FoundItem,
    location: Location,
    created: CreationTime,
    depth: usize,
}

/// A deleted directory that has yet to be read. Where several lead to one cluster, the fields decide
/// in their order which gets it.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Unread {
    created: CreationTime,
    length: u64,
    id: ItemId,
}

struct Search<'a> {
    disk: &'a Disk,
    zone: &'a TimeZone,
    live: LiveEntries,
    reader: DirectoryReader<'a>,
    locator: Locator<'a>,
    found: Vec<Found>,
    unread: BinaryHeap<Unread>,
    /// When the deleted directory was created that each first cluster has been given to.
    read: HashMap<Cluster, CreationTime>,
}

impl Search<'_> {
    fn read_live_directories(&mut self, live: Vec<Item>) -> Result<()> {
        // Live files are left out of the result, so the directories get new numbers.
        let mut new_ids = HashMap::from([(ItemId::ROOT, ItemId::ROOT)]);
        for (index, item) in live.into_iter().enumerate().filter(|(_, it)| it.is_directory()) {
            let modified = item.entries.map(|(file, _)| file.modified()).unwrap_or_default();
            let id = self.push(new_ids[&item.parent], item.name, modified, 0)?;
            new_ids.insert(ItemId(index), id);
            let clusters = self.disk.present(&item.extents);
            let bytes = self.disk.read_directory(&clusters)?;
            let directory = self.reader.follow(DeletedDirectory { clusters, bytes }, 0)?;
            self.add_sets(id, &directory)?;
        }
        Ok(())
    }

    fn read_deleted_directories(&mut self) -> Result<()> {
        while let Some(Unread { created, length, id }) = self.unread.pop() {
            let Found { item, location, .. } = &mut self.found[id.0];
            let directory = self.reader.read(&location.known, length)?;
            let owner = location.known.first().and_then(|first| self.read.get(&first));
            if let Some(first) = directory.clusters.first() {
                self.read.insert(first, created);
                location.known = directory.clusters.clone();
                let is_whole = self.disk.geometry.bytes_in(location.known.len()) >= length;
                if is_whole || has_end_mark(&directory.bytes) {
                    item.condition.iter_mut().for_each(|it| it.clusters = ClusterState::Free);
                }
                self.add_sets(id, &directory)?;
            } else {
                // Under an earlier name, the same directory is not listed again.
                let lost = |it| Condition { clusters: ClusterState::Reused, ..it };
                item.condition = item.condition.filter(|_| owner != Some(&created)).map(lost);
                location.known = Extents::default();
            }
        }
        Ok(())
    }

    /// Lists the directories that no entry has led to. One has no `..`, so it goes in the root.
    fn read_scanned_directories(&mut self, scanned: &RangeSet) -> Result<()> {
        let (mut tops, mut led_to) = (RangeSet::default(), RangeSet::default());
        for cluster in scanned.ranges_from(0).flatten().map(Cluster) {
            if !self.reader.is_unread(cluster) {
                continue;
            }
            let bytes = self.disk.read_directory(&Extents::from_iter([Run::single(cluster)]))?;
            let sets =
                Records::new(&bytes).filter_map(|it| plausible_set(it.kind, &self.disk.upcase));
            for set in sets.filter(EntrySet::is_directory) {
                let Location { known, .. } = self.locator.locate(&set.stream)?;
                known.runs().for_each(|run| led_to.insert(run.numbers()));
            }
            if !EntryType(bytes[0]).is_secondary() {
                tops.insert(Run::single(cluster).numbers());
            }
        }
        // The clusters that can be the top of a tree go first, so that all below get their names.
        led_to.ranges_from(0).for_each(|clusters| tops.remove(clusters));
        for cluster in tops.ranges_from(0).chain(scanned.ranges_from(0)).flatten() {
            self.add_nameless(Cluster(cluster))?;
            self.read_deleted_directories()?;
        }
        Ok(())
    }

    fn add_nameless(&mut self, cluster: Cluster) -> Result<()> {
        let first = Extents::from_iter([Run::single(cluster)]);
        let directory = self.reader.read(&first, MAX_DIRECTORY_SIZE)?;
        if directory.clusters.is_empty() {
            return Ok(());
        }
        let offset = self.disk.geometry.cluster_offset(cluster);
        let id = self.push(ItemId::ROOT, format!("cluster-{cluster}"), Time::default(), offset)?;
        let (name, clusters) = (NameState::Lost, ClusterState::Free);
        let condition = Condition { name, clusters, is_directory_guessed: true };
        self.found[id.0].item.condition = Some(condition);
        self.add_sets(id, &directory)?;
        self.found[id.0].location.known = directory.clusters;
        // With no name and nothing in it, it is not worth listing.
        if id.0 + 1 == self.found.len() {
            self.found.pop();
        }
        Ok(())
    }

    /// Lists the deleted sets of a directory. In a deleted one, the others count too: some systems
    /// do not mark them when the whole directory goes, and a format never does.
    fn add_sets(&mut self, parent: ItemId, directory: &DeletedDirectory) -> Result<()> {
        let above = self.found[parent.0].item.condition;
        let is_directory_guessed = above.is_some_and(|it| it.is_directory_guessed);
        for record in Records::new(&directory.bytes).filter(|it| above.is_some() || it.is_vacant())
        {
            let Some(set) = plausible_set(record.kind, &self.disk.upcase) else { continue };
            let identity = identity(&set.file, &set.stream);
            if self.live.has(&identity) {
                continue;
            }
            let offset = directory.clusters.slot_offset(&self.disk.geometry, record.slot);
            let id = self.push(parent, set.name(), set.file.modified(), offset)?;
            let (location, created) = (self.locator.locate(&set.stream)?, identity.creation_time());
            let found = &mut self.found[id.0];
            if set.is_directory() && !location.known.is_empty() {
                check_depth(found.depth)?;
                self.unread.push(Unread { created, length: identity.size, id });
            }
            let (name, clusters) = (NameState::Whole, location.state);
            found.item.condition = Some(Condition { name, clusters, is_directory_guessed });
            found.item.is_directory = set.is_directory();
            found.item.size = if set.is_directory() { 0 } else { identity.size };
            (found.location, found.created) = (location, created);
        }
        Ok(())
    }

    /// Adds an item that is, until the caller says more, a live directory.
    fn push(&mut self, parent: ItemId, name: String, time: Time, offset: u64) -> Result<ItemId> {
        self.locator.limit.add(1)?;
        // The time is shown by the reader's clock, whatever the writer's was.
        let instant = Timestamp::try_from(time.to_system_time(self.zone)).unwrap_or_default();
        let zone = TimeZone::fixed(self.zone.to_offset(instant));
        let modified = zone.to_datetime(instant);
        let (is_directory, size, condition) = (true, 0, None);
        self.found.push(Found {
            item: FoundItem { parent, name, is_directory, size, modified, zone, offset, condition },
            location: Location::without_clusters(ClusterState::None),
            created: CreationTime::default(),
            depth: self.found.get(parent.0).map_or(0, |parent| parent.depth + 1),
        });
        Ok(ItemId(self.found.len() - 1))
    }

    /// Marks the files whose free clusters another deleted set leads to as well.
    fn mark_shared_clusters(&mut self) {
        let claims = self.found.iter().enumerate().flat_map(|(index, found)| {
            let identity = (found.item.size, found.created, found.item.modified);
            found.location.known.runs().map(move |run| (run.numbers(), identity, ItemId(index)))
        });
        for id in overlapping(claims) {
            let item = &mut self.found[id.0].item;
            if let Some(condition) = &mut item.condition
                && condition.clusters == ClusterState::Free
                && !item.is_directory
            {
                condition.clusters = ClusterState::Shared;
            }
        }
    }
}

/// The free clusters whose first sector looks like a part of a directory that is not empty.
fn clusters_with_slots(disk: &Disk, free: &RangeSet, progress: ScanProgress<'_>) -> RangeSet {
    let mut found = RangeSet::default();
    scan_free_clusters(disk, &disk.geometry, free, progress, |cluster, head| {
        if EntryType(head[0]) != EntryType::END && holds_slots(head) {
            found.insert(cluster..cluster + 1);
        }
    });
    found
}

fn identity(file: &FileEntry, stream: &StreamEntry) -> Identity {
    let allocation = stream.allocation();
    Identity {
        first_cluster: (allocation.length > 0).then_some(allocation.first),
        size: allocation.length,
        is_directory: file.is_directory(),
        created: file.created().stamp,
        modified: file.modified().stamp,
    }
}
