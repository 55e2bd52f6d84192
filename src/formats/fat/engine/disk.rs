//! A FAT volume's storage, with what its boot sector says of it.

use std::collections::BTreeSet;
use std::mem::offset_of;
use std::ops::{Deref, Range};
use std::sync::Mutex;

use zerocopy::{FromZeros, IntoBytes};

use crate::cluster::{Cluster, Extents, Slot, has_end_mark};
use crate::device::{Access, BlockDevice, SECTOR_SIZE, Storage, Window, acquire};
use crate::error::{Error, ErrorKind, Result};
use crate::formats::fat::layout::boot::{BootSector, ExtendedBpb};
use crate::formats::fat::layout::fsinfo::FsInfo;
use crate::formats::fat::layout::geometry::{Geometry, Root};
pub(crate) use crate::formats::fat::recognize::read_geometry;
use crate::formats::fat::recognize::read_geometry_or_backup;

/// The two places where a system notes that it has the volume in use.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct DirtyFlags {
    /// Set by Linux, Windows NT and us.
    pub in_boot_sector: bool,
    /// Set by DOS and Windows 9x.
    pub in_fat: bool,
}

pub(crate) struct Disk {
    pub geometry: Geometry,
    /// As it was when the volume was opened, and so are the flags.
    pub boot: BootSector,
    pub dirty_flags: DirtyFlags,
    /// What is wrong with the first sector, if `boot` is its backup.
    pub boot_flaw: Option<String>,
    /// The positions in the first FAT of the sectors that another copy has had to give. A card can
    /// take seconds to fail a read, so they are not tried again.
    replaced_sectors: Mutex<BTreeSet<u64>>,
    storage: Storage,
}

impl Deref for Disk {
    type Target = Storage;

    fn deref(&self) -> &Storage {
        &self.storage
    }
}

impl Disk {
    /// A volume that only its backup boot sector describes opens for reading alone.
    pub fn open(device: Window, access: Access, cache_size: u64) -> Result<Self> {
        let disk = Self::open_remains(device, access, cache_size)?;
        match disk.why_read_only().filter(|_| access == Access::Write) {
            Some(reason) => Err(Error::new(ErrorKind::Damaged, reason)),
            None => Ok(disk),
        }
    }

    /// Opens it with any access. Whoever would change it must first ask [`Self::why_read_only`].
    pub fn open_remains(device: Window, access: Access, cache_size: u64) -> Result<Self> {
        let (boot, geometry, boot_flaw) = read_geometry_or_backup(&device)?;
        Ok(Self {
            boot_flaw,
            ..Self::with_boot_sector(device, boot, geometry, access, cache_size)?
        })
    }

    pub fn why_read_only(&self) -> Option<String> {
        let command = self.device().name().command("check --repair");
        self.boot_flaw
            .as_ref()
            .map(|it| format!("{it}, but its backup is sound; run `{command}` to restore it"))
    }

    /// Opens the volume as `boot` describes it, whatever its first sector holds.
    pub fn with_boot_sector(
        device: Window,
        boot: BootSector,
        geometry: Geometry,
        access: Access,
        cache_size: u64,
    ) -> Result<Self> {
        let tables_end = geometry.fat_copy_offset(geometry.fat_count);
        if device.size() < tables_end {
            let message = format!(
                "is cut off at byte {}, but by its boot sector its FATs end at byte {tables_end}; \
                 copy it again if it was cut short, and else see `{}`",
                device.size(),
                device.name().command("info")
            );
            return Err(Error::new(ErrorKind::Damaged, message));
        }
        if access == Access::Write {
            crate::partition::check_not_member(
                &device,
                geometry.data_offset..geometry.volume_size,
            )?;
        }
        let mut disk = Self {
            geometry,
            boot,
            dirty_flags: DirtyFlags::default(),
            boot_flaw: None,
            replaced_sectors: Mutex::default(),
            storage: Storage::new(device, access, cache_size),
        };
        let mut start = [0; SECTOR_SIZE];
        // A flag that cannot be read counts as set.
        let start = disk.read_any_fat(&mut start, 0).map_or([0; SECTOR_SIZE], |()| start);
        let second_entry = geometry.fat_type.get(&start, 0, Cluster(1)).unwrap_or_default();
        disk.dirty_flags = DirtyFlags {
            in_boot_sector: disk
                .extended_bpb()
                .is_some_and(|it| it.state & ExtendedBpb::DIRTY != 0),
            in_fat: geometry.fat_type.clean_bit().is_some_and(|bit| second_entry & bit == 0),
        };
        Ok(disk)
    }

    /// Reads whole sectors from `position` of the FAT on, each from the first copy that has it.
    pub fn read_any_fat(&self, buffer: &mut [u8], position: u64) -> Result<()> {
        let copies = self.geometry.live_fats();
        let read = |copy, bytes: &mut [u8], at| {
            self.read_metadata(bytes, self.geometry.fat_copy_offset(copy) + at)
        };
        let is_replaced = |span| acquire(&self.replaced_sectors).range(span).next().is_some();
        if !is_replaced(position..position + buffer.len() as u64) {
            match read(copies.start, buffer, position) {
                Err(_) if copies.len() > 1 => {}
                outcome => return outcome,
            }
        }
        for (sector, at) in buffer.chunks_mut(SECTOR_SIZE).zip((position..).step_by(SECTOR_SIZE)) {
            if is_replaced(at..at + 1) || read(copies.start, sector, at).is_err() {
                let first_other = read(copies.start + 1, sector, at);
                let others = copies.clone().skip(2);
                others.fold(first_other, |done, copy| done.or_else(|_| read(copy, sector, at)))?;
                acquire(&self.replaced_sectors).insert(at);
            }
        }
        Ok(())
    }

    pub fn extended_bpb(&self) -> Option<&ExtendedBpb> {
        self.boot.extended(self.geometry.fat_type)
    }

    pub fn serial(&self) -> Option<u32> {
        self.extended_bpb().map(|block| block.serial.get())
    }

    pub fn was_dirty(&self) -> bool {
        self.dirty_flags.in_boot_sector || self.dirty_flags.in_fat
    }

    /// The FSInfo sector and its offset, if the volume has a valid one.
    pub fn fsinfo(&self) -> Result<Option<(FsInfo, u64)>> {
        let Some(offset) = self.geometry.fsinfo_offset else { return Ok(None) };
        let mut fsinfo = FsInfo::new_zeroed();
        self.read_metadata(fsinfo.as_mut_bytes(), offset)?;
        Ok(fsinfo.is_valid().then_some((fsinfo, offset)))
    }

    /// Where some bytes of a directory lie. One with no clusters is the fixed root.
    pub fn directory_spans(&self, clusters: &Extents, bytes: Range<u64>) -> Vec<Range<u64>> {
        match self.geometry.root {
            Root::Fixed { offset, .. } if clusters.is_empty() => {
                Vec::from([Range { start: offset + bytes.start, end: offset + bytes.end }])
            }
            _ => clusters.spans(&self.geometry, bytes),
        }
    }

    pub fn directory_capacity(&self, clusters: &Extents) -> u32 {
        match self.geometry.root {
            Root::Fixed { slots, .. } if clusters.is_empty() => slots,
            _ => clusters.len().saturating_mul(self.geometry.slots_per_cluster()),
        }
    }

    /// How many of a chain's first clusters are on the device, which may have been cut short.
    pub fn clusters_present(&self, chain: &Extents) -> u32 {
        chain.count_below(self.geometry.clusters_within(self.device().size()).end)
    }

    /// A directory's slots, up to its end mark and perhaps a little further.
    pub fn read_directory(&self, clusters: &Extents) -> Result<Vec<u8>> {
        let size = Slot(self.directory_capacity(clusters)).position();
        let mut bytes = Vec::new();
        while (bytes.len() as u64) < size {
            // Doubling reads little of a large, empty cluster, and a long directory in few calls.
            let start = bytes.len();
            let end = size.next_multiple_of(SECTOR_SIZE as u64).min(4096.max(2 * start as u64));
            for span in self.directory_spans(clusters, start as u64..end) {
                let filled = bytes.len();
                bytes.resize(filled + (span.end - span.start) as usize, 0);
                self.read_metadata(&mut bytes[filled..], span.start)?;
            }
            if has_end_mark(&bytes[start..]) {
                break;
            }
        }
        bytes.truncate(size as usize);
        Ok(bytes)
    }

    /// Sets or clears the boot sector's flag, if it has one. Setting it is always safe, so that is
    /// tried even after a failure.
    pub fn write_dirty_flag(&self, dirty: bool) -> Result<()> {
        if self.extended_bpb().is_none() {
            return Ok(());
        }
        let mut sector = [0; SECTOR_SIZE];
        self.read_metadata(&mut sector, 0)?;
        let at = ExtendedBpb::offset(self.geometry.fat_type) + offset_of!(ExtendedBpb, state);
        sector[at] = sector[at] & !ExtendedBpb::DIRTY | if dirty { ExtendedBpb::DIRTY } else { 0 };
        if dirty && self.failure().is_some() {
            let written = self.device().write_all_at(&sector, 0);
            return written.map_err(|cause| Error::io("cannot set the dirty flag", cause));
        }
        self.write_metadata(&sector, 0)
    }
}
