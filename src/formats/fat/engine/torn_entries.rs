//! The few FAT12 entries that lie in two sectors.
//!
//! A power cut can *tear* such an entry, leaving one half old and one half new. So one in a live
//! chain is changed only if the mixture is harmless.

use super::state::Fat;
use crate::cluster::engine::{Engine, TornLinks, Unwritten};
use crate::cluster::{Cluster, FatEntry, Order, Run, Step};
use crate::driver::NodeId;
use crate::error::{ErrorKind, Result};

impl TornLinks for Fat {
    fn make_link_safe(engine: &mut Engine<Fat>, id: NodeId, count: u32) -> Result<u32> {
        let Some(tail) = engine.nodes.chain(id)?.extents.last().filter(|&it| engine.can_tear(it))
        else {
            return Ok(count);
        };
        if let Some(next) = engine.take_safe_successor(Some(tail))? {
            return engine.append(id, Run::single(next)).map(|()| count - 1);
        } else if engine.allocator()?.free().count() > count {
            engine.close_plan();
            engine.move_torn_tail(id, engine.nodes.chain(id)?.extents.len(), count)?;
            engine.close_plan();
        } else {
            engine.prefer_commit()?;
        }
        Ok(count)
    }

    fn cut_by_copying(engine: &mut Engine<Fat>, id: NodeId, keep: u32) -> Result<bool> {
        let extents = &engine.nodes.chain(id)?.extents;
        let link = extents.cluster(keep - 1).zip(extents.cluster(keep));
        if link.is_none_or(|(tail, next)| engine.tears_harmlessly(tail, next)) {
            return Ok(false);
        }
        engine.close_plan();
        Ok(engine.move_torn_tail(id, keep, 0)? || engine.prefer_commit().map(|()| false)?)
    }

    fn drop_tearing_reserve(engine: &mut Engine<Fat>, id: NodeId, size: u64) -> Result<u32> {
        let heap = engine.disk.geometry.heap;
        let used = heap.clusters_for(engine.nodes.stored(id)?.size.get());
        if heap.clusters_for(size) <= used {
            return Ok(0);
        }
        let extents = &engine.nodes.chain(id)?.extents;
        let tail = used.checked_sub(1).and_then(|index| extents.cluster(index));
        let (link, count) = (tail.zip(extents.cluster(used)), extents.len());
        if link.is_some_and(|(tail, next)| !engine.tears_harmlessly(tail, next)) {
            engine.drop_clusters(id, used)?;
        }
        Ok(count)
    }
}

impl Engine<Fat> {
    /// Takes `count` clusters to follow `tail`, all or none, whose links cannot tear. A directory
    /// needs such, since it has no size to tell where it ends.
    pub(super) fn take_untearable(
        &mut self,
        tail: Option<Cluster>,
        count: u32,
    ) -> Result<Vec<Cluster>> {
        let mut clusters = Vec::new();
        for _ in 0..count {
            match self.take_safe_successor(clusters.last().copied().or(tail))? {
                Some(cluster) => clusters.push(cluster),
                None => return self.give_back(clusters).and(Err(ErrorKind::StorageFull.into())),
            }
        }
        Ok(clusters)
    }

    /// Before a link that can tear is risked for want of room: has the caller commit and try
    /// again, if that makes room.
    fn prefer_commit(&self) -> Result<()> {
        if self.pending.quarantined > 0 { Err(ErrorKind::StorageFull.into()) } else { Ok(()) }
    }

    fn can_tear(&self, cluster: Cluster) -> bool {
        self.settings.order != Order::None
            && self.disk.geometry.fat_type.straddling_low_bits(cluster).is_some()
    }

    fn tears_harmlessly(&self, tail: Cluster, next: Cluster) -> bool {
        !self.can_tear(tail) || self.disk.geometry.fat_type.half_link_is_end(tail, next)
    }

    /// A cluster that `tail` can safely be linked to, and whose own entry cannot tear.
    fn take_safe_successor(&mut self, tail: Option<Cluster>) -> Result<Option<Cluster>> {
        let (fat_type, order) = (self.disk.geometry.fat_type, self.settings.order);
        let is_safe = |next| {
            let is_whole = fat_type.straddling_low_bits(next).is_none();
            is_whole && tail.is_none_or(|it| fat_type.half_link_is_end(it, next))
        };
        let allocator = self.allocator()?;
        Ok(match order {
            Order::None => allocator.take_one(|_| true),
            _ => allocator.take_beside_directories(is_safe),
        })
    }

    /// Ends a stored chain after `keep` clusters without touching the entry of the last, which can
    /// tear: that cluster is replaced by a copy. Returns false if that would not leave `spare`
    /// clusters free.
    fn move_torn_tail(&mut self, id: NodeId, keep: u32, spare: u32) -> Result<bool> {
        let chain = self.nodes.chain(id)?;
        let is_steady =
            |&count: &u32| chain.extents.cluster(count - 1).is_some_and(|it| !self.can_tear(it));
        let steady = (1..keep).rev().find(is_steady).unwrap_or(0);
        let moved: Vec<_> = chain.extents.runs_in(steady..keep).flat_map(Run::clusters).collect();
        if keep > chain.stored || self.allocator()?.free().count() < keep - steady + spare {
            return Ok(false);
        }
        let Ok(copies) = self.take_untearable(None, keep - steady) else { return Ok(false) };
        let geometry = self.disk.geometry;
        let mut data = vec![0; geometry.cluster_size as usize];
        let copied = moved.iter().zip(&copies).try_for_each(|(&from, &to)| {
            self.disk.read(&mut data, geometry.cluster_offset(from))?;
            self.disk.write_data(&data, geometry.cluster_offset(to))
        });
        if let Err(error) = copied {
            return self.give_back(copies).and(Err(error));
        }

        self.drop_clusters(id, steady)?;
        if let Some((last_steady, &copy)) = self.nodes.chain(id)?.extents.last().zip(copies.first())
        {
            self.pending.plan.set_entry(Step::EndMarks, last_steady, FatEntry::Next(copy));
        }
        self.pending.plan.append_chain(None, copies.iter().copied().map(Run::single));
        self.allocator()?.free_on_disk -= keep - steady;
        copies.into_iter().try_for_each(|copy| self.append(id, Run::single(copy)))?;
        let chain = self.nodes.chain_mut(id)?;
        (chain.stored, chain.is_cut) = (keep, true);
        let first = chain.extents.first();
        self.update(id, |entry, _| entry.set_first_cluster(geometry.fat_type, first))?;
        self.changed(id, Unwritten::Nothing)?;
        Ok(true)
    }
}
