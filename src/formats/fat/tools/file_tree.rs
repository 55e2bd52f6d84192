//! Every file and directory of a volume, and where each lies.
//!
//! `map`, `trim` and `undelete` start from this list. Unlike the checker's walk, this one
//! believes every link, as the driver does, and judges and repairs nothing.
//!
//! A cluster belongs to the first chain that reaches it, and later chains stop there. So no link is
//! followed twice and no directory is read twice, however damaged the volume is.

use crate::cluster::{Cluster, Extents, FatEntry, RangeSet, Slot, Stamp, claim_chain};
use crate::driver::Attributes;
use crate::driver::depth::check_depth;
use crate::error::Result;
use crate::formats::fat::engine::disk::Disk;
use crate::formats::fat::engine::names::NameRules;
use crate::formats::fat::engine::table::{self, TableReader};
use crate::formats::fat::layout::entry::{ShortEntry, ShortName};
use crate::formats::fat::layout::geometry::{Geometry, Root};
use crate::formats::fat::layout::records::{Kind, MAX_READABLE_SLOTS, Records};
use crate::jobs::allocation::{Allocation, Nouns, Owner, widen};
use crate::jobs::{ItemId, Tree, TreeItem};

/// A file or a directory.
#[derive(Clone, Debug)]
pub(crate) struct Item {
    /// This is `None` for the root, whose name is empty and whose entry is made up.
    pub parent: Option<ItemId>,
    pub name: String,
    pub entry: ShortEntry,
    /// The clusters that are its own; for a file, no more than its size calls for. An empty file
    /// and the fixed root have none.
    pub extents: Extents,
    /// Whether its chain is broken, shared, or of the wrong length.
    pub is_damaged: bool,
    /// How many directories it is in.
    pub depth: u32,
}

impl TreeItem for Item {
    fn name(&self) -> &str {
        &self.name
    }

    fn parent(&self) -> ItemId {
        self.parent.unwrap_or(ItemId::ROOT)
    }
}

pub(crate) struct FileTree {
    pub items: Vec<Item>,
    pub free: RangeSet,
    pub bad: RangeSet,
    /// The clusters of all items.
    pub owned: RangeSet,
    geometry: Geometry,
}

impl FileTree {
    pub fn read(disk: &Disk, names: &NameRules) -> Result<Self> {
        let (mut free, mut bad) = (RangeSet::default(), RangeSet::default());
        table::scan(disk, disk.geometry.live_fats().start, |run, entry| match entry {
            FatEntry::Free => free.insert(run.numbers()),
            FatEntry::Bad => bad.insert(run.numbers()),
            FatEntry::Next(_) | FatEntry::End => {}
        })?;
        let (items, owned) = (Vec::new(), RangeSet::default());
        let mut tree = Self { items, free, bad, owned, geometry: disk.geometry };
        let mut table = TableReader::new(disk);
        tree.add(&mut table, None, String::new(), root_entry(&disk.geometry))?;
        // Children are added at the end, so going through the list reaches every directory.
        let mut next = 0;
        while next < tree.items.len() {
            tree.add_children(disk, &mut table, names, ItemId(next))?;
            next += 1;
        }
        Ok(tree)
    }

    pub fn item(&self, id: ItemId) -> &Item {
        &self.items[id.0]
    }

    pub fn iter(&self) -> impl Iterator<Item = (ItemId, &Item)> {
        self.items.with_ids()
    }

    /// The slots of a directory, as far as the image has them. A file has none.
    pub fn read_directory(&self, disk: &Disk, id: ItemId) -> Result<Vec<u8>> {
        let item = self.item(id);
        match self.geometry.root {
            Root::Fixed { .. } if id == ItemId::ROOT => disk.read_directory(&item.extents),
            _ if item.entry.is_directory() => read_chained_directory(disk, &item.extents),
            _ => Ok(Vec::new()),
        }
    }

    pub fn into_allocation(self) -> Allocation {
        let owner = |item: Item| Owner {
            parent: item.parent(),
            is_directory: item.entry.is_directory(),
            runs: item.extents.runs().map(|run| widen(run.numbers())).collect(),
            is_damaged: item.is_damaged,
            name: item.name,
        };
        Allocation {
            format: self.geometry.fat_type.to_string(),
            nouns: Nouns::OF_FAT,
            volume_size: self.geometry.volume_size,
            cluster_size: self.geometry.cluster_size.into(),
            clusters: widen(self.geometry.clusters()),
            data_offset: self.geometry.data_offset,
            system_area: "boot sector, FATs and any fixed root",
            owners: self.items.into_iter().map(owner).collect(),
            system: Vec::new(),
            free: self.free.ranges_from(0).map(widen).collect(),
            bad: self.bad.ranges_from(0).map(widen).collect(),
        }
    }

    fn add_children(
        &mut self,
        disk: &Disk,
        table: &mut TableReader<'_>,
        names: &NameRules,
        parent: ItemId,
    ) -> Result<()> {
        let bytes = self.read_directory(disk, parent)?;
        for record in Records::new(&bytes).filter(|record| record.kind == Kind::Named) {
            self.add(table, Some(parent), names.name_of(&record), record.entry)?;
        }
        Ok(())
    }

    fn add(
        &mut self,
        table: &mut TableReader<'_>,
        parent: Option<ItemId>,
        name: String,
        entry: ShortEntry,
    ) -> Result<()> {
        let depth = parent.map_or(0, |parent| self.item(parent).depth + 1);
        if entry.is_directory() {
            check_depth(depth as usize)?;
        }
        let (extents, is_sound) = match entry.first_cluster(self.geometry.fat_type) {
            Some(first) if entry.is_directory() => {
                self.claim(table, first, MAX_READABLE_SLOTS / self.geometry.slots_per_cluster())?
            }
            Some(first) => {
                let needed = self.geometry.clusters_for(entry.size.get());
                let (extents, ends_well) = self.claim(table, first, needed)?;
                let is_sound = ends_well && extents.len() == needed;
                (extents, is_sound)
            }
            None if entry.is_directory() => (Extents::default(), parent.is_none()),
            None => (Extents::default(), entry.size.get() == 0),
        };
        self.items.push(Item { parent, name, entry, extents, is_damaged: !is_sound, depth });
        Ok(())
    }

    /// Takes a chain up to the first cluster that has an owner, and says whether it ended well.
    fn claim(
        &mut self,
        table: &mut TableReader<'_>,
        first: Cluster,
        limit: u32,
    ) -> Result<(Extents, bool)> {
        claim_chain(&mut self.owned, &self.geometry, first, limit, |cluster| table.entry(cluster))
    }
}

/// The entry that the root directory would have, if it had one.
pub(crate) fn root_entry(geometry: &Geometry) -> ShortEntry {
    let mut entry = ShortEntry::new(ShortName::BLANK, Attributes::DIRECTORY, Stamp::default());
    if let Root::Chain(first) = geometry.root {
        entry.set_first_cluster(geometry.fat_type, Some(first));
    }
    entry
}

/// The slots in `clusters`, as far as the image has them.
pub(crate) fn read_chained_directory(disk: &Disk, clusters: &Extents) -> Result<Vec<u8>> {
    let mut readable = clusters.clone();
    readable.split_off(disk.clusters_present(clusters));
    if readable.is_empty() { Ok(Vec::new()) } else { disk.read_directory(&readable) }
}

/// The byte in the volume of a slot that was read from the directory in `clusters`.
pub(crate) fn slot_offset(disk: &Disk, clusters: &Extents, slot: Slot) -> u64 {
    let spans = disk.directory_spans(clusters, slot.position()..slot.position() + 1);
    spans.first().map_or(0, |span| span.start)
}
