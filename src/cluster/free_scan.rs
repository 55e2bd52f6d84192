//! Reading the first sector of every free cluster, to find directories that no entry leads to.

use std::ops::Range;

use super::heap::Heap;
use super::range_set::RangeSet;
use super::run::Cluster;
use crate::device::{SECTOR_SIZE, Storage, counted};
use crate::jobs::deleted::ScanProgress;

/// Clusters up to this size are read many at a time, and of larger ones only the first sector.
const SMALL_CLUSTER: u32 = 8 << 10;
const BATCH_BYTES: u32 = 1 << 20;

/// Gives `visit` each free cluster's number and first sector, but skips the holes of a sparse image.
/// It goes on past what cannot be read, since a failing card is a common reason to be here.
pub(crate) fn scan_free_clusters(
    storage: &Storage,
    heap: &Heap,
    free: &RangeSet,
    progress: ScanProgress<'_>,
    mut visit: impl FnMut(u32, &[u8]),
) {
    let size = heap.cluster_size as usize;
    let batch =
        if heap.cluster_size <= SMALL_CLUSTER { BATCH_BYTES / heap.cluster_size } else { 1 };
    let mut read = |clusters: Range<u32>| {
        let mut bytes = vec![0; (clusters.len() - 1) * size + SECTOR_SIZE];
        let outcome = storage.read(&mut bytes, heap.cluster_offset(Cluster(clusters.start)));
        let heads = clusters.zip(bytes.chunks(size)).filter(|_| outcome.is_ok());
        heads.for_each(|(cluster, content)| visit(cluster, &content[..SECTOR_SIZE]));
        outcome.is_ok()
    };
    let (mut stored, mut done, mut unreadable) = (0..0, 0, 0);
    for run in free.ranges_from(0) {
        let mut at = run.start;
        while at < run.end {
            if at >= stored.end {
                stored = stored_from(storage, heap, at);
            }
            let first = at.max(stored.start).min(run.end);
            let end = run.end.min(stored.end).min(first.saturating_add(batch));
            if first < end && !read(first..end) {
                unreadable += (first..end).filter(|&it| batch == 1 || !read(it..it + 1)).count();
            }
            done += end - at;
            at = end;
            progress(heap.bytes_in(done), heap.bytes_in(free.count()));
        }
    }
    if unreadable > 0 {
        log::warn!("{} could not be read", counted(unreadable as u64, "free cluster"));
    }
}

/// The first clusters from `cluster` on that are not in a hole. The range ends after `cluster`.
fn stored_from(storage: &Storage, heap: &Heap, cluster: u32) -> Range<u32> {
    let Some(image) = storage.device().image() else { return cluster..u32::MAX };
    let volume = storage.device().range();
    let from = volume.start + heap.cluster_offset(Cluster(cluster));
    let Some(bytes) = image.first_stored(from..volume.end) else { return u32::MAX..u32::MAX };
    let whole = (bytes.start - from) / u64::from(heap.cluster_size);
    let skipped = u32::try_from(whole).unwrap_or(u32::MAX);
    cluster.saturating_add(skipped)..cluster.saturating_add(heap.clusters_for(bytes.end - from))
}
