//! Reading the deleted and lost directories of one layout.
//!
//! Often only a directory's first cluster is known. If that is full, the rest is sought among the
//! clusters after those of its last file, where a driver would have put it.

use std::collections::binary_heap::PeekMut;
use std::collections::{BinaryHeap, HashMap};
use std::ops::Range;

use super::area::{Area, Carry};
use super::dialect::{Dialect, Entry, Evidence, Present, Role, Table};
use super::items::{Item, Standing};
use super::layouts::cluster_at;
use super::live::{Live, LiveTree};
use super::renames::{CreationTime, Identity};
use super::tables::Tables;
use super::traces::Traces;
use crate::cluster::chain::FatEntry;
use crate::cluster::heap::Heap;
use crate::cluster::range_set::RangeSet;
use crate::cluster::run::{Cluster, Run};
use crate::driver::depth::check_depth;
use crate::error::Result;
use crate::jobs::ItemId;
use crate::jobs::deleted::ClusterState;

/// How many clusters are looked at for the next one of a directory. Once the area's probes are used
/// up, each directory gets only the smallest number.
const LEAST_PROBES: usize = 16;
const MOST_PROBES: usize = 1 << 15;
/// This is enough for the rest of a record with the longest name.
pub(super) const HEAD_SIZE: u32 = 1024;
/// A FAT has two copies, and an earlier one may lie between them and the heap.
const MOST_TABLES: usize = 3;
/// The clusters that the lower half of a number can name.
pub(super) const LOWER_HALF: u32 = 1 << 16;

/// What is found in one layout.
pub(super) struct Volume<'a, D> {
    pub dialect: D,
    pub area: &'a Area<'a>,
    pub traces: &'a Traces,
    pub heap: Heap,
    pub tables: Tables,
    pub live: Live,
    pub items: Vec<Item>,
    /// The directory that each cluster has been given to.
    pub owners: HashMap<u32, ItemId>,
    /// The clusters that may be given to a directory with no evidence, if not all may.
    pub guessable: Option<RangeSet>,
    /// The records that no cluster was found to finish, and the slots that nothing ran into.
    pub loose_tails: Vec<Carry>,
    pub loose_heads: Vec<(u64, ItemId, Standing)>,
    /// The clusters that may yet be a later one of a directory.
    candidates: RangeSet,
    unread: BinaryHeap<Unread>,
    unfinished: BinaryHeap<Unfinished>,
}

/// A directory that has yet to be read. Where several lead to one cluster, the fields decide in
/// their order which gets it.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Unread {
    is_in_use: bool,
    /// Whether `..` agrees. If not, it has probably been moved.
    is_at_home: bool,
    created: CreationTime,
    length: u64,
    id: ItemId,
}

/// A directory whose clusters so far are full. The fields decide in their order which of these
/// searches first.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Unfinished {
    /// This is lowered when a search finds nothing, which lets all other directories go first.
    wanted: Evidence,
    /// The end of its last file. The higher this is, the nearer it is to what it finds.
    search_from: u32,
    id: ItemId,
    carry: Carry,
}

impl<'a, D: Dialect> Volume<'a, D> {
    /// An earlier volume, with the tables that the scan has found nearest before its heap.
    pub fn earlier(dialect: D, area: &'a Area<'a>, traces: &'a Traces, heap: Heap) -> Self {
        let before = traces.tables.range(..Table { offset: heap.data_offset, bits: 0 });
        let tables = Tables::new(area, heap, before.rev().take(MOST_TABLES).copied());
        let mut candidates = RangeSet::default();
        for span in &traces.stretches {
            let clusters = [span.start, span.end - 1].map(|offset| cluster_at(&heap, offset));
            if let [Some(first), Some(last)] = clusters {
                let is_midway = heap.cluster_offset(first) < span.start;
                candidates.insert(first.0 + u32::from(is_midway)..last.0 + 1);
            }
        }
        let (live, owners, unread, unfinished) = Default::default();
        let (items, guessable) = (vec![Item::root(None)], Some(RangeSet::default()));
        Self {
            dialect,
            area,
            traces,
            heap,
            tables,
            live,
            items,
            owners,
            guessable,
            loose_tails: Vec::new(),
            loose_heads: Vec::new(),
            candidates,
            unread,
            unfinished,
        }
    }

    /// The present volume, with the deleted entries of its live directories.
    pub fn present(
        dialect: D,
        area: &'a Area<'a>,
        (traces, has_scanned): (&'a Traces, bool),
        present: Present,
    ) -> Result<Self> {
        let heap = present.heap;
        let tables = Tables::new(area, heap, present.tables.iter().copied());
        let LiveTree { live, items, deleted, unfinished } =
            LiveTree::read(&dialect, area, present, &tables)?;
        let mut volume = Self { tables, live, items, ..Self::earlier(dialect, area, traces, heap) };
        if !has_scanned {
            volume.candidates.insert(heap.clusters_within(area.size()));
            volume.guessable = None;
        }
        volume.candidates = volume.candidates.without(&volume.live.owned);
        for (index, item) in volume.items.iter().enumerate() {
            let clusters = item.extents.runs().flat_map(Run::numbers);
            volume.owners.extend(clusters.map(|cluster| (cluster, ItemId(index))));
        }
        for (parent, entry) in deleted {
            volume.add(parent, entry, Standing::default())?;
        }
        // exfat-fuse shortens a directory as it empties.
        for (id, carry) in unfinished.into_iter().filter(|_| !D::HAS_DOTS) {
            let search_from = volume.after_last(id);
            volume.unfinished.push(Unfinished { wanted: Evidence::Strong, search_from, id, carry });
        }
        Ok(volume)
    }

    /// Reads the directories that entries lead to, as far as their clusters have this evidence.
    pub fn read_directories(&mut self, least: Evidence) -> Result<()> {
        while self.area.room_left.get() > 0 {
            if let Some(directory) = self.unread.pop() {
                self.read_first_cluster(directory.id)?;
            } else if let Some(next) =
                self.unfinished.peek_mut().filter(|it| it.wanted >= least).map(PeekMut::pop)
            {
                self.find_next_cluster(next)?;
            } else {
                break;
            }
        }
        Ok(())
    }

    /// Whether no boot sector describes it, so that its length is not known.
    pub fn is_earlier(&self) -> bool {
        self.heap.cluster_count == D::MAX_CLUSTERS
    }

    /// The clusters that an entry may have started at.
    pub fn possible_starts(&self, entry: &Entry) -> impl Iterator<Item = Cluster> + use<D> {
        let Identity { first_cluster, size, is_directory, .. } = entry.identity;
        let first = first_cluster.map_or(0, |cluster| cluster.0);
        let is_open = self.dialect.may_lose_upper_half()
            && entry.role == Role::Deleted
            && first < LOWER_HALF
            && (size > 0 || is_directory);
        // The image of a present volume may have been cut short.
        let end = match self.is_earlier() {
            true => self.heap.clusters_within(self.area.size()).end,
            false => self.heap.clusters().end,
        };
        let others = first.saturating_add(LOWER_HALF)..if is_open { end } else { 0 };
        [first].into_iter().chain(others.step_by(LOWER_HALF as usize)).map(Cluster)
    }

    /// Lists an entry, unless it never was a file or its file lives on under another name.
    pub fn add(&mut self, parent: ItemId, mut entry: Entry, mut standing: Standing) -> Result<()> {
        let at = |first| Identity { first_cluster: Some(first), ..entry.identity };
        if !entry.is_plausible
            || entry.role == Role::System
            || self.live.entries.has(&entry.identity)
            || self.possible_starts(&entry).skip(1).any(|it| self.live.entries.has(&at(it)))
        {
            return Ok(());
        }
        standing.is_deleted |= entry.role == Role::Deleted;
        if !entry.identity.is_directory {
            return self.push(parent, entry, standing, ClusterState::None).map(drop);
        }
        let Some((first, is_at_home)) = self.directory_start(&entry, parent) else {
            return self.push(parent, entry, standing, ClusterState::Reused).map(drop);
        };
        entry.identity.first_cluster = Some(first);
        let (created, length) = (entry.identity.creation_time(), entry.identity.size);
        let id = self.push(parent, entry, standing, ClusterState::Free)?;
        self.unread.push(Unread {
            is_in_use: !standing.is_deleted,
            is_at_home,
            created,
            length,
            id,
        });
        Ok(())
    }

    pub fn push(
        &mut self,
        parent: ItemId,
        entry: Entry,
        standing: Standing,
        state: ClusterState,
    ) -> Result<ItemId> {
        let depth = self.items[parent.0].depth + 1;
        if state == ClusterState::Free {
            check_depth(depth.into())?;
        }
        self.area.room_left.update(|left| left.saturating_sub(Item::COST + entry.name.len()));
        self.items.push(Item { state: Some(state), standing, ..Item::live(entry, parent, depth) });
        Ok(ItemId(self.items.len() - 1))
    }

    /// The cluster where a directory still starts, and whether its `..` leads to `parent`.
    fn directory_start(&self, entry: &Entry, parent: ItemId) -> Option<(Cluster, bool)> {
        let starts = self.possible_starts(entry).enumerate();
        let starts = starts.take_while(|&(index, _)| index == 0 || self.area.may_probe());
        let is_free = |it: &Cluster| self.heap.has_cluster(*it) && !self.live.owned.contains(it.0);
        let found = starts.map(|(_, first)| first).filter(is_free).filter_map(|first| {
            let head = self.head(first);
            if !D::HAS_DOTS {
                return self.dialect.holds_slots(&head, &self.heap).then_some((first, false));
            }
            let dots = self.dialect.dots(&head)?;
            let is_parent =
                |it| it == self.items[parent.0].first() || (parent == ItemId::ROOT && it == 0);
            (dots.own.identity.first_cluster == Some(first))
                .then(|| (first, dots.parent.is_some_and(is_parent)))
        });
        found.min_by_key(|&(_, is_at_home)| !is_at_home)
    }

    fn read_first_cluster(&mut self, id: ItemId) -> Result<()> {
        let first = Cluster(self.items[id.0].first());
        if !self.is_taken(first) {
            let standing = self.items[id.0].standing;
            return self.read_from(id, self.bytes_of(first), Carry::default(), standing);
        }
        // Under an earlier name the same directory is not listed again.
        let created = |id: &ItemId| self.items[id.0].identity().creation_time();
        let is_renamed = self.owners.get(&first.0).map(created) == Some(created(&id));
        self.items[id.0].state = (!is_renamed).then_some(ClusterState::Reused);
        Ok(())
    }

    /// Lists the entries in `span`, which is in one cluster, and in the clusters that are known to
    /// follow it.
    pub fn read_from(
        &mut self,
        id: ItemId,
        mut span: Range<u64>,
        mut carry: Carry,
        standing: Standing,
    ) -> Result<()> {
        while self.area.room_left.get() > 0 {
            let cluster = cluster_at(&self.heap, span.start);
            if let Some(cluster) = cluster.filter(|it| !self.owners.contains_key(&it.0)) {
                self.candidates.remove(Run::single(cluster).numbers());
                self.owners.insert(cluster.0, id);
                self.items[id.0].extents.push(Run::single(cluster));
            }
            let listing = self.area.list(&self.dialect, &self.heap, span, carry);
            let mut search_from = self.after_last(id);
            for entry in listing.entries {
                search_from = self.assumed_end(&entry).unwrap_or(search_from);
                self.add(id, entry, standing)?;
            }
            let length = self.heap.bytes_in(self.items[id.0].extents.len());
            let (Some(cluster), Some(rest), true) =
                (cluster, listing.carry, length < D::MAX_DIRECTORY_SIZE)
            else {
                break;
            };
            carry = rest;
            let Some(next) = self.known_successor(id, cluster, &carry) else {
                self.unfinished.push(Unfinished {
                    wanted: Evidence::Strong,
                    search_from,
                    id,
                    carry,
                });
                break;
            };
            span = self.bytes_of(next);
        }
        Ok(())
    }

    /// The cluster after a file or directory that is one run.
    fn assumed_end(&self, entry: &Entry) -> Option<u32> {
        let first = entry.identity.first_cluster.filter(|_| entry.is_plausible)?;
        let size = entry.identity.size;
        let count = if entry.identity.is_directory { 1 } else { self.heap.clusters_for(size) };
        first.0.checked_add(count).filter(|&end| count > 0 && end <= self.heap.clusters().end)
    }

    /// Whether a directory has all the clusters that its entry gives it.
    fn is_complete(&self, id: ItemId) -> bool {
        let item = &self.items[id.0];
        (1..=self.heap.bytes_in(item.extents.len())).contains(&item.identity().size)
    }

    /// The cluster after `last` by the directory's entry or by a table.
    fn known_successor(&self, id: ItemId, last: Cluster, carry: &Carry) -> Option<Cluster> {
        let Item { entry, standing, .. } = &self.items[id.0];
        let next = match self.tables.link::<D>(self.area, last) {
            _ if self.is_complete(id) || (standing.is_deleted && D::ERASES_CHAINS) => return None,
            _ if entry.is_run => Cluster(last.0 + 1),
            FatEntry::Next(next) => next,
            _ => return None,
        };
        let head =
            (self.heap.has_cluster(next) && !self.is_taken(next)).then(|| self.head(next))?;
        // The link of a deleted directory, or of one whose entry is gone, may be stale.
        let is_vouched = entry.is_run || (!standing.is_deleted && entry.identity.size > 0);
        let fits =
            is_vouched || carry.slots.is_empty() || D::finishes(&carry.slots, &head).is_some();
        (fits && self.dialect.holds_slots(&head, &self.heap)).then_some(next)
    }

    fn find_next_cluster(&mut self, directory: Unfinished) -> Result<()> {
        let Unfinished { wanted, search_from, id, .. } = directory;
        // Without dots, a cluster that no record runs into may as well be another directory's first.
        if !D::HAS_DOTS && directory.carry.slots.is_empty() && self.is_complete(id) {
            return Ok(());
        }
        let adjacent = self.after_last(id);
        let adjacent = self.candidates.first_in(adjacent..adjacent.saturating_add(1));
        let allowance = self.area.probes_left.get().clamp(LEAST_PROBES, MOST_PROBES);
        let later = self.candidates.ranges_from(search_from).flatten();
        let earlier = self.candidates.ranges_in(0..search_from).flatten();
        let (mut rejected, mut chosen) = (Vec::new(), None);
        for cluster in adjacent.into_iter().chain(later).chain(earlier).take(allowance).map(Cluster)
        {
            self.area.may_probe();
            let head = self.head(cluster);
            if self.is_taken(cluster)
                || !self.dialect.holds_slots(&head, &self.heap)
                || head[0] == 0
            {
                rejected.push(cluster);
            } else if self.evidence(&directory, cluster, &head) >= Some(wanted) {
                chosen = Some(cluster);
                break;
            }
        }
        rejected.into_iter().for_each(|it| self.candidates.remove(Run::single(it).numbers()));
        let wanted = match (chosen, wanted) {
            (Some(cluster), _) => {
                let mut standing = self.items[id.0].standing;
                standing.is_deleted |= id != ItemId::ROOT && self.items[id.0].state.is_none();
                standing.is_directory_guessed |= wanted == Evidence::None;
                standing.is_layout_guessed |= wanted < Evidence::Strong;
                return self.read_from(id, self.bytes_of(cluster), directory.carry, standing);
            }
            (None, Evidence::Strong) if D::HAS_DOTS => Evidence::Weak,
            (None, Evidence::Weak) => Evidence::None,
            (None, _) => {
                self.loose_tails.extend(Some(directory.carry).filter(|it| !it.slots.is_empty()));
                return Ok(());
            }
        };
        self.unfinished.push(Unfinished { wanted, ..directory });
        Ok(())
    }

    /// What ties the `cluster` that starts with `head` to the directory, unless it cannot be its own.
    fn evidence(&self, directory: &Unfinished, cluster: Cluster, head: &[u8]) -> Option<Evidence> {
        let joint = match &directory.carry.slots[..] {
            [] if !D::HAS_DOTS && D::starts_midway(head) => return None,
            [] => Evidence::None,
            unfinished => D::finishes(unfinished, head)?,
        };
        let entries = self.dialect.entries(head, &self.heap);
        let below = entries.iter().filter(|it| D::HAS_DOTS && it.identity.is_directory);
        let homes = Vec::from_iter(below.filter_map(|it| self.directory_start(it, directory.id)));
        let evidence = match entries.iter().find_map(|entry| entry.identity.first_cluster) {
            _ if homes.iter().any(|&(_, is_at_home)| is_at_home) => Evidence::Strong,
            _ if !homes.is_empty() => Evidence::None,
            // The cluster itself may lie between the two files.
            Some(first) if first.0.abs_diff(directory.search_from) <= 1 => Evidence::Strong,
            _ if joint == Evidence::Weak && cluster.0 == self.after_last(directory.id) => {
                Evidence::Strong
            }
            _ => joint,
        };
        let may_guess = self.guessable.as_ref().is_none_or(|it| it.contains(cluster.0));
        (evidence > Evidence::None || may_guess).then_some(evidence)
    }

    fn after_last(&self, id: ItemId) -> u32 {
        self.items[id.0].extents.last().map_or(0, |last| last.0 + 1)
    }

    fn is_taken(&self, cluster: Cluster) -> bool {
        self.live.owned.contains(cluster.0)
            || self.area.is_listed(self.heap.cluster_offset(cluster))
    }

    pub fn bytes_of(&self, cluster: Cluster) -> Range<u64> {
        self.heap.run_bytes(Run::single(cluster))
    }

    pub fn head(&self, cluster: Cluster) -> Vec<u8> {
        let length = self.heap.cluster_size.min(HEAD_SIZE);
        self.area.read(self.heap.cluster_offset(cluster), length as usize)
    }
}
