//! Writing a FAT or a bitmap of any size, with little memory.

use std::ops::Range;

use super::format::ResizeFormat;
use super::layout::Layout;
use crate::cluster::chain::FatEntry;
use crate::cluster::commit::ClusterDisk;
use crate::cluster::mover::ClusterMap;
use crate::cluster::run::{Cluster, Run};
use crate::device::{SECTOR_SIZE, Storage};
use crate::error::Result;

/// No entry of any FAT lies across a multiple of this.
const WHOLE_ENTRIES: u64 = 3 * SECTOR_SIZE as u64;
const CHUNK: u64 = 512 * WHOLE_ENTRIES;

/// Lets `change` alter whole sectors, in parts that it gets with their place in `span`. Only what then
/// differs is written, so a large table that is mostly zeros takes no room in a sparse image.
pub(crate) fn rewrite(
    disk: &Storage,
    span: Range<u64>,
    mut change: impl FnMut(&mut [u8], u64) -> Result<()>,
) -> Result<()> {
    let (mut old, mut new) = (Vec::new(), Vec::new());
    for start in span.clone().step_by(CHUNK as usize) {
        old.resize(CHUNK.min(span.end - start) as usize, 0);
        disk.read(&mut old, start)?;
        new.clone_from(&old);
        change(&mut new, start - span.start)?;
        if old == new {
            continue;
        }
        let differs = |at: &usize| old[*at..][..SECTOR_SIZE] != new[*at..][..SECTOR_SIZE];
        let mut changed = (0..old.len()).step_by(SECTOR_SIZE).filter(differs);
        if let Some(first) = changed.next() {
            let end = changed.next_back().unwrap_or(first) + SECTOR_SIZE;
            disk.write_metadata(&new[first..end], start + first as u64)?;
        }
    }
    Ok(())
}

/// Told how many more bytes are done. It fails to stop the job.
pub(super) type Tick<'a> = &'a mut dyn FnMut(u64) -> Result<()>;

/// Makes free clusters of those that `layout` has beyond the old volume's, in the FATs that both share.
pub(super) fn extend_fats<F: ResizeFormat>(
    disk: &F::Disk,
    layout: &Layout,
    tick: Tick<'_>,
) -> Result<()> {
    let first = Cluster(disk.heap().clusters().end);
    if !layout.heap.has_cluster(first) {
        return Ok(());
    }
    let (start, end) =
        (layout.entry_bytes(first.0.into()), layout.fat_size_for(layout.heap.cluster_count.into()));
    // The first new entry of FAT12 may share a byte with the last old one.
    let from = (u64::from(first.0) * layout.entry_bits / 8) / WHOLE_ENTRIES * WHOLE_ENTRIES;
    layout.fats().try_for_each(|fat| {
        rewrite(disk, fat.start + from..fat.start + end, |bytes, done| {
            if done == 0 {
                F::encode_links(disk, bytes, from, Run::single(first), FatEntry::Free);
            }
            bytes[start.saturating_sub(from + done) as usize..].fill(0);
            tick(bytes.len() as u64)
        })
    })
}

/// Writes the FATs of `layout` whole, with the chains and the bad clusters of `map`.
pub(super) fn write_fats<F: ResizeFormat>(
    disk: &F::Disk,
    layout: &Layout,
    map: &ClusterMap,
    tick: Tick<'_>,
) -> Result<()> {
    let mut reserved = vec![0; layout.entry_bytes(Cluster::FIRST.0.into()) as usize];
    disk.read(&mut reserved, disk.table_offsets()[0])?;
    let cluster_at =
        |byte: u64| (byte * 8 / layout.entry_bits).min(map.heap.clusters().end.into()) as u32;
    layout.fats().try_for_each(|fat| {
        rewrite(disk, fat, |bytes, base| {
            bytes.fill(0);
            if base == 0 {
                bytes[..reserved.len()].copy_from_slice(&reserved);
            }
            let clusters = cluster_at(base)..cluster_at(base + bytes.len() as u64);
            for (id, index, run) in
                map.owners_of(clusters.clone()).filter(|it| !map.item(it.0).is_run)
            {
                F::encode_links(disk, bytes, base, run, map.link_to(id, index + run.count));
            }
            for bad in map.bad.ranges_in(clusters).flatten() {
                F::encode_links(disk, bytes, base, Run::single(Cluster(bad)), FatEntry::Bad);
            }
            tick(bytes.len() as u64)
        })
    })
}
