//! exFAT's half of [resizing](crate::cluster::resize): its limits, its bitmap, and the switch.
//!
//! A bitmap may be longer than its volume needs, but not shorter. So one that stays where it is gets
//! longer before the switch, and shorter after it.

use std::sync::Arc;

use zerocopy::IntoBytes;

use super::check::ExFatTables;
use super::defrag::plan_boot_change;
use crate::cluster::mover::{self, ClusterMap};
use crate::cluster::resize::{Layout, ResizeFormat, Rules, Switch, rewrite};
use crate::cluster::{Cluster, Committer, FatEntry, Plan, Run, SLOT_SIZE, Step};
use crate::device::SECTOR_SIZE;
use crate::error::{Result, damaged};
use crate::formats::exfat::disk::Disk;
use crate::formats::exfat::engine::TablePatch;
use crate::formats::exfat::layout::boot::BootSector;
use crate::formats::exfat::layout::entry::{Allocation, BitmapEntry, EntryType};
use crate::formats::exfat::layout::geometry::MAX_CLUSTERS;
use crate::formats::exfat::layout::records::{Kind, Records};
use crate::formats::exfat::layout::{bitmap, table};
use crate::jobs::ItemId;

/// The specification allows no smaller volume.
const LEAST_SIZE: u64 = 1 << 20;

impl ResizeFormat for ExFatTables {
    fn layout_and_rules(Disk { geometry, .. }: &Disk) -> Result<(Layout, Rules)> {
        let layout = Layout {
            size: geometry.volume_size,
            sector_size: geometry.sector_size,
            fat_offset: geometry.fat_offset,
            fat_size: geometry.fat_size,
            fat_count: geometry.fat_count,
            entry_bits: 8 * table::ENTRY_SIZE as u64,
            fixed_root_size: 0,
            heap: geometry.heap,
        };
        // The heap starts behind the FAT, and its offset has to fit its field too.
        let half_field = u64::from(u32::MAX / 2) * u64::from(geometry.sector_size);
        let rules = Rules {
            name: "exFAT".to_owned(),
            clusters: 1..=MAX_CLUSTERS,
            sizes: (if layout.size < LEAST_SIZE { 0 } else { LEAST_SIZE })..=u64::MAX,
            max_fat_offset: half_field,
            max_fat_size: half_field,
            fat_count: geometry.fat_count,
        };
        Ok((layout, rules))
    }

    fn encode_links(_: &Disk, bytes: &mut [u8], base: u64, run: Run, last: FatEntry) {
        let range = table::byte_range(run);
        table::link(
            &mut bytes[(range.start - base) as usize..(range.end - base) as usize],
            range.start,
            run,
            last,
        );
    }

    fn renumber_deleted(_: &Disk, slots: &mut [u8], new: impl Fn(Cluster) -> Option<Cluster>) {
        for (slot, kind) in Vec::from_iter(Records::new(slots).map(|it| (it.slot, it.kind))) {
            let Kind::Deleted(mut set) = kind else { continue };
            let (Allocation { first, .. }, was_valid) =
                (set.stream.allocation(), set.has_valid_checksum());
            set.stream
                .first_cluster
                .set(new(first).filter(|_| !set.is_directory()).map_or(0, |it| it.0));
            // A checksum that showed the set to be a mixture must go on showing that.
            set.file.set_checksum.set(set.checksum() ^ u16::from(!was_valid));
            (set.file.entry_type, set.stream.entry_type) =
                (EntryType::FILE.deleted(), EntryType::STREAM.deleted());
            let entries = [set.file.as_bytes(), set.stream.as_bytes()].concat();
            slots[slot.position() as usize..][..2 * SLOT_SIZE].copy_from_slice(&entries);
        }
    }

    fn switch(disk: &Arc<Disk>, &Switch { layout, map, has_new_root }: &Switch<'_>) -> Result<()> {
        let missing = || damaged("the root directory has no entry for the allocation bitmap");
        let (id, _) =
            map.iter().find(|(_, it)| it.kind == mover::Kind::Bitmap).ok_or_else(missing)?;
        let (old_count, count) = (disk.geometry.cluster_count, layout.heap.cluster_count);
        if has_new_root || count > old_count {
            write_bitmap(disk, map, id, if has_new_root { 0 } else { old_count })?;
        }
        let mut plan = Plan::default();
        plan_boot_change(disk, &mut plan, |boot| describe(boot, &layout, map))?;
        if !has_new_root {
            let (slot, entry) = disk.root_entries()?.bitmap.ok_or_else(missing)?;
            let length = u64::from(count.div_ceil(8));
            let step =
                if length > entry.data_length.get() { Step::NewRuns } else { Step::Removals };
            let entry = BitmapEntry { data_length: length.into(), ..entry };
            plan.write(
                step,
                map.extents(ItemId::ROOT).slot_offset(&map.heap, slot),
                entry.as_bytes(),
            );
            plan_shorter_chain(disk, &mut plan, map.item(id).length);
        }
        disk.write_dirty_flag(true, None)?;
        Committer::for_repair(disk.clone()).write(&plan)?;
        disk.flush()?;
        let percent = u64::from(count - map.free.count()) * 100 / u64::from(count);
        disk.write_dirty_flag(false, Some(percent as u8)).and_then(|()| disk.flush())
    }
}

/// Writes the bits of all clusters but the first `skipped` to the bitmap, which is item `id`.
fn write_bitmap(disk: &Disk, map: &ClusterMap, id: ItemId, skipped: u32) -> Result<()> {
    let (sector, end) = (SECTOR_SIZE as u64, map.heap.clusters().end);
    let mut position = u64::from(skipped / 8) / sector * sector;
    for span in map.spans(id, position..map.heap.bytes_in(map.item(id).length)) {
        rewrite(disk, span.clone(), |bytes, done| {
            let base = position + done;
            let cluster_at =
                |byte: u64| (byte * 8 + u64::from(Cluster::FIRST.0)).min(u32::MAX.into()) as u32;
            let (first, last) = (
                cluster_at(base).max(Cluster::FIRST.0 + skipped),
                cluster_at(base + bytes.len() as u64),
            );
            let mut mark = |clusters: std::ops::Range<u32>, in_use| {
                if !clusters.is_empty() {
                    bitmap::mark(bytes, base, Run::from(clusters), in_use);
                }
            };
            mark(first..last.min(end), true);
            mark(first.max(end)..last, false);
            map.free.ranges_in(first..last).for_each(|free| mark(free, false));
            Ok(())
        })?;
        position += span.end - span.start;
    }
    Ok(())
}

/// Plans to keep `length` clusters of the bitmap, and to free the others.
fn plan_shorter_chain(disk: &Disk, plan: &mut Plan<TablePatch>, length: u32) {
    let mut kept = disk.bitmap.clone();
    let cut = kept.split_off(length);
    if let Some(last) = kept.last().filter(|_| !cut.is_empty()) {
        plan.change_table(
            Step::EndMarks,
            TablePatch::Chain { run: Run::single(last), last: FatEntry::End },
        );
        cut.into_iter().for_each(|run| {
            plan.change_table(Step::Frees, TablePatch::Mark { run, in_use: false })
        });
    }
}

/// Changes the numbers of the layout, and nothing else. The rules have seen to it that they fit.
fn describe(boot: &mut BootSector, layout: &Layout, map: &ClusterMap) {
    let sectors = |bytes: u64| bytes / u64::from(layout.sector_size);
    boot.volume_length.set(sectors(layout.size));
    boot.fat_offset.set(sectors(layout.fat_offset) as u32);
    boot.fat_length.set(sectors(layout.fat_size) as u32);
    boot.cluster_heap_offset.set(sectors(layout.heap.data_offset) as u32);
    boot.cluster_count.set(layout.heap.cluster_count);
    map.cluster(ItemId::ROOT, 0).inspect(|root| boot.root_cluster.set(root.0));
}
