//! FAT's answers to what the engine asks of a format.

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use zerocopy::IntoBytes;

use super::allocator::read_free_space;
use super::disk::Disk;
use super::names::NameRules;
use super::plan::Plan;
use super::state::Fat;
use super::table::{self, TableReader};
use super::{alias, load, names};
use crate::cluster::engine::{
    self, Chain, ClusterDriver, ClusterFormat, DirectoryIndex, Entry, EntryClusters, Named, Place,
    SoundRecord, SplitRecords, warn_of_backup,
};
use crate::cluster::{Allocator, Cluster, FatEntry, Run, SLOT_SIZE, Slot, Step};
use crate::driver::{Attributes, Durability, NodeId, NodeKind, Siblings, VolumeOptions, fold};
use crate::error::{Error, ErrorKind, Result};
use crate::formats::fat::layout::entry::{DELETED_MARK, ShortEntry, ShortName};
use crate::formats::fat::layout::long_name;
use crate::formats::fat::layout::records::{Kind, MAX_SLOTS, Records};

pub(crate) const MAX_FILE_SIZE: u64 = u32::MAX as u64;

pub(crate) type Engine = engine::Engine<Fat>;
pub(crate) type FatDriver = ClusterDriver<Fat>;

/// How to read and write a FAT volume, where the volume itself does not say.
#[derive(Clone, Debug)]
pub(crate) struct Settings {
    pub names: NameRules,
    common: engine::Settings,
}

impl Settings {
    pub fn new(options: &VolumeOptions, durability: Durability) -> Result<Self> {
        Ok(Self {
            names: NameRules::new(options)?,
            common: engine::Settings::new(options, durability)?,
        })
    }
}

impl Engine {
    pub fn open(disk: Arc<Disk>, settings: Settings) -> Result<Self> {
        let mut engine = Self::new(Fat, disk, settings.names, settings.common);
        engine.load_root_directory().map(|()| engine)
    }
}

impl FatDriver {
    pub fn open(disk: Disk, settings: Settings) -> Result<Self> {
        let serial = disk.serial();
        if let Some(flaw) = disk.boot_flaw.as_ref().filter(|_| settings.common.logs_damage) {
            warn_of_backup(&disk, flaw);
        }
        Ok(Self::new(Engine::open(Arc::new(disk), settings)?, serial))
    }
}

impl SplitRecords for Fat {}

impl ClusterFormat for Fat {
    type Disk = Disk;
    type Entry = ShortEntry;
    type ChainState = ();

    const MAX_SLOTS: u32 = MAX_SLOTS;
    const HAS_VALID_SIZE: bool = false;
    const TIME_STEP: Duration = Duration::from_secs(2);

    fn largest_file(_: &Disk) -> u64 {
        MAX_FILE_SIZE
    }

    fn too_large() -> Error {
        ErrorKind::FileTooLarge.into()
    }

    fn first_cluster(disk: &Disk, stored: &ShortEntry) -> Option<Cluster> {
        stored.first_cluster(disk.geometry.fat_type)
    }

    fn read_free_space(disk: &Disk) -> Result<Allocator> {
        read_free_space(disk)
    }

    fn table(disk: &Disk) -> impl FnMut(Cluster) -> Result<FatEntry> {
        let mut table = TableReader::of_any_copy(disk);
        move |cluster| table.entry(cluster)
    }

    fn entry_clusters(disk: &Disk, slots: &[u8]) -> Vec<EntryClusters> {
        load::entry_clusters(disk, slots)
    }

    fn sound_records(disk: &Disk, slots: &[u8]) -> Vec<SoundRecord> {
        load::sound_records(disk, slots)
    }

    /// Another copy of the FAT may know more than the first.
    fn link_past_end(engine: &Engine, _: NodeId, last: Option<Cluster>) -> Option<Cluster> {
        let (disk, last) = (&*engine.disk, last?);
        disk.geometry.live_fats().find_map(|copy| {
            match TableReader::of_copy(disk, copy).entry(last) {
                Ok(FatEntry::Next(next)) => Some(next),
                _ => None,
            }
        })
    }

    fn read_chain(engine: &mut Engine, id: NodeId) -> Result<Chain<()>> {
        engine.read_chain(id)
    }

    fn index(
        engine: &mut Engine,
        id: NodeId,
        bytes: &[u8],
        index: &mut DirectoryIndex<ShortEntry>,
    ) -> Result<()> {
        engine.index(id, bytes, index)
    }

    fn count_subdirectories(_: &Engine, bytes: &[u8]) -> u32 {
        let records = Records::new(bytes);
        records.filter(|it| it.kind == Kind::Named && it.entry.is_directory()).count() as u32
    }

    fn label(engine: &Engine) -> Result<Option<String>> {
        engine.label()
    }

    fn validate(name: &str) -> Result<&str> {
        names::validate(name)
    }

    fn new_entry(engine: &Engine, kind: NodeKind) -> ShortEntry {
        let is_directory = kind == NodeKind::Directory;
        let attributes = if is_directory { Attributes::DIRECTORY } else { Attributes::ARCHIVE };
        ShortEntry::new(ShortName::BLANK, attributes, engine.stamp())
    }

    fn name_entry(
        engine: &Engine,
        directory: &DirectoryIndex<ShortEntry>,
        (name, stored): (&str, &ShortEntry),
        leaving: Option<Slot>,
        siblings: &Siblings,
    ) -> Result<Named<ShortEntry>> {
        let alias = alias::choose(name, &engine.rules, |alias| {
            let folded = engine.rules.folded_alias(alias);
            // Waiting for the alias of a removed entry would cost a round of flushes.
            let is_worth_avoiding = || engine.settings.has_barriers() && folded != fold(name);
            directory.find_folded(&folded, leaving).is_some()
                || (directory.is_retired(&folded) && is_worth_avoiding())
                || siblings.need(name, || folded)
        });
        let stored = stored.renamed(alias.name, alias.case_flags);
        Ok(match alias.needs_long_name {
            true => Named {
                name: name.into(),
                stored,
                slot_count: 1 + long_name::slot_count(name) as u32,
            },
            false => Named { name: engine.rules.shown(&stored).into(), stored, slot_count: 1 },
        })
    }

    /// A directory's entry has no size.
    fn set_content(disk: &Disk, stored: &mut ShortEntry, chain: &Chain<()>, (size, _): (u64, u64)) {
        let is_file = !stored.is_directory();
        if is_file {
            stored.size.set(size as u32);
        }
        // An empty file may have clusters reserved, but its entry must not lead to them.
        let first = chain.extents.first().filter(|_| size > 0);
        stored.set_first_cluster(disk.geometry.fat_type, first);
    }

    fn take_directory_clusters(
        engine: &mut Engine,
        tail: Option<Cluster>,
        count: u32,
    ) -> Result<Vec<Cluster>> {
        engine.take_untearable(tail, count)
    }

    fn set_identity(engine: &mut Engine, label: Option<&str>, serial: Option<u32>) -> Result<()> {
        engine.set_identity(label, serial)
    }

    fn plan_growth(
        disk: &Disk,
        plan: &mut Plan,
        _: &ShortEntry,
        chain: &mut Chain<()>,
        length: u32,
    ) {
        let tail = chain.stored.checked_sub(1).and_then(|index| chain.extents.cluster(index));
        let runs = || chain.extents.runs_in(chain.stored..length);
        match tail {
            Some(tail) if runs().all(|run| disk.geometry.fat_type.shares_sector(tail, run)) => {
                plan.append_within_sector(tail, runs());
            }
            _ => plan.append_chain(tail, runs()),
        }
    }

    fn plan_end(plan: &mut Plan, _: &Chain<()>, tail: Cluster) {
        plan.end_chain(tail);
    }

    fn plan_free(plan: &mut Plan, run: Run) {
        plan.free(run);
    }

    fn plan_record(plan: &mut Plan, spans: &[Range<u64>], entry: &Entry<ShortEntry>) {
        // The spare record of an exchange takes the place of one whose long name may have lapsed, so
        // the name need not fill its slots.
        let mut bytes = vec![DELETED_MARK; (entry.slots.len() - 1) * SLOT_SIZE];
        let long = (!bytes.is_empty()).then(|| long_name::encode(&entry.name, entry.stored.name));
        let long = long.unwrap_or_default();
        if let Some(start) = bytes.len().checked_sub(long.as_bytes().len()) {
            bytes[start..].copy_from_slice(long.as_bytes());
        }
        bytes.extend(entry.stored.as_bytes());
        plan.add_record(spans, &bytes);
    }

    fn plan_update(plan: &mut Plan, spans: &[Range<u64>], stored: &ShortEntry) {
        if let Some(last) = spans.last() {
            plan.update_entry(last.end - SLOT_SIZE as u64, stored.as_bytes());
        }
    }

    fn plan_overwrite(plan: &mut Plan, spans: &[Range<u64>], stored: &ShortEntry) {
        if let Some(last) = spans.last() {
            plan.write(Step::Overwrites, last.end - SLOT_SIZE as u64, stored.as_bytes());
        }
    }

    fn plan_removal(plan: &mut Plan, spans: &[Range<u64>]) {
        plan.remove_record(spans);
    }

    fn plan_clearing_access_time(engine: &mut Engine, id: NodeId) -> Result<()> {
        let date = engine.slot_offset(engine.nodes.place(id)?)? + ShortEntry::ACCESSED_OFFSET;
        engine.pending.plan.write(Step::Links, date, &[0, 0]);
        Ok(())
    }

    fn first_slots(engine: &Engine, cluster: Cluster, parent: NodeId) -> Result<Vec<u8>> {
        let (parent, fat_type) = (dot_dot_cluster(engine, parent)?, engine.disk.geometry.fat_type);
        Ok(ShortEntry::dots(cluster, parent, fat_type, engine.stamp()).as_bytes().to_vec())
    }

    /// Points a directory's `..` at its new parent. That of a new one is right before it shows.
    fn plan_parent_link(engine: &mut Engine, id: NodeId, parent: NodeId) -> Result<()> {
        let (cluster, fat_type) = (dot_dot_cluster(engine, parent)?, engine.disk.geometry.fat_type);
        let directory = engine.nodes.get_mut(id)?.directory.as_mut();
        let Some((slot, entry)) = directory.and_then(|it| it.others.dot_dot.as_mut()) else {
            return Ok(());
        };
        if entry.first_cluster(fat_type) != cluster {
            entry.set_first_cluster(fat_type, cluster);
            let (slot, entry) = (*slot, *entry);
            let offset = engine.slot_offset(Place { parent: id, slot })?;
            let step = if engine.is_stored(id)? { Step::Parents } else { Step::Prepare };
            engine.pending.plan.write(step, offset, entry.as_bytes());
        }
        Ok(())
    }

    fn check_for_writing(engine: &Engine, id: NodeId) -> Result<()> {
        engine.check_links_are_readable(id)
    }

    fn tables_differ(disk: &Disk) -> bool {
        table::copies_differ(disk)
    }
}

/// What the `..` of a directory in `parent` holds: 0 for the root, even on FAT32.
fn dot_dot_cluster(engine: &Engine, parent: NodeId) -> Result<Option<Cluster>> {
    Ok(engine.nodes.chain(parent)?.extents.first().filter(|_| parent != NodeId::ROOT))
}
