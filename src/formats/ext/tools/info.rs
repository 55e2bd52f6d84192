//! What `info` shows of an ext volume: its state, where its first parts lie, and its superblock.

use std::ops::Range;

use crate::device::{SECTOR_SIZE, Window};
use crate::driver::VolumeOptions;
use crate::error::{Result, damaged};
use crate::formats::ext::backup::{Source, find_superblock};
use crate::formats::ext::disk::Disk;
use crate::formats::ext::layout::features::Feature;
use crate::formats::ext::layout::inode::MOST_BLOCKS;
use crate::formats::ext::layout::superblock::Superblock;
use crate::formats::ext::layout::units::{Block, InodeNumber};
use crate::formats::ext::recovery;
use crate::jobs::description::{ClusterCounts, Description, Field, Fields};
use crate::partition::Region;

/// A journal or a root directory in more runs than this has only its first ones listed.
const MOST_RUNS: usize = 8;

pub(crate) fn describe(window: Window, options: &VolumeOptions) -> Result<Description> {
    let (stored, _) = find_superblock(Region::whole(&window))?
        .ok_or_else(|| damaged("the superblock is cut off"))?;
    let opened = recovery::open(window, options);
    let superblock = opened.as_ref().map_or(&stored, |(disk, _)| &disk.superblock);
    let mut report = Description {
        serial: superblock.uuid(),
        label: superblock.label(),
        boot_sector: fields(superblock),
        superblock_name: Some("Superblock"),
        sector_size: SECTOR_SIZE as u32,
        ..Description::default()
    };
    match opened {
        Ok((disk, outcome)) => {
            report.problems.extend(notices(&disk, outcome.into_notice()));
            add_contents(&mut report, &disk, &stored);
        }
        Err(error) => report.problems.push(error.to_string()),
    }
    Ok(report)
}

/// What the user should know of a volume that has been opened.
pub(crate) fn notices(disk: &Disk, of_journal: Option<String>) -> impl Iterator<Item = String> {
    [disk.source.notice(), of_journal, state_notice(disk)].into_iter().flatten()
}

fn state_notice(disk: &Disk) -> Option<String> {
    let superblock = &disk.superblock;
    // A backup is marked as not unmounted, so that a volume that is restored from it gets checked.
    let is_dirty = !superblock.was_unmounted() && !matches!(disk.source, Source::Backup { .. });
    let state = if superblock.has_errors() {
        "is marked as having errors"
    } else if is_dirty && !superblock.has(Feature::HAS_JOURNAL) {
        "was not unmounted and has no journal"
    } else {
        return None;
    };
    Some(format!("the volume {state}, so some files may be damaged; `e2fsck` checks it"))
}

/// `stored` is the superblock as it was before any replay.
fn add_contents(report: &mut Description, disk: &Disk, stored: &Superblock) {
    let (superblock, geometry) = (&disk.superblock, &disk.geometry);
    let (problems, free) = (&mut report.problems, disk.free());
    problems.extend(disk.free_in_all_groups().err().map(|error| error.to_string()));
    problems
        .extend(disk.inode(InodeNumber::ROOT).err().map(|it| format!("the root directory: {it}")));

    let (is_dirty, needs_recovery) = (!stored.was_unmounted(), stored.has(Feature::NEEDS_RECOVERY));
    let (inodes, used_inodes) =
        (geometry.inodes_count, u64::from(geometry.inodes_count) - free.inodes);
    let features = geometry.features.names().join(" ");
    let state = match disk.source {
        Source::Backup { .. } => "unknown",
        _ if is_dirty => "dirty",
        _ => "clean",
    };
    report.summary = vec![
        ("State", format!("{state}{}", if superblock.has_errors() { ", with errors" } else { "" })),
        ("Features", if features.is_empty() { "none".to_owned() } else { features.clone() }),
        (
            "Block groups",
            format!("{} of {} blocks", geometry.group_count, geometry.blocks_per_group),
        ),
        ("I-nodes", format!("{used_inodes} of {inodes} in use")),
    ];
    report.details = vec![
        ("dirty", Field::Flag(is_dirty)),
        ("needs_recovery", Field::Flag(needs_recovery)),
        ("has_errors", Field::Flag(superblock.has_errors())),
        ("features", Field::Text(features)),
        ("groups", Field::number(geometry.group_count)),
        ("inodes", Field::number(inodes)),
        ("free_inodes", Field::Number(free.inodes)),
    ];

    let per_cluster = geometry.blocks_per_cluster;
    let (total, free) = (geometry.blocks_count.div_ceil(per_cluster), free.blocks / per_cluster);
    let bad = disk.inode_as_it_is(InodeNumber::BAD_BLOCKS).map_or(0, |(it, _)| it.size);
    let bad = (bad / geometry.cluster_size()).min(total - free);
    let cluster_size = geometry.cluster_size();
    report.clusters =
        Some(ClusterCounts { cluster_size, total, used: total - free - bad, free, bad });
    report.regions = regions(disk);
}

/// Every group has parts of its own, and only those of the first are listed.
fn regions(disk: &Disk) -> Vec<(String, Range<u64>)> {
    let geometry = &disk.geometry;
    let superblock = Superblock::OFFSET..Superblock::OFFSET + size_of::<Superblock>() as u64;
    let mut regions = vec![("superblock".to_owned(), superblock)];
    let mut add = |name: &str, first: Block, count: u64| {
        if geometry.check_blocks(first, count).is_ok() {
            let bytes = geometry.offset_of(first)..geometry.offset_of(first.plus(count));
            regions.push((name.to_owned(), bytes));
        }
    };
    add(
        "group descriptors",
        geometry.descriptor_place(0).0,
        geometry.leading_descriptor_blocks.max(1),
    );
    if let Ok(first) = disk.descriptor(0) {
        add("block bitmap 0", first.block_bitmap(), 1);
        add("i-node bitmap 0", first.inode_bitmap(), 1);
        add("i-node table 0", first.inode_table(), geometry.inode_table_blocks());
    }
    let journal = InodeNumber(disk.superblock.s_journal_inum.get());
    for (name, number) in [("root directory", InodeNumber::ROOT), ("journal", journal)] {
        for run in first_runs(disk, number) {
            add(name, Block(run.start), run.end - run.start);
        }
    }
    regions.sort_by_key(|(_, bytes)| bytes.start);
    regions
}

fn first_runs(disk: &Disk, number: InodeNumber) -> Vec<Range<u64>> {
    let Ok(inode) = disk.inode(number) else { return Vec::new() };
    let runs = disk.runs(&inode, 0..MOST_BLOCKS).map_while(Result::ok).take(MOST_RUNS);
    runs.filter_map(|(_, run)| run.first_block().map(|first| first.0..first.0 + run.count))
        .collect()
}

fn fields(it: &Superblock) -> Fields {
    // No real size is 0, so that stands for one too large to write.
    let size = |log: u32| Field::Number(1024_u64.checked_shl(log).unwrap_or(0));
    let text = |text: Option<String>| text.map_or(Field::Absent, Field::Text);
    let time = |seconds: u32| {
        let time = jiff::Timestamp::from_second(seconds.into()).ok().filter(|_| seconds != 0);
        text(time.map(|time| time.to_string()))
    };
    vec![
        ("inodes_count", Field::number(it.s_inodes_count)),
        ("blocks_count", Field::Number(it.blocks_count())),
        ("reserved_blocks", Field::Number(it.reserved_blocks_count())),
        ("free_blocks", Field::Number(it.free_blocks_count())),
        ("free_inodes", Field::number(it.s_free_inodes_count)),
        ("first_data_block", Field::number(it.s_first_data_block)),
        ("block_size", size(it.s_log_block_size.get())),
        ("cluster_size", size(it.s_log_cluster_size.get())),
        ("blocks_per_group", Field::number(it.s_blocks_per_group)),
        ("inodes_per_group", Field::number(it.s_inodes_per_group)),
        ("mount_time", time(it.s_mtime.get())),
        ("write_time", time(it.s_wtime.get())),
        ("mount_count", Field::number(it.s_mnt_count)),
        ("magic", Field::code(it.s_magic)),
        ("state", Field::code(it.s_state)),
        ("last_check", time(it.s_lastcheck.get())),
        ("revision", Field::number(it.s_rev_level)),
        ("first_inode", Field::number(it.s_first_ino)),
        ("inode_size", Field::number(it.s_inode_size)),
        ("feature_compat", Field::code(it.s_feature_compat)),
        ("feature_incompat", Field::code(it.s_feature_incompat)),
        ("feature_ro_compat", Field::code(it.s_feature_ro_compat)),
        ("last_mounted", text(it.last_mounted())),
        ("journal_inode", Field::number(it.s_journal_inum)),
        ("hash_version", Field::number(it.s_def_hash_version)),
        ("descriptor_size", Field::number(it.s_desc_size)),
        ("creation_time", time(it.s_mkfs_time.get())),
        ("flags", Field::code(it.s_flags)),
    ]
}
