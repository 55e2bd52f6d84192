//! Counting free space from the FAT. FSInfo only says where to start looking.

use super::disk::Disk;
use super::table;
use crate::cluster::engine::read_or_fill;
use crate::cluster::{Allocator, FatEntry, RangeSet, Run};
use crate::device::BlockDevice;
use crate::error::Result;

/// Reads the whole FAT, and notes on the way which clusters two links lead to.
pub(crate) fn read_free_space(disk: &Disk) -> Result<Allocator> {
    let geometry = &disk.geometry;
    let (mut free, mut junctions) = (RangeSet::default(), RangeSet::default());
    let mut linked_to = vec![0_u64; geometry.clusters().end.div_ceil(64) as usize];
    // All ones are end marks, so no cluster counts as free whose entry cannot be read.
    let read = |bytes: &mut [u8], offset| read_or_fill(disk, bytes, offset, 0xFF);
    table::scan_with(disk, geometry.live_fats().start, read, |run, entry| match entry {
        FatEntry::Free => free.insert(run.numbers()),
        FatEntry::Next(next) if geometry.has_cluster(next) => {
            let (word, bit) = (&mut linked_to[next.0 as usize / 64], 1 << (next.0 % 64));
            if *word & bit != 0 {
                junctions.insert(Run::single(next).numbers());
            }
            *word |= bit;
        }
        _ => {}
    })?;
    let end = geometry.clusters_within(disk.device().size()).end;
    let mut allocator = Allocator::new(geometry, free, end);
    allocator.rover = disk.fsinfo().ok().flatten().map_or(0, |(fsinfo, _)| fsinfo.next_free.get());
    allocator.junctions = junctions;
    Ok(allocator)
}
