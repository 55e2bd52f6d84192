//! Blocks that cannot hold data, and the clusters that are marked bad because of them.

use std::ops::Range;

use super::heap::Heap;
use super::run::Cluster;
use crate::device::BlockDevice;
use crate::error::Result;
use crate::jobs::formatting::{Progress, invalid};

/// The unit of a list of bad blocks, which counts from the start of the volume. It is the default
/// of `badblocks`.
const BLOCK_SIZE: u64 = 1024;
/// How much is read at once while nothing fails.
const STEP: u64 = 1 << 20;

/// The blocks that fail to read, among the first `size` bytes of `device`.
pub(crate) fn unreadable(
    device: &dyn BlockDevice,
    size: u64,
    progress: Progress<'_>,
) -> Result<Vec<u64>> {
    let (mut buffer, mut bad) = (vec![0; STEP as usize], vec![]);
    let mut fails = |offset: u64, length: u64| {
        let buffer = &mut buffer[..length.min(size - offset) as usize];
        device.read_exact_at(buffer, offset).is_err()
    };
    for start in (0..size).step_by(STEP as usize) {
        progress(start, size)?;
        if !fails(start, STEP) {
            continue;
        }
        for offset in (start..size.min(start + STEP)).step_by(BLOCK_SIZE as usize) {
            // A failing read can take seconds, and the user may want to stop meanwhile.
            progress(offset, size)?;
            bad.extend(fails(offset, BLOCK_SIZE).then_some(offset / BLOCK_SIZE));
        }
    }
    Ok(bad)
}

/// The clusters that `blocks` touch, in order. The blocks must lie in the `dispensable` bytes, which
/// reach from the end of the volume's own structures to the end of the volume.
pub(crate) fn clusters_of(
    blocks: &[u64],
    heap: &Heap,
    dispensable: Range<u64>,
) -> Result<Vec<Cluster>> {
    let (data_offset, cluster_size) = (heap.data_offset, heap.cluster_size);
    let first_unneeded = dispensable.start.div_ceil(BLOCK_SIZE);
    let mut clusters = Vec::new();
    for &block in blocks {
        if block < first_unneeded {
            return Err(invalid(format!(
                "block {block} is bad, but the boot sector, the FATs and the root need blocks 0 to {}",
                first_unneeded - 1
            )));
        }
        let count = dispensable.end.div_ceil(BLOCK_SIZE);
        if block >= count {
            return Err(invalid(format!(
                "bad block {block} is beyond the volume's {count} blocks"
            )));
        }
        let cluster_at =
            |byte: u64| Cluster::FIRST.0 + ((byte - data_offset) / u64::from(cluster_size)) as u32;
        let touched = cluster_at(block * BLOCK_SIZE)..=cluster_at((block + 1) * BLOCK_SIZE - 1);
        clusters.extend(touched.map(Cluster).filter(|&it| heap.has_cluster(it)));
    }
    clusters.sort_unstable();
    clusters.dedup();
    Ok(clusters)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::FatType;
    use crate::cluster::worn::Worn;
    use crate::tools::format::FormatOptions;

    const WORN: [u64; 3] = [500 << 10, (2 << 20) + 1023, (4 << 20) - 1];

    fn format_checked(fat_type: FatType, worn_bytes: &[u64]) -> (Result<()>, Vec<u8>) {
        let device = Worn::new(vec![0; 4 << 20], worn_bytes);
        let mut options = FormatOptions::new();
        options.request.mkfs.checks_blocks = true;
        options.fat_type(fat_type).force(true).cluster_size(512).align(false);
        let outcome = options.format_device(device.clone()).map(drop);
        (outcome, device.bytes())
    }

    #[test]
    fn blocks_that_do_not_read_are_marked_and_never_written() {
        let (outcome, bytes) = format_checked(FatType::Fat16, &WORN);
        outcome.unwrap();
        // One reserved sector, two FATs of 32 and a root of 32 put cluster 2 at sector 97.
        let entries = bytes[512..][..32 * 512].chunks(2).zip(0..);
        let sectors = entries.filter(|(it, _)| *it == [0xF7, 0xFF]).map(|(_, it)| it + 95);
        assert_eq!(Vec::from_iter(sectors), [1000, 1001, 4096, 4097, 8190, 8191]);
    }

    #[test]
    fn on_exfat_they_are_marked_in_the_fat_and_in_the_bitmap() {
        let (outcome, bytes) = format_checked(FatType::ExFat, &WORN);
        outcome.unwrap();
        let sectors = |at| u32::from_le_bytes(bytes[at..][..4].try_into().unwrap()) as usize;
        let (fat, heap) = (&bytes[sectors(80) * 512..], sectors(88));
        let is_bad = |&index: &usize| fat[8 + 4 * index..][..4] == [0xF7, 0xFF, 0xFF, 0xFF];
        let is_in_use = |&index: &usize| bytes[heap * 512 + index / 8] >> (index % 8) & 1 == 1;
        let marked = (0..sectors(92)).filter(is_bad).filter(is_in_use).map(|index| heap + index);
        assert_eq!(Vec::from_iter(marked), [1000, 1001, 4096, 4097, 8190, 8191]);
    }

    #[test]
    fn a_bad_block_in_a_fat_is_refused_before_any_write() {
        for fat_type in [FatType::Fat16, FatType::ExFat] {
            let (outcome, bytes) = format_checked(fat_type, &[20 << 10]);
            assert!(outcome.unwrap_err().to_string().starts_with("block 20 is bad"));
            assert!(bytes.iter().all(|&it| it == 0));
        }
    }
}
