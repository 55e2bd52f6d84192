//! The directory of the host that a new volume is filled from, as it was when it was scanned.

use std::path::PathBuf;
use std::time::SystemTime;

use super::identity::Identity;

pub(crate) struct Tree {
    pub top: PathBuf,
    /// The root, and then the others in the order that a depth-first walk enters them.
    pub directories: Vec<NewDirectory>,
    /// The size of each file.
    pub file_sizes: Vec<u64>,
    pub spare: Option<Spare>,
}

pub(crate) struct NewDirectory {
    /// The directory slots that its entries take in the format that is being made.
    pub slots: u32,
    pub entries: Vec<Entry>,
}

pub(crate) struct Entry {
    pub name: String,
    /// `None` for a directory.
    pub size: Option<u64>,
    pub modified: Option<SystemTime>,
}

/// The space that must still be free once the tree is stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Spare {
    Bytes(u64),
    /// A share of all clusters, as `df` counts it. It is below 100.
    Percent(u8),
}

impl Tree {
    pub fn total_bytes(&self) -> u64 {
        self.file_sizes.iter().sum()
    }

    /// Mixes the names, the sizes and the shape of the tree into `identity`.
    pub fn identify(&self, identity: Identity) -> Identity {
        self.directories.iter().fold(identity, |identity, directory| {
            directory.entries.iter().fold(identity.absorb(b"/"), |identity, entry| {
                identity
                    .absorb(entry.name.as_bytes())
                    .absorb(&entry.size.unwrap_or(u64::MAX).to_le_bytes())
            })
        })
    }
}

impl Spare {
    /// The least count of clusters that leaves this much free when `used` of them are taken.
    pub fn added_to(self, used: u64, cluster_size: u32) -> u64 {
        match self {
            Self::Bytes(bytes) => used.saturating_add(bytes.div_ceil(cluster_size.into())),
            Self::Percent(free) => used.saturating_mul(100).div_ceil(100 - u64::from(free)),
        }
    }
}
