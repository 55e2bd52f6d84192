//! The allocation bitmap and the up-case table, and the entries of the root that lead to them.

use super::volume::Disk;
use crate::cluster::engine::readable_slots;
use crate::cluster::{Extents, Run, Slot};
use crate::device::Storage;
use crate::error::{Result, damaged};
use crate::formats::exfat::layout::bitmap::find_bit;
use crate::formats::exfat::layout::entry::{Allocation, BitmapEntry, LabelEntry, UpcaseEntry};
use crate::formats::exfat::layout::records::{Kind, Records};
use crate::formats::exfat::layout::upcase::{MAX_TABLE_SIZE, UpcaseTable, table_checksum};

/// The entries of the root that describe the volume itself. Only the first of each type counts.
#[derive(Default)]
pub(crate) struct RootEntries {
    /// The bitmap that goes with the active FAT.
    pub bitmap: Option<(Slot, BitmapEntry)>,
    pub upcase: Option<(Slot, UpcaseEntry)>,
    pub label: Option<LabelEntry>,
}

impl Disk {
    /// Reads as much of the root as can be followed.
    pub fn root_entries(&self) -> Result<RootEntries> {
        let (root, mut found) = (self.root_clusters()?.extents, RootEntries::default());
        let (slots, failure) = readable_slots(self, &self.present(&root))?;
        for record in Records::new(&slots) {
            match record.kind {
                Kind::Bitmap(entry) if entry.fat() == self.geometry.active_fat => {
                    found.bitmap = found.bitmap.or(Some((record.slot, entry)));
                }
                Kind::Upcase(entry) => found.upcase = found.upcase.or(Some((record.slot, entry))),
                Kind::Label(entry) => found.label = found.label.or(Some(entry)),
                _ => {}
            }
        }
        // The tables' entries are no damage for being in a sector that cannot be read.
        failure.filter(|_| found.bitmap.is_none() || found.upcase.is_none()).map_or(Ok(found), Err)
    }

    /// The clusters that hold the bits of the bitmap that `entry` describes.
    pub fn bitmap_clusters(&self, entry: &BitmapEntry) -> Result<Extents> {
        let (length, needed) = (entry.data_length.get(), self.geometry.bitmap_size());
        let clusters = if length < needed {
            Err(damaged(format!("it has {length} bytes, but needs {needed}")))
        } else {
            self.table_clusters(Allocation { length: needed, ..entry.allocation() })
        };
        clusters.map_err(|error| error.about("the allocation bitmap"))
    }

    /// Reads and checks the up-case table that `entry` describes.
    pub fn read_upcase(&self, entry: &UpcaseEntry) -> Result<UpcaseTable> {
        let read = || {
            let length = entry.data_length.get();
            if !(1..=MAX_TABLE_SIZE).contains(&length) {
                return Err(damaged(format!("it has {length} bytes, not 1 to {MAX_TABLE_SIZE}")));
            }
            let mut bytes = vec![0; length as usize];
            self.read_chain(&self.table_clusters(entry.allocation())?, &mut bytes, 0)?;
            let (stored, sum) = (entry.table_checksum.get(), table_checksum(&bytes));
            if stored != sum {
                return Err(damaged(format!("its checksum is {sum:08X}, not {stored:08X}")));
            }
            Ok(UpcaseTable::decompress(&bytes))
        };
        read().map_err(|error| error.about("the up-case table"))
    }

    /// Goes through the bitmap in order, in bulk and around the cache. `visit` gets each longest
    /// run of clusters that are alike, and whether they are in use.
    pub fn scan_bitmap(&self, visit: impl FnMut(Run, bool)) -> Result<()> {
        self.scan_bitmap_with(Storage::read, visit)
    }

    /// The same with another way to `read` bytes of the volume.
    pub fn scan_bitmap_with(
        &self,
        read: fn(&Storage, &mut [u8], u64) -> Result<()>,
        mut visit: impl FnMut(Run, bool),
    ) -> Result<()> {
        const BYTES_PER_READ: u64 = 256 << 10;
        if self.bitmap.is_empty() {
            return Err(damaged("the allocation bitmap is missing or damaged".to_owned()));
        }
        let (clusters, size) = (self.geometry.clusters(), self.geometry.bitmap_size());
        let (mut run_start, mut in_use) = (clusters.start, false);
        let mut bytes = Vec::new();
        for position in (0..size).step_by(BYTES_PER_READ as usize) {
            bytes.resize(BYTES_PER_READ.min(size - position) as usize, 0);
            self.read_spans(&self.bitmap, &mut bytes, position, read)?;
            let first = clusters.start + position as u32 * 8;
            let mut bit = 0;
            while let Some(change) = find_bit(&bytes, bit, !in_use)
                && first + (change as u32) < clusters.end
            {
                let run_end = first + change as u32;
                if run_start < run_end {
                    visit(Run::from(run_start..run_end), in_use);
                }
                (bit, run_start, in_use) = (change, run_end, !in_use);
            }
        }
        visit(Run::from(run_start..clusters.end), in_use);
        Ok(())
    }

    /// The clusters of the bitmap or the up-case table, which are of use only if all are there.
    fn table_clusters(&self, allocation: Allocation) -> Result<Extents> {
        let clusters = self.all_clusters_of(allocation)?;
        if self.present(&clusters) != clusters {
            return Err(damaged("it lies past the end of the device".to_owned()));
        }
        Ok(clusters)
    }
}
