//! How sure the clusters of each file are. They stay [`ClusterState::Free`] only if nothing on the
//! volume speaks against them, and something speaks for them wherever they could be wrong unseen.

use super::area::{Ending, SECTOR};
use super::dialect::Dialect;
use super::directories::Volume;
use super::items::Item;
use super::overlaps::overlapping;
use super::placement::Place;
use super::renames::CreationTime;
use crate::cluster::extents::Extents;
use crate::cluster::range_set::RangeSet;
use crate::cluster::run::Run;
use crate::device::{SECTOR_SIZE, is_blank, is_uniform};
use crate::jobs::ItemId;
use crate::jobs::deleted::{ClusterState, starts_as_named};
use crate::partition::layout::mbr::Mbr;

/// What the whole volume says about any one file.
struct Background {
    /// Whether the volume's writer fills a file's last sector with zeros.
    pads: bool,
    /// The first clusters of all items.
    starts: RangeSet,
    /// By first cluster: the latest time at which anything up to there was made. The flag is set if
    /// that took a place which another file had given up.
    latest: Vec<(u32, (CreationTime, bool))>,
    is_shared: Vec<bool>,
}

impl<D: Dialect> Volume<'_, D> {
    pub fn rate_files(&mut self, places: &[Place]) {
        let background = self.background(places);
        for (index, place) in places.iter().enumerate() {
            let file = &self.items[index];
            if file.has_content() {
                let state = self.state(file, place, &background, background.is_shared[index]);
                self.items[index].state = Some(state);
            }
        }
    }

    /// Whether it is damage that has cut an item off from the tree, and not a format or a deletion.
    pub fn is_unreachable(&self, item: &Item) -> bool {
        let parent = &self.items[item.parent.0];
        let is_in_live_directory = parent.state.is_none() && parent.depth > 0;
        let first = if item.extents.is_empty() { parent.first() } else { item.first() };
        let has_broken_chains = self.live.wanted.count() > 0;
        item.state.is_some()
            && !item.standing.is_deleted
            && (is_in_live_directory || has_broken_chains || self.live.lost.contains(first))
    }

    fn state(&self, file: &Item, place: &Place, all: &Background, is_shared: bool) -> ClusterState {
        let (extents, live) = (&file.extents, &self.live);
        let taken = count_in(extents, &live.owned);
        let is_whole = extents.len() == self.heap.clusters_for(file.identity().size);
        let is_contested = count_in(extents, &live.wanted) > 0
            || (file.standing.is_deleted && count_in(extents, &live.lost) > 0);
        match taken {
            _ if taken == extents.len() => ClusterState::Reused,
            1.. => ClusterState::PartlyReused,
            _ if !is_whole || (!place.is_recorded && extents.runs().len() > 1) => {
                ClusterState::Fragmented
            }
            _ if is_shared || is_contested => ClusterState::Shared,
            _ if !place.is_start_sure || !self.is_borne_out(file, place, all) => {
                ClusterState::Guessed
            }
            _ if place.is_recorded
                && place.ending.is_confirmed()
                && count_in(extents, &live.lost) == extents.len() =>
            {
                ClusterState::Allocated
            }
            _ => ClusterState::Free,
        }
    }

    /// Whether the content of clusters that nothing else claims can be taken for the file's.
    fn is_borne_out(&self, file: &Item, place: &Place, all: &Background) -> bool {
        let (standing, ending) = (file.standing, place.ending);
        let mut heads =
            file.extents.runs().map(|run| self.area.sector(self.heap.cluster_offset(run.first)));
        let Some(head) = heads.next() else { return false };
        if file.entry.valid_length == 0 {
            return true;
        } else if is_blank(&head) || (standing.is_scanned && heads.any(|it| is_blank(&it))) {
            // That is what a format leaves, or a stray `dd`.
            return false;
        }
        let starts_well = starts_as_named(&file.entry.name, &head) == Some(true);
        let end = file.extents.runs().map(|run| run.numbers().end).max().unwrap_or(0);
        if standing.is_deleted && (standing.is_scanned || self.is_passed(file, end, all)) {
            // A later file may have been written over it, and have lost its own entry since.
            return starts_well && ending.is_confirmed() && !self.has_foreign_end(file);
        }
        // A file that lay around another would go on there.
        let abuts = all.starts.contains(end)
            || is_uniform(&self.area.sector(self.heap.run_bytes(Run::from(end - 1..end)).end));
        let is_placed = place.is_recorded || abuts;
        // A disk image mostly ends in zeros.
        let has_type = starts_well || head.ends_with(&Mbr::SIGNATURE);
        let is_undisturbed = standing.is_deleted && !standing.is_layout_guessed;
        match ending {
            Ending::Padded | Ending::Marked => true,
            _ if standing.is_layout_guessed => false,
            Ending::Untold => is_placed || is_undisturbed,
            Ending::Unpadded => !all.pads && (is_placed || is_undisturbed),
            Ending::Zeros => is_undisturbed || (is_placed && has_type),
            Ending::Blank => is_undisturbed || (is_placed && has_type && !starts_well),
        }
    }

    /// Whether a driver has come back to the clusters before `end` since the file was made.
    fn is_passed(&self, file: &Item, end: u32, all: &Background) -> bool {
        let latest = all.latest[..all.latest.partition_point(|it| it.0 < end)].last();
        self.live.wanted.count() > 0
            || latest.is_some_and(|it| it.1 > (file.identity().creation_time(), false))
    }

    /// Whether the last sector of another file seems to lie among this one's.
    fn has_foreign_end(&self, file: &Item) -> bool {
        const CHUNK: u64 = 1 << 20;
        let whole_sectors = (file.entry.valid_length - 1) / SECTOR * SECTOR;
        let is_end = |it: &[u8]| {
            let zeros = it.iter().rev().take_while(|&&byte| byte == 0).count();
            it[..SECTOR_SIZE - zeros].ends_with(b"\xFF\xD9") || (32..SECTOR_SIZE).contains(&zeros)
        };
        file.extents.spans(&self.heap, 0..whole_sectors).into_iter().any(|span| {
            span.clone().step_by(CHUNK as usize).any(|at| {
                self.area
                    .read(at, CHUNK.min(span.end - at) as usize)
                    .chunks(SECTOR_SIZE)
                    .any(is_end)
            })
        })
    }

    fn background(&self, places: &[Place]) -> Background {
        let endings = || places.iter().map(|it| it.ending).chain(self.live.endings.iter().copied());
        let [padded, unpadded] = [Ending::Padded, Ending::Unpadded]
            .map(|wanted| endings().filter(|&it| it == wanted).count());
        let is_shared = self.shared_files();

        let live = self.live.runs.iter().map(|(&first, &(_, made))| (first, (made, false)));
        let late = self.live.latecomers.iter().map(|&(first, made)| (first, (made, true)));
        let mut latest = Vec::from_iter(live.chain(late));
        let mut highest = (ItemId::ROOT, 0);
        for (item, &is_shared) in self
            .items
            .iter()
            .zip(&is_shared)
            .filter(|it| it.0.has_content() && !it.0.extents.is_empty())
        {
            let is_late = highest.0 == item.parent && item.first() < highest.1;
            let is_overwritten = count_in(&item.extents, &self.live.owned) > 0;
            let made = item.identity().creation_time();
            latest.push((item.first(), (made, is_late || is_shared || is_overwritten)));
            highest = if is_late { highest } else { (item.parent, item.first()) };
        }
        latest.sort_unstable();
        for index in 1..latest.len() {
            latest[index].1 = latest[index].1.max(latest[index - 1].1);
        }
        let starts = self.starts();
        Background { pads: padded > 0 && 4 * padded >= unpadded, starts, latest, is_shared }
    }

    /// Says for each item whether another one that may be newer leads to some of its clusters.
    fn shared_files(&self) -> Vec<bool> {
        let mut is_shared = vec![false; self.items.len()];
        // A file that was deleted before its directory was lost has given way to those that were not.
        for is_deleted in [true, false] {
            let counts = |item: &Item| {
                let may_be_newer = !item.standing.is_deleted || !item.standing.is_scanned;
                // A size that the volume cannot hold is wrong, and casts no doubt on other files.
                item.state.is_some()
                    && self.heap.clusters_for(item.identity().size) <= self.heap.cluster_count
                    && (is_deleted || may_be_newer || item.is_directory())
            };
            let items = self.items.iter().enumerate().filter(|(_, item)| counts(item));
            let claims = items.flat_map(|(index, item)| {
                let it = item.identity();
                let identity = (it.size, it.creation_time(), it.written());
                item.extents.runs().map(move |run| (run.numbers(), identity, ItemId(index)))
            });
            for id in overlapping(claims) {
                is_shared[id.0] |= self.items[id.0].standing.is_deleted == is_deleted;
            }
        }
        is_shared
    }
}

/// How many clusters of `extents` are in `set`.
fn count_in(extents: &Extents, set: &RangeSet) -> u32 {
    extents.runs().flat_map(|run| set.ranges_in(run.numbers())).map(|it| it.len() as u32).sum()
}
