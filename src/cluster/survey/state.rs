//! A survey's state, and what it asks of a format. The two are defined together because a format
//! works on that state in turn.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::sync::Arc;

use foldhash::HashMap;

use super::items::{
    Content, DirectoryId, Item, ItemId, Likeness, Listed, Listing, LostChain, ROOT, SharedFile,
};
use super::owners::{ChainPart, Fork, Owners};
use crate::cluster::chain::FatEntry;
use crate::cluster::commit::ClusterDisk;
use crate::cluster::heap::Heap;
use crate::cluster::plan::Plan;
use crate::cluster::range_set::RangeSet;
use crate::cluster::run::{Cluster, Run};
use crate::device::{Access, BlockDevice, Window};
use crate::driver::{NameMapping, VolumeOptions};
use crate::error::Result;
use crate::jobs::{CheckRequest, Findings};

type TablePatch<F> = <<F as SurveyFormat>::Disk as ClusterDisk>::TablePatch;
pub(crate) type RepairPlan<F> = Plan<TablePatch<F>>;

/// The parts of a repair that a survey plans, in the order of writing. What needs free clusters is
/// planned in between.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Stage {
    /// The boot sector is restored or corrected. All else waits for the next survey.
    Boot,
    /// The FAT in use frees what it has only as junk, and takes the free clusters of detached entries.
    /// Cross-linked files get their copies next, while every chain is still as it was.
    Use,
    /// The tables get what they lack of the chains that are kept.
    Tables,
    /// Records are mended and chains are cut, each in place.
    Entries,
    /// What the volume says of itself is brought up to date.
    Summary,
}

/// A name as it is compared.
pub(crate) type Key = Vec<u16>;

/// What differs between FAT and exFAT. A value of it holds the tables of an open volume. A *record*
/// is given as the bytes of its slots.
pub(crate) trait SurveyFormat: Sized {
    type Disk: ClusterDisk;
    /// What the format notes of each directory.
    type Notes: Default;

    /// Whether the FAT also says which clusters are in use. If not, a bitmap does, a file in one run
    /// needs no chain, and the FAT's other entries may be stale.
    const FAT_TELLS_USE: bool;
    /// Whether each directory but the root opens with `.` and `..`.
    const HAS_DOTS: bool;
    const MAX_DIRECTORY_SIZE: u64;
    const MAX_FILE_SIZE: u64;
    /// The slots of a record whose name is a short one.
    const SLOTS_OF_NEW_RECORD: u32;

    fn open(
        window: &Window,
        access: Access,
        options: &VolumeOptions,
        request: &CheckRequest<'_>,
    ) -> Result<Opened<Self>>;

    // The tables.

    /// The root's first cluster, unless it lies apart from the clusters.
    fn root(disk: &Self::Disk) -> Option<Cluster>;

    /// In how many ways the FAT can be read. The first *view* is that of a driver, and the last has
    /// the best that any copy knows.
    fn views(&self) -> usize {
        1
    }

    /// The view that stands for a driver's, if the user has put another first.
    fn view_in_use(&self) -> usize {
        0
    }

    fn link(&mut self, view: usize, cluster: Cluster) -> Result<FatEntry>;

    /// Whether the volume has this cluster, although its FAT is too small to have an entry for it.
    fn is_out_of_reach(_: &Self::Disk, _: Cluster) -> bool {
        false
    }

    /// The value that a power cut can make of this cluster's end mark, if that marks a bad cluster.
    fn torn_end_mark(_: &Self::Disk, _: Cluster) -> Option<Cluster> {
        None
    }

    /// Has each cluster of `run` lead to the next, and gives the last one the entry `last`.
    fn link_patch(run: Run, last: FatEntry) -> TablePatch<Self>;

    /// Marks `run` as in use, unless its links do that.
    fn use_patch(run: Run) -> Option<TablePatch<Self>>;

    // Directories and records.

    /// Whether a slot that starts with this byte holds anything.
    fn is_in_use(first_byte: u8) -> bool;

    fn likeness(disk: &Self::Disk, slots: &[u8], cluster: Cluster) -> Likeness;

    /// The sound records of files and directories among `slots`.
    fn listed(disk: &Self::Disk, slots: &[u8]) -> Vec<Listed>;

    /// Makes items of a directory's records, and deals with its other slots. Returns the slot of
    /// its end mark.
    fn read_records(survey: &mut Survey<Self>, id: DirectoryId, slots: &[u8]) -> Result<u32>;

    fn name(&self, record: &[u8]) -> String;

    /// The names that a record answers to, as they are compared.
    fn keys(&self, record: &[u8]) -> Vec<Key>;

    /// A rename that replaces a file first clears the time of access in the record that is leaving.
    fn is_leaving(record: &[u8]) -> bool;

    /// How much a directory's own slots say for item `id` being its record.
    fn affinity(_: &Survey<Self>, _: DirectoryId, _id: ItemId) -> u8 {
        0
    }

    fn set_content(&self, record: &mut Vec<u8>, content: Content);

    fn plan_removal(plan: &mut RepairPlan<Self>, spans: &[Range<u64>]);

    // The format's own checks, in the order of a survey.

    /// Claims the clusters of the volume's tables, before any directory can.
    fn claim_tables(_: &mut Survey<Self>) {}

    /// Claims what these directories and their records own besides the content of files.
    fn claim_extras(_: &mut Survey<Self>, _: Range<DirectoryId>) -> Result<()> {
        Ok(())
    }

    /// Checks a directory's names, once all else has been reported under the names as they are.
    fn check_directory(survey: &mut Survey<Self>, id: DirectoryId) -> Result<()>;

    /// Checks what the volume says of itself.
    fn check_volume(survey: &mut Survey<Self>) -> Result<()>;

    /// How many of the root's slots other checkers count as files, although they are none.
    fn label_entries(_: &Self::Notes) -> u64 {
        0
    }

    /// Where the parts of the volume lie, as lines of text for `fsck -v`.
    fn layout(_: &Self::Disk) -> String {
        String::new()
    }
}

/// A volume that is open for a survey.
pub(crate) struct Opened<F: SurveyFormat> {
    pub disk: Arc<F::Disk>,
    pub format: F,
    /// The clusters that the tables have as in use or as bad.
    pub in_use: RangeSet,
    /// The clusters about which the copies of the FAT disagree.
    pub disputed: RangeSet,
    /// Whether the last writer may have been cut short.
    pub may_have_crashed: bool,
    /// How the paths of findings are shown.
    pub mapping: NameMapping,
}

/// What one walk has learned too late to use, and the next knows from the start.
#[derive(Clone, Default, PartialEq)]
pub(super) struct Hindsight {
    /// For a directory's first cluster, how many of its slots count whatever end marks they have.
    pub revealed: HashMap<Option<Cluster>, u32>,
    /// The guessed link from a directory's cluster.
    pub successors: HashMap<Cluster, Cluster>,
    /// The longer content of each directory whose two records disagree, by its first cluster.
    pub longer: HashMap<Cluster, Content>,
    /// Clusters that a file leads to, and that nothing but a link makes a directory's.
    pub not_directories: RangeSet,
    /// Where the chains of directories come to entries again, after a cluster that is not theirs.
    pub detached: BTreeSet<Cluster>,
    /// Whether the volume has no room to give every cross-linked file a copy.
    pub lacks_room: bool,
}

pub(crate) struct Survey<F: SurveyFormat> {
    pub disk: Arc<F::Disk>,
    pub heap: Heap,
    pub format: F,
    pub in_use: RangeSet,
    pub disputed: RangeSet,
    pub may_have_crashed: bool,
    pub(super) mapping: NameMapping,
    pub owners: Owners,
    pub items: Vec<Item>,
    pub directories: Vec<Listing<F::Notes>>,
    pub shared_files: Vec<SharedFile>,
    pub lost: Vec<LostChain>,
    /// The clusters of the copies that an interrupted repair had not yet given to their files.
    pub half_made: RangeSet,
    /// The number of live files and directories whose chains hold all that they should.
    pub intact: u64,
    pub findings: Findings,
    pub plans: BTreeMap<Stage, RepairPlan<F>>,
    /// Why the volume must not be written at all.
    pub refusal: Option<String>,
    /// Whether the volume is not laid out as its boot sector says, so that no other finding holds.
    pub is_misdescribed: bool,
    pub(super) hindsight: Hindsight,
    /// This item and all later ones are in lost directories.
    pub(super) first_lost: ItemId,
    /// From this item on, no driver could list those directories, so their records may be stale.
    pub(super) first_stale: ItemId,
    /// Each directory by its first cluster.
    pub(super) directory_at: HashMap<Cluster, DirectoryId>,
    /// The records that lead to a directory which was entered before.
    pub(super) second_names: Vec<(DirectoryId, ItemId)>,
    /// The clusters of directories whose content does not show them to be.
    pub(super) unproven: RangeSet,
    /// The clusters that were read as a part of a directory, and hold other data.
    pub(super) other_data: RangeSet,
    /// The clusters that a broken chain leads to, whether they are free or not.
    pub led_to: RangeSet,
    /// Whether a chain that is kept needs a link from another FAT.
    pub(super) needs_other_fat: bool,
    pub(super) forks: Vec<Fork>,
    /// The clusters of the files whose chains do not end where they do.
    pub(super) misfits: RangeSet,
    /// The clusters that files have by a guess, but for those of disk images.
    pub(super) guessed: RangeSet,
    /// Whether some file's chain is too short for it.
    pub(super) has_short_chains: bool,
    /// How many clusters the cross-linked files need for their copies.
    pub(super) to_copy: u64,
    /// How many more clusters may be read to test a guess.
    pub(super) reads_left: u32,
    /// The files and directories whose clusters do not end where they should.
    pub(super) mismatched: Vec<(ItemId, ChainPart)>,
    /// The records that are to be rewritten, as they will be.
    pub(super) changed: BTreeMap<ItemId, Vec<u8>>,
    /// How many more links may be followed in vain. Many entries can lead into one long chain.
    pub(super) steps_left: u64,
    /// The names of the directories that have been in a path, so that each is read only once.
    pub(super) directory_names: RefCell<HashMap<ItemId, String>>,
}

impl<F: SurveyFormat> Survey<F> {
    /// A survey that has read no directory yet.
    pub(super) fn new(opened: Opened<F>, hindsight: Hindsight) -> Self {
        let Opened { disk, format, in_use, disputed, may_have_crashed, mapping } = opened;
        let heap = *disk.heap();
        Self {
            disk,
            heap,
            format,
            in_use,
            disputed,
            may_have_crashed,
            mapping,
            owners: Owners::default(),
            items: Vec::new(),
            directories: Vec::new(),
            shared_files: Vec::new(),
            lost: Vec::new(),
            half_made: RangeSet::default(),
            intact: 0,
            findings: Findings::default(),
            plans: BTreeMap::new(),
            refusal: None,
            is_misdescribed: false,
            other_data: hindsight.not_directories.clone(),
            hindsight,
            first_lost: ItemId::MAX,
            first_stale: ItemId::MAX,
            directory_at: HashMap::default(),
            second_names: Vec::new(),
            unproven: RangeSet::default(),
            led_to: RangeSet::default(),
            needs_other_fat: false,
            forks: Vec::new(),
            misfits: RangeSet::default(),
            guessed: RangeSet::default(),
            has_short_chains: false,
            to_copy: 0,
            reads_left: 1 << 18,
            mismatched: Vec::new(),
            changed: BTreeMap::new(),
            steps_left: (1 << 20) + 8 * u64::from(heap.cluster_count.min(1 << 24)),
            directory_names: RefCell::default(),
        }
    }

    pub fn add_item(&mut self, item: Item) -> ItemId {
        self.items.push(item);
        self.items.len() - 1
    }

    pub fn is_lost(&self, id: ItemId) -> bool {
        id >= self.first_lost
    }

    pub(super) fn may_be_stale(&self, id: ItemId) -> bool {
        id >= self.first_stale
    }

    /// The items of a directory that keep their records.
    pub fn items_of(&self, directory: DirectoryId) -> impl Iterator<Item = ItemId> {
        self.directories[directory].items.clone().filter(|&id| !self.items[id].is_removed)
    }

    /// The live files and directories that keep their records.
    pub fn live_items(&self) -> impl Iterator<Item = ItemId> {
        (ROOT + 1..self.first_lost.min(self.items.len())).filter(|&id| !self.items[id].is_removed)
    }

    pub fn live_directories(&self) -> impl Iterator<Item = DirectoryId> {
        (0..self.directories.len()).filter(|&id| !self.is_lost(self.directories[id].item))
    }

    /// The directory that an item leads to, if that has been walked under this name.
    pub fn directory_of(&self, id: ItemId) -> Option<DirectoryId> {
        let directory = self.directory_at.get(&self.items[id].content.first?).copied();
        directory.filter(|&it| self.directories[it].item == id)
    }

    /// The item and the directories that it is in, without the root or the top of a lost tree.
    pub(super) fn ancestry(&self, id: ItemId) -> impl Iterator<Item = ItemId> {
        let parent = |&id: &ItemId| Some(self.directories[self.items[id].parent].item);
        std::iter::successors(Some(id), parent).take_while(|&id| !self.items[id].slots.is_empty())
    }

    /// How many clusters some content calls for, or may have at most if it has no size.
    pub fn needed(&self, content: Content) -> u32 {
        self.heap.clusters_for(content.size.unwrap_or(F::MAX_DIRECTORY_SIZE))
    }

    /// The clusters that lie on the device, which may have been cut short.
    pub fn present(&self) -> Range<u32> {
        self.heap.clusters_within(self.disk.device().size())
    }

    /// Whether a cluster is in use and has no owner.
    pub(super) fn is_unclaimed(&self, cluster: Cluster) -> bool {
        self.in_use.contains(cluster.0) && !self.owners.has(cluster)
    }

    /// The clusters on the device that no table and no file has.
    pub fn free(&self) -> RangeSet {
        RangeSet::from_iter([self.present()]).without(&self.in_use).without(&self.owners.clusters)
    }

    /// The free clusters that a repair may take. One that a chain leads to may hold the rest of its file.
    pub fn room(&self) -> RangeSet {
        self.free().without(&self.led_to)
    }

    /// Whether the device ends before a cluster that something has.
    pub fn lacks_data(&self) -> bool {
        let missing = self.present().end..self.heap.clusters().end;
        self.disk.device().size() < self.heap.data_offset
            || [&self.owners.clusters, &self.in_use]
                .iter()
                .any(|it| it.first_in(missing.clone()).is_some())
    }

    /// Whether the only reason to refuse is a lack of room or of data, so that the plans are sound.
    pub fn is_worth_showing(&self) -> bool {
        (self.hindsight.lacks_room || self.lacks_data()) && !self.is_misdescribed
    }

    pub fn plan(&mut self, stage: Stage) -> &mut RepairPlan<F> {
        self.plans.entry(stage).or_default()
    }
}
