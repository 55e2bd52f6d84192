//! Choosing the geometry of a new volume, and saying what would work if there is none.

use super::capacity::{STANDARD_UPCASE_SIZE, clusters_needed, shortage};
use crate::cluster::{Cluster, Heap};
use crate::device::exact_size;
use crate::error::{Error, Result};
use crate::formats::exfat::layout::boot::REGION_SECTORS;
use crate::formats::exfat::layout::geometry::{
    Geometry, MAX_CLUSTER_SHIFT, MAX_CLUSTERS, RECOMMENDED_CLUSTERS,
};
use crate::formats::exfat::layout::table::ENTRY_SIZE;
use crate::jobs::formatting::{FormatRequest, Position, Tree, invalid};

/// The specification allows no smaller volume.
pub(super) const LEAST_SIZE: u64 = 1 << 20;

/// All that decides a volume's geometry, but for its size.
#[derive(Clone, Copy)]
pub(super) struct Chooser<'a> {
    pub at: Position,
    pub request: &'a FormatRequest,
    /// The one cluster size that is left open, if there is one.
    pub cluster_size: Option<u32>,
    pub tree: Option<&'a Tree>,
}

impl<'a> Chooser<'a> {
    /// A volume that is to grow gets the cluster size of its later size.
    pub fn new(at: Position, request: &'a FormatRequest, tree: Option<&'a Tree>) -> Result<Self> {
        let chooser = Self { at, request, cluster_size: request.cluster_size, tree };
        let Some(size) = request.grow_to else { return Ok(chooser) };
        let later = Self { tree: None, ..chooser }.choose(size);
        let cluster_size = Some(later.map_err(|error| error.about("--grow-to"))?.cluster_size);
        Ok(Self { cluster_size, ..chooser })
    }

    /// The most usual volume in `size` bytes that holds the tree.
    pub fn choose(&self, size: u64) -> Result<Geometry> {
        let legal = self.legal(size);
        let usual = legal.first().ok_or_else(|| self.refusal(size))?;
        let Some(tree) = self.tree else { return Ok(*usual) };
        let will_do = |it: &Geometry| self.fits(it) && drawbacks(it) <= drawbacks(usual);
        legal.iter().copied().find(will_do).ok_or_else(|| {
            shortage(
                tree,
                usual,
                (self.needed(usual), usual.cluster_count),
                self.least_size(1).ok(),
            )
        })
    }

    /// The least multiple of `step` bytes in which [`choose`](Self::choose) succeeds.
    pub fn least_size(&self, step: u64) -> Result<u64> {
        let step = step.max(self.at.sector_size.into());
        let sizes = self.cluster_sizes().filter_map(|it| self.least_size_with(it, step));
        let least = sizes.min().map(|(_, size)| size);
        least.ok_or_else(|| invalid(format!("no {} is large enough", self.description())))
    }

    /// A larger volume has a longer FAT and bitmap, so the size is raised until it holds those too.
    /// It comes after the drawbacks of such a volume.
    fn least_size_with(&self, cluster_size: u32, step: u64) -> Option<([bool; 2], u64)> {
        let mut size = LEAST_SIZE;
        loop {
            let geometry = self.geometry(size, cluster_size)?;
            if self.fits(&geometry) {
                return Some((drawbacks(&geometry), size));
            }
            let needed = u32::try_from(self.needed(&geometry)).ok()?;
            size = (geometry.data_offset + geometry.bytes_in(needed)).next_multiple_of(step);
        }
    }

    fn needed(&self, geometry: &Geometry) -> u64 {
        clusters_needed(geometry, STANDARD_UPCASE_SIZE, self.tree)
    }

    fn fits(&self, geometry: &Geometry) -> bool {
        self.needed(geometry) <= geometry.cluster_count.into()
    }

    /// The empty volumes that `size` bytes allow, the most usual first.
    fn legal(&self, size: u64) -> Vec<Geometry> {
        let empty = Self { tree: None, ..*self };
        let all = self.cluster_sizes().filter_map(|it| self.geometry(size, it));
        let mut legal: Vec<_> = all.filter(|it| size >= LEAST_SIZE && empty.fits(it)).collect();
        let usual = usual_cluster_size(size).ilog2();
        legal.sort_by_key(|it| (drawbacks(it), it.cluster_size.ilog2().abs_diff(usual)));
        legal
    }

    fn cluster_sizes(&self) -> impl Iterator<Item = u32> {
        let all = (self.at.sector_size.ilog2()..=MAX_CLUSTER_SHIFT.into()).map(|shift| 1 << shift);
        all.filter(|&size| self.cluster_size.is_none_or(|it| it == size))
    }

    /// The volume in `size` bytes, unless it has too many clusters. It may have too few, or none.
    fn geometry(&self, size: u64, cluster_size: u32) -> Option<Geometry> {
        let volume_size = size - size % u64::from(self.at.sector_size);
        let [fat_offset, fat_size, data_offset] = match self.request.boundary_unit.map(u64::from) {
            // An SD card's FAT is the second half of its first unit.
            Some(unit) => [unit / 2, unit / 2, unit],
            None => {
                self.system_area(volume_size.max(self.request.grow_to.unwrap_or(0)), cluster_size)
            }
        };
        let clusters = volume_size.saturating_sub(data_offset) / u64::from(cluster_size);
        let cluster_count = u32::try_from(clusters).ok().filter(|&it| it <= MAX_CLUSTERS)?;
        let heap = Heap { data_offset, cluster_size, cluster_count };
        // The bitmap and the up-case table come first, so that the root can grow in one run.
        let tables =
            heap.clusters_for(cluster_count.div_ceil(8)) + heap.clusters_for(STANDARD_UPCASE_SIZE);
        Some(Geometry {
            sector_size: self.at.sector_size,
            heap,
            fat_offset,
            fat_size,
            fat_count: 1,
            active_fat: 0,
            root: Cluster(Cluster::FIRST.0 + tables),
            volume_size,
        })
    }

    /// The offset and the size of the FAT, and the offset of the clusters, in a volume of `size` bytes.
    fn system_area(&self, size: u64, cluster_size: u32) -> [u64; 3] {
        let (sector_size, mkfs) = (u64::from(self.at.sector_size), &self.request.mkfs);
        let boundary = mkfs.alignment.unwrap_or(alignment_for(size));
        let fat_boundary = mkfs.alignment.unwrap_or(boundary.min(1 << 20));
        let fat_offset = self.aligned(2 * u64::from(REGION_SECTORS) * sector_size, fat_boundary);
        // Each cluster costs its own bytes and an entry. Padding can only make the count lower.
        let entry_size = ENTRY_SIZE as u64;
        let most = size.saturating_sub(fat_offset) / (u64::from(cluster_size) + entry_size);
        let fat_size = ((most + 2) * entry_size).next_multiple_of(sector_size);
        let data_offset = self.aligned(fat_offset + fat_size, boundary.max(cluster_size.into()));
        let bitmap = most.div_ceil(8).next_multiple_of(cluster_size.into());
        let is_packed = mkfs.packs_bitmap && fat_offset + fat_size + bitmap <= data_offset;
        [fat_offset, fat_size, if is_packed { data_offset - bitmap } else { data_offset }]
    }

    /// Moves `offset` up by whole sectors to a multiple of `boundary`, counted on the disk.
    fn aligned(&self, offset: u64, boundary: u64) -> u64 {
        let on_disk = self.at.start + offset;
        let padding = if self.request.is_unaligned {
            0
        } else {
            on_disk.next_multiple_of(boundary) - on_disk
        };
        offset + padding - padding % u64::from(self.at.sector_size)
    }

    fn refusal(&self, size: u64) -> Error {
        let mut message = format!("{} cannot hold an {}", exact_size(size), self.description());
        let is_too_large = self.cluster_sizes().all(|it| self.geometry(size, it).is_none());
        if size < LEAST_SIZE {
            message += &format!(": none is smaller than {}", exact_size(LEAST_SIZE));
        } else if is_too_large {
            message += &format!(": it would have more than {MAX_CLUSTERS} clusters");
        }
        let others = Self { cluster_size: None, ..*self }.legal(size).into_iter();
        let nearest = others
            .map(|it| it.cluster_size)
            .min_by_key(|it| self.cluster_size.map(|wanted| wanted.ilog2().abs_diff(it.ilog2())));
        let least_size = self.least_size(1024).ok().filter(|_| !is_too_large);
        let alternatives = [
            nearest.map(|it| format!("clusters of {}", exact_size(it.into()))),
            least_size.map(|it| format!("a volume of {}", exact_size(it))),
        ];
        match Vec::from_iter(alternatives.into_iter().flatten()).join(", or ") {
            none if none.is_empty() => invalid(message),
            some => invalid(format!("{message}; the nearest that works: {some}")),
        }
    }

    fn description(&self) -> String {
        let clusters = |size: u32| format!(" with clusters of {}", exact_size(size.into()));
        let mut text =
            format!("exFAT volume{}", self.cluster_size.map(clusters).unwrap_or_default());
        text.extend(
            self.request.grow_to.map(|it| format!(" that is ready to grow to {}", exact_size(it))),
        );
        text
    }
}

/// Whether it has more clusters than all drivers take, and whether larger ones than FatFs does.
fn drawbacks(geometry: &Geometry) -> [bool; 2] {
    let sectors_per_cluster = geometry.cluster_size / geometry.sector_size;
    [geometry.cluster_count > RECOMMENDED_CLUSTERS, sectors_per_cluster > 1 << 15]
}

/// These are the sizes that Windows and `mkfs.exfat` take.
fn usual_cluster_size(size: u64) -> u32 {
    match size.div_ceil(1 << 20) {
        ..=256 => 4 << 10,
        257..=32_768 => 32 << 10,
        _ => 128 << 10,
    }
}

/// Flash memory is erased in blocks that grow with its size, up to the 16 MiB of an SDXC card. A
/// boundary that grows likewise wastes less than a thousandth of any but the smallest volumes.
fn alignment_for(size: u64) -> u64 {
    1 << (size >> 11).clamp(4 << 10, 16 << 20).ilog2()
}

#[cfg(test)]
mod tests {
    use super::super::boot_region::boot_sector;
    use super::*;

    #[test]
    fn every_size_gets_an_aligned_volume_that_reads_back_as_chosen() {
        let rising = std::iter::successors(Some(LEAST_SIZE), |it| Some(it + it / 100));
        for size in rising.take_while(|&it| it < 1 << 56) {
            for (sector_size, start) in [(512, 0), (512, 63 * 512), (4096, 1 << 20)] {
                let at = Position {
                    start,
                    sector_size,
                    table_size: 0,
                    old_disk_id: None,
                    is_efi_system: false,
                };
                let chosen = Chooser::new(at, &FormatRequest::default(), None)
                    .unwrap()
                    .choose(size)
                    .unwrap();
                assert_eq!(Geometry::parse(&boot_sector(&chosen, start)).unwrap(), chosen);
                let (end, cluster) = (chosen.bytes_in(chosen.cluster_count), chosen.cluster_size);
                assert!(size >= 1 << 49 || chosen.cluster_count <= RECOMMENDED_CLUSTERS, "{size}");
                assert!(size - (chosen.data_offset + end) < cluster.into(), "{size}");
                assert!((start + chosen.data_offset).is_multiple_of(cluster.max(4096).into()));
            }
        }
    }
}
