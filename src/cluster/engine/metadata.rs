//! A node's attributes and times, and the volume's free space.

use std::time::SystemTime;

use super::entry::{StoredEntry, Times};
use super::state::{ClusterFormat, Engine};
use crate::cluster::commit::ClusterDisk;
use crate::cluster::slot::Slot;
use crate::device::BlockDevice;
use crate::driver::{AccessRule, Attributes, FileTimes, Metadata, NodeId, NodeKind, Space};
use crate::error::{Error, ErrorKind, Result};

impl<F: ClusterFormat> Engine<F> {
    pub(super) fn metadata(&self, id: NodeId) -> Result<Metadata> {
        let (stored, heap) = (self.nodes.stored(id)?, self.disk.heap());
        let is_dir = stored.is_directory();
        let len = if is_dir { 0 } else { stored.size() };
        let epoch = SystemTime::UNIX_EPOCH;
        let Times { created, modified, accessed } = match id {
            // The root has no entry to store times in, and always shows the epoch, as on Linux vfat.
            NodeId::ROOT => Times { created: None, modified: epoch, accessed: epoch },
            _ => stored.times(&self.settings.zone),
        };
        let allocated = match self.nodes.chain(id) {
            Ok(chain) if is_dir => Slot(self.disk.slots_of_directory(&chain.extents)).position(),
            Ok(chain) => heap.bytes_in(chain.extents.len()),
            Err(_) => heap.bytes_in(heap.clusters_for(len)),
        };
        let kind = if is_dir { NodeKind::Directory } else { NodeKind::File };
        Ok(Metadata {
            attributes: stored.settable_attributes(),
            created,
            accessed,
            allocated,
            is_program: stored.is_program(),
            ..Metadata::new(kind, len, modified)
        })
    }

    /// As on Linux, a directory counts its own name, its `.`, and the `..` of each subdirectory.
    pub(super) fn link_count(&mut self, id: NodeId) -> Result<u32> {
        match self.nodes.stored(id)?.is_directory() {
            _ if self.nodes.is_unlinked(id) => Ok(0),
            true => Ok(2 + self.count_subdirectories(id)?),
            false => Ok(1),
        }
    }

    pub(super) fn set_attributes(
        &mut self,
        id: NodeId,
        change: &dyn Fn(Attributes) -> Attributes,
    ) -> Result<()> {
        self.check_writable()?;
        let attributes = change(self.nodes.stored(id)?.settable_attributes()).settable();
        if id == NodeId::ROOT && attributes != Attributes::NONE {
            return Err(Error::new(
                ErrorKind::InvalidInput,
                "the root directory has no attributes",
            ));
        }
        self.update(id, |stored, _| stored.set_settable_attributes(attributes))
    }

    pub(super) fn set_times(&mut self, id: NodeId, times: FileTimes) -> Result<()> {
        self.check_writable()?;
        self.update(id, |stored, engine| stored.set_times(times, &engine.settings.zone))
    }

    pub(super) fn is_access_time_stale(&self, id: NodeId, rule: AccessRule) -> bool {
        let is_stale =
            |it: &F::Entry| it.is_access_time_stale(rule, self.now(), &self.settings.zone);
        self.disk.is_writable()
            && self.nodes.stored(id).is_ok_and(is_stale)
            && self.check_home(id).is_ok()
    }

    pub(super) fn touch_directory(&mut self, id: NodeId) -> Result<()> {
        let now = FileTimes::new().set_modified(self.now());
        self.update(id, |stored, engine| stored.set_times(now, &engine.settings.zone))
    }

    pub(super) fn space(&mut self) -> Result<Space> {
        let heap = *self.disk.heap();
        let present = heap.clusters_within(self.disk.device().size());
        let free = self.allocator()?.free().count();
        Ok(Space {
            total: heap.bytes_in(present.end - present.start),
            free: heap.bytes_in(free + self.pending.quarantined + self.reclaimable_clusters()),
            cluster_size: heap.cluster_size.into(),
        })
    }
}
