//! The files and directories that are found in one layout.

use jiff::tz::TimeZone;

use super::dialect::{Entry, Role};
use super::renames::Identity;
use crate::cluster::extents::Extents;
use crate::cluster::run::Cluster;
use crate::jobs::ItemId;
use crate::jobs::deleted::{ClusterState, Condition, FoundItem};

pub(super) struct Item {
    pub entry: Entry,
    pub parent: ItemId,
    /// How many directories it is in.
    pub depth: u16,
    /// This is `None` if it is not to be listed: it is live, or goes by another name now.
    pub state: Option<ClusterState>,
    /// Its clusters, known or guessed. Some may be in use again.
    pub extents: Extents,
    pub standing: Standing,
}

/// What an item takes over from its directory.
#[derive(Clone, Copy, Default)]
pub(super) struct Standing {
    /// Not all systems mark the entries in a directory that goes as a whole.
    pub is_deleted: bool,
    /// Whether only the scan has found it. The entries of some files around it are gone then.
    pub is_scanned: bool,
    pub is_directory_guessed: bool,
    /// Whether its entry may count in the clusters of another layout.
    pub is_layout_guessed: bool,
}

impl Item {
    /// About what an item takes in memory until it has been recovered, apart from its name.
    pub const COST: usize = 256;

    pub fn root(first_cluster: Option<Cluster>) -> Self {
        let identity = Identity { first_cluster, is_directory: true, ..Identity::default() };
        Self::live(Entry::unnamed(Role::InUse, identity, TimeZone::UTC), ItemId::ROOT, 0)
    }

    pub fn live(entry: Entry, parent: ItemId, depth: u16) -> Self {
        let (extents, standing) = Default::default();
        Self { entry, parent, depth, state: None, extents, standing }
    }

    pub fn identity(&self) -> &Identity {
        &self.entry.identity
    }

    pub fn first(&self) -> u32 {
        self.identity().first_cluster.map_or(0, |cluster| cluster.0)
    }

    pub fn is_directory(&self) -> bool {
        self.identity().is_directory
    }

    /// Whether it is a file that is listed, and should have clusters.
    pub fn has_content(&self) -> bool {
        self.state.is_some() && !self.is_directory() && self.identity().size > 0
    }

    pub fn into_found(self) -> FoundItem {
        let Entry { name, name_state, identity, modified, zone, offset, .. } = self.entry;
        let (is_directory, is_directory_guessed) =
            (identity.is_directory, self.standing.is_directory_guessed);
        let size = if is_directory { 0 } else { identity.size };
        let condition = self.state.map(|clusters| Condition {
            name: name_state,
            clusters,
            is_directory_guessed,
        });
        FoundItem {
            parent: self.parent,
            name,
            is_directory,
            size,
            modified,
            zone,
            offset,
            condition,
        }
    }
}
