//! The things that a check finds wrong or odd on a volume.

use std::fmt;
use std::ops::Range;

use crate::text::escaped;

/// How much a [`Finding`] matters, from the least to the most.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Severity {
    /// An oddity of a sound volume.
    Note,
    /// A fault that writing to the volume cannot make worse, such as a crash leaves.
    Leftover,
    /// A fault that writing could make worse.
    Damage,
}

/// What a [`Finding`] is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum FindingKind {
    /// The boot sector is ruined, or describes the volume wrongly.
    BadBootSector,
    /// The backup of the boot sector is unlike it.
    BadBackupBootSector,
    /// The volume is longer than its image or partition.
    VolumeTooLong,
    /// The FAT has no entries for the last clusters.
    FatTooSmall,
    /// The copies of the FAT are not the same.
    FatCopiesDiffer,
    /// One of the FAT's first two entries lacks its fixed value.
    BadReservedEntry,
    /// The stored count of free clusters, in FSInfo, is wrong or missing.
    WrongFreeCount,
    /// The volume is marked as in use.
    Dirty,
    /// The label is malformed, or differs between its two homes.
    BadLabel,
    /// Clusters are in use, but belong to no file.
    LostChain,
    /// A directory that no entry leads to, with all that it holds.
    LostDirectory,
    /// Two unrelated files or directories share clusters.
    CrossLink,
    /// One file or directory has both its old and its new name.
    HalfDoneRename,
    /// A chain leads back into itself.
    ChainLoop,
    /// A chain leads to a free cluster.
    LinkToFreeCluster,
    /// A chain leads to a cluster that is marked bad.
    LinkToBadCluster,
    /// A chain leads to a cluster that the volume does not have.
    LinkOutOfRange,
    /// A chain has more clusters than its file needs.
    ChainTooLong,
    /// A file's size calls for more clusters than it has, or a directory has a size.
    WrongSize,
    /// A directory's `.` or `..` is wrong, missing or misplaced.
    WrongDotEntry,
    /// A directory is inside itself.
    DirectoryCycle,
    /// A directory holds something other than entries, or has entries behind its end mark.
    BadDirectory,
    /// Two entries of a directory have one name.
    DuplicateName,
    /// A name has characters that the format does not allow.
    IllegalName,
    /// Parts of a long name have no entry after them.
    OrphanedLongName,
    /// A long name is malformed, or does not fit the entry after it.
    MismatchedLongName,
    /// The device cannot read a cluster. Only `fsck.userfat -t` looks for these.
    UnreadableCluster,
    /// An exFAT entry set is malformed, or has a wrong checksum or name hash.
    BadEntrySet,
    /// Secondary entries of an exFAT directory belong to no entry set.
    OrphanedEntries,
    /// The allocation bitmap has clusters as free that something owns.
    MarkedFree,
    /// The allocation bitmap cannot be found as its entry describes it.
    BadBitmap,
    /// The up-case table is missing or ruined.
    BadUpcaseTable,
    /// The volume's partition shares bytes with another one, or with the partition table.
    OverlappingPartition,
    /// Firmware, Windows, cameras or FatFs would refuse the volume, or Linux or Windows a name,
    /// although it is no fault.
    NotPortable,
}

/// One thing that is wrong or odd on a volume.
#[derive(Clone, Debug)]
pub struct Finding {
    kind: FindingKind,
    severity: Severity,
    pub(crate) path: Option<String>,
    clusters: Vec<Range<u64>>,
    description: String,
    repair: Option<String>,
}

impl Finding {
    /// What it is about.
    pub fn kind(&self) -> FindingKind {
        self.kind
    }

    /// How much it matters.
    pub fn severity(&self) -> Severity {
        self.severity
    }

    /// The file or directory that it concerns, from the volume's root.
    pub fn path(&self) -> Option<&str> {
        self.path.as_deref()
    }

    /// The numbers of the clusters that it concerns.
    pub fn clusters(&self) -> &[Range<u64>] {
        &self.clusters
    }

    /// What is wrong, for people.
    pub fn description(&self) -> &str {
        &self.description
    }

    /// What a repair does about it, for people. `None` if a repair leaves it.
    pub fn repair(&self) -> Option<&str> {
        self.repair.as_deref()
    }

    pub(crate) fn with_clusters(mut self, numbers: impl Iterator<Item = Range<u64>>) -> Self {
        self.clusters.extend(numbers);
        self
    }

    pub(crate) fn mended_by(self, repair: impl Into<String>) -> Self {
        Self { repair: Some(repair.into()), ..self }
    }

    fn bytes_held(&self) -> usize {
        let path = self.path.as_ref().map_or(0, String::len);
        size_of::<Self>() + path + self.description.len() + size_of_val(&*self.clusters)
    }
}

impl fmt::Display for Finding {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.path.iter().try_for_each(|path| write!(out, "{}: ", escaped(path)))?;
        out.write_str(&escaped(&self.description))
    }
}

impl Severity {
    pub(crate) fn finding(self, kind: FindingKind, description: impl Into<String>) -> Finding {
        let description = description.into();
        Finding { kind, severity: self, path: None, clusters: vec![], description, repair: None }
    }
}

/// The findings of one reading of a volume. All are counted, but only so many are listed, since a
/// crafted volume can have more than fit in memory.
#[derive(Clone, Debug, Default)]
pub(crate) struct Findings {
    pub listed: Vec<Finding>,
    bytes_held: usize,
    pub unlisted: u64,
    pub leftovers: u64,
    pub damages: u64,
    /// The files that a repair cuts or whose chains it guesses, in lost directories too: the byte of
    /// the volume where each starts, and the size that its entry had.
    pub patched_files: Vec<(u64, u64)>,
}

impl Findings {
    const MAX_BYTES: usize = 32 << 20;

    pub fn is_full(&self) -> bool {
        self.bytes_held > Self::MAX_BYTES
    }

    pub fn push(&mut self, finding: Finding) {
        self.leftovers += u64::from(finding.severity == Severity::Leftover);
        self.damages += u64::from(finding.severity == Severity::Damage);
        if self.is_full() {
            self.unlisted += 1;
        } else {
            self.bytes_held += finding.bytes_held();
            self.listed.push(finding);
        }
    }

    /// The listed findings that the boot sector or its backup is at fault for.
    pub fn of_the_boot_sector(self) -> Self {
        use FindingKind::{BadBackupBootSector, BadBootSector, FatTooSmall, VolumeTooLong};
        let kinds = [BadBootSector, BadBackupBootSector, VolumeTooLong, FatTooSmall];
        let mut kept = Self::default();
        self.listed.into_iter().filter(|it| kinds.contains(&it.kind)).for_each(|it| kept.push(it));
        kept
    }

    pub fn faults(&self) -> u64 {
        self.leftovers + self.damages
    }
}
