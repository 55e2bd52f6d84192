//! Windows clears the upper half of the first cluster's number when it deletes a file on FAT32. So
//! a small number may stand for any that ends like it, and only the content can tell which.

use std::cmp::Reverse;
use std::collections::HashSet;

use super::dialect::Dialect;
use super::directories::Volume;
use super::items::Item;
use crate::cluster::run::Cluster;
use crate::device::is_uniform;
use crate::jobs::deleted::starts_as_named;

/// What speaks for a start. The fields count in their order.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Signs {
    /// How many of these hold: it starts right, it ends right, and it follows another item.
    matches: u8,
    /// Whether anything was ever written there.
    is_written: bool,
}

impl<D: Dialect> Volume<'_, D> {
    /// Gives each file its most likely first cluster, and returns the files where that is a guess.
    pub fn choose_starts(&mut self) -> Vec<usize> {
        let is_open =
            |it: &Item| it.has_content() && self.possible_starts(&it.entry).nth(1).is_some();
        let (mut open, others): (Vec<_>, Vec<_>) =
            (0..self.items.len()).partition(|&it| is_open(&self.items[it]));
        if open.is_empty() {
            return open;
        }
        let heap = self.heap;
        let end = |it: &Item| it.first().saturating_add(heap.clusters_for(it.identity().size));
        let mut ends = HashSet::from_iter(others.into_iter().map(|it| end(&self.items[it])));
        ends.extend(self.owners.keys().map(|cluster| cluster + 1));
        ends.extend(self.live.runs.values().map(|&(end, _)| end));
        // Each file that is sure vouches for the next.
        open.sort_by_key(|&it| self.items[it].first());
        open.retain(|&index| {
            let (first, is_sure) = self.choose_start(&self.items[index], &ends);
            self.items[index].entry.identity.first_cluster = Some(first);
            ends.extend(is_sure.then(|| end(&self.items[index])));
            !is_sure
        });
        open
    }

    /// The flag says whether the others are ruled out. Other items are known to have these `ends`.
    fn choose_start(&self, file: &Item, ends: &HashSet<u32>) -> (Cluster, bool) {
        let stored = Cluster(file.first());
        let count = self.possible_starts(&file.entry).count();
        let probes_left = self.area.probes_left.get();
        if probes_left < count {
            return (stored, false);
        }
        self.area.probes_left.set(probes_left - count);
        let starts = self.possible_starts(&file.entry);
        let mut ranking =
            Vec::from_iter(starts.map(|first| (self.signs(file, first, ends), first)));
        let home = self.items[file.parent.0].first();
        let distance = |first: Cluster| if first == stored { 0 } else { first.0.abs_diff(home) };
        ranking.sort_by_key(|&(signs, first)| (Reverse(signs), distance(first)));
        let [(best, first), (second, _), ..] = ranking[..] else { return (stored, true) };
        let is_sure = match second.is_written {
            true => {
                best.matches > second.matches
                    && (self.ends_well(file, first) || ends.contains(&first.0))
            }
            false => first == stored || best.matches > 0,
        };
        (first, is_sure)
    }

    fn signs(&self, file: &Item, first: Cluster, ends: &HashSet<u32>) -> Signs {
        if !self.heap.has_cluster(first) {
            return Signs::default();
        } else if let Some((_, &(end, made))) = self.live.runs.range(..=first.0).next_back()
            && first.0 < end
        {
            // The file may have been there before a live one, unless that is the older of the two.
            return Signs { matches: 0, is_written: made >= file.identity().creation_time() };
        }
        let head = self.head(first);
        let starts_well = starts_as_named(&file.entry.name, &head) == Some(true);
        let is_written = !is_uniform(&head);
        let signs =
            [starts_well, self.ends_well(file, first), is_written && ends.contains(&first.0)];
        Signs { matches: signs.map(u8::from).iter().sum(), is_written }
    }

    fn ends_well(&self, file: &Item, first: Cluster) -> bool {
        self.heap.has_cluster(first) && {
            let end = self.heap.cluster_offset(first) + file.identity().size;
            self.area.ending_at(end).is_confirmed()
        }
    }
}
