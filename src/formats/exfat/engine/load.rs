//! Reading a node's clusters and a directory's sets, and finding what is wrong with them.

use super::entry::StoredSet;
use super::state::{ChainState, ExFat};
use crate::cluster::engine::{
    Chain, Claim, DirectoryIndex, Engine, Entry, EntryClusters, Place, StoredEntry,
};
use crate::cluster::{ChainEnd, Cluster, ClusterDisk, Slot, Walk};
use crate::driver::NodeId;
use crate::error::{Error, ErrorKind, Result};
use crate::formats::exfat::disk::{Disk, TableReader};
use crate::formats::exfat::layout::entry::Allocation;
use crate::formats::exfat::layout::records::{Kind, MAX_DIRECTORY_SIZE, Records};
use crate::formats::exfat::layout::set::{EntrySet, is_split};

/// What the sound records in a directory's `slots` lead to.
pub(super) fn entry_clusters(disk: &Disk, slots: &[u8]) -> Vec<EntryClusters> {
    let mut found = Vec::new();
    let mut add = |Allocation { first, length, no_fat_chain: is_run }, is_directory| {
        let is_directory = is_directory && length <= MAX_DIRECTORY_SIZE;
        if let count @ 1.. = disk.geometry.clusters_for(length) {
            found.push(EntryClusters { first, count, has_size: true, is_run, is_directory });
        }
    };
    for record in Records::new(slots) {
        match record.kind {
            Kind::Set(set) => {
                add(set.stream.allocation(), set.is_directory());
                set.extra_allocations().for_each(|it| add(it, false));
            }
            Kind::Bitmap(entry) => add(entry.allocation(), false),
            Kind::Upcase(entry) => add(entry.allocation(), false),
            Kind::Benign(owned) => owned.into_iter().for_each(|it| add(it, false)),
            _ => {}
        }
    }
    found
}

impl Engine<ExFat> {
    /// Reads the root, and claims its clusters and those of the tables that it leads to.
    pub(super) fn load_root(&mut self) -> Result<()> {
        if self.disk.is_writable() {
            self.stopped_by = self.disk.why_read_only();
        }
        let tables = self.load_directory(NodeId::ROOT)?.others.tables.clone();
        // Each table is there once, or twice on TexFAT.
        for table in tables.into_iter().take(4) {
            // A damaged table claims nothing, since it may have run into a sound file.
            let clusters = self.disk.all_clusters_of(table).unwrap_or_default();
            clusters.runs().for_each(|run| self.claims.allocated(run));
        }
        let end = self.disk.root_clusters()?.end;
        let root = self.nodes.directory_mut(NodeId::ROOT)?;
        if end != ChainEnd::Proper && root.end == root.capacity {
            let message = format!("the root directory is damaged: its chain {end}");
            root.unreadable_rest = Some(Error::new(ErrorKind::Damaged, message));
        }
        Ok(())
    }

    pub(super) fn read_chain(&mut self, id: NodeId) -> Result<Chain<ChainState>> {
        if id == NodeId::ROOT {
            return self.read_root_chain();
        }
        let stored = self.nodes.stored(id)?;
        let allocation = stored.set.stream.allocation();
        let Allocation { first, length, no_fat_chain } = allocation;
        if stored.has_wrong_checksum {
            return Err(self.damaged(id, "its entry set has a wrong checksum"));
        } else if stored.is_directory() && length > MAX_DIRECTORY_SIZE {
            return Err(self.damaged(id, format!("it is a directory of {length} bytes")));
        } else if length == 0 {
            return Ok(Chain::default());
        }
        let (claim, needed) = (self.claim(id, first)?, self.disk.geometry.clusters_for(length));
        let walked = if no_fat_chain {
            self.unshared_run(claim, allocation)?
        } else {
            let mut table = TableReader::new(&*self.disk);
            self.walk_unshared(claim, (first, needed), |cluster| table.entry(cluster))?
        };
        // The length says where a file ends. What the FAT has after that is its surplus.
        let continues_at = if let ChainEnd::Limit(next) = walked.0.end { Some(next) } else { None };
        let chain = self.settle((id, claim), walked, |engine, Walk { extents, end }| {
            let (found, what) = (extents.len(), if no_fat_chain { "run" } else { "chain" });
            if found == needed && !matches!(end, ChainEnd::Bad(_)) {
                return Ok(());
            }
            let need = format!("its {length} bytes need {needed} clusters");
            Err(engine.damaged(id, format!("{need}, but after {found} its {what} {end}")))
        })?;
        Ok(Chain { state: ChainState { is_linked: !no_fat_chain }, continues_at, ..chain })
    }

    /// Every file is reached through the root, so if its chain is damaged, the part before the
    /// damage is used. The volume is then read-only.
    fn read_root_chain(&mut self) -> Result<Chain<ChainState>> {
        let (id, first) = (NodeId::ROOT, self.disk.geometry.root);
        let (claim, walk) = (self.claim(id, first)?, self.disk.root_clusters()?);
        let chain = self.settle((id, claim), (walk, None), |_, _| Ok(()))?;
        Ok(Chain { state: ChainState { is_linked: true }, ..chain })
    }

    /// The run of a file with no chain, and the first of its clusters that another file has.
    fn unshared_run(&self, claim: Claim, run: Allocation) -> Result<(Walk, Option<Cluster>)> {
        let (walk, unshared) = (self.disk.clusters_of(run)?, self.unshared_from(claim, run.first));
        let shared = walk.extents.last().filter(|last| last.0 >= unshared.end);
        Ok((walk, shared.map(|_| Cluster(unshared.end))))
    }

    pub(super) fn index(
        &mut self,
        parent: NodeId,
        bytes: &[u8],
        index: &mut DirectoryIndex<StoredSet>,
    ) -> Result<()> {
        let mut records = Records::new(bytes);
        // One line for a directory is enough, however much junk it holds.
        let mut first_problem = None;
        for record in &mut records {
            let (slot, slots) = (record.slot, record.slots());
            let place = Place { parent, slot };
            match record.kind {
                Kind::Set(set) => self.index_set(index, place, set, false)?,
                Kind::WrongChecksum(set) => {
                    let is_torn = self.disk.may_have_crashed() && is_split(slot);
                    self.index_set(index, place, set, !is_torn)?;
                }
                Kind::Deleted(_) | Kind::Unused => index.vacate(slots),
                Kind::Label(label) => drop(index.others.label.get_or_insert((slot, label))),
                Kind::Bitmap(entry) => index.others.tables.push(entry.allocation()),
                Kind::Upcase(entry) => index.others.tables.push(entry.allocation()),
                Kind::Benign(owned) => index.others.benign.extend(owned),
                Kind::Strays => {}
                Kind::Damaged(flaw) => {
                    first_problem.get_or_insert_with(|| at(slot, format!("its entry set {flaw}")));
                }
                Kind::UnknownCritical(entry_type) => {
                    index.others.has_unknown_critical = true;
                    let problem = format!("type {:02X} is critical, but unknown", entry_type.0);
                    first_problem.get_or_insert_with(|| at(slot, problem));
                }
            }
        }
        index.end_at(records.next_slot().0);
        // A set that reaches into a bad sector is cut short, but may be sound.
        if let Some(problem) = first_problem.filter(|_| index.unreadable_rest.is_none()) {
            index.has_unlisted = true;
            self.report_damage(parent, problem);
        }
        Ok(())
    }

    fn index_set(
        &mut self,
        index: &mut DirectoryIndex<StoredSet>,
        place: Place,
        set: EntrySet,
        has_wrong_checksum: bool,
    ) -> Result<()> {
        let (mut name, slots) = (set.name(), place.slot.0..place.slot.0 + set.slot_count());
        if let Some(earlier) = index.find_exact(&name).and_then(|slot| index.get(slot)) {
            // A crash while a split set is moved leaves it there twice.
            if self.disk.may_have_crashed() && earlier.stored.set == set {
                index.has_unlisted = true;
                return Ok(());
            }
            index.has_duplicates = true;
            name = index.unused_spelling(&name, place.slot);
        }
        let (id, stored) = (self.number_at(place)?, StoredSet { set, has_wrong_checksum });
        index.insert(Entry { id, name: name.into(), stored, slots });
        Ok(())
    }
}

fn at(slot: Slot, problem: String) -> String {
    format!("in slot {}, {problem}", slot.0)
}
