//! Exactly how much of a volume a tree takes, and whether an empty volume has that much.

use super::parameters::Parameters;
use crate::cluster::Slot;
use crate::cluster::new_volume::{
    clusters_for_tree, does_not_fit, too_few_clusters, too_many_names,
};
use crate::error::Error;
use crate::formats::fat::layout::records::MAX_SLOTS;
use crate::formats::fat::layout::table::FatType;
use crate::jobs::formatting::Tree;

/// The slots that a fixed root keeps free along with any spare space. They are enough for 32 names
/// of 39 characters.
pub(super) const SPARE_ROOT_SLOTS: u32 = 128;

/// All that a new volume is to hold.
#[derive(Clone, Copy)]
pub(super) struct Contents<'a> {
    pub tree: &'a Tree,
    /// A label takes a slot of the root.
    pub has_label: bool,
    /// The slots that must stay free in a fixed root.
    pub spare_slots: u32,
}

/// What an empty volume can hold.
#[derive(Clone, Copy)]
pub(super) struct Capacity {
    pub fat_type: FatType,
    pub cluster_size: u32,
    pub clusters: u32,
    /// The slots of the root, if it is fixed.
    pub root_entries: u32,
}

impl From<&Parameters> for Capacity {
    fn from(parameters @ &Parameters { layout, clusters, .. }: &Parameters) -> Self {
        let (fat_type, cluster_size) = (layout.fat_type, layout.cluster_size);
        Self { fat_type, cluster_size, clusters, root_entries: parameters.root_entries() }
    }
}

impl Contents<'_> {
    fn root_slots(&self) -> u32 {
        self.tree.directories.first().map_or(0, |root| root.slots) + u32::from(self.has_label)
    }

    /// The slots that a fixed root needs.
    pub fn fixed_root_slots(&self) -> u32 {
        self.root_slots() + self.spare_slots
    }

    /// The clusters that the tree takes, to the last one, and those that must stay free.
    pub fn clusters(&self, fat_type: FatType, cluster_size: u32) -> u64 {
        let root = (fat_type == FatType::Fat32).then(|| self.root_slots().max(1));
        clusters_for_tree(self.tree, root.map(|slots| Slot(slots).position()), cluster_size)
    }

    pub fn fits(&self, capacity: Capacity) -> bool {
        self.root_fits(capacity)
            && self.clusters(capacity.fat_type, capacity.cluster_size) <= capacity.clusters.into()
    }

    fn root_fits(&self, capacity: Capacity) -> bool {
        let is_fixed = capacity.fat_type != FatType::Fat32;
        (if is_fixed { self.fixed_root_slots() } else { self.root_slots() })
            <= capacity.root_limit()
    }

    /// Why the tree does not fit, and the size of a volume in which it would.
    pub fn shortage(&self, capacity: Capacity, enough: Option<u64>) -> Error {
        let reason = if self.root_slots() > capacity.root_limit() {
            format!(
                "as a {} root, {}",
                capacity.fat_type,
                too_many_names(self.root_slots(), capacity.root_limit())
            )
        } else if !self.root_fits(capacity) {
            format!(
                "as a {} root, its entries take {} of {} slots, and --spare keeps {} free",
                capacity.fat_type,
                self.root_slots(),
                capacity.root_limit(),
                self.spare_slots
            )
        } else {
            let Capacity { fat_type, cluster_size, clusters, .. } = capacity;
            too_few_clusters(
                self.tree,
                fat_type,
                cluster_size,
                (self.clusters(fat_type, cluster_size), clusters),
            )
        };
        does_not_fit(self.tree, reason, enough)
    }
}

impl Capacity {
    fn root_limit(&self) -> u32 {
        if self.fat_type == FatType::Fat32 { MAX_SLOTS } else { self.root_entries }
    }
}
