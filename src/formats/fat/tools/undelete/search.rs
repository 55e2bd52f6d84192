//! The search for deleted entries: in each live directory, then in the deleted ones, and last in
//! those that only a scan has found.
//!
//! Of a deleted directory only the first cluster is known. If that is full, the rest is sought among
//! the free clusters after those of its last file, where a driver would have put it. No cluster is
//! given to two directories, so the search ends on any volume.

use std::collections::binary_heap::PeekMut;
use std::collections::{BinaryHeap, HashMap};

use super::clusters::{ClusterUse, creation_time, identity};
use super::names::{has_long_name, restore};
use super::plausibility::{is_later_cluster, is_plausible};
use super::scan::{FirstCluster, Scan};
use crate::cluster::renames::{CreationTime, LiveEntries};
use crate::cluster::{Cluster, Extents, RangeSet, Run, SLOT_SIZE, Slot, has_end_mark};
use crate::device::SECTOR_SIZE;
use crate::driver::depth::check_depth;
use crate::error::Result;
use crate::formats::fat::engine::disk::Disk;
use crate::formats::fat::engine::names::NameRules;
use crate::formats::fat::layout::entry::ShortEntry;
use crate::formats::fat::layout::geometry::Geometry;
use crate::formats::fat::layout::long_name::{LongSlot, MAX_SLOTS};
use crate::formats::fat::layout::records::{Kind, MAX_READABLE_SLOTS, Record, Records};
use crate::formats::fat::tools::file_tree::{FileTree, Item, Place, root_entry, slot_offset};
use crate::jobs::ItemId;
use crate::jobs::deleted::{ClusterState, Condition, NameState};

/// How many free clusters are looked at for the next cluster of a directory. Once all directories
/// together have used up the total, each gets only the smallest number.
const LEAST_PROBES: usize = 64;
const MOST_PROBES: usize = 1 << 15;
const TOTAL_PROBES: usize = 1 << 20;

/// The tree of a volume, to which the search adds what has been deleted.
pub(super) struct Found<'a> {
    pub disk: &'a Disk,
    pub names: &'a NameRules,
    pub tree: FileTree,
    /// How much is left of each deleted item.
    pub conditions: HashMap<ItemId, Condition>,
    pub usage: ClusterUse,
}

/// A deleted directory whose first cluster still opens with its `.`. Where several lead to one
/// cluster, the fields decide in their order which gets it.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Unread {
    /// Whether `..` agrees. If not, it has probably been moved.
    dot_dot_matches: bool,
    created: CreationTime,
    id: ItemId,
}

/// What shows that a cluster of slots continues a directory.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Evidence {
    None,
    /// A long name seems to span the two, which one in 256 does by chance.
    Checksum,
    /// A subdirectory's `..` says so, or it goes on right where the directory left off.
    Strong,
}

/// A deleted directory whose clusters so far are full. The fields decide in their order which
/// of these searches first.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Unfinished {
    /// This is lowered when a search finds nothing, which lets all other directories go first.
    wanted: Evidence,
    /// The end of its last file. The higher this is, the nearer it is to what it finds.
    search_from: u32,
    id: ItemId,
    /// The long-name slots at its end, whose short entry is in the next cluster.
    trailing: Vec<u8>,
}

struct Search<'a, 'b> {
    found: &'a mut Found<'b>,
    geometry: Geometry,
    live: LiveEntries,
    unread: BinaryHeap<Unread>,
    unfinished: BinaryHeap<Unfinished>,
    /// The directory, live or deleted, that each first cluster has been given to.
    read: HashMap<u32, ItemId>,
    /// The free clusters that may yet be a later cluster of a directory.
    candidates: RangeSet,
    probes: usize,
}

pub(super) fn run(found: &mut Found<'_>, scan: &Scan) -> Result<()> {
    let disk = found.disk;
    let entries = found.tree.items.iter().skip(1).map(|item| &item.entry);
    let live = LiveEntries::new(entries.map(|entry| identity(entry, disk.geometry.fat_type)));
    let mut search = Search {
        geometry: disk.geometry,
        live,
        probes: 0,
        unread: BinaryHeap::new(),
        unfinished: BinaryHeap::new(),
        read: HashMap::new(),
        candidates: found.usage.free.clone(),
        found,
    };
    for id in (0..search.found.tree.items.len()).map(ItemId) {
        let item = search.found.tree.item(id);
        if item.entry.is_directory() && !item.extents.is_empty() {
            search.read.insert(search.found.usage.assumed_run(&item.entry).start, id);
        }
        let bytes = search.found.tree.read_directory(disk, id)?;
        for record in Records::new(&bytes).filter(|record| record.kind == Kind::Deleted) {
            search.add(id, &record, record.slot, false)?;
        }
    }
    // Guesses come last, so that none takes a cluster that is proven to be another directory's.
    search.read_directories(Evidence::Checksum)?;
    for group in scan.by_depth() {
        group.iter().try_for_each(|start| search.add_orphan(start))?;
        search.read_directories(Evidence::Checksum)?;
    }
    search.read_directories(Evidence::None)?;
    for cluster in scan.later_clusters.ranges_from(0).flatten() {
        search.add_unattached_cluster(cluster)?;
        search.read_directories(Evidence::Checksum)?;
    }
    Ok(())
}

impl Search<'_, '_> {
    /// Reads the deleted directories, as far as their clusters have at least this evidence.
    fn read_directories(&mut self, least: Evidence) -> Result<()> {
        loop {
            if let Some(directory) = self.unread.pop() {
                self.read_first_cluster(directory.id)?;
            } else if let Some(next) =
                self.unfinished.peek_mut().filter(|it| it.wanted >= least).map(PeekMut::pop)
            {
                self.find_next_cluster(next)?;
            } else {
                return Ok(());
            }
        }
    }

    /// Lists a directory unless an entry has led to it: in its parent, or else in the root.
    fn add_orphan(&mut self, start: &FirstCluster) -> Result<()> {
        if self.read.contains_key(&start.cluster) {
            return Ok(());
        }
        let parent = start.parent.map_or(Some(ItemId::ROOT), |it| self.read.get(&it).copied());
        let id = self.add_nameless(parent, start.cluster, start.entry)?;
        self.read_first_cluster(id)
    }

    /// Lists a later cluster that no directory has taken, as a directory of its own.
    fn add_unattached_cluster(&mut self, cluster: u32) -> Result<()> {
        if self.candidates.first_in(cluster..cluster + 1).is_none() {
            return Ok(());
        }
        let mut entry = root_entry(&self.geometry);
        entry.set_first_cluster(self.geometry.fat_type, Some(Cluster(cluster)));
        let id = self.add_nameless(None, cluster, entry)?;
        self.add_cluster(id, cluster, Vec::new(), true)
    }

    fn add_nameless(
        &mut self,
        parent: Option<ItemId>,
        cluster: u32,
        entry: ShortEntry,
    ) -> Result<ItemId> {
        let offset = self.geometry.cluster_offset(Cluster(cluster));
        let place = Place { parent: parent.unwrap_or(ItemId::ROOT), slot: Slot(0), offset };
        // A parent that is the younger of the two may only have taken the real parent's cluster.
        let is_directory_guessed = parent.is_none_or(|it| {
            creation_time(&self.found.tree.item(it).entry) > creation_time(&entry)
        });
        let condition =
            Condition { name: NameState::Lost, clusters: ClusterState::Free, is_directory_guessed };
        self.push(place, format!("cluster-{cluster}"), entry, condition)
    }

    /// Adds an item to the tree. In a directory whose place is a guess, so is its own.
    fn push(
        &mut self,
        place: Place,
        name: String,
        entry: ShortEntry,
        mut condition: Condition,
    ) -> Result<ItemId> {
        let (id, depth) =
            (ItemId(self.found.tree.items.len()), self.found.tree.item(place.parent).depth + 1);
        if entry.is_directory() && condition.clusters == ClusterState::Free {
            check_depth(depth as usize)?;
        }
        condition.is_directory_guessed |=
            self.found.conditions.get(&place.parent).is_some_and(|it| it.is_directory_guessed);
        let (place, extents) = (Some(place), Extents::default());
        self.found.tree.items.push(Item { place, name, entry, extents, is_damaged: false, depth });
        self.found.conditions.insert(id, condition);
        Ok(id)
    }

    /// Lists a record, unless it never was a file or its file lives on under another name.
    fn add(
        &mut self,
        parent: ItemId,
        record: &Record<'_>,
        slot: Slot,
        is_guess: bool,
    ) -> Result<()> {
        let mut entry = record.entry;
        // As for a live directory, the size field means nothing.
        if entry.is_directory() {
            entry.size.set(0);
        }
        if self.live.has(&identity(&entry, self.geometry.fat_type))
            || !is_plausible(record, &self.geometry)
        {
            return Ok(());
        }
        let offset = slot_offset(self.found.disk, &self.found.tree.item(parent).extents, slot);
        let (name, name_state) = restore(record, self.found.names);
        let dot_dot_matches = self.dot_dot_matches(&entry, parent)?;
        let clusters = match dot_dot_matches {
            None if entry.is_directory() => ClusterState::Reused,
            _ => self.found.usage.state(&entry),
        };
        let condition = Condition { name: name_state, clusters, is_directory_guessed: is_guess };
        let id = self.push(Place { parent, slot, offset }, name, entry, condition)?;
        self.unread.extend(dot_dot_matches.map(|dot_dot_matches| Unread {
            dot_dot_matches,
            created: creation_time(&entry),
            id,
        }));
        Ok(())
    }

    /// Whether the `..` of a deleted directory leads to `parent`. `None` if its first cluster is
    /// taken, or no longer opens with its `.`.
    fn dot_dot_matches(&self, entry: &ShortEntry, parent: ItemId) -> Result<Option<bool>> {
        let usage = &self.found.usage;
        if !entry.is_directory() || usage.state(entry) != ClusterState::Free {
            return Ok(None);
        }
        let [first, of_parent] =
            [entry, &self.found.tree.item(parent).entry].map(|it| usage.assumed_run(it).start);
        let head = self.read_cluster(first, SECTOR_SIZE)?;
        let target = |kind| {
            let record = Records::new(&head).find(|record| record.kind == kind)?;
            Some(usage.assumed_run(&record.entry).start)
        };
        let is_parent = |cluster| cluster == of_parent || (parent == ItemId::ROOT && cluster == 0);
        Ok((target(Kind::Dot) == Some(first)).then(|| target(Kind::DotDot).is_some_and(is_parent)))
    }

    /// What ties the `cluster` that starts with `head` to the directory.
    fn evidence(&self, directory: &Unfinished, cluster: u32, head: &[u8]) -> Result<Evidence> {
        let records = Records::new(head).filter(|record| record.kind != Kind::Orphans);
        let entries: Vec<_> = records.map(|record| record.entry).collect();
        let mut matches = Vec::new();
        for entry in &entries {
            matches.extend(self.dot_dot_matches(entry, directory.id)?);
        }
        let first = entries.iter().find_map(|entry| entry.first_cluster(self.geometry.fat_type));
        let shares_a_name = !directory.trailing.is_empty();
        Ok(match first {
            _ if matches.contains(&true) => Evidence::Strong,
            _ if !matches.is_empty() => Evidence::None,
            // The cluster itself may lie between the two files.
            Some(first) if first.0.abs_diff(directory.search_from) <= 1 => Evidence::Strong,
            _ if shares_a_name && cluster == self.adjacent(directory.id) => Evidence::Strong,
            _ if shares_a_name => Evidence::Checksum,
            _ => Evidence::None,
        })
    }

    /// The cluster after a directory's last.
    fn adjacent(&self, id: ItemId) -> u32 {
        self.found.tree.item(id).extents.last().map_or(0, |last| last.0 + 1)
    }

    fn read_first_cluster(&mut self, id: ItemId) -> Result<()> {
        let entry = self.found.tree.item(id).entry;
        let first = self.found.usage.assumed_run(&entry).start;
        let owner = *self.read.entry(first).or_insert(id);
        if owner == id {
            return self.add_cluster(id, first, Vec::new(), false);
        }
        // Under an earlier name the same directory is not listed again.
        let is_renamed = creation_time(&self.found.tree.item(owner).entry) == creation_time(&entry);
        if let Some(condition) = self.found.conditions.remove(&id).filter(|_| !is_renamed) {
            self.found
                .conditions
                .insert(id, Condition { clusters: ClusterState::Reused, ..condition });
        }
        Ok(())
    }

    fn find_next_cluster(&mut self, directory: Unfinished) -> Result<()> {
        let Unfinished { wanted, search_from, id, .. } = directory;
        let adjacent = self.adjacent(id);
        let adjacent = self.candidates.first_in(adjacent..adjacent + 1);
        let allowance = TOTAL_PROBES.saturating_sub(self.probes).clamp(LEAST_PROBES, MOST_PROBES);
        let later = self.candidates.ranges_from(search_from).flatten().take(allowance);
        let mut rejected = Vec::new();
        let mut chosen = None;
        for cluster in adjacent.into_iter().chain(later) {
            self.probes += 1;
            let head = self.read_cluster(cluster, SECTOR_SIZE)?;
            if !is_later_cluster(&head, &self.geometry) {
                rejected.push(cluster);
            } else if continues(&directory.trailing, &head)
                && self.evidence(&directory, cluster, &head)? >= wanted
            {
                chosen = Some(cluster);
                break;
            }
        }
        rejected.into_iter().for_each(|cluster| self.candidates.remove(cluster..cluster + 1));
        let wanted = match (chosen, wanted) {
            (Some(cluster), _) => {
                return self.add_cluster(id, cluster, directory.trailing, wanted == Evidence::None);
            }
            (None, Evidence::Strong) => Evidence::Checksum,
            (None, Evidence::Checksum) => Evidence::None,
            (None, Evidence::None) => return Ok(()),
        };
        self.unfinished.push(Unfinished { wanted, ..directory });
        Ok(())
    }

    /// Adds a cluster to a deleted directory, and lists the entries in it. Not all need be marked:
    /// some systems do not trouble to when the whole directory goes.
    fn add_cluster(
        &mut self,
        id: ItemId,
        cluster: u32,
        mut bytes: Vec<u8>,
        is_guess: bool,
    ) -> Result<()> {
        self.candidates.remove(cluster..cluster + 1);
        let extents = &mut self.found.tree.items[id.0].extents;
        let slots_before = extents.len() * self.geometry.slots_per_cluster();
        let first_slot = slots_before - (bytes.len() / SLOT_SIZE) as u32;
        extents.push(Run::single(Cluster(cluster)));
        bytes.extend(self.read_cluster(cluster, self.geometry.cluster_size as usize)?);

        let (mut search_from, mut trailing) = (cluster + 1, &[][..]);
        for record in Records::new(&bytes) {
            trailing = if record.kind == Kind::Orphans { record.bytes } else { &[] };
            if matches!(record.kind, Kind::Named | Kind::Deleted) {
                self.add(id, &record, Slot(first_slot + record.slot.0), is_guess)?;
                let run = self.found.usage.assumed_run(&record.entry);
                if !run.is_empty()
                    && self.geometry.has_cluster(Cluster(run.end - 1))
                    && is_plausible(&record, &self.geometry)
                {
                    search_from = run.end;
                }
            }
        }
        if !has_end_mark(&bytes) && slots_before < MAX_READABLE_SLOTS {
            let trailing = trailing[trailing.len().saturating_sub(MAX_SLOTS)..].concat();
            self.unfinished.push(Unfinished {
                wanted: Evidence::Strong,
                search_from,
                id,
                trailing,
            });
        }
        Ok(())
    }

    fn read_cluster(&self, cluster: u32, length: usize) -> Result<Vec<u8>> {
        let mut bytes = vec![0; length];
        self.found.disk.read(&mut bytes, self.geometry.cluster_offset(Cluster(cluster)))?;
        Ok(bytes)
    }
}

/// Whether the slots in `head` can follow the `trailing` ones: the name must go on, or its entry come.
fn continues(trailing: &[u8], head: &[u8]) -> bool {
    let Some(before) = trailing.last_chunk().and_then(LongSlot::recognize) else { return true };
    match head.first_chunk().and_then(LongSlot::recognize) {
        Some(after) => after.checksum == before.checksum,
        None => {
            let joined = [trailing, head].concat();
            let record = Records::new(&joined).next();
            record.is_some_and(|record| has_long_name(&record))
        }
    }
}
