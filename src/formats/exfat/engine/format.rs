//! exFAT's answers to what the engine asks of a format.

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use super::bitmap::read_free_space;
use super::entry::{StoredSet, stored_time};
use super::load;
use super::plan::Plan;
use super::state::{ChainState, ExFat};
use crate::cluster::engine::{
    self, Chain, ClusterDriver, ClusterFormat, DirectoryIndex, Entry, EntryClusters, Named,
    Settings, SoundRecord, TornLinks, Unwritten, warn_of_backup,
};
use crate::cluster::{Allocator, Cluster, FatEntry, Run, SLOT_SIZE, Slot, Step};
use crate::driver::{NodeId, NodeKind, Siblings};
use crate::error::{Error, ErrorKind, Result};
use crate::formats::exfat::disk::{Disk, TableReader};
use crate::formats::exfat::layout::entry::{Allocation, FileEntry};
use crate::formats::exfat::layout::name;
use crate::formats::exfat::layout::records::{Kind, MAX_DIRECTORY_SIZE, Records};

type Engine = engine::Engine<ExFat>;
pub(crate) type ExFatDriver = ClusterDriver<ExFat>;

impl ExFatDriver {
    pub fn open(disk: Disk, settings: Settings) -> Result<Self> {
        if let Some(flaw) = disk.boot_flaw().filter(|_| settings.logs_damage) {
            warn_of_backup(&disk, flaw);
        }
        let (serial, upcase) = (disk.serial(), disk.upcase.clone());
        let mut engine = Engine::new(ExFat::default(), Arc::new(disk), upcase, settings);
        engine.load_root()?;
        Ok(Self::new(engine, Some(serial)))
    }
}

impl TornLinks for ExFat {}

impl ClusterFormat for ExFat {
    type Disk = Disk;
    type Entry = StoredSet;
    type ChainState = ChainState;

    const MAX_SLOTS: u32 = (MAX_DIRECTORY_SIZE / SLOT_SIZE as u64) as u32;
    const HAS_VALID_SIZE: bool = true;
    const TIME_STEP: Duration = Duration::from_millis(10);

    /// As on Linux, the limit is the size of the cluster heap.
    fn largest_file(disk: &Disk) -> u64 {
        disk.geometry.bytes_in(disk.geometry.cluster_count)
    }

    fn too_large() -> Error {
        Error::new(ErrorKind::FileTooLarge, "the file would be larger than the whole volume")
    }

    fn first_cluster(_: &Disk, stored: &StoredSet) -> Option<Cluster> {
        let Allocation { first, length, .. } = stored.set.stream.allocation();
        (length > 0).then_some(first)
    }

    fn read_free_space(disk: &Disk) -> Result<Allocator> {
        read_free_space(disk)
    }

    fn table(disk: &Disk) -> impl FnMut(Cluster) -> Result<FatEntry> {
        let mut table = TableReader::new(disk);
        move |cluster| table.entry(cluster)
    }

    fn entry_clusters(disk: &Disk, slots: &[u8]) -> Vec<EntryClusters> {
        load::entry_clusters(disk, slots)
    }

    fn sound_records(disk: &Disk, slots: &[u8]) -> Vec<SoundRecord> {
        load::sound_records(disk, slots)
    }

    fn link_past_end(engine: &Engine, id: NodeId, last: Option<Cluster>) -> Option<Cluster> {
        engine.link_past_end(id, last)
    }

    fn read_chain(engine: &mut Engine, id: NodeId) -> Result<Chain<ChainState>> {
        engine.read_chain(id)
    }

    fn index(
        engine: &mut Engine,
        id: NodeId,
        bytes: &[u8],
        index: &mut DirectoryIndex<StoredSet>,
    ) -> Result<()> {
        engine.index(id, bytes, index)
    }

    fn count_subdirectories(_: &Engine, bytes: &[u8]) -> u32 {
        let is_directory = |kind: &Kind| match kind {
            Kind::Set(set) | Kind::WrongChecksum(set) => set.is_directory(),
            _ => false,
        };
        Records::new(bytes).filter(|record| is_directory(&record.kind)).count() as u32
    }

    fn label(engine: &Engine) -> Result<Option<String>> {
        engine.label()
    }

    fn check_missing_name(name: &str) -> Result<()> {
        match name::legal_name(name.trim_end_matches('.')) {
            Err(error) if error.kind() == ErrorKind::NameTooLong => Err(error),
            _ => Ok(()),
        }
    }

    fn validate(name: &str) -> Result<&str> {
        match name.trim_end_matches('.') {
            // Linux looks for such a name before it would create it, and so fails in this way.
            "" => Err(Error::new(ErrorKind::NotFound, "an exFAT name cannot be empty or all dots")),
            stored => name::legal_name(stored).map(|_| stored),
        }
    }

    fn new_entry(engine: &Engine, kind: NodeKind) -> StoredSet {
        let is_directory = kind == NodeKind::Directory;
        let attributes = if is_directory { FileEntry::DIRECTORY } else { FileEntry::ARCHIVE };
        StoredSet::unnamed(attributes, stored_time(engine.now()))
    }

    fn name_entry(
        engine: &Engine,
        _: &DirectoryIndex<StoredSet>,
        (name, stored): (&str, &StoredSet),
        leaving: Option<Slot>,
        _: &Siblings,
    ) -> Result<Named<StoredSet>> {
        let (mut stored, units) = (stored.clone(), name::from_text(name));
        if units.len() > name::MAX_NAME_UNITS {
            return Err(ErrorKind::NameTooLong.into());
        }
        stored.set.rename(&units, &engine.rules)?;
        // Two sets of one name must be alike in all else, for a repair to know them as one file.
        if leaving.is_none() {
            stored.mark_for_archive();
        }
        Ok(Named { name: name.into(), slot_count: stored.set.slot_count(), stored })
    }

    /// A file does without a chain for as long as it is one run. Once it has one, it keeps it.
    fn set_content(
        disk: &Disk,
        stored: &mut StoredSet,
        chain: &Chain<ChainState>,
        (length, valid_length): (u64, u64),
    ) {
        let mut runs = chain.extents.runs_in(0..disk.geometry.clusters_for(length));
        let allocation = runs.next().map_or(Allocation::EMPTY, |run| Allocation {
            first: run.first,
            length,
            no_fat_chain: linked_clusters(chain) == 0 && runs.next().is_none(),
        });
        stored.set.stream.set_allocation(allocation, valid_length);
    }

    fn take_directory_clusters(
        engine: &mut Engine,
        tail: Option<Cluster>,
        count: u32,
    ) -> Result<Vec<Cluster>> {
        engine.take_clusters(tail, count)
    }

    fn set_identity(engine: &mut Engine, label: Option<&str>, serial: Option<u32>) -> Result<()> {
        engine.set_identity(label, serial)
    }

    /// A file that is about to lose `NoFatChain` gets its whole chain, which nothing reads yet.
    fn plan_growth(
        _: &Disk,
        plan: &mut Plan,
        stored: &StoredSet,
        chain: &mut Chain<ChainState>,
        length: u32,
    ) {
        chain.extents.runs_in(chain.stored..length).for_each(|run| plan.mark_used(run));
        let linked = linked_clusters(chain);
        chain.state.is_linked = !stored.set.stream.allocation().no_fat_chain;
        if chain.state.is_linked {
            let tail = linked.checked_sub(1).and_then(|index| chain.extents.cluster(index));
            plan.link_runs(tail, chain.extents.runs_in(linked..length));
        }
    }

    fn plan_end(plan: &mut Plan, chain: &Chain<ChainState>, tail: Cluster) {
        if chain.state.is_linked {
            plan.end_links_at(tail);
        }
    }

    fn plan_free(plan: &mut Plan, run: Run) {
        plan.mark_free(run);
    }

    fn plan_record(plan: &mut Plan, spans: &[Range<u64>], entry: &Entry<StoredSet>) {
        plan.add_set(spans, &entry.stored.set);
    }

    fn plan_update(plan: &mut Plan, spans: &[Range<u64>], stored: &StoredSet) {
        plan.update_set(spans, &stored.set);
    }

    fn plan_overwrite(plan: &mut Plan, spans: &[Range<u64>], stored: &StoredSet) {
        if let Some(first) = spans.first() {
            plan.write(Step::Overwrites, first.start, stored.set.to_entries()[..2].as_flattened());
        }
    }

    fn plan_removal(plan: &mut Plan, spans: &[Range<u64>]) {
        plan.remove_set(spans);
    }

    fn plan_clearing_access_time(engine: &mut Engine, id: NodeId) -> Result<()> {
        // The checksum covers the whole set, so the disk must first have the set that we have.
        if engine.nodes.get(id)?.unwritten != Unwritten::Nothing {
            engine.close_plan();
        }
        let mut set = engine.nodes.stored(id)?.set.clone();
        set.file.accessed_timestamp.set(0);
        if let Some(span) = engine.record_spans(engine.nodes.place(id)?)?.first() {
            engine.pending.plan.write(Step::Links, span.start, &set.to_entries()[0]);
        }
        Ok(())
    }

    fn record_media_failure(disk: &Disk) -> Result<()> {
        disk.set_media_failure_flag()
    }

    fn check_for_writing(engine: &Engine, id: NodeId) -> Result<()> {
        // By the specification, an unknown critical entry in the root forbids any change at all.
        for id in [NodeId::ROOT, id] {
            if engine.nodes.directory(id).is_ok_and(|it| it.others.has_unknown_critical) {
                let path = engine.nodes.path(id);
                let message = format!("{path:?} has a critical entry of an unknown type");
                return Err(Error::new(ErrorKind::Damaged, message));
            }
        }
        engine.check_bits_are_readable(id)
    }

    fn free_other_entries(engine: &mut Engine, id: NodeId) -> Result<()> {
        engine.free_other_entries(id)
    }
}

/// How many of a node's clusters the FAT links, once the closed plans are written.
fn linked_clusters(chain: &Chain<ChainState>) -> u32 {
    if chain.state.is_linked { chain.stored } else { 0 }
}
