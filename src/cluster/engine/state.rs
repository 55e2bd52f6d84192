//! The engine's state, and what it asks of a format. The two are defined together because a format
//! works on that state in turn.

use std::fmt::Display;
use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use foldhash::HashSet;
use jiff::tz::TimeZone;

use super::batch::Pending;
use super::claims::Claims;
use super::directory::{DirectoryIndex, Entry};
use super::entry::StoredEntry;
use super::node::{Chain, Nodes, Place};
use super::numbers::NodeNumbers;
use super::reach::{Doubts, EntryClusters, SoundRecord};
use crate::cluster::allocator::Allocator;
use crate::cluster::chain::FatEntry;
use crate::cluster::commit::ClusterDisk;
use crate::cluster::order::Order;
use crate::cluster::plan::Plan;
use crate::cluster::range_set::RangeSet;
use crate::cluster::run::{Cluster, Run};
use crate::cluster::slot::Slot;
use crate::device::BlockDevice;
use crate::driver::{Clock, Durability, NameMapping, NodeId, NodeKind, Siblings, VolumeOptions};
use crate::error::{Error, ErrorKind, Result};

pub(crate) type PlanOf<F> = Plan<<<F as ClusterFormat>::Disk as ClusterDisk>::TablePatch>;

/// An entry that has been given a name, and the slots that its record needs.
pub(crate) struct Named<E> {
    /// The name as it will be listed.
    pub name: Arc<str>,
    pub stored: E,
    pub slot_count: u32,
}

/// What differs between FAT and exFAT. A value of it is whatever else the format keeps in memory.
pub(crate) trait ClusterFormat: TornLinks + SplitRecords + Send + 'static {
    type Disk: ClusterDisk;
    type Entry: StoredEntry;
    /// What the format keeps with each chain.
    type ChainState: Default + Send;

    /// The most slots that a directory may grow to.
    const MAX_SLOTS: u32;
    /// Whether a file can be longer than what has been written of it.
    const HAS_VALID_SIZE: bool;
    /// The step in which a time of modification is stored.
    const TIME_STEP: Duration;

    fn largest_file(disk: &Self::Disk) -> u64;

    /// The error for a size past that.
    fn too_large() -> Error;

    // Reading.

    fn first_cluster(disk: &Self::Disk, stored: &Self::Entry) -> Option<Cluster>;

    fn read_free_space(disk: &Self::Disk) -> Result<Allocator>;

    /// Reads entries of the FAT.
    fn table(disk: &Self::Disk) -> impl FnMut(Cluster) -> Result<FatEntry>;

    /// What the records in a directory's `slots` lead to, but for those that have no clusters.
    fn entry_clusters(disk: &Self::Disk, slots: &[u8]) -> Vec<EntryClusters>;

    /// The files and directories in some `slots` that may as well hold anything else.
    fn sound_records(disk: &Self::Disk, slots: &[u8]) -> Vec<SoundRecord>;

    /// Where some link says that directory `id` goes on after cluster `last`, although by the usual
    /// rules it ends there or has no cluster.
    fn link_past_end(engine: &Engine<Self>, id: NodeId, last: Option<Cluster>) -> Option<Cluster>;

    /// Reads a node's chain, and claims it.
    fn read_chain(engine: &mut Engine<Self>, id: NodeId) -> Result<Chain<Self::ChainState>>;

    /// Fills the `index` of directory `id` from its first slots.
    fn index(
        engine: &mut Engine<Self>,
        id: NodeId,
        bytes: &[u8],
        index: &mut DirectoryIndex<Self::Entry>,
    ) -> Result<()>;

    fn count_subdirectories(engine: &Engine<Self>, bytes: &[u8]) -> u32;

    fn label(engine: &Engine<Self>) -> Result<Option<String>>;

    /// Fails if a name that was not found deserves another error than that.
    fn check_missing_name(_: &str) -> Result<()> {
        Ok(())
    }

    // Changing entries in memory.

    /// The name that creating `name` would store, or why it cannot be created.
    fn validate(name: &str) -> Result<&str>;

    /// An entry with no name and no clusters yet.
    fn new_entry(engine: &Engine<Self>, kind: NodeKind) -> Self::Entry;

    /// Gives `stored` a valid `name` for `directory`, where the entry at `leaving` is about to go.
    fn name_entry(
        engine: &Engine<Self>,
        directory: &DirectoryIndex<Self::Entry>,
        named: (&str, &Self::Entry),
        leaving: Option<Slot>,
        siblings: &Siblings,
    ) -> Result<Named<Self::Entry>>;

    /// Records in `stored` where its content is, its size, and how much of that is written.
    fn set_content(
        disk: &Self::Disk,
        stored: &mut Self::Entry,
        chain: &Chain<Self::ChainState>,
        sizes: (u64, u64),
    );

    /// Takes `count` clusters for a directory, to follow `tail`: all of them, or none.
    fn take_directory_clusters(
        engine: &mut Engine<Self>,
        tail: Option<Cluster>,
        count: u32,
    ) -> Result<Vec<Cluster>>;

    /// Sets the label and the serial number, where given. If either is refused, neither changes.
    fn set_identity(
        engine: &mut Engine<Self>,
        label: Option<&str>,
        serial: Option<u32>,
    ) -> Result<()>;

    // Planning their writes.

    /// Makes the clusters from `chain.stored` up to `length` the entry's own.
    fn plan_growth(
        disk: &Self::Disk,
        plan: &mut PlanOf<Self>,
        stored: &Self::Entry,
        chain: &mut Chain<Self::ChainState>,
        length: u32,
    );

    /// Makes `tail` the last cluster of its chain.
    fn plan_end(plan: &mut PlanOf<Self>, chain: &Chain<Self::ChainState>, tail: Cluster);

    fn plan_free(plan: &mut PlanOf<Self>, run: Run);

    /// Writes a new record, whose slots lie at `spans`.
    fn plan_record(plan: &mut PlanOf<Self>, spans: &[Range<u64>], entry: &Entry<Self::Entry>);

    /// Writes all of a stored record but its name.
    fn plan_update(plan: &mut PlanOf<Self>, spans: &[Range<u64>], stored: &Self::Entry);

    /// The same for a record that has described another file until now.
    fn plan_overwrite(plan: &mut PlanOf<Self>, spans: &[Range<u64>], stored: &Self::Entry);

    fn plan_removal(plan: &mut PlanOf<Self>, spans: &[Range<u64>]);

    /// Clears the time of access in the stored entry of a node, ahead of the plan's other entries.
    fn plan_clearing_access_time(engine: &mut Engine<Self>, id: NodeId) -> Result<()>;

    // Cases that only one format has, or only a few volumes.

    /// The slots that a new directory at `cluster` starts with.
    fn first_slots(_: &Engine<Self>, _cluster: Cluster, _parent: NodeId) -> Result<Vec<u8>> {
        Ok(Vec::new())
    }

    /// Makes a directory that has moved into `parent` lead back to that.
    fn plan_parent_link(_: &mut Engine<Self>, _id: NodeId, _parent: NodeId) -> Result<()> {
        Ok(())
    }

    /// Whether the FAT has a copy that is not the same.
    fn tables_differ(_: &Self::Disk) -> bool {
        false
    }

    /// Records in the boot sector that the medium has failed, if that has a place for it.
    fn record_media_failure(_: &Self::Disk) -> Result<()> {
        Ok(())
    }

    /// Fails if a loaded chain must not be changed or written through, for a reason of the format's.
    fn check_for_writing(_: &Engine<Self>, _id: NodeId) -> Result<()> {
        Ok(())
    }

    /// Frees the clusters that an unlinked node owns apart from its chain.
    fn free_other_entries(_: &mut Engine<Self>, _id: NodeId) -> Result<()> {
        Ok(())
    }
}

/// For a FAT whose entries can lie in two sectors, so that a power cut can tear a link.
pub(crate) trait TornLinks: Sized {
    /// Gives up what is reserved past a file's size, if the link to it could tear once the file has
    /// `size` bytes. Returns the fewest clusters that it must then have, whatever that size needs.
    fn drop_tearing_reserve(_: &mut Engine<Self>, _id: NodeId, _size: u64) -> Result<u32>
    where
        Self: ClusterFormat,
    {
        Ok(0)
    }

    /// Makes it safe to link a file's last cluster to `count` more. Returns how many of those are
    /// still to be taken.
    fn make_link_safe(_: &mut Engine<Self>, _id: NodeId, count: u32) -> Result<u32>
    where
        Self: ClusterFormat,
    {
        Ok(count)
    }

    /// Shortens a stored chain to `keep` clusters by copying its last one, if that one's new end
    /// mark could tear. Returns whether it has.
    fn cut_by_copying(_: &mut Engine<Self>, _id: NodeId, _keep: u32) -> Result<bool>
    where
        Self: ClusterFormat,
    {
        Ok(false)
    }
}

/// For a format whose records can have their size in another sector than their checksum.
pub(crate) trait SplitRecords: Sized {
    /// Moves a node's record, if it is split, to where one write can change its size or clusters.
    fn move_split_record(_: &mut Engine<Self>, _id: NodeId) -> Result<()>
    where
        Self: ClusterFormat,
    {
        Ok(())
    }
}

/// How to read and write a volume, where the volume itself does not say.
#[derive(Clone, Debug)]
pub(crate) struct Settings {
    pub zone: TimeZone,
    pub clock: Clock,
    pub leaves_files_undated: bool,
    pub mapping: NameMapping,
    pub order: Order,
    pub read_only_after_damage: bool,
    pub logs_damage: bool,
    /// Whether cross-linked files read as the copies would that a repair had no room for.
    pub files_may_share: bool,
}

impl Settings {
    pub fn new(options: &VolumeOptions, durability: Durability) -> Result<Self> {
        Ok(Self {
            zone: options.zone()?,
            clock: options.clock.clone(),
            leaves_files_undated: options.leaves_files_undated,
            mapping: NameMapping::new(options.maps_posix),
            order: match durability {
                Durability::HandOver if options.is_new_volume => Order::None,
                Durability::HandOver => Order::Hazards,
                Durability::Barrier | Durability::Sync => Order::Barriers,
            },
            read_only_after_damage: options.read_only_after_damage,
            logs_damage: options.logs_damage,
            files_may_share: options.as_repaired,
        })
    }

    /// Whether each plan costs a round of flushes, so that sharing one is worth some trouble.
    pub fn has_barriers(&self) -> bool {
        self.order == Order::Barriers
    }
}

/// The files and directories of one volume.
pub(crate) struct Engine<F: ClusterFormat> {
    pub format: F,
    pub disk: Arc<F::Disk>,
    pub rules: <F::Entry as StoredEntry>::Rules,
    pub settings: Settings,
    pub nodes: Nodes<F::Entry, F::ChainState>,
    pub claims: Claims,
    /// It is built on first use, so that opening a volume does not read its whole table.
    pub allocator: Option<Allocator>,
    pub pending: Pending<<F::Disk as ClusterDisk>::TablePatch>,
    /// What has made the volume read-only.
    pub stopped_by: Option<String>,
    /// They are looked for before the first change.
    pub(super) doubts: Option<Doubts>,
    /// The same, if a reader has needed them before that.
    pub(super) readers_doubts: Option<Doubts>,
    pub(super) numbers: NodeNumbers,
    /// The unlinked nodes that still have their clusters.
    pub(super) unlinked: HashSet<NodeId>,
    /// Free clusters that we have zeroed on the medium, for directories to come.
    pub(super) zeroed: RangeSet,
}

impl<F: ClusterFormat> Engine<F> {
    /// An engine that has read nothing yet, not even the root.
    pub fn new(
        format: F,
        disk: Arc<F::Disk>,
        rules: <F::Entry as StoredEntry>::Rules,
        settings: Settings,
    ) -> Self {
        Self {
            claims: Claims::new(disk.may_have_crashed()),
            numbers: NodeNumbers::new(disk.device().size()),
            format,
            disk,
            rules,
            settings,
            nodes: Nodes::new(),
            allocator: None,
            pending: Pending::new(),
            stopped_by: None,
            doubts: None,
            readers_doubts: None,
            unlinked: HashSet::default(),
            zeroed: RangeSet::default(),
        }
    }

    /// Fails, with the reason, unless changes are allowed.
    pub fn check_writable(&self) -> Result<()> {
        match self.stopped_by.as_deref().or(self.disk.failure()) {
            Some(reason) => {
                let message = format!("the volume has turned read-only: {reason}");
                Err(Error::new(ErrorKind::ReadOnlyFilesystem, message))
            }
            None => self.disk.check_accepts_changes(),
        }
    }

    /// The error for a node that cannot be used. It is logged once, and returned from then on.
    pub fn damaged(&mut self, id: NodeId, problem: impl Display) -> Error {
        let error = self.report_damage(id, problem);
        if let Ok(node) = self.nodes.get_mut(id) {
            node.damage = Some(error.to_string().into());
        }
        error
    }

    /// The one place that decides what damage leads to.
    pub fn report_damage(&mut self, id: NodeId, problem: impl Display) -> Error {
        if !self.settings.logs_damage {
            // Nobody reads the message, and a path takes as long as the tree is deep.
            return ErrorKind::Damaged.into();
        }
        let message = format!("{:?} is damaged: {problem}", self.nodes.path(id));
        let stops = self.settings.read_only_after_damage && self.check_writable().is_ok();
        let consequence = if stops { "; the volume is now read-only" } else { "" };
        log::error!("{message}{consequence}");
        if stops {
            self.stopped_by = Some(message.clone());
        }
        self.pending.batch.leaves_dirty |= self.disk.is_writable();
        self.advise_repair(Error::new(ErrorKind::Damaged, message))
    }

    /// Fails if the format forbids changing an entry.
    pub(super) fn check_changeable(&self, stored: &F::Entry) -> Result<()> {
        stored.check_changeable().map_err(|error| self.advise_repair(error))
    }

    /// Fails if a node's entry lies in a directory whose clusters are in doubt.
    pub(super) fn check_home(&self, id: NodeId) -> Result<()> {
        let parent = self.nodes.get(id)?.place().and_then(|it| self.nodes.chain(it.parent).ok());
        parent.and_then(|it| it.flaw.as_ref()).map_or(Ok(()), |flaw| Err(flaw.duplicate()))
    }

    pub(super) fn advise_repair(&self, error: Error) -> Error {
        let command = self.disk.device().name().command("check --repair");
        match error.kind() {
            ErrorKind::Damaged => error.with_advice(format_args!("`{command}` can mend it")),
            _ => error,
        }
    }

    pub fn allocator(&mut self) -> Result<&mut Allocator> {
        match &mut self.allocator {
            Some(allocator) => Ok(allocator),
            unbuilt => Ok(unbuilt.insert(F::read_free_space(&self.disk)?)),
        }
    }

    pub fn now(&self) -> SystemTime {
        self.settings.clock.now()
    }

    /// Where some slots of a directory lie on the volume.
    pub fn slot_spans(&self, id: NodeId, slots: Range<u32>) -> Result<Vec<Range<u64>>> {
        let bytes = Slot(slots.start).position()..Slot(slots.end).position();
        Ok(self.disk.spans_of_directory(&self.nodes.chain(id)?.extents, bytes))
    }

    pub fn slot_offset(&self, Place { parent, slot }: Place) -> Result<u64> {
        let spans = self.slot_spans(parent, slot.0..slot.0 + 1)?;
        Ok(spans.first().ok_or(ErrorKind::NotFound)?.start)
    }

    /// Where the slot lies that makes the entry at `place` exist.
    pub(super) fn main_offset(&self, place: Place) -> Result<u64> {
        let slot = F::Entry::main_slot(&self.nodes.entry_at(place)?.slots);
        self.slot_offset(Place { slot, ..place })
    }

    /// Where the record of the entry at `place` lies on the volume.
    pub fn record_spans(&self, place: Place) -> Result<Vec<Range<u64>>> {
        self.slot_spans(place.parent, self.nodes.entry_at(place)?.slots.clone())
    }

    /// Gives up `count` holds on a node. The last one drops it, and perhaps its parents in turn.
    pub fn release(&mut self, mut id: NodeId, mut count: u64) {
        while let Ok(node) = self.nodes.get_mut(id) {
            node.holds = node.holds.saturating_sub(count);
            if node.holds > 0 || id == NodeId::ROOT {
                break;
            }
            self.release_if_unlinked(id);
            let Some(node) = self.nodes.remove(id) else { break };
            let place = node.place();
            if let Some(chain) = node.chain.filter(|chain| !chain.is_half_renamed) {
                self.claims.unloaded(chain.extents);
            }
            let Some(place) = place else { break };
            (id, count) = (place.parent, 1);
        }
    }

    /// Lets go of an unlinked node's clusters. Nobody may read them any more.
    pub(super) fn release_if_unlinked(&mut self, id: NodeId) {
        if self.unlinked.remove(&id)
            && let Some(chain) = self.nodes.get_mut(id).ok().and_then(|node| node.chain.take())
        {
            chain.extents.runs().for_each(|run| self.release_run(run));
        }
    }

    /// Lets clusters be used again once nothing on the medium can lead to them.
    pub fn release_run(&mut self, run: Run) {
        self.claims.released(run);
        self.pending.quarantined += run.count;
        self.pending.batch.quarantine.push(run);
    }
}
