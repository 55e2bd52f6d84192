//! What `info` shows of an exFAT volume: its state, where its parts lie, and its boot sector.

use std::ops::Range;

use crate::cluster::{Extents, FatEntry, Run};
use crate::device::{Access, Window};
use crate::driver::VolumeOptions;
use crate::error::{Error, ErrorKind, Result};
use crate::formats::exfat::disk::{Disk, RootEntries, read_boot_region};
use crate::formats::exfat::layout::boot::{BootSector, REGION_SECTORS, Region};
use crate::formats::exfat::layout::geometry::Geometry;
use crate::formats::exfat::layout::table::{self, ENTRY_SIZE};
use crate::jobs::description::{ClusterCounts, Description, Field, Fields, serial_text};
use crate::partition::{self, check_not_member};

pub(crate) fn describe(window: Window, options: &VolumeOptions) -> Result<Description> {
    let boot = soundest_boot_sector(&window)?;
    let mut report = Description {
        serial: Some(serial_text(boot.serial.get())),
        boot_sector: boot_sector(&boot),
        ..Description::default()
    };
    if let Ok(geometry) = Geometry::parse(&boot) {
        (report.sector_size, report.regions) = (geometry.sector_size, regions(&geometry));
        (report.summary, report.details) = (summary(&boot, &geometry), details(&boot, &geometry));
        let member = check_not_member(&window, geometry.data_offset..geometry.volume_size);
        report.problems.extend(member.err().map(|it| it.to_string()));
    }
    let read = Disk::open(window, Access::Read, options.cache_size).and_then(|disk| {
        // The caller reports a ruined main boot region, with the command that restores it.
        report.problems.extend(disk.why_read_only().filter(|_| disk.region == Region::Main));
        read_root(&disk, &mut report)?;
        count_clusters(&disk)
    });
    report.clusters = read.map_err(|error| report.problems.push(error.to_string())).ok();
    Ok(report)
}

/// If neither region is sound, the first sector is shown as it is.
fn soundest_boot_sector(window: &Window) -> Result<BootSector> {
    let cut_off = || Error::new(ErrorKind::Damaged, "the boot sector is cut off");
    read_boot_region(window, Region::Main)
        .or_else(|_| read_boot_region(window, Region::Backup))
        .map(|(boot, _)| boot)
        .or_else(|_| partition::Region::whole(window).read_as(0)?.ok_or_else(cut_off))
}

/// Gives `report` the label, and the places of the structures that lie among the clusters.
fn read_root(disk: &Disk, report: &mut Description) -> Result<()> {
    let root = disk.present(&disk.root_clusters()?.extents);
    let RootEntries { label, upcase, .. } = disk.root_entries()?;
    report.label = label.map(|entry| entry.text()).filter(|label| !label.is_empty());
    let upcase = upcase.and_then(|(_, entry)| disk.all_clusters_of(entry.allocation()).ok());
    let upcase = upcase.unwrap_or_default();
    let mut add = |name: &str, chain: &Extents| {
        let bytes = |run: Run| {
            let start = disk.geometry.cluster_offset(run.first);
            start..start + disk.geometry.bytes_in(run.count)
        };
        report.regions.extend(chain.runs().map(|run| (name.to_owned(), bytes(run))));
    };
    add("allocation bitmap", &disk.bitmap);
    add("up-case table", &upcase);
    add("root directory", &root);
    report.regions.sort_by_key(|(_, bytes)| bytes.start);
    Ok(())
}

/// The bitmap alone says which clusters are free. A bad cluster is in use there, and marked in the
/// FAT.
fn count_clusters(disk: &Disk) -> Result<ClusterCounts> {
    const ENTRIES_PER_READ: u32 = 64 << 10;
    let (mut taken, mut bad, mut failure) = (0, 0, None);
    // The FAT is read in blocks, so that many short runs cost no more than one long one.
    let (mut block, mut block_start) = (Vec::new(), None);
    let mut is_bad = |cluster: u32| -> Result<bool> {
        let start = cluster - cluster % ENTRIES_PER_READ;
        if block_start != Some(start) {
            let count = ENTRIES_PER_READ.min(disk.geometry.clusters().end - start);
            block.resize(count as usize * ENTRY_SIZE, 0);
            let position = u64::from(start) * ENTRY_SIZE as u64;
            disk.read(&mut block, disk.geometry.active_fat_offset() + position)?;
            block_start = Some(start);
        }
        Ok(table::decode(block.as_chunks().0[(cluster - start) as usize]) == FatEntry::Bad)
    };
    disk.scan_bitmap(|run, in_use| {
        if in_use && failure.is_none() {
            taken += u64::from(run.count);
            let count = |cluster| is_bad(cluster).map(|is_bad| bad += u64::from(is_bad));
            failure = (run.first.0..=run.last().0).try_for_each(count).err();
        }
    })?;
    let (cluster_size, total) =
        (disk.geometry.cluster_size.into(), disk.geometry.cluster_count.into());
    failure.map_or(
        Ok(ClusterCounts { cluster_size, total, used: taken - bad, free: total - taken, bad }),
        Err,
    )
}

fn summary(boot: &BootSector, geometry: &Geometry) -> Vec<(&'static str, String)> {
    let mut state =
        if boot.has_flag(BootSector::VOLUME_DIRTY) { "dirty" } else { "clean" }.to_owned();
    if boot.has_flag(BootSector::MEDIA_FAILURE) {
        state += ", and the medium has reported failures";
    }
    let mut lines = vec![("State", state)];
    if geometry.is_texfat() {
        lines.push(("TexFAT", format!("FAT {} is active", geometry.active_fat)));
    }
    lines
}

fn details(boot: &BootSector, geometry: &Geometry) -> Fields {
    vec![
        ("active_fat", Field::number(geometry.active_fat)),
        ("dirty", Field::Flag(boot.has_flag(BootSector::VOLUME_DIRTY))),
        ("media_failure", Field::Flag(boot.has_flag(BootSector::MEDIA_FAILURE))),
    ]
}

fn regions(geometry: &Geometry) -> Vec<(String, Range<u64>)> {
    let boot_region = u64::from(REGION_SECTORS * geometry.sector_size);
    let mut regions = vec![
        ("boot region".to_owned(), 0..boot_region),
        ("backup boot region".to_owned(), boot_region..2 * boot_region),
    ];
    for copy in 0..geometry.fat_count {
        let start = geometry.fat_copy_offset(copy);
        regions.push((format!("FAT {copy}"), start..start + geometry.fat_size));
    }
    let data_end = geometry.data_offset + geometry.bytes_in(geometry.cluster_count);
    regions.push(("data".to_owned(), geometry.data_offset..data_end));
    regions.push(("unused".to_owned(), data_end..geometry.volume_size));
    regions.retain(|(_, bytes)| !bytes.is_empty());
    regions
}

fn boot_sector(boot: &BootSector) -> Fields {
    // No real size is 0, so that stands for one too large to write.
    let size = |shift: u32| Field::Number(1_u64.checked_shl(shift).unwrap_or(0));
    let (sector, cluster) =
        (boot.bytes_per_sector_shift.into(), boot.sectors_per_cluster_shift.into());
    vec![
        ("jump", Field::bytes(&boot.jump)),
        ("hidden_sectors", Field::number(boot.partition_offset)),
        ("total_sectors", Field::number(boot.volume_length)),
        ("fat_sector", Field::number(boot.fat_offset)),
        ("sectors_per_fat", Field::number(boot.fat_length)),
        ("data_sector", Field::number(boot.cluster_heap_offset)),
        ("cluster_count", Field::number(boot.cluster_count)),
        ("root_cluster", Field::number(boot.root_cluster)),
        ("serial", Field::Text(serial_text(boot.serial.get()))),
        ("version", Field::code(boot.revision)),
        ("flags", Field::code(boot.volume_flags)),
        ("bytes_per_sector", size(sector)),
        ("sectors_per_cluster", size(cluster)),
        ("cluster_size", size(sector + cluster)),
        ("fat_count", Field::number(boot.fat_count)),
        ("drive_number", Field::code(boot.drive_select)),
        ("percent_in_use", Field::number(boot.percent_in_use)),
        ("signature", Field::bytes(&boot.signature)),
    ]
}
