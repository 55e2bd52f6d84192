//! The root, the FAT and the allocation bitmap of a volume that has no files.

use zerocopy::IntoBytes;

use crate::cluster::{Cluster, Extents, FatEntry, Run, SparseTable};
use crate::device::BlockDevice;
use crate::error::Result;
use crate::formats::exfat::layout::entry::{BitmapEntry, LabelEntry, UpcaseEntry};
use crate::formats::exfat::layout::geometry::Geometry;
use crate::formats::exfat::layout::upcase::{standard_bytes, table_checksum};
use crate::formats::exfat::layout::{bitmap, table};
use crate::jobs::formatting::{write_at, write_zeros};

/// All that an empty volume has besides its boot regions.
pub(super) struct EmptyVolume {
    pub geometry: Geometry,
    pub label: LabelEntry,
    pub bitmap_entry: BitmapEntry,
    pub bitmap: Extents,
    pub upcase_entry: UpcaseEntry,
    pub upcase: Extents,
    /// These are in order.
    pub bad_clusters: Vec<Cluster>,
}

impl EmptyVolume {
    /// A volume whose clusters start with the bitmap, the standard up-case table and the root.
    /// Linux takes the bitmap for one run, whatever its chain says.
    pub fn new(geometry: Geometry) -> Self {
        let upcase = standard_bytes();
        let upcase_start =
            Cluster(Cluster::FIRST.0 + geometry.clusters_for(geometry.bitmap_size()));
        Self {
            geometry,
            label: LabelEntry::new(&[]),
            bitmap_entry: BitmapEntry::new(Cluster::FIRST, geometry.bitmap_size()),
            bitmap: Extents::from_iter([Run::from(Cluster::FIRST.0..upcase_start.0)]),
            upcase_entry: UpcaseEntry::new(
                upcase_start,
                upcase.len() as u64,
                table_checksum(&upcase),
            ),
            upcase: Extents::from_iter([Run::from(upcase_start.0..geometry.root.0)]),
            bad_clusters: Vec::new(),
        }
    }

    /// Each cluster that is not free, with its entry in the FAT.
    pub fn fat_entries(&self) -> impl Iterator<Item = (Cluster, FatEntry)> {
        let chains = [&self.bitmap, &self.upcase].into_iter().flat_map(|chain| {
            let clusters = || chain.runs().flat_map(Run::clusters);
            clusters().zip(clusters().skip(1).map(FatEntry::Next).chain([FatEntry::End]))
        });
        let bad = self.bad_clusters.iter().map(|&cluster| (cluster, FatEntry::Bad));
        chains.chain([(self.geometry.root, FatEntry::End)]).chain(bad)
    }

    pub fn percent_in_use(&self) -> u8 {
        self.geometry.percent_in_use(self.fat_entries().count() as u32)
    }

    /// The entries are in the order in which Windows and `mkfs.exfat` write them. Some tools look
    /// nowhere else for them, so the label has its entry even while it is empty.
    pub fn write_root(&self, device: &dyn BlockDevice) -> Result<()> {
        let entries =
            [self.label.as_bytes(), self.bitmap_entry.as_bytes(), self.upcase_entry.as_bytes()];
        self.write_run(device, Run::single(self.geometry.root), entries.concat())
    }

    /// Writes the up-case table of a volume that was made by [`new`](Self::new).
    pub fn write_standard_upcase(&self, device: &dyn BlockDevice) -> Result<()> {
        self.upcase.runs().try_for_each(|run| self.write_run(device, run, standard_bytes()))
    }

    /// Writes all of the FAT and of the bitmap.
    pub fn write_allocation(&self, device: &dyn BlockDevice) -> Result<()> {
        let geometry = &self.geometry;
        let [mut fat, mut bits] = [geometry.sector_size; 2].map(SparseTable::new);
        let mut set_entry = |cluster, entry: [u8; table::ENTRY_SIZE]| {
            let (block, start) = fat.block_at(table::position(cluster));
            block[(table::position(cluster) - start) as usize..][..entry.len()]
                .copy_from_slice(&entry);
        };
        for (number, entry) in (0..).zip(table::RESERVED_ENTRIES) {
            set_entry(Cluster(number), entry.to_le_bytes());
        }
        for (cluster, entry) in self.fat_entries() {
            set_entry(cluster, table::encode(entry));
            let (block, start) = bits.block_at(bitmap::byte_range(Run::single(cluster)).start);
            bitmap::mark(block, start, Run::single(cluster), true);
        }
        fat.write(device, 0, geometry.fat_offset..geometry.fat_offset + geometry.fat_size)?;
        let mut position = 0;
        for run in self.bitmap.runs() {
            bits.write(device, position, geometry.run_bytes(run))?;
            position += geometry.bytes_in(run.count);
        }
        Ok(())
    }

    /// Writes `bytes` to the start of `run`, and zeros to the rest of it.
    fn write_run(&self, device: &dyn BlockDevice, run: Run, mut bytes: Vec<u8>) -> Result<()> {
        let span = self.geometry.run_bytes(run);
        bytes.resize(bytes.len().next_multiple_of(self.geometry.sector_size as usize), 0);
        write_at(device, &bytes, span.start)?;
        write_zeros(device, span.start + bytes.len() as u64..span.end)
    }
}
