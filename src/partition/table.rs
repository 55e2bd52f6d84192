//! A partition table of either kind.

use std::fmt;
use std::ops::Range;

use super::layout::gpt::{GptEntry, Guid};
use super::layout::mbr::{MbrEntry, Tracks};
use crate::device::{BlockDevice, overlap};
use crate::error::{Error, ErrorKind, Result};

/// This is four times as many as Linux can number.
pub(super) const MAX_PARTITIONS: usize = 1024;
/// The sizes that a table's sectors can have. Neither kind of table records which it is.
pub(super) const SECTOR_SIZES: [u64; 4] = [512, 4096, 2048, 1024];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Scheme {
    Mbr,
    Gpt,
}

/// `C` is what a partition holds, once that has been looked at.
#[derive(Clone, Debug)]
pub(crate) struct Table<C = ()> {
    pub id: DiskId,
    pub sector_size: u64,
    /// In the order of their numbers.
    pub partitions: Vec<Partition<C>>,
    /// Where the table itself is stored.
    pub structures: Vec<Structure>,
    /// Damage that was worked around.
    pub problems: Vec<String>,
}

/// A part of a table, with its name, and its bytes on the disk.
pub(crate) type Structure = (&'static str, Range<u64>);

#[derive(Clone, Copy, Debug)]
pub(crate) enum DiskId {
    Mbr(u32),
    Gpt(Guid),
}

#[derive(Clone, Debug)]
pub(crate) struct Partition<C = ()> {
    /// As in `/dev/sda5`.
    pub number: u32,
    /// The bytes that the table gives it. The disk may not have them all.
    pub range: Range<u64>,
    pub entry: Entry,
    pub content: C,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Entry {
    Mbr(MbrEntry),
    Gpt(GptEntry),
}

impl Table {
    /// One that has no partitions yet. Either kind starts with an MBR.
    pub(super) fn new(id: DiskId, sector_size: u64) -> Self {
        let structures = vec![("the MBR", 0..sector_size)];
        Self { id, sector_size, partitions: Vec::new(), structures, problems: Vec::new() }
    }
}

impl<C> Table<C> {
    /// All that has some of the bytes in `range`, each with its name and its own bytes. A partition
    /// that starts where `range` does is the same volume, which some hybrid disks list twice.
    pub fn overlapping(&self, range: &Range<u64>) -> Vec<(String, Range<u64>)> {
        let others = self.partitions.iter().filter(|it| {
            !it.is_extended() && it.range.start != range.start && overlap(&it.range, range)
        });
        let others = others.map(|it| (format!("partition {}", it.number), it.range.clone()));
        let structures = self.structures.iter().filter(|(_, bytes)| overlap(bytes, range));
        others.chain(structures.map(|(name, bytes)| (name.to_string(), bytes.clone()))).collect()
    }

    /// The same table, with what `content_of` finds in each partition.
    pub fn with_contents<D>(self, mut content_of: impl FnMut(&Partition<C>) -> D) -> Table<D> {
        let Self { id, sector_size, partitions, structures, problems } = self;
        let partitions = partitions.into_iter().map(|partition| {
            let content = content_of(&partition);
            let Partition { number, range, entry, .. } = partition;
            Partition { number, range, entry, content }
        });
        Table { id, sector_size, partitions: partitions.collect(), structures, problems }
    }

    pub fn scheme(&self) -> Scheme {
        match self.id {
            DiskId::Mbr(_) => Scheme::Mbr,
            DiskId::Gpt(_) => Scheme::Gpt,
        }
    }

    /// The shape of disk for which all CHS values in the MBR agree with its sector numbers.
    pub fn tracks(&self) -> Option<Tracks> {
        let mut addresses = Vec::new();
        for partition in self.partitions.iter().filter(|partition| partition.number <= 4) {
            let Entry::Mbr(entry) = partition.entry else { return None };
            let start = u64::from(entry.start.get());
            let end = start + u64::from(entry.sectors.get());
            addresses.extend([(entry.first, start), (entry.last, end - 1)]);
        }
        addresses.retain(|(address, _)| !address.is_saturated());
        Tracks::fitting(&addresses)
    }
}

impl Partition {
    pub(super) fn new(number: u32, sectors: Range<u64>, sector_size: u64, entry: Entry) -> Self {
        let [start, end] = [sectors.start, sectors.end].map(|it| it.saturating_mul(sector_size));
        Self { number, range: start..end, entry, content: () }
    }
}

impl<C> Partition<C> {
    pub fn size(&self) -> u64 {
        self.range.end - self.range.start
    }

    pub fn is_extended(&self) -> bool {
        matches!(self.entry, Entry::Mbr(entry) if entry.is_extended())
    }
}

impl Entry {
    pub fn is_efi_system(&self) -> bool {
        match self {
            Self::Mbr(entry) => entry.type_code == MbrEntry::EFI_SYSTEM,
            Self::Gpt(entry) => entry.type_id == Guid::EFI_SYSTEM,
        }
    }
}

impl fmt::Display for Scheme {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str(if *self == Self::Mbr { "MBR" } else { "GPT" })
    }
}

/// As `blkid` and `sfdisk` write it.
impl fmt::Display for DiskId {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Mbr(id) => write!(out, "{id:#010x}"),
            Self::Gpt(id) => id.fmt(out),
        }
    }
}

/// The refusal of a table that passes a limit.
pub(super) fn too_large(what: impl fmt::Display) -> Error {
    let message = format!(
        "its partition table has {what}, which no real disk has; \
         give `--offset BYTES` (or `-o offset=BYTES`) to open a volume without it"
    );
    Error::new(ErrorKind::Unrecognized, message)
}

/// Fails unless a library user's device has sectors of a size that a table and a volume can have.
pub(crate) fn check_sector_size(device: &dyn BlockDevice) -> Result<()> {
    let size = device.sector_size();
    let message = || format!("the device has {size} bytes a sector, not 512, 1024, 2048 or 4096");
    let is_valid = SECTOR_SIZES.contains(&size.into());
    is_valid.then_some(()).ok_or_else(|| Error::new(ErrorKind::InvalidInput, message()))
}
