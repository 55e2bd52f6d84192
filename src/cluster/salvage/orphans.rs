//! Listing the directories that only the scan has found. The top of a tree goes first, so that all
//! below it get their names.

use std::collections::{HashMap, HashSet};
use std::ops::Range;

use jiff::tz::TimeZone;

use super::area::{Carry, SECTOR};
use super::dialect::{Dialect, Entry, Evidence, Role};
use super::directories::{HEAD_SIZE, Volume};
use super::items::Standing;
use super::layouts::cluster_at;
use super::renames::Identity;
use crate::cluster::run::Cluster;
use crate::error::Result;
use crate::jobs::ItemId;
use crate::jobs::deleted::ClusterState;

/// How much of a stretch is searched for the directories that it leads to.
const MOST_BYTES: u64 = 1 << 20;

/// The kinds of stretch, in the order in which they are listed.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Turn {
    Root,
    Dots,
    Other,
    Midway,
    /// It will mostly have been reached through an entry by then.
    LedTo,
}

impl<D: Dialect> Volume<'_, D> {
    /// Lists all that is in `spans`, which have been found to belong to this layout.
    pub fn adopt(&mut self, spans: &[Range<u64>], is_layout_guessed: bool) -> Result<()> {
        let (mut led_to, mut parents, mut turns) = (HashSet::new(), HashMap::new(), Vec::new());
        for span in spans {
            let bytes =
                self.area.read(span.start, (span.end - span.start).min(MOST_BYTES) as usize);
            let entries = self.dialect.entries(&bytes, &self.heap);
            let below = entries.iter().filter(|it| it.is_plausible && it.identity.is_directory);
            led_to.extend(below.filter_map(|it| it.identity.first_cluster));
            let clusters = [span.start, span.end - 1].map(|it| cluster_at(&self.heap, it));
            let turn = match (clusters[0], self.dialect.dots(&bytes)) {
                (Some(own), Some(dots)) => {
                    parents.insert(own, dots.parent.map(Cluster));
                    Turn::Dots
                }
                (None, _) => Turn::Root,
                (Some(Cluster::FIRST), _) if D::HAS_DOTS && self.may_be_root(span) => Turn::Root,
                _ if entries.iter().any(|it| it.role == Role::System) => Turn::Root,
                _ if D::starts_midway(&bytes) => Turn::Midway,
                _ => Turn::Other,
            };
            turns.push((turn, clusters[0], span));
            if let ([Some(first), Some(last)], Some(guessable)) = (clusters, &mut self.guessable) {
                guessable.insert(first.0..last.0 + 1);
            }
        }
        for (turn, cluster, _) in turns.iter_mut().filter(|it| it.0 != Turn::Root) {
            *turn =
                if cluster.is_some_and(|it| led_to.contains(&it)) { Turn::LedTo } else { *turn };
        }
        turns.sort_by_key(|&(turn, ..)| turn);

        let standing = Standing { is_scanned: true, is_layout_guessed, ..Standing::default() };
        for &(turn, cluster, span) in &turns {
            // Guesses come late, so that none takes a cluster that is proven to be another's.
            self.read_directories(if turn > Turn::Dots { Evidence::None } else { Evidence::Weak })?;
            let mut line = Vec::new();
            let mut next = cluster;
            while let Some((own, parent)) = next.and_then(|it| parents.remove_entry(&it)) {
                line.push(self.heap.cluster_offset(own));
                next = parent.filter(|it| turn == Turn::LedTo || !led_to.contains(it));
            }
            for start in line.into_iter().skip(1).rev().chain([span.start]) {
                self.add_orphan(start, turn == Turn::Root, standing)?;
            }
        }
        // A stretch may go on into clusters that its directory has not taken.
        for span in spans {
            let mut rest = span.clone();
            while self.area.room_left.get() > 0
                && let Some(gap) = self.area.first_unlisted(&rest)
            {
                self.read_directories(Evidence::None)?;
                self.add_orphan(gap.start, false, standing)?;
                rest.start = rest.end.min(gap.start + SECTOR);
            }
        }
        self.read_directories(Evidence::None)
    }

    /// Lists the slots at `start`, unless a directory has taken them by now.
    fn add_orphan(&mut self, start: u64, is_root: bool, mut standing: Standing) -> Result<()> {
        if self.area.is_listed(start) || self.area.room_left.get() == 0 {
            return Ok(());
        }
        let cluster = cluster_at(&self.heap, start);
        let span = start..cluster.map_or(self.heap.data_offset, |it| self.bytes_of(it).end);
        let owner = cluster.and_then(|it| self.owners.get(&it.0).copied());
        let id = match (cluster, owner) {
            // The slots are behind an end mark, as a sector that cannot be read makes one.
            (_, Some(owner)) => owner,
            (Some(cluster), _) if !is_root => self.add_nameless(cluster, standing)?,
            _ => ItemId::ROOT,
        };
        standing.is_deleted = self.items[id.0].standing.is_deleted;
        standing.is_directory_guessed = self.items[id.0].standing.is_directory_guessed;
        if self.dots_at(start).is_none() {
            self.loose_heads.push((start, id, standing));
        }
        self.read_from(id, span, Carry::default(), standing)?;
        self.read_directories(Evidence::Weak)?;
        // With no name, no dots and nothing in it, it is not worth listing.
        if owner.is_none() && id.0 + 1 == self.items.len() && self.dots_at(start).is_none() {
            self.items[id.0].state = None;
        }
        Ok(())
    }

    /// Puts together the records whose second parts were listed before their first were found.
    pub fn join_loose_ends(&mut self) -> Result<()> {
        if self.loose_heads.is_empty() || self.loose_tails.is_empty() {
            return Ok(());
        }
        let ids =
            (0..self.items.len()).map(ItemId).filter(|it| !self.items[it.0].entry.name.is_empty());
        let at = HashMap::<_, _>::from_iter(ids.map(|id| (self.items[id.0].entry.offset, id)));
        let mut tails = std::mem::take(&mut self.loose_tails);
        for (start, id, standing) in std::mem::take(&mut self.loose_heads) {
            let head = self.area.read(start, HEAD_SIZE.min(self.heap.cluster_size) as usize);
            let joined = |(index, tail): (usize, &Carry)| {
                D::finishes(&tail.slots, &head).filter(|&it| it > Evidence::None)?;
                let slots = [&tail.slots[..], &head].concat();
                let mut entry = self.dialect.entries(&slots, &self.heap).into_iter().next()?;
                entry.offset = tail.place(entry.offset, start);
                let listed = at.get(&entry.offset).copied();
                // The checksum of a long name is too short to be believed alone.
                let initial = |name: &str| name.chars().next().map(|it| it.to_ascii_uppercase());
                let is_alike =
                    |it: ItemId| initial(&self.items[it.0].entry.name) == initial(&entry.name);
                listed.map_or(!D::HAS_DOTS, is_alike).then_some((index, entry, listed))
            };
            let mut tried = tails.iter().enumerate().take_while(|_| self.area.may_probe());
            let Some((index, entry, listed)) = tried.find_map(joined) else { continue };
            tails.swap_remove(index);
            match listed {
                Some(listed) => self.items[listed.0].entry.name = entry.name,
                None => {
                    self.add(id, entry, standing)?;
                }
            }
        }
        self.read_directories(Evidence::None)
    }

    /// On FAT32 the root is mostly the first cluster, and the only directory with no dots.
    fn may_be_root(&self, span: &Range<u64>) -> bool {
        span.start == self.heap.data_offset && self.is_earlier()
    }

    fn dots_at(&self, offset: u64) -> Option<(Entry, Option<u32>)> {
        self.dialect.dots(&self.area.sector(offset)).map(|dots| (dots.own, dots.parent))
    }

    /// Adds a directory that is named after its cluster: where its `..` leads, or else in the root.
    fn add_nameless(&mut self, cluster: Cluster, mut standing: Standing) -> Result<ItemId> {
        let identity =
            Identity { first_cluster: Some(cluster), is_directory: true, ..Identity::default() };
        let start = self.heap.cluster_offset(cluster);
        let dots = self.dots_at(start);
        let dots = dots.filter(|(own, _)| own.identity.first_cluster == Some(cluster));
        let (mut entry, parent) =
            dots.unwrap_or_else(|| (Entry::unnamed(Role::InUse, identity, TimeZone::UTC), None));
        (entry.name, entry.offset) = (format!("cluster-{cluster}"), start);
        let parent = parent.and_then(|first| match self.owners.get(&first) {
            _ if first == 0 => Some(ItemId::ROOT),
            owner => owner.copied().filter(|it| self.items[it.0].first() == first),
        });
        // A parent that is the younger of the two may only have taken the real parent's cluster.
        standing.is_directory_guessed = parent.map(|it| &self.items[it.0]).is_none_or(|it| {
            it.standing.is_directory_guessed
                || it.identity().creation_time() > entry.identity.creation_time()
        });
        self.push(parent.unwrap_or(ItemId::ROOT), entry, standing, ClusterState::Free)
    }
}
