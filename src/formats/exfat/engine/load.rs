//! Reading a node's clusters and a directory's sets, and finding what is wrong with them.

use super::entry::StoredSet;
use super::state::{ChainState, ExFat};
use crate::cluster::engine::{
    Chain, Claim, Cut, DirectoryIndex, Engine, Entry, EntryClusters, Place, SoundRecord,
    StoredEntry,
};
use crate::cluster::{ChainEnd, Cluster, ClusterDisk, FatEntry, Slot, Walk};
use crate::driver::NodeId;
use crate::error::{Result, damaged};
use crate::formats::exfat::disk::{Disk, TableReader};
use crate::formats::exfat::layout::entry::{Allocation, EntryType};
use crate::formats::exfat::layout::records::{Kind, MAX_DIRECTORY_SIZE, Records};
use crate::formats::exfat::layout::set::{EntrySet, is_split};

/// What the sound records in a directory's `slots` lead to.
pub(super) fn entry_clusters(disk: &Disk, slots: &[u8]) -> Vec<EntryClusters> {
    let mut found = Vec::new();
    let mut add =
        |allocation, is_directory| found.extend(clusters_of(disk, allocation, is_directory));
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

/// A checksum proves a set.
pub(super) fn sound_records(disk: &Disk, slots: &[u8]) -> Vec<SoundRecord> {
    let sound = Records::new(slots).filter_map(|record| {
        let Kind::Set(set) = &record.kind else { return None };
        let clusters = clusters_of(disk, set.stream.allocation(), set.is_directory());
        Some(SoundRecord { slots: record.slots(), clusters })
    });
    sound.collect()
}

fn clusters_of(disk: &Disk, allocation: Allocation, is_directory: bool) -> Option<EntryClusters> {
    let Allocation { first, length, no_fat_chain: is_run } = allocation;
    let is_directory = is_directory && length <= MAX_DIRECTORY_SIZE;
    let count = disk.geometry.clusters_for(length);
    (count > 0).then_some(EntryClusters { first, count, has_size: true, is_run, is_directory })
}

impl Engine<ExFat> {
    /// Reads the root, and claims its clusters and those of the tables that it leads to.
    pub(super) fn load_root(&mut self) -> Result<()> {
        if self.disk.is_writable() {
            self.stopped_by = self.disk.why_read_only();
        }
        self.load_root_directory()?;
        let tables = self.nodes.directory(NodeId::ROOT)?.others.tables.clone();
        // Each table is there once, or twice on TexFAT.
        for table in tables.into_iter().take(4) {
            // A damaged table claims nothing, since it may have run into a sound file.
            let clusters = self.disk.all_clusters_of(table).unwrap_or_default();
            clusters.runs().for_each(|run| self.claims.allocated(run));
        }
        Ok(())
    }

    /// Linux follows a directory's chain past its size.
    pub(super) fn link_past_end(&self, id: NodeId, last: Option<Cluster>) -> Option<Cluster> {
        let allocation = self.nodes.stored(id).ok()?.set.stream.allocation();
        let next = match last {
            None => allocation.first,
            Some(_) if allocation.no_fat_chain => return None,
            Some(last) => match TableReader::new(&*self.disk).entry(last) {
                Ok(FatEntry::Next(next)) => next,
                _ => return None,
            },
        };
        self.disk.geometry.has_cluster(next).then_some(next)
    }

    pub(super) fn read_chain(&mut self, id: NodeId) -> Result<Chain<ChainState>> {
        if id == NodeId::ROOT {
            return self.read_root_chain();
        }
        let stored = self.nodes.stored(id)?;
        let allocation = stored.set.stream.allocation();
        let Allocation { first, length, no_fat_chain } = allocation;
        let problem = match stored.is_directory() {
            _ if stored.has_wrong_checksum => Some("its entry set has a wrong checksum".to_owned()),
            true if length > MAX_DIRECTORY_SIZE => {
                Some(format!("it is a directory of {length} bytes"))
            }
            _ => None,
        };
        // What such a directory leads to can still prove to be entries, by their own checksums.
        let length = if stored.is_directory() { length.min(MAX_DIRECTORY_SIZE) } else { length };
        let allocation = Allocation { length, ..allocation };
        match problem {
            Some(problem) if length == 0 || !stored.is_directory() => {
                return Err(self.damaged(id, problem));
            }
            None if length == 0 => return Ok(Chain::default()),
            _ => {}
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
            if let Some(problem) = problem {
                return Err(engine.damaged(id, problem));
            } else if found == needed && !matches!(end, ChainEnd::Bad(_)) {
                return Ok(());
            }
            let need = format!("its {length} bytes need {needed} clusters");
            Err(engine.damaged(id, format!("{need}, but after {found} its {what} {end}")))
        })?;
        Ok(Chain { state: ChainState { is_linked: !no_fat_chain }, continues_at, ..chain })
    }

    /// The root has no entry to give its length, so only its chain says where it ends.
    fn read_root_chain(&mut self) -> Result<Chain<ChainState>> {
        let (id, first) = (NodeId::ROOT, self.disk.geometry.root);
        let (claim, limit) =
            (self.claim(id, first)?, self.disk.geometry.clusters_for(MAX_DIRECTORY_SIZE));
        let mut table = TableReader::new(&*self.disk);
        let walked = self.walk_unshared(claim, (first, limit), |cluster| table.entry(cluster))?;
        let chain = self.settle((id, claim), walked, |_, Walk { end, .. }| match end {
            ChainEnd::Proper => Ok(()),
            end => Err(damaged(format!("the root directory is damaged: its chain {end}"))),
        })?;
        Ok(Chain { state: ChainState { is_linked: true }, ..chain })
    }

    /// The run of a file with no chain, and the first of its clusters that another file has.
    fn unshared_run(&self, claim: Claim, run: Allocation) -> Result<(Walk, Option<Cut>)> {
        let (walk, unshared) = (self.disk.clusters_of(run)?, self.unshared_from(claim, run.first));
        let shared = walk.extents.last().filter(|last| last.0 >= unshared.end);
        Ok((walk, shared.map(|_| Cut::Shared(Cluster(unshared.end)))))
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
            index.has_deleted |= matches!(record.kind, Kind::Deleted(_));
            let has_type = |wanted| record.bytes.iter().any(|it| EntryType::of(it) == wanted);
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
                Kind::Benign(_) if has_type(EntryType::STREAM) => {
                    let problem =
                        format!("a file's set starts with type {:02X}", record.bytes[0][0]);
                    first_problem.get_or_insert_with(|| at(slot, problem));
                }
                Kind::Benign(owned) => index.others.benign.extend(owned),
                // A crash can leave the secondary entries of a set, but not erased flash memory.
                Kind::Strays if !self.disk.may_have_crashed() || has_type(EntryType(0xFF)) => {
                    let sign = || format!("slot {} is of no entry set", slot.0);
                    index.suspicion.get_or_insert_with(sign);
                }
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
            index.omission = Some(self.report_damage(parent, problem));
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
