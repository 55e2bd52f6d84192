//! An exFAT volume's storage, with what its boot sector and its root directory say of it.

use std::ops::{Deref, Range};

use zerocopy::{FromZeros, IntoBytes};

use crate::cluster::{Extents, has_end_mark};
use crate::device::{Access, BlockDevice, Storage, Window};
use crate::error::{Error, Result, damaged};
use crate::formats::exfat::layout::boot::{BootSector, Region};
use crate::formats::exfat::layout::geometry::Geometry;
use crate::formats::exfat::layout::records::MAX_DIRECTORY_SIZE;
use crate::formats::exfat::layout::upcase::UpcaseTable;
use crate::partition::check_not_member;

pub(crate) struct Disk {
    pub geometry: Geometry,
    /// As it was when the volume was opened.
    pub boot: BootSector,
    /// Where `boot` came from. The backup is used only if the main region is damaged.
    pub region: Region,
    /// The standard table stands in for a damaged one.
    pub upcase: UpcaseTable,
    /// The clusters of the active allocation bitmap. There are none if it is damaged.
    pub bitmap: Extents,
    /// What is wrong with the boot region, the root's chain, the bitmap or the up-case table.
    pub(super) damage: Option<String>,
    storage: Storage,
}

impl Deref for Disk {
    type Target = Storage;

    fn deref(&self) -> &Storage {
        &self.storage
    }
}

impl Disk {
    /// Opens the volume as `boot` describes it and reads nothing, so it has no bitmap yet.
    pub fn with_boot_sector(
        device: Window,
        boot: BootSector,
        geometry: Geometry,
        access: Access,
        cache_size: u64,
    ) -> Result<Self> {
        let (size, tables_end) = (device.size(), geometry.fat_copy_offset(geometry.fat_count));
        if size < tables_end {
            return Err(damaged(format!(
                "is cut off at byte {size}, but by its boot sector its FAT ends at byte \
                 {tables_end}; copy it again if it was cut short"
            )));
        }
        if access == Access::Write {
            check_not_member(&device, geometry.data_offset..geometry.volume_size)?;
        }
        Ok(Self {
            geometry,
            boot,
            region: Region::Main,
            upcase: UpcaseTable::standard(),
            bitmap: Extents::default(),
            damage: None,
            storage: Storage::new(device, access, cache_size),
        })
    }

    /// Why the volume's files must not be changed, if there is a reason.
    pub fn why_read_only(&self) -> Option<String> {
        match &self.damage {
            Some(damage) => {
                Some(format!("{damage}; run `{}`", self.device().name().command("check --repair")))
            }
            None if self.geometry.is_texfat() => Some("it is TexFAT, with two FATs".to_owned()),
            None => None,
        }
    }

    /// What is wrong with the main boot region, if the backup is used.
    pub fn boot_flaw(&self) -> Option<&str> {
        self.damage.as_deref().filter(|_| self.region == Region::Backup)
    }

    pub fn serial(&self) -> u32 {
        self.boot.serial.get()
    }

    pub fn was_dirty(&self) -> bool {
        self.boot.has_flag(BootSector::VOLUME_DIRTY)
    }

    /// The clusters that lie whole within both the volume and the device.
    pub fn usable_clusters(&self) -> Range<u32> {
        self.geometry.clusters_within(self.device().size().min(self.geometry.volume_size))
    }

    /// A chain as far as it is on the device, which may have been cut short.
    pub fn present(&self, chain: &Extents) -> Extents {
        let end = self.geometry.clusters_within(self.device().size()).end;
        chain.runs_in(0..chain.count_below(end)).collect()
    }

    /// A directory's slots, up to its end mark and perhaps a little further.
    pub fn read_directory(&self, clusters: &Extents) -> Result<Vec<u8>> {
        let size = self.geometry.bytes_in(clusters.len()).min(MAX_DIRECTORY_SIZE) as usize;
        let mut bytes = Vec::new();
        while bytes.len() < size {
            // Doubling reads little of a large, empty cluster, and a long directory in few calls.
            let start = bytes.len();
            bytes.resize(size.min(start + start.clamp(4096, 1 << 20)), 0);
            self.read_chain_metadata(clusters, &mut bytes[start..], start as u64)?;
            if has_end_mark(&bytes[start..]) {
                break;
            }
        }
        Ok(bytes)
    }

    /// Reads whole sectors at `position` in a chain's bytes, through the cache.
    pub fn read_chain_metadata(
        &self,
        chain: &Extents,
        buffer: &mut [u8],
        position: u64,
    ) -> Result<()> {
        self.read_spans(chain, buffer, position, Storage::read_metadata)
    }

    /// Reads any bytes at `position` in a chain's bytes, around the cache.
    pub fn read_chain(&self, chain: &Extents, buffer: &mut [u8], position: u64) -> Result<()> {
        self.read_spans(chain, buffer, position, Storage::read)
    }

    /// Sets or clears `VolumeDirty` in the main boot sector, and stores `PercentInUse` if it is
    /// given. Setting the flag is always safe, so that is tried even after a failure.
    pub fn write_dirty_flag(&self, dirty: bool, percent_in_use: Option<u8>) -> Result<()> {
        let mut boot = BootSector::new_zeroed();
        self.read_metadata(boot.as_mut_bytes(), 0)?;
        let kept =
            boot.volume_flags.get() & !(BootSector::VOLUME_DIRTY | BootSector::CLEAR_TO_ZERO);
        boot.volume_flags.set(kept | if dirty { BootSector::VOLUME_DIRTY } else { 0 });
        boot.percent_in_use = percent_in_use.unwrap_or(boot.percent_in_use);
        if dirty && self.failure().is_some() {
            let written = self.device().write_all_at(boot.as_bytes(), 0);
            return written.map_err(|cause| Error::io("cannot set the dirty flag", cause));
        }
        self.write_metadata(boot.as_bytes(), 0)
    }

    pub(super) fn read_spans(
        &self,
        chain: &Extents,
        mut buffer: &mut [u8],
        position: u64,
        read: impl Fn(&Storage, &mut [u8], u64) -> Result<()>,
    ) -> Result<()> {
        let end = position.saturating_add(buffer.len() as u64);
        if end > self.geometry.bytes_in(chain.len()) {
            return Err(damaged(format!("the chain ends before byte {end}")));
        }
        for span in chain.spans(&self.geometry, position..end) {
            let (part, rest) = buffer.split_at_mut((span.end - span.start) as usize);
            read(self, part, span.start)?;
            buffer = rest;
        }
        Ok(())
    }
}
