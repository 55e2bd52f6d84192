//! What `info` shows of a FAT volume: its state, where its parts lie, and its boot sector.

use std::ops::Range;
use std::sync::Arc;

use crate::cluster::FatEntry;
use crate::device::{Access, Window};
use crate::driver::{Durability, VolumeOptions};
use crate::error::Result;
use crate::formats::fat::engine::disk::{DirtyFlags, Disk};
use crate::formats::fat::engine::names::NameRules;
use crate::formats::fat::engine::{Engine, Settings, table};
use crate::formats::fat::layout::boot::{BootSector, Bpb, Fat32Bpb};
use crate::formats::fat::layout::fsinfo::FsInfo;
use crate::formats::fat::layout::geometry::{Geometry, Root};
use crate::formats::fat::layout::table::FatType;
use crate::formats::fat::recognize::{backup_boot_sector, read_geometry};
use crate::jobs::description::{ClusterCounts, Description, Field, Fields, serial_text};
use crate::partition::{Region, check_not_member};

/// What can be known only if the FAT can be read.
#[derive(Clone, Copy)]
struct State {
    dirty_flags: DirtyFlags,
    fsinfo: Option<FsInfo>,
}

pub(crate) fn describe(window: Window, options: &VolumeOptions) -> Result<Description> {
    let (boot, geometry) = read_geometry(&window)
        .or_else(|error| backup_boot_sector(Region::whole(&window))?.ok_or(error))?;
    let (sector_size, regions) = (geometry.sector_size, regions(&geometry));
    let mut report = Description { sector_size, regions, ..Description::default() };
    if Geometry::parse(&boot).is_ok() {
        report.serial = boot.extended(geometry.fat_type).map(|it| serial_text(it.serial.get()));
        report.boot_sector = boot_sector(&boot, geometry.fat_type, &NameRules::new(options)?);
    } else {
        report.remark = Some("No BPB, as on DOS 1: the size and the media byte give the layout");
    }
    let member = check_not_member(&window, geometry.data_offset..geometry.volume_size);
    report.problems.extend(member.err().map(|it| it.to_string()));
    let state = Disk::with_boot_sector(window, boot, geometry, Access::Read, options.cache_size)
        .and_then(|disk| read_state(Arc::new(disk), options, &mut report));
    let state = state.map_err(|error| report.problems.push(error.to_string())).ok();
    report.summary = state.map(|state| summary(&geometry, state)).unwrap_or_default();
    report.details = details(&geometry, state);
    Ok(report)
}

/// Also gives `report` the counts of clusters, from the active FAT, and the label.
fn read_state(disk: Arc<Disk>, options: &VolumeOptions, report: &mut Description) -> Result<State> {
    let (cluster_size, total) =
        (disk.geometry.cluster_size.into(), disk.geometry.cluster_count.into());
    let mut clusters = ClusterCounts { cluster_size, total, used: 0, free: 0, bad: 0 };
    table::scan(&disk, disk.geometry.live_fats().start, |run, entry| match entry {
        FatEntry::Free => clusters.free += u64::from(run.count),
        FatEntry::Bad => clusters.bad += u64::from(run.count),
        FatEntry::Next(_) | FatEntry::End => clusters.used += u64::from(run.count),
    })?;
    let (dirty_flags, fsinfo) = (disk.dirty_flags, disk.fsinfo()?.map(|(fsinfo, _)| fsinfo));
    report.label = Engine::open(disk, Settings::new(options, Durability::HandOver)?)
        .inspect(|engine| report.problems.extend(engine.root_damage().map(str::to_owned)))
        .and_then(|engine| engine.label())
        .map_err(|error| report.problems.push(error.to_string()))
        .unwrap_or_default();
    report.clusters = Some(clusters);
    Ok(State { dirty_flags, fsinfo })
}

fn summary(geometry: &Geometry, state: State) -> Vec<(&'static str, String)> {
    let dirty = match (state.dirty_flags.in_boot_sector, state.dirty_flags.in_fat) {
        (false, false) => "clean",
        (true, false) => "dirty (flag in the boot sector)",
        (false, true) => "dirty (flag in the FAT)",
        (true, true) => "dirty (flags in the boot sector and the FAT)",
    };
    let only_active = geometry.only_active_fat.map(|copy| format!("off, FAT {copy} is active"));
    let fsinfo = state.fsinfo.map(|fsinfo| {
        let [free, next] = hints(fsinfo).map(|it| it.map_or("unknown".into(), |it| it.to_string()));
        format!("free clusters {free}, next free {next}")
    });
    vec![
        ("State", dirty.to_owned()),
        ("Mirroring", only_active.unwrap_or("on".to_owned())),
        ("FSInfo", fsinfo.unwrap_or("none".to_owned())),
    ]
}

fn details(geometry: &Geometry, state: Option<State>) -> Fields {
    let fsinfo = state.and_then(|state| state.fsinfo).map_or(Field::Absent, |fsinfo| {
        let [free, next] = hints(fsinfo).map(|hint| hint.map_or(Field::Absent, Field::number));
        Field::Group(vec![("free_clusters", free), ("next_free", next)])
    });
    let flag = |pick: fn(DirtyFlags) -> bool| {
        state.map_or(Field::Absent, |state| Field::Flag(pick(state.dirty_flags)))
    };
    vec![
        ("fsinfo", fsinfo),
        ("mirrored", Field::Flag(geometry.only_active_fat.is_none())),
        ("active_fat", Field::number(geometry.live_fats().start)),
        ("dirty", flag(|flags| flags.in_boot_sector || flags.in_fat)),
        ("dirty_in_boot_sector", flag(|flags| flags.in_boot_sector)),
        ("dirty_in_fat", flag(|flags| flags.in_fat)),
    ]
}

/// The count of free clusters and the next free one, where FSInfo claims to know them.
fn hints(fsinfo: FsInfo) -> [Option<u32>; 2] {
    [fsinfo.free_clusters, fsinfo.next_free]
        .map(|it| Some(it.get()).filter(|&it| it != FsInfo::UNKNOWN))
}

/// FSInfo and the backup boot sector lie within the reserved sectors, and FAT32's root directory in
/// the data.
fn regions(geometry: &Geometry) -> Vec<(String, Range<u64>)> {
    let sector = |offset: u64| offset..offset + u64::from(geometry.sector_size);
    let mut regions = Vec::new();
    let mut add = |name: &str, bytes: Option<Range<u64>>| {
        regions.extend(bytes.filter(|it| !it.is_empty()).map(|it| (name.to_owned(), it)));
    };
    add("reserved", Some(0..geometry.fat_offset));
    add("boot sector", Some(sector(0)));
    add("FSInfo", geometry.fsinfo_offset.map(sector));
    add("backup boot sector", geometry.backup_boot_offset.map(sector));
    for copy in 0..geometry.fat_count {
        let start = geometry.fat_copy_offset(copy);
        add(&format!("FAT {copy}"), Some(start..start + geometry.fat_size));
    }
    if let Root::Fixed { offset, .. } = geometry.root {
        add("root directory", Some(offset..geometry.data_offset));
    }
    let data_end = geometry.data_offset + geometry.bytes_in(geometry.cluster_count);
    add("data", Some(geometry.data_offset..data_end));
    add("unused", Some(data_end..geometry.volume_size));
    regions
}

fn boot_sector(boot: &BootSector, fat_type: FatType, rules: &NameRules) -> Fields {
    let mut fields = bpb(&boot.bpb, rules);
    if fat_type == FatType::Fat32 {
        fields.extend(fat32(&boot.fat32));
    }
    if let Some(block) = boot.extended(fat_type) {
        fields.extend([
            ("drive_number", Field::code(block.drive_number)),
            ("state", Field::code(block.state)),
            ("extended_signature", Field::code(block.signature)),
            ("serial", Field::Text(serial_text(block.serial.get()))),
        ]);
        if let Some(label) = block.label() {
            fields.extend([
                ("label", text(&label, rules)),
                ("type_name", text(&block.type_name, rules)),
            ]);
        }
    }
    fields.push(("signature", Field::bytes(&boot.signature)));
    fields
}

fn bpb(bpb: &Bpb, rules: &NameRules) -> Fields {
    vec![
        ("jump", Field::bytes(&bpb.jump)),
        ("oem_name", text(&bpb.oem_name, rules)),
        ("bytes_per_sector", Field::number(bpb.bytes_per_sector)),
        ("sectors_per_cluster", Field::number(bpb.sectors_per_cluster)),
        ("reserved_sectors", Field::number(bpb.reserved_sectors)),
        ("fat_count", Field::number(bpb.fat_count)),
        ("root_entries", Field::number(bpb.root_entries)),
        ("total_sectors_16", Field::number(bpb.total_sectors_16)),
        ("media", Field::code(bpb.media)),
        ("sectors_per_fat_16", Field::number(bpb.sectors_per_fat_16)),
        ("sectors_per_track", Field::number(bpb.sectors_per_track)),
        ("heads", Field::number(bpb.heads)),
        ("hidden_sectors", Field::number(bpb.hidden_sectors)),
        ("total_sectors_32", Field::number(bpb.total_sectors_32)),
    ]
}

fn fat32(block: &Fat32Bpb) -> Fields {
    vec![
        ("sectors_per_fat_32", Field::number(block.sectors_per_fat)),
        ("flags", Field::code(block.flags)),
        ("version", Field::code(block.version)),
        ("root_cluster", Field::number(block.root_cluster)),
        ("fsinfo_sector", Field::number(block.fsinfo_sector)),
        ("backup_boot_sector", Field::number(block.backup_boot_sector)),
    ]
}

fn text(bytes: &[u8], rules: &NameRules) -> Field {
    Field::Text(rules.codepage.decode(bytes, |_| true).trim_end_matches([' ', '\0']).to_owned())
}
