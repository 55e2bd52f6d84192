//! What the live tree has. A cluster belongs to the first entry that reaches it, so no link is
//! followed twice, however damaged the volume is.

use std::collections::BTreeMap;
use std::ops::Range;

use super::area::{Area, Carry, Ending};
use super::dialect::{Dialect, Entry, Present, Role, Root};
use super::items::Item;
use super::renames::{CreationTime, LiveEntries};
use super::tables::Tables;
use crate::cluster::claim::claim_chain;
use crate::cluster::extents::Extents;
use crate::cluster::heap::Heap;
use crate::cluster::range_set::RangeSet;
use crate::cluster::run::Run;
use crate::driver::depth::check_depth;
use crate::error::Result;
use crate::jobs::ItemId;

/// How many live files show whether the volume's writer pads a file's last sector.
const SAMPLED_ENDINGS: usize = 64;

/// An earlier volume has none of this.
#[derive(Default)]
pub(super) struct Live {
    pub entries: LiveEntries,
    pub owned: RangeSet,
    /// By the start of each run of those: its end, and when its owner was made.
    pub runs: BTreeMap<u32, (u32, CreationTime)>,
    /// The clusters that are in use, but have no owner.
    pub lost: RangeSet,
    /// Where the files whose chains break off would go on.
    pub wanted: RangeSet,
    /// The first cluster and the time of each file that lies before one in an earlier slot.
    pub latecomers: Vec<(u32, CreationTime)>,
    pub endings: Vec<Ending>,
}

pub(super) struct LiveTree {
    pub live: Live,
    /// The directories.
    pub items: Vec<Item>,
    pub deleted: Vec<(ItemId, Entry)>,
    /// The directories that end within a record.
    pub unfinished: Vec<(ItemId, Carry)>,
}

struct Walk<'a, D> {
    dialect: &'a D,
    area: &'a Area<'a>,
    heap: Heap,
    tables: &'a Tables,
    tree: LiveTree,
}

impl LiveTree {
    pub fn read<D: Dialect>(
        dialect: &D,
        area: &Area<'_>,
        present: Present,
        tables: &Tables,
    ) -> Result<Self> {
        let (first, fixed) = match present.root {
            Root::Chain(first) => (Some(first), None),
            Root::Fixed(span) => (None, Some(span)),
        };
        let (live, deleted, unfinished) = Default::default();
        let tree = Self { live, items: vec![Item::root(first)], deleted, unfinished };
        let mut walk = Walk { dialect, area, heap: present.heap, tables, tree };
        walk.tree.items[0].extents = walk.claim(&Item::root(first).entry)?;
        walk.read_directory(ItemId::ROOT, fixed.into_iter())?;
        // Children are added at the end, so going through the list reaches every directory.
        let mut next = 0;
        while let Some(extents) = walk.tree.items.get(next).map(|it| it.extents.clone()) {
            let clusters = extents.runs().flat_map(Run::clusters);
            let spans = clusters.map(|it| present.heap.run_bytes(Run::single(it)));
            walk.read_directory(ItemId(next), spans)?;
            next += 1;
        }
        walk.tree.live.lost = present.in_use.without(&walk.tree.live.owned);
        Ok(walk.tree)
    }
}

impl<D: Dialect> Walk<'_, D> {
    fn read_directory(
        &mut self,
        id: ItemId,
        spans: impl Iterator<Item = Range<u64>>,
    ) -> Result<()> {
        let (mut carry, mut highest) = (Carry::default(), None);
        for span in spans {
            let listing = self.area.list(self.dialect, &self.heap, span, carry);
            for entry in listing.entries {
                let identity = entry.identity;
                if let Some(first) = identity.first_cluster.filter(|_| !identity.is_directory) {
                    let is_late = entry.role == Role::InUse && Some(first) < highest;
                    let latecomer = is_late.then(|| (first.0, identity.creation_time()));
                    self.tree.live.latecomers.extend(latecomer);
                    highest = highest.max(Some(first));
                }
                self.add(id, entry)?;
            }
            let Some(rest) = listing.carry else { return Ok(()) };
            carry = rest;
        }
        self.tree.unfinished.extend((!carry.slots.is_empty()).then_some((id, carry)));
        Ok(())
    }

    fn add(&mut self, parent: ItemId, entry: Entry) -> Result<()> {
        if entry.role == Role::Deleted {
            let room = &self.area.room_left;
            room.update(|left| left.saturating_sub(Item::COST / 2 + entry.name.len()));
            self.tree.deleted.extend((room.get() > 0).then_some((parent, entry)));
            return Ok(());
        }
        let (extents, live) = (self.claim(&entry)?, &mut self.tree.live);
        if entry.role == Role::System {
            return Ok(());
        }
        live.entries.add(entry.identity);
        if entry.identity.is_directory {
            let depth = self.tree.items[parent.0].depth + 1;
            check_depth(depth.into())?;
            self.tree.items.push(Item { extents, ..Item::live(entry, parent, depth) });
        } else if live.endings.len() < SAMPLED_ENDINGS && !extents.is_empty() {
            live.endings.push(self.area.ending(&self.heap, &extents, entry.valid_length));
        }
        Ok(())
    }

    /// Takes an entry's clusters up to the first that has an owner.
    fn claim(&mut self, entry: &Entry) -> Result<Extents> {
        let (heap, identity, live) = (&self.heap, &entry.identity, &mut self.tree.live);
        let Some(first) = identity.first_cluster.filter(|&it| heap.has_cluster(it)) else {
            return Ok(Extents::default());
        };
        let is_open_ended = identity.is_directory && identity.size == 0;
        let count =
            heap.clusters_for(if is_open_ended { D::MAX_DIRECTORY_SIZE } else { identity.size });
        let end = |start: u32, count: u32| start.saturating_add(count).min(heap.clusters().end);
        let mut extents = Extents::default();
        if !entry.is_run {
            let link = |cluster| Ok(self.tables.link::<D>(self.area, cluster));
            (extents, _) = claim_chain(&mut live.owned, heap, first, count, link)?;
        }
        // Where there is no chain, the entry still tells of the first cluster.
        let known = if entry.is_run { count } else { count.min(extents.is_empty().into()) };
        let run = first.0..end(first.0, known).min(live.owned.gap_from(first.0).end);
        if !run.is_empty() {
            live.owned.insert(run.clone());
            extents.push(Run::from(run));
        }
        if let Some(last) = extents.last().filter(|_| !is_open_ended) {
            live.wanted.insert(last.0 + 1..end(last.0 + 1, count - extents.len()));
        }
        let owner = |run: Run| (run.first.0, (run.numbers().end, identity.creation_time()));
        live.runs.extend(extents.runs().map(owner));
        Ok(extents)
    }
}
