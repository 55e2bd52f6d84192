//! Carrying out one stage: move what is in the way, write what the new volume needs, and switch.
//!
//! The moves are those of the old volume, and leave it clean. All that is written after them lies
//! where it has nothing, so a stop before the switch has nothing to undo.

use std::cmp::Reverse;
use std::ops::Range;

use super::format::{ResizeFormat, Switch};
use super::layout::Layout;
use super::stage::Stage;
use super::tables::{Tick, extend_fats, rewrite, write_fats};
use crate::cluster::chain::FatEntry;
use crate::cluster::commit::{ClusterDisk, Committer};
use crate::cluster::extents::Extents;
use crate::cluster::mover::{
    ClusterMap, Kind, Move, Mover, has_changed, moves_to, point_dots, shifted,
};
use crate::cluster::plan::Step;
use crate::cluster::range_set::RangeSet;
use crate::cluster::run::{Cluster, Run};
use crate::cluster::slot::{END_MARK, SLOT_SIZE, marks};
use crate::cluster::survey::{Content, RepairPlan};
use crate::device::Storage;
use crate::error::Result;
use crate::jobs::ItemId;

/// Returns false if there was too little room after all. A dry run shows that beforehand.
pub(super) fn carry_out<F: ResizeFormat>(
    mover: &mut Mover<F>,
    stage: &Stage,
    tick: Tick<'_>,
) -> Result<bool> {
    if !evict(mover, stage, tick)? {
        return Ok(false);
    }
    mover.mark_clean()?;
    let bad = mover.map.bad.clone();
    let copies = renumber(&mut mover.map, stage);
    let (disk, layout) = (mover.disk.clone(), stage.layout);
    if stage.shift != 0 {
        let directories = copies.iter().filter(|(id, _)| !mover.map.item(*id).is_table());
        mover.moved_bytes +=
            directories.map(|(_, old)| layout.heap.bytes_in(old.len())).sum::<u64>();
    }
    if !mover.writes() {
        return Ok(true);
    }
    if stage.shift != 0 {
        write_fats::<F>(&disk, &layout, &mover.map, tick)?;
    } else {
        extend_fats::<F>(&disk, &layout, tick)?;
        // The old volume takes no notice of the links of clusters that it has as free.
        let mut plan = RepairPlan::<F>::default();
        for (_, run) in copies.iter().flat_map(|(id, _)| mover.map.runs_in(*id, 0..u32::MAX)) {
            plan.change_table(Step::NewRuns, F::link_patch(run, FatEntry::End));
        }
        Committer::for_repair(disk.clone()).write(&plan)?;
    }
    for (id, old) in &copies {
        write_copy(mover, stage, *id, old)?;
        tick(0)?;
    }
    tick(0)?;
    F::switch(&disk, &Switch { layout, map: &mover.map, has_new_root: stage.head.is_some() })?;
    clear_abandoned(&disk, &F::layout_and_rules(&disk)?.0, &layout, &bad).map(|()| true)
}

/// Zeroes what the `old` volume had names or content in, and the `new` one has outside its clusters,
/// since no trim reaches there. The clusters that were `bad` are left alone.
fn clear_abandoned(disk: &Storage, old: &Layout, new: &Layout, bad: &RangeSet) -> Result<()> {
    let skipped = old.heap.data_offset - old.fixed_root_size..new.fat_offset;
    let tail = new.heap.data_offset + new.heap.bytes_in(new.heap.cluster_count)..new.size;
    for Range { mut start, end } in [skipped, tail] {
        let gaps = bad.ranges_from(0).map(|it| old.heap.run_bytes(Run::from(it)));
        for gap in gaps.chain(std::iter::once(end..end)) {
            rewrite(disk, start..gap.start.min(end), |bytes, _| {
                bytes.fill(0);
                Ok(())
            })?;
            start = start.max(gap.end);
        }
    }
    disk.flush()
}

/// Moves all content to where the new volume can keep it.
fn evict<F: ResizeFormat>(mover: &mut Mover<F>, stage: &Stage, tick: Tick<'_>) -> Result<bool> {
    let (map, allowed) = (&mover.map, RangeSet::from_iter(stage.for_content()));
    let cleared = RangeSet::from_iter([map.heap.clusters()]).without(&allowed);
    let owners = cleared.ranges_from(0).flat_map(|range| map.owners_of(range));
    let in_the_way = owners.filter(|(id, ..)| !map.item(*id).is_table());
    let mut parts =
        Vec::from_iter(in_the_way.map(|(id, index, run)| (id, index..index + run.count)));
    parts.sort_by_key(|(id, indexes)| (*id, indexes.start));
    let count = parts.iter().map(|(_, it)| it.end - it.start).sum();
    // What makes way for tables goes far from those of any later stage.
    let places = choose(&map.free.clone().without(&cleared), count, stage.shift > 0);
    // A crash leaves a batch's clusters lost, and the repair needs some room for their names.
    let size = mover.batch_size().min(map.free.count().div_ceil(2)).max(1);
    for batch in batches(moves_to(parts, places), size) {
        let before = mover.moved_bytes;
        if !mover.relocate(batch)? {
            return Ok(false);
        }
        tick(mover.moved_bytes - before)?;
    }
    Ok(true)
}

/// Picks `count` of the `free` clusters, in as few runs as can be and in order.
fn choose(free: &RangeSet, mut count: u32, from_end: bool) -> Vec<Run> {
    let (mut ranges, mut runs) = (Vec::from_iter(free.ranges_from(0)), Vec::new());
    ranges.sort_by_key(|it| Reverse(it.end - it.start));
    for Range { start, end } in ranges {
        let taken = count.min(end - start);
        runs.extend(
            (taken > 0)
                .then(|| Run::from(if from_end { end - taken..end } else { start..start + taken })),
        );
        count -= taken;
    }
    runs.sort_by_key(|run| run.first);
    runs
}

/// Groups moves into batches of `size` clusters.
fn batches(moves: Vec<Move>, size: u32) -> Vec<Vec<Move>> {
    let (mut batches, mut batch, mut room) = (Vec::new(), Vec::new(), size);
    for mut next in moves {
        while next.to.count > room {
            let [part, rest] = next.split_at(room);
            batch.extend((room > 0).then_some(part));
            batches.push(std::mem::take(&mut batch));
            (next, room) = (rest, size);
        }
        batch.push(next);
        room -= next.to.count;
    }
    batches.extend((!batch.is_empty()).then_some(batch));
    batches
}

/// Makes `map` that of the new volume. Returns what is to be written anew, with its old clusters.
fn renumber(map: &mut ClusterMap, stage: &Stage) -> Vec<(ItemId, Extents)> {
    let of_kind = |kind| map.iter().filter(move |(_, it)| it.kind == kind).map(|(id, _)| id);
    let bitmap = of_kind(Kind::Bitmap).next();
    let bitmap_length = map.heap.clusters_for(stage.layout.heap.cluster_count.div_ceil(8));
    let Some(head) = stage.head.clone() else {
        bitmap.inspect(|&it| drop(map.take(it, bitmap_length..u32::MAX)));
        map.renumber(stage.layout.heap, stage.shift);
        return Vec::new();
    };
    let others =
        of_kind(Kind::Directory).skip(1).filter(|&it| stage.shift != 0 && map.item(it).length > 0);
    let copied =
        of_kind(Kind::Bitmap).chain(of_kind(Kind::Upcase)).chain([ItemId::ROOT]).chain(others);
    let copied = Vec::from_iter(copied);
    let take = |id| (id, Extents::from_iter(map.take(id, 0..u32::MAX)));
    let copies = Vec::from_iter(copied.into_iter().map(take));
    map.renumber(stage.layout.heap, stage.shift);
    // The originals are free in the new volume, but still serve the old.
    let mut free = map.free.clone();
    copies
        .iter()
        .flat_map(|(_, old)| old.runs())
        .for_each(|run| free.remove(stage.as_after(run.numbers())));
    free.remove(head.clone());
    let length =
        |(id, old): &(ItemId, Extents)| if Some(*id) == bitmap { bitmap_length } else { old.len() };
    let rest =
        choose(&free, copies.iter().map(length).sum::<u32>() - (head.end - head.start), false);
    let places = (!head.is_empty()).then(|| Run::from(head)).into_iter().chain(rest);
    for it in moves_to(copies.iter().map(|it| (it.0, 0..length(it))), places) {
        map.put(it.item, it.index, it.to);
    }
    copies.iter().for_each(|(id, _)| map.choose_chaining(*id));
    copies
}

/// Writes the new volume's own copy of a directory or of the up-case table, which was at `old`.
fn write_copy<F: ResizeFormat>(
    mover: &Mover<F>,
    stage: &Stage,
    id: ItemId,
    old: &Extents,
) -> Result<()> {
    let (disk, map) = (&*mover.disk, &mover.map);
    let bytes = match map.item(id).kind {
        Kind::Directory => {
            renumbered::<F>(disk, map, id, old, stage.shift).map_err(|it| it.about(map.path(id)))?
        }
        Kind::Upcase => {
            let mut bytes = Vec::new();
            for span in old.runs().map(|run| disk.heap().run_bytes(run)) {
                let filled = bytes.len();
                bytes.resize(filled + (span.end - span.start) as usize, 0);
                disk.read(&mut bytes[filled..], span.start)?;
            }
            bytes
        }
        _ => return Ok(()),
    };
    if !old.is_empty() {
        return mover.write_whole(id, &bytes);
    }
    let (mut root, size) = (bytes, stage.layout.fixed_root_size);
    root.resize(size as usize, 0);
    disk.write_metadata(&root, map.heap.data_offset - size)
}

/// A directory's slots up to its end mark, with the cluster numbers of `map`.
fn renumbered<F: ResizeFormat>(
    disk: &F::Disk,
    map: &ClusterMap,
    id: ItemId,
    old: &Extents,
    shift: i64,
) -> Result<Vec<u8>> {
    let mut slots = disk.read_slots(old)?;
    let end = marks(&slots).position(|mark| mark == END_MARK);
    slots.truncate(end.map_or(usize::MAX, |it| it * SLOT_SIZE));
    for (child, item) in
        map.children(id).iter().map(|&it| (it, map.item(it))).filter(|it| it.1.length > 0)
    {
        let size = (item.kind == Kind::Bitmap).then(|| map.heap.cluster_count.div_ceil(8).into());
        let record = slots.get_mut(item.record()).ok_or_else(has_changed)?;
        F::point(disk, record, item.pointer, Content { size, ..map.content(child) });
    }
    if shift != 0 {
        let renumbered = |first: Cluster| {
            let new = shifted(first.0..first.0.saturating_add(1), shift, &map.heap);
            (disk.heap().has_cluster(first) && !new.is_empty()).then_some(Cluster(new.start))
        };
        F::renumber_deleted(disk, &mut slots, renumbered);
    }
    if F::HAS_DOTS && id != ItemId::ROOT {
        point_dots::<F>(disk, map, id, &mut slots);
    }
    Ok(slots)
}
