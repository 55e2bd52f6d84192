//! Reading a cluster, and telling whether it belongs to a directory. A wrong link must not make a
//! repair tidy a file's bytes as if they were entries.

use std::ops::Range;

use super::items::Likeness;
use super::state::{Survey, SurveyFormat};
use crate::cluster::commit::ClusterDisk;
use crate::cluster::run::Cluster;
use crate::cluster::slot::{END_MARK, SLOT_SIZE, marks, replace_end_marks};
use crate::device::SECTOR_SIZE;
use crate::error::Result;
use crate::partition::layout::mbr::Mbr;

/// A directory is read in parts of this size, up to the first that has nothing but end marks.
pub(super) const BYTES_AT_ONCE: usize = 256 << 10;

/// A directory's cluster lies within so many of some file that it lists.
const NEARBY: u32 = 1024;

impl<F: SurveyFormat> Survey<F> {
    /// The first sector of a cluster, or zeros if the device lacks it.
    pub fn first_sector(&self, cluster: Cluster) -> Result<[u8; SECTOR_SIZE]> {
        let mut sector = [0; SECTOR_SIZE];
        if self.present().contains(&cluster.0) {
            self.disk.read(&mut sector, self.heap.cluster_offset(cluster))?;
        }
        Ok(sector)
    }

    /// A cluster's slots. Those that are left out at the end are end marks, or not on the device.
    pub fn read_cluster(&self, cluster: Cluster) -> Result<Vec<u8>> {
        if !self.present().contains(&cluster.0) {
            return Ok(vec![END_MARK; SLOT_SIZE]);
        }
        let (size, mut slots) = (self.heap.cluster_size as usize, Vec::new());
        loop {
            let start = slots.len();
            slots.resize(size.min(start + BYTES_AT_ONCE), 0);
            self.disk
                .read(&mut slots[start..], self.heap.cluster_offset(cluster) + start as u64)?;
            if slots.len() == size || marks(&slots[start..]).all(|mark| mark == END_MARK) {
                return Ok(slots);
            }
        }
    }

    /// Makes unused slots of the end marks, so that what follows them can be read.
    pub(super) fn read_past_end_marks(slots: &mut [u8]) {
        replace_end_marks(slots, F::Disk::UNUSED_MARK);
    }

    /// What a cluster's `slots` look like. A blank or overwritten sector does not hide the entries in
    /// the others.
    pub fn likeness(&self, slots: &[u8], cluster: Cluster) -> Likeness {
        let likeness = F::likeness(&self.disk, slots, cluster);
        if matches!(likeness, Likeness::Start | Likeness::Entries)
            || !marks(slots).any(F::is_in_use)
        {
            return likeness;
        }
        let mut all = slots.to_vec();
        Self::read_past_end_marks(&mut all);
        let has_entries = |part: &[u8]| {
            F::likeness(&self.disk, part, cluster) == Likeness::Entries && self.lists_content(part)
        };
        if has_entries(&all) || all.chunks(SECTOR_SIZE / 2).any(has_entries) {
            Likeness::Entries
        } else {
            likeness
        }
    }

    /// Whether some record among `slots` leads to a cluster, before an end mark or behind one.
    pub(super) fn lists_content(&self, slots: &[u8]) -> bool {
        let mut all = slots.to_vec();
        Self::read_past_end_marks(&mut all);
        F::listed(&self.disk, &all).iter().any(|it| it.content.first.is_some())
    }

    /// Whether a record among the `slots` of `cluster` leads to a cluster nearby. A directory grows
    /// beside its latest files, and the numbers in a disk image that is stored as a file do not.
    pub(super) fn lists_neighbour(&self, slots: &[u8], cluster: Cluster) -> bool {
        let mut firsts = F::listed(&self.disk, slots).into_iter().filter_map(|it| it.content.first);
        firsts.any(|first| first.0.abs_diff(cluster.0) <= NEARBY)
    }

    /// Whether a cluster opens with a boot sector or a partition table.
    pub(super) fn starts_image(&self, cluster: Cluster) -> bool {
        self.first_sector(cluster).is_ok_and(|sector| sector.ends_with(&Mbr::SIGNATURE))
    }

    /// Whether one more lost directory without dots can be saved. It may need a cluster to make room for
    /// them, and so may `FOUND.000`. The `spare` ones are counted at the first call.
    pub(super) fn can_give_dots(&self, spare: &mut Option<Range<u32>>) -> bool {
        !F::HAS_DOTS || spare.get_or_insert_with(|| 1..self.room().count()).next().is_some()
    }

    pub fn starts_directory(&self, cluster: Cluster) -> Result<bool> {
        Ok(F::likeness(&self.disk, &self.first_sector(cluster)?, cluster) == Likeness::Start)
    }

    /// Whether a cluster has no owner, and holds entries that could continue a directory.
    pub(super) fn could_continue(&mut self, cluster: Cluster) -> Result<bool> {
        let is_open = self.heap.has_cluster(cluster)
            && !self.owners.has(cluster)
            && !self.other_data.contains(cluster.0);
        Ok(is_open && self.likeness(&self.read_cluster(cluster)?, cluster) == Likeness::Entries)
    }
}
