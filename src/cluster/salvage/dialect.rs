//! What the search asks of a format.

use std::ops::Range;

use jiff::civil::DateTime;
use jiff::tz::TimeZone;

use super::renames::Identity;
use crate::cluster::chain::FatEntry;
use crate::cluster::heap::Heap;
use crate::cluster::range_set::RangeSet;
use crate::cluster::run::Cluster;
use crate::device::SECTOR_SIZE;
use crate::jobs::deleted::NameState;

/// How a format writes its directories and its table.
pub(crate) trait Dialect: Clone {
    const NAME: &'static str;
    /// Whether a directory opens with `.` and `..`. If not, its entry records its length.
    const HAS_DOTS: bool;
    /// Whether deleting a file erases its chain, so that any chain in its place is another's.
    const ERASES_CHAINS: bool;
    /// The bits that an entry of a table which a scan can recognize may have.
    const TABLE_BITS: &'static [u8];
    const MAX_DIRECTORY_SIZE: u64;
    const MAX_CLUSTER_SIZE: u32;
    const MAX_CLUSTERS: u32;

    /// The same for a volume whose boot sector is gone.
    fn without_boot_sector(&self) -> Self;

    /// Whether a deleted entry may have lost the upper half of its first cluster's number.
    fn may_lose_upper_half(&self) -> bool {
        false
    }

    /// Whether a sector that nothing vouches for is a directory's. A scan asks this of every sector.
    fn is_directory_sector(&self, sector: &[u8; SECTOR_SIZE], heap: &Heap) -> bool;

    /// Whether a directory can go on with these bytes.
    fn holds_slots(&self, head: &[u8], heap: &Heap) -> bool;

    /// The `.` and `..` that `head` opens with.
    fn dots(&self, _head: &[u8]) -> Option<Dots> {
        None
    }

    /// The whole records before the end mark.
    fn entries(&self, slots: &[u8], heap: &Heap) -> Vec<Entry>;

    /// The last of the `slots`, if they start a record that ends in the next cluster.
    fn unfinished(slots: &[u8]) -> &[u8];

    /// What shows that `head` has the rest of an `unfinished` record, or `None` if it has not.
    fn finishes(unfinished: &[u8], head: &[u8]) -> Option<Evidence>;

    /// Whether `head` opens with the rest of a record.
    fn starts_midway(head: &[u8]) -> bool;

    /// The entry of `cluster` among `bytes`, which start at byte `base` of a table.
    fn link(bits: u8, bytes: &[u8], base: u64, cluster: Cluster) -> Option<FatEntry>;
}

/// A record of a directory.
#[derive(Clone)]
pub(crate) struct Entry {
    pub role: Role,
    pub name: String,
    pub name_state: NameState,
    pub identity: Identity,
    /// How many of its bytes had been written. The rest are zeros.
    pub valid_length: u64,
    /// Whether it says that its clusters are one run.
    pub is_run: bool,
    /// Whether it is unlike junk. Only the live tree is believed without that.
    pub is_plausible: bool,
    /// The time of its last change, on a clock in `zone`.
    pub modified: DateTime,
    pub zone: TimeZone,
    /// Where it is: first among the slots that it was read from, and then in the area.
    pub offset: u64,
}

impl Entry {
    /// What stands for a directory that has no entry, or for clusters that are no file's.
    pub fn unnamed(role: Role, identity: Identity, zone: TimeZone) -> Self {
        Self {
            role,
            name: String::new(),
            name_state: NameState::Lost,
            identity,
            valid_length: identity.size,
            is_run: false,
            is_plausible: true,
            modified: identity.modified.to_civil(),
            zone,
            offset: 0,
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Role {
    InUse,
    Deleted,
    /// It has clusters, but is no file, as exFAT's bitmap.
    System,
}

#[derive(Clone)]
pub(crate) struct Dots {
    /// The `.` has the directory's own cluster, and the times that its entry was made with.
    pub own: Entry,
    /// The cluster that `..` names, which is 0 for the root.
    pub parent: Option<u32>,
}

/// What shows that a cluster of slots continues a directory.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Evidence {
    None,
    /// A long name seems to span the two, which one in 256 does by chance.
    Weak,
    /// A set's checksum or a `..` says so, or it goes on right where the directory left off.
    Strong,
}

/// One copy of a FAT.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Table {
    pub offset: u64,
    pub bits: u8,
}

pub(crate) enum Root {
    Fixed(Range<u64>),
    Chain(Cluster),
}

/// The volume that is there now. Its offsets are bytes of that volume until the search starts.
pub(crate) struct Present {
    pub heap: Heap,
    pub root: Root,
    /// The one to believe comes first.
    pub tables: Vec<Table>,
    /// The clusters that the FAT or the bitmap has in use, as far as that can be read.
    pub in_use: RangeSet,
}

impl Present {
    /// A volume can have billions of runs in use. Those after this many are taken for free.
    pub const MAX_RUNS: usize = 1 << 20;
}
