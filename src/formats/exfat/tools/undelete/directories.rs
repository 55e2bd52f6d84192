//! Reading deleted directories. No cluster is given to two of them, so a search ends on any volume.
//!
//! Where the volume no longer records a directory's next cluster, but a set runs on into it, that
//! cluster is sought among the free ones. The set's checksum proves which it is.

use super::clusters::leading_within;
use super::plausibility::{finishes, holds_slots, unfinished_set};
use crate::cluster::{Cluster, Extents, FatEntry, RangeSet, Run, has_end_mark};
use crate::error::Result;
use crate::formats::exfat::disk::{Disk, TableReader};
use crate::formats::exfat::layout::records::{MAX_DIRECTORY_SIZE, Records};

/// How many clusters are looked at for the rest of one set, and of all sets together. Once the
/// total is used up, only the next cluster is tried.
const MOST_PROBES: usize = 1 << 15;
const TOTAL_PROBES: usize = 1 << 20;
/// This is enough for the rest of a set with the longest name.
const HEAD_SIZE: u32 = 1024;

/// A deleted directory, as far as it could be read.
#[derive(Default)]
pub(super) struct DeletedDirectory {
    pub clusters: Extents,
    pub bytes: Vec<u8>,
}

pub(super) struct DirectoryReader<'a> {
    disk: &'a Disk,
    /// The free clusters that no directory has taken.
    unread: RangeSet,
    /// Those in which a scan found slots, if there was a scan.
    scanned: Option<RangeSet>,
    probes_left: usize,
}

impl<'a> DirectoryReader<'a> {
    pub fn new(disk: &'a Disk, free: RangeSet, scanned: Option<RangeSet>) -> Self {
        Self { disk, unread: free, scanned, probes_left: TOTAL_PROBES }
    }

    pub fn is_unread(&self, cluster: Cluster) -> bool {
        self.unread.first_in(cluster.0..cluster.0.saturating_add(1)).is_some()
    }

    /// Reads a directory whose set gives `length`, and that starts with the `known` clusters. The
    /// result has no clusters if its first is taken, or holds other data now.
    pub fn read(&mut self, known: &Extents, length: u64) -> Result<DeletedDirectory> {
        let heap = &self.disk.geometry;
        let most = heap.clusters_for(length.min(MAX_DIRECTORY_SIZE));
        let mut clusters: Extents = known.runs_in(0..most).collect();
        clusters.split_off(leading_within(&clusters, &self.unread));
        match clusters.first() {
            Some(first) if holds_slots(&self.head(first)?) => {}
            _ => return Ok(DeletedDirectory::default()),
        }
        let bytes = self.disk.read_directory(&clusters)?;
        let mut records = Records::new(&bytes);
        records.by_ref().for_each(drop);
        // A cluster after the one with the end mark may be another directory's by now.
        clusters.split_off(heap.clusters_for(records.next_slot().position() + 1));
        clusters.runs().for_each(|run| self.take(run));
        self.follow(DeletedDirectory { clusters, bytes }, most)
    }

    /// Adds the free clusters that continue a directory. Past `count` clusters each must finish a
    /// set: exfat-fuse shortens a directory as it empties, so the length may be too small.
    pub fn follow(
        &mut self,
        mut directory: DeletedDirectory,
        count: u32,
    ) -> Result<DeletedDirectory> {
        let DeletedDirectory { clusters, bytes } = &mut directory;
        let mut has_ended = has_end_mark(bytes);
        while !has_ended
            && (bytes.len() as u64) < MAX_DIRECTORY_SIZE
            && let Some(last) = clusters.last()
            && let Some(next) = self.find_next(last, bytes, clusters.len() < count)?
        {
            let more = self.disk.read_directory(&Extents::from_iter([Run::single(next)]))?;
            has_ended = has_end_mark(&more);
            bytes.extend(more);
            clusters.push(Run::single(next));
            self.take(Run::single(next));
        }
        Ok(directory)
    }

    /// The cluster that comes after `last` in a directory which so far holds `bytes`.
    fn find_next(
        &mut self,
        last: Cluster,
        bytes: &[u8],
        trusts_link: bool,
    ) -> Result<Option<Cluster>> {
        let linked = match TableReader::new(self.disk).entry(last)? {
            FatEntry::Next(next) if trusts_link && self.is_unread(next) => Some(next),
            _ => None,
        };
        let Some(unfinished) = unfinished_set(bytes) else {
            let head = linked.map(|next| self.head(next)).transpose()?;
            return Ok(linked.filter(|_| head.is_some_and(|head| holds_slots(&head))));
        };
        let candidates = self.scanned.as_ref().unwrap_or(&self.unread);
        let later = candidates.ranges_from(last.0 + 1).flatten();
        let earlier = candidates.ranges_from(0).flatten().take_while(|&it| it < last.0);
        let probes = later.chain(earlier).take(self.probes_left.clamp(1, MOST_PROBES));
        for cluster in linked.into_iter().chain(probes.map(Cluster)) {
            self.probes_left = self.probes_left.saturating_sub(1);
            // A cluster that cannot be read is most likely not this directory's anyway.
            if self.head(cluster).is_ok_and(|head| finishes(unfinished, &head)) {
                return Ok(Some(cluster));
            }
        }
        Ok(None)
    }

    fn take(&mut self, run: Run) {
        self.unread.remove(run.numbers());
        self.scanned.iter_mut().for_each(|scanned| scanned.remove(run.numbers()));
    }

    fn head(&self, cluster: Cluster) -> Result<Vec<u8>> {
        let heap = &self.disk.geometry;
        let mut bytes = vec![0; heap.cluster_size.min(HEAD_SIZE) as usize];
        self.disk.read(&mut bytes, heap.cluster_offset(cluster))?;
        Ok(bytes)
    }
}
