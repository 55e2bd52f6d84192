//! FAT's half of [resizing](crate::cluster::resize): its limits, and the switch of its boot sector.

use std::mem::offset_of;
use std::sync::Arc;

use zerocopy::{FromBytes, IntoBytes, transmute};

use super::check::FatTables;
use crate::cluster::resize::{Layout, ResizeFormat, Rules, Switch};
use crate::cluster::{Cluster, FatEntry, Run, SLOT_SIZE};
use crate::error::{Error, ErrorKind, Result};
use crate::formats::fat::engine::disk::Disk;
use crate::formats::fat::layout::boot::{BootSector, ExtendedBpb};
use crate::formats::fat::layout::entry::{DELETED_MARK, ShortEntry};
use crate::formats::fat::layout::fsinfo::FsInfo;
use crate::formats::fat::layout::long_name::LongSlot;
use crate::formats::fat::layout::table::FatType;
use crate::jobs::ItemId;
use crate::partition::layout::mbr::Mbr;

/// Windows takes a volume with fewer clusters for FAT12, although the specification starts at 4,085.
const LEAST_FAT16_CLUSTERS: u32 = 4087;
/// An Atari ST runs a boot sector whose big-endian words add up to this.
const ATARI_BOOT_SUM: u16 = 0x1234;

impl ResizeFormat for FatTables {
    fn layout_and_rules(disk: &Disk) -> Result<(Layout, Rules)> {
        let (geometry, words) = (&disk.geometry, disk.boot.as_bytes().as_chunks().0);
        let sum = words.iter().fold(0_u16, |sum, &word| sum.wrapping_add(u16::from_be_bytes(word)));
        if disk.boot.bpb.jump[0] == 0x60 && sum == ATARI_BOOT_SUM {
            let message = "cannot be resized: an Atari ST boots from it only while its boot sector stays as it is";
            return Err(Error::new(ErrorKind::Unsupported, message));
        }
        let layout = Layout {
            size: geometry.volume_size,
            sector_size: geometry.sector_size,
            fat_offset: geometry.fat_offset,
            fat_size: geometry.fat_size,
            fat_count: geometry.fat_count,
            entry_bits: geometry.fat_type.bits(),
            fixed_root_size: geometry.data_offset - geometry.fat_copy_offset(geometry.fat_count),
            heap: geometry.heap,
        };
        let sectors = |count: u32| u64::from(count) * u64::from(geometry.sector_size);
        let (short, long) = (sectors(u16::MAX.into()), sectors(u32::MAX));
        let (least, max_fat_size) = match geometry.fat_type {
            FatType::Fat12 => (1, short),
            FatType::Fat16 => (LEAST_FAT16_CLUSTERS, short),
            // One that has too few clusters for other systems already loses nothing by having fewer.
            FatType::Fat32 if geometry.cluster_count <= FatType::Fat16.max_clusters() => (1, long),
            FatType::Fat32 => (FatType::Fat16.max_clusters() + 1, long),
        };
        let rules = Rules {
            name: geometry.fat_type.to_string(),
            clusters: least.min(geometry.cluster_count)..=geometry.fat_type.max_clusters(),
            sizes: 0..=if has_long_total(disk) { long } else { short },
            max_fat_offset: short,
            // Where the FATs are not mirrored, the first may not be the one to keep.
            max_fat_size: if geometry.only_active_fat.is_some() { 0 } else { max_fat_size },
            fat_count: geometry.fat_count,
        };
        Ok((layout, rules))
    }

    fn encode_links(disk: &Disk, bytes: &mut [u8], base: u64, run: Run, last: FatEntry) {
        let fat_type = disk.geometry.fat_type;
        for cluster in run.clusters() {
            let value = if cluster == run.last() { fat_type.encode(last) } else { cluster.0 + 1 };
            fat_type.set(bytes, base, cluster, value);
        }
    }

    fn renumber_deleted(disk: &Disk, slots: &mut [u8], new: impl Fn(Cluster) -> Option<Cluster>) {
        let fat_type = disk.geometry.fat_type;
        for slot in slots.as_chunks_mut::<SLOT_SIZE>().0 {
            if slot[0] == DELETED_MARK
                && LongSlot::recognize(slot).is_none()
                && let Ok(entry) = ShortEntry::mut_from_bytes(slot)
            {
                let first = entry.first_cluster(fat_type).filter(|_| !entry.is_directory());
                entry.set_first_cluster(fat_type, first.and_then(&new));
            }
        }
    }

    fn switch(disk: &Arc<Disk>, to: &Switch<'_>) -> Result<()> {
        let (geometry, mut boot) = (&disk.geometry, disk.boot);
        describe(&mut boot, disk, to);
        if geometry.fat_type != FatType::Fat32 {
            disk.flush()?;
            return disk.write_metadata(boot.as_bytes(), 0).and_then(|()| disk.flush());
        }
        // FSInfo and the backup are stale for a moment. With no free count, neither size looks wrong.
        let fsinfo = disk.fsinfo()?;
        let write_fsinfo = |free: u32, next: u32| {
            fsinfo.map_or(Ok(()), |(mut sector, offset)| {
                (sector.free_clusters, sector.next_free) = (free.into(), next.into());
                disk.write_metadata(sector.as_bytes(), offset)
            })
        };
        disk.write_dirty_flag(true).and_then(|()| disk.flush())?;
        write_fsinfo(FsInfo::UNKNOWN, FsInfo::UNKNOWN).and_then(|()| disk.flush())?;
        let mut dirty = boot;
        if disk.extended_bpb().is_some() {
            dirty.as_mut_bytes()
                [ExtendedBpb::offset(FatType::Fat32) + offset_of!(ExtendedBpb, state)] |=
                ExtendedBpb::DIRTY;
        }
        disk.write_metadata(dirty.as_bytes(), 0).and_then(|()| disk.flush())?;
        if let Some(offset) =
            geometry.backup_boot_offset.filter(|&it| Some(it) != geometry.fsinfo_offset)
        {
            disk.write_metadata(boot.as_bytes(), offset)?;
        }
        write_fsinfo(
            to.map.free.count(),
            to.map.free.first_in(0..u32::MAX).unwrap_or(FsInfo::UNKNOWN),
        )?;
        disk.flush()?;
        disk.write_dirty_flag(false).and_then(|()| disk.flush())
    }
}

/// Whether the boot sector has `BPB_TotSec32`. Before DOS 3.31, code may lie in its place.
fn has_long_total(disk: &Disk) -> bool {
    let bpb = &disk.boot.bpb;
    disk.extended_bpb().is_some()
        || bpb.total_sectors_16.get() == 0
        || bpb.total_sectors_32.get() == 0
}

/// Changes the numbers of the layout, and nothing else. The rules have seen to it that they fit.
fn describe(boot: &mut BootSector, disk: &Disk, Switch { layout, map, .. }: &Switch<'_>) {
    let sectors = |bytes: u64| (bytes / u64::from(layout.sector_size)) as u32;
    let (old_total, total, is_fat32) =
        (boot.bpb.total_sectors(), sectors(layout.size), boot.bpb.is_fat32());
    let short_total = u16::try_from(total).ok().filter(|_| !is_fat32);
    boot.bpb.total_sectors_16.set(short_total.unwrap_or(0));
    if has_long_total(disk) {
        boot.bpb.total_sectors_32.set(if short_total.is_some() { 0 } else { total });
    }
    boot.bpb.reserved_sectors.set(sectors(layout.fat_offset) as u16);
    boot.bpb.fat_count = layout.fat_count;
    match map.cluster(ItemId::ROOT, 0) {
        Some(root) => {
            boot.fat32.sectors_per_fat.set(sectors(layout.fat_size));
            boot.fat32.root_cluster.set(root.0);
        }
        None => boot.bpb.sectors_per_fat_16.set(sectors(layout.fat_size) as u16),
    }
    let mut table: Mbr = transmute!(*boot);
    table.follow_own_volume(old_total, total);
    *boot = transmute!(table);
}
