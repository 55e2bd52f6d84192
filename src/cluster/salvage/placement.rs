//! Where each file lay.
//!
//! That is known if its entry says that it is one run, or if a table still has its chain. The other
//! files are placed in rounds, the surest first, since each one narrows the choice for the rest.

use super::area::Ending;
use super::dialect::Dialect;
use super::directories::Volume;
use super::fragments::Claims;
use super::items::Item;
use super::renames::LiveEntries;
use crate::cluster::extents::Extents;
use crate::cluster::range_set::RangeSet;
use crate::cluster::run::{Cluster, Run};
use crate::jobs::deleted::ClusterState;

/// How an item got its clusters.
#[derive(Clone, Copy)]
pub(super) struct Place {
    pub is_recorded: bool,
    pub is_start_sure: bool,
    pub ending: Ending,
}

/// The files that a round places.
#[derive(Clone, Copy)]
enum Round {
    /// Those that end well as one run.
    OneRun,
    /// Those that end well if they go around the others.
    Around,
    /// Those whose end the scan has seen.
    OwnEnd,
    /// Those that nothing is in the way of. Each other file gets its first run.
    Unhindered,
    /// Those that fill the gaps before the next file exactly.
    ExactFit,
    Rest,
}

struct Placer<'a, 'b, D> {
    claims: Claims<'a, 'b, D>,
    /// The first clusters of all items, and all clusters of directories.
    starts: RangeSet,
}

impl<D: Dialect> Volume<'_, D> {
    /// Gives each file its clusters, and returns the place of each item.
    pub fn place_files(&mut self) -> Vec<Place> {
        let unplaced = Place { is_recorded: false, is_start_sure: true, ending: Ending::Blank };
        let mut places = vec![unplaced; self.items.len()];
        self.choose_starts().into_iter().for_each(|index| places[index].is_start_sure = false);
        self.hide_old_names();
        let mut extents = vec![Extents::default(); self.items.len()];
        Placer { claims: Claims::new(self), starts: self.starts() }
            .place_all(&mut places, &mut extents);
        for (item, extents) in self.items.iter_mut().zip(extents).filter(|it| it.0.has_content()) {
            item.state = Some(ClusterState::Free);
            item.extents = extents;
        }
        places
    }

    /// The clusters at which something is known to start.
    pub fn starts(&self) -> RangeSet {
        let firsts = self.items.iter().map(Item::first).chain(self.owners.keys().copied());
        let starts = firsts.chain(self.live.runs.keys().copied());
        starts.map(|first| first..first.saturating_add(1)).collect()
    }

    /// A lost directory has the old entries of renamed files too.
    fn hide_old_names(&mut self) {
        let mut current = LiveEntries::default();
        let in_use = self.items.iter().filter(|it| it.state.is_some() && !it.standing.is_deleted);
        in_use.for_each(|item| current.add(*item.identity()));
        for item in self.items.iter_mut().filter(|it| it.standing.is_deleted && !it.is_directory())
        {
            item.state = item.state.filter(|_| !current.has(item.identity()));
        }
    }
}

impl<D: Dialect> Placer<'_, '_, D> {
    fn place_all(&mut self, places: &mut [Place], all_extents: &mut [Extents]) {
        let items = &self.claims.volume.items;
        let mut files = Vec::from_iter((0..items.len()).filter(|&it| items[it].has_content()));
        files.sort_by_key(|&it| (items[it].identity().creation_time(), items[it].parent));
        let mut open = Vec::new();
        for (rank, &index) in files.iter().enumerate() {
            let (extents, is_recorded) = self.recorded(&items[index]);
            self.claims.claim(&items[index], &extents);
            places[index].is_recorded = is_recorded;
            if is_recorded {
                places[index].ending = self.ending(&items[index], &extents);
            } else if !extents.is_empty() {
                open.push((index, files.get(rank + 1).map_or(0, |&next| items[next].first())));
            }
            all_extents[index] = extents;
        }
        use Round::{Around, ExactFit, OneRun, OwnEnd, Rest, Unhindered};
        for round in [OneRun, Around, OwnEnd, Unhindered, ExactFit, Around, ExactFit, Rest] {
            if let Rest = round {
                // The less a file lacks, the fewer ways there are to go wrong.
                let count =
                    |it: usize| self.claims.volume.heap.clusters_for(items[it].identity().size);
                open.sort_by_key(|&(it, _)| count(it) - all_extents[it].len());
            }
            open.retain(|&(index, next)| {
                let (file, extents) = (&items[index], &mut all_extents[index]);
                let Some(found) = self.infer(file, extents, next, round) else { return true };
                self.claims.claim(file, &found);
                *extents = found;
                let count = self.claims.volume.heap.clusters_for(file.identity().size);
                places[index].ending = self.ending(file, extents);
                extents.len() < count
            });
        }
    }

    /// The clusters that the entry or a table gives, and whether those are all.
    fn recorded(&self, file: &Item) -> (Extents, bool) {
        let Volume { heap, live, tables, area, .. } = self.claims.volume;
        let (first, size) = (Cluster(file.first()), file.identity().size);
        let count = heap.clusters_for(size);
        // Up to the limit of FAT, a size that the volume cannot hold may be the entry's only flaw.
        if !heap.has_cluster(first) || (count > heap.cluster_count && size > u32::MAX.into()) {
            return (Extents::default(), false);
        }
        let fitting = count.min(heap.clusters().end - first.0);
        if file.entry.is_run || count == 1 {
            return (Extents::from_iter([Run { first, count: fitting }]), fitting == count);
        } else if file.standing.is_deleted && D::ERASES_CHAINS {
            return (Extents::from_iter([Run::single(first)]), false);
        }
        let (mut chain, is_whole) = tables.chain::<D>(area, first, count);
        if !is_whole && self.claims.volume.is_earlier() {
            // A part of an old table may hold anything by now.
            chain.split_off(1);
        } else if !is_whole {
            // From a cluster that is in use again, the links are its new owner's.
            let is_own = |it: &Cluster| !live.owned.contains(it.0);
            chain.split_off(
                chain.runs().flat_map(Run::clusters).take_while(is_own).count().max(1) as u32
            );
        }
        (chain, is_whole)
    }

    fn ending(&self, file: &Item, extents: &Extents) -> Ending {
        let Volume { area, heap, .. } = self.claims.volume;
        area.ending(heap, extents, file.entry.valid_length)
    }

    /// More clusters for a file that starts with the `known` ones. The file that was made after it
    /// starts at `next`.
    fn infer(&self, file: &Item, known: &Extents, next: u32, round: Round) -> Option<Extents> {
        let claims @ Claims { firm, loose, volume, .. } = &self.claims;
        let ends_well = |it: &Extents| self.ending(file, it).is_confirmed();
        let abuts = |it: &Extents| it.last().is_some_and(|last| self.starts.contains(last.0 + 1));
        let around = || [&[firm][..], &[firm, loose]].map(|it| claims.extend(file, known, it));
        let straight = || {
            let extents = claims.extend(file, known, &[]);
            let mut added = extents.runs_in(known.len()..extents.len());
            let obstacle = added.find_map(|run| firm.first_in(run.numbers()));
            drop(added);
            (extents, obstacle)
        };
        match round {
            Round::OneRun => {
                let (extents, obstacle) = straight();
                let is_settled = match (obstacle, self.ending(file, &extents)) {
                    (None, Ending::Untold | Ending::Unpadded) => abuts(&extents),
                    (None, ending) => ending.is_confirmed(),
                    (Some(_), ending) => ending.is_confirmed() && file.standing.is_deleted,
                };
                // The links may have been stale.
                let first = Extents::from_iter(known.first().map(Run::single));
                let unlinked = || (known.len() > 1).then(|| claims.extend(file, &first, &[]));
                is_settled.then_some(extents).or_else(|| unlinked().filter(ends_well))
            }
            Round::Around => around().into_iter().find(ends_well),
            Round::OwnEnd => claims.up_to_its_end(file, known).filter(ends_well),
            Round::Unhindered => match straight() {
                (extents, Some(obstacle)) if !volume.live.owned.contains(file.first()) => {
                    let before = extents.runs_in(known.len()..extents.len());
                    let before = before.map(|run| run.first.0..run.numbers().end.min(obstacle));
                    let before = before.filter(|it| !it.is_empty()).map(Run::from);
                    Some(known.runs().chain(before).collect())
                }
                (extents, _) => Some(extents),
            },
            Round::ExactFit => {
                let is_before_next = |it: &Extents| {
                    it.last().is_some_and(|last| {
                        let taken = firm.ranges_from(last.0 + 1).next();
                        taken.is_some_and(|it| it.start == last.0 + 1 && it.contains(&next))
                    })
                };
                around().into_iter().find(is_before_next)
            }
            Round::Rest => {
                let [usual, _] = around();
                let up_to_next = (!abuts(&usual)).then(|| claims.up_to(file, known, next));
                Some(up_to_next.flatten().unwrap_or(usual))
            }
        }
    }
}
