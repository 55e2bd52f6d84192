//! Every file and directory of a volume, and where each lies. `map` and `undelete` start from this.
//!
//! A cluster belongs to the first entry that reaches it, and later ones stop there. So no link is
//! followed twice and no directory is read twice, however damaged the volume is.

use std::ops::Range;

use crate::cluster::{Cluster, Extents, FatEntry, RangeSet, Run, claim_chain};
use crate::device::BlockDevice;
use crate::driver::depth::check_depth;
use crate::error::{Error, ErrorKind, Result};
use crate::formats::exfat::disk::{Disk, TableReader};
use crate::formats::exfat::layout::entry::{Allocation, FileEntry, StreamEntry};
use crate::formats::exfat::layout::records::{Kind, MAX_DIRECTORY_SIZE, Records};
use crate::formats::exfat::layout::set::EntrySet;
use crate::formats::exfat::recognize::NAME;
use crate::jobs::ItemId;
use crate::jobs::allocation::{self, Nouns, Owner, widen};

/// Counts the files and runs that a job keeps in memory. A volume can have billions of runs.
#[derive(Default)]
pub(crate) struct MemoryLimit(usize);

impl MemoryLimit {
    const MAX: usize = 8_000_000;

    pub fn add(&mut self, count: usize) -> Result<()> {
        self.0 += count;
        if self.0 <= Self::MAX {
            return Ok(());
        }
        let message = format!(
            "the volume has more than {} files and runs of clusters, which is too many to show; \
             a check tells whether it is damaged",
            Self::MAX
        );
        Err(Error::new(ErrorKind::InvalidInput, message))
    }

    /// Reads the FAT entry of `cluster`, and counts the new run if it leads to one.
    pub fn link(&mut self, table: &mut TableReader<&Disk>, cluster: Cluster) -> Result<FatEntry> {
        let entry = table.entry(cluster)?;
        self.add(matches!(entry, FatEntry::Next(next) if next.0 != cluster.0 + 1).into())?;
        Ok(entry)
    }
}

/// A file or a directory.
pub(crate) struct Item {
    pub parent: ItemId,
    pub name: String,
    /// The first two entries of its set. The root has none.
    pub entries: Option<(FileEntry, StreamEntry)>,
    /// The clusters that are its own, and no more than its length calls for.
    pub extents: Extents,
    /// Whether its checksum is wrong, or its clusters are too few, too many, shared or marked free.
    pub is_damaged: bool,
    /// How many directories it is in.
    pub depth: usize,
}

impl Item {
    pub fn is_directory(&self) -> bool {
        self.entries.is_none_or(|(file, _)| file.is_directory())
    }
}

pub(crate) struct FileTree {
    pub items: Vec<Item>,
    /// The clusters that the bitmap has as free, and that no entry leads to.
    free: RangeSet,
    pub limit: MemoryLimit,
    /// The clusters of the bitmap, the up-case table and vendors' entries.
    system: Vec<Run>,
    /// Those, and the clusters of all items.
    owned: RangeSet,
}

impl FileTree {
    pub fn read(disk: &Disk) -> Result<Self> {
        let (items, free, limit, system, owned) = Default::default();
        let mut tree = Self { items, free, limit, system, owned };
        tree.read_bitmap(disk)?;
        let mut table = TableReader::new(disk);
        let first = disk.geometry.root;
        let root = Allocation { first, length: MAX_DIRECTORY_SIZE, no_fat_chain: false };
        let (extents, is_sound) = tree.claim(disk, &mut table, root)?;
        let (parent, name, is_damaged) = (ItemId::ROOT, String::new(), !is_sound);
        tree.items.push(Item { parent, name, entries: None, extents, is_damaged, depth: 0 });
        // Children are added at the end, so going through the list reaches every directory.
        let mut next = 0;
        while next < tree.items.len() {
            tree.add_children(disk, &mut table, ItemId(next))?;
            next += 1;
        }
        Ok(tree)
    }

    pub fn into_allocation(mut self, disk: &Disk) -> Result<allocation::Allocation> {
        let geometry = &disk.geometry;
        let bad = self.bad_clusters(disk)?;
        let owner = |item: Item| Owner {
            parent: item.parent,
            is_directory: item.is_directory(),
            runs: item.extents.runs().map(|run| widen(run.numbers())).collect(),
            is_damaged: item.is_damaged,
            name: item.name,
        };
        Ok(allocation::Allocation {
            format: NAME.to_owned(),
            nouns: Nouns::OF_FAT,
            volume_size: geometry.volume_size,
            cluster_size: geometry.cluster_size.into(),
            clusters: widen(geometry.clusters()),
            data_offset: geometry.data_offset,
            system_area: "boot regions and FAT",
            owners: self.items.into_iter().map(owner).collect(),
            system: self.system.iter().map(|run| widen(run.numbers())).collect(),
            free: self.free.ranges_from(0).map(widen).collect(),
            bad: bad.into_iter().map(widen).collect(),
        })
    }

    /// The clusters that nothing has and that are not bad, whatever their bits in the bitmap say.
    /// A driver clears those bits after it has deleted a set, and may never have got that far.
    pub fn unused_clusters(&mut self, disk: &Disk) -> Result<RangeSet> {
        let mut unused = RangeSet::default();
        unused.insert(disk.geometry.clusters_within(disk.device().size()));
        let bad = self.bad_clusters(disk)?;
        self.owned.ranges_from(0).chain(bad).for_each(|clusters| unused.remove(clusters));
        Ok(unused)
    }

    fn read_bitmap(&mut self, disk: &Disk) -> Result<()> {
        if disk.bitmap.is_empty() {
            log::warn!("the allocation bitmap is damaged, so all that no file has counts as free");
            self.free.insert(disk.geometry.clusters());
            return Ok(());
        }
        let mut runs = Vec::new();
        disk.scan_bitmap(|run, in_use| {
            if !in_use && runs.len() <= MemoryLimit::MAX {
                runs.push(run);
            }
        })?;
        self.limit.add(runs.len())?;
        runs.into_iter().for_each(|run| self.free.insert(run.numbers()));
        Ok(())
    }

    /// A bad cluster is in use by the bitmap, belongs to nothing, and has a mark in the FAT.
    fn bad_clusters(&mut self, disk: &Disk) -> Result<Vec<Range<u32>>> {
        let mut unowned = RangeSet::default();
        unowned.insert(disk.geometry.clusters());
        let known = self.free.ranges_from(0).chain(self.owned.ranges_from(0));
        known.for_each(|clusters| unowned.remove(clusters));
        let (mut table, mut bad) = (TableReader::new(disk), Vec::<Range<u32>>::new());
        for cluster in unowned.ranges_from(0).flatten() {
            match (table.entry(Cluster(cluster))?, bad.last_mut()) {
                (FatEntry::Bad, Some(last)) if last.end == cluster => last.end += 1,
                (FatEntry::Bad, _) => {
                    self.limit.add(1)?;
                    bad.push(cluster..cluster + 1);
                }
                _ => {}
            }
        }
        Ok(bad)
    }

    fn add_children(
        &mut self,
        disk: &Disk,
        table: &mut TableReader<&Disk>,
        parent: ItemId,
    ) -> Result<()> {
        let item = &self.items[parent.0];
        if !item.is_directory() {
            return Ok(());
        }
        for record in Records::new(&disk.read_directory(&disk.present(&item.extents))?) {
            let system = match record.kind {
                Kind::Set(set) | Kind::WrongChecksum(set) => {
                    self.add(disk, table, parent, &set)?;
                    set.extra_allocations().collect()
                }
                Kind::Bitmap(entry) => vec![entry.allocation()],
                Kind::Upcase(entry) => vec![entry.allocation()],
                Kind::Benign(allocations) => allocations,
                _ => continue,
            };
            for allocation in system {
                let (extents, _) = self.claim(disk, table, allocation)?;
                self.system.extend(extents.runs());
            }
        }
        Ok(())
    }

    fn add(
        &mut self,
        disk: &Disk,
        table: &mut TableReader<&Disk>,
        parent: ItemId,
        set: &EntrySet,
    ) -> Result<()> {
        let (depth, allocation) = (self.items[parent.0].depth + 1, set.stream.allocation());
        if set.is_directory() {
            check_depth(depth)?;
        }
        let (extents, is_sound) = self.claim(disk, table, allocation)?;
        let is_whole = disk.geometry.bytes_in(extents.len()) >= allocation.length;
        let is_damaged = !(is_sound && is_whole && set.has_valid_checksum());
        let (name, entries) = (set.name(), Some((set.file, set.stream)));
        self.items.push(Item { parent, name, entries, extents, is_damaged, depth });
        Ok(())
    }

    /// Takes an entry's clusters up to the first that has an owner. Also says whether a chain ended
    /// well, and the bitmap had all of them in use.
    fn claim(
        &mut self,
        disk: &Disk,
        table: &mut TableReader<&Disk>,
        allocation: Allocation,
    ) -> Result<(Extents, bool)> {
        self.limit.add(1)?;
        let count = disk.geometry.clusters_for(allocation.length);
        let (extents, mut is_sound) = if allocation.no_fat_chain || count == 0 {
            let mut extents = table.clusters_of(allocation)?.extents;
            let taken = extents.runs().find_map(|run| self.owned.first_in(run.numbers()));
            extents.split_off(taken.map_or(count, |taken| taken - allocation.first.0));
            extents.runs().for_each(|run| self.owned.insert(run.numbers()));
            (extents, true)
        } else {
            let link = |cluster| self.limit.link(table, cluster);
            claim_chain(&mut self.owned, &disk.geometry, allocation.first, count, link)?
        };
        for run in extents.runs() {
            is_sound &= disk.bitmap.is_empty() || self.free.first_in(run.numbers()).is_none();
            self.free.remove(run.numbers());
        }
        Ok((extents, is_sound))
    }
}
