//! What resizing asks of a format, beyond what the mover does.

use std::sync::Arc;

use super::layout::{Layout, Rules};
use crate::cluster::chain::FatEntry;
use crate::cluster::mover::{ClusterMap, MoveFormat};
use crate::cluster::run::{Cluster, Run};
use crate::error::Result;

/// A new volume whose FAT and directories have been written.
pub(crate) struct Switch<'a> {
    pub layout: Layout,
    pub map: &'a ClusterMap,
    /// Whether it has a root of its own. On exFAT, it then still lacks its bitmap.
    pub has_new_root: bool,
}

/// `disk` is always the old volume.
pub(crate) trait ResizeFormat: MoveFormat {
    /// Fails if the volume cannot be resized at all.
    fn layout_and_rules(disk: &Self::Disk) -> Result<(Layout, Rules)>;

    /// Chains `run` in `bytes`, which start at byte `base` of a FAT and hold all of its entries.
    fn encode_links(disk: &Self::Disk, bytes: &mut [u8], base: u64, run: Run, last: FatEntry);

    /// Gives the deleted files among `slots` their `new` first clusters. What a deleted directory lists
    /// is not renumbered, so that gets none.
    fn renumber_deleted(
        disk: &Self::Disk,
        slots: &mut [u8],
        new: impl Fn(Cluster) -> Option<Cluster>,
    );

    /// Makes the new volume the one that readers see, and leaves it clean and flushed.
    fn switch(disk: &Arc<Self::Disk>, to: &Switch<'_>) -> Result<()>;
}
