//! Whether the volume has room for the copies and for `FOUND.000`, and so what becomes of each lost chain.

use std::hash::BuildHasher;

use foldhash::HashMap;
use foldhash::fast::FixedState;

use super::items::LostChain;
use super::state::{Survey, SurveyFormat};
use crate::cluster::chain::FatEntry;
use crate::cluster::extents::Extents;
use crate::cluster::range_set::RangeSet;
use crate::cluster::run::{Cluster, Run};
use crate::cluster::slot::SLOTS_PER_SECTOR;
use crate::device::{SECTOR_SIZE, counted};
use crate::error::Result;
use crate::jobs::{Finding, FindingKind, Severity};

/// A lost cluster is compared with at most so many that start as it does.
const MAX_ALIKE: usize = 16;

impl<F: SurveyFormat> Survey<F> {
    /// How many clusters a new directory needs for so many short names.
    pub fn clusters_for_names(&self, count: usize) -> u32 {
        let per_sector = SLOTS_PER_SECTOR / F::SLOTS_OF_NEW_RECORD;
        let per_cluster = self.heap.slots_per_cluster() / SLOTS_PER_SECTOR * per_sector;
        (count as u32 + if F::HAS_DOTS { 2 } else { 0 }).div_ceil(per_cluster)
    }

    /// Refuses a repair whose copies do not fit, and reports what is lost.
    pub(super) fn check_room(&mut self) -> Result<()> {
        if self.shared_files.is_empty() && self.lost.is_empty() {
            return Ok(());
        }
        // The root may need one more for the name of `FOUND.000`.
        let for_names = |survey: &Self| survey.clusters_for_names(survey.lost.len()) + 1;
        let mut room = self.room().count();
        if self.to_copy > 0 && self.to_copy + u64::from(for_names(self)) > room.into() {
            self.find_half_made()?;
            room = self.room().count() + self.half_made.count();
        }
        for file in &self.shared_files {
            let Some(left) = room.checked_sub(file.shared.len()) else {
                let (path, bytes) = (self.path(file.id)?, self.heap.bytes_in(file.shared.len()));
                let reason = format!("a copy of what {path} shares needs {bytes} free bytes");
                (self.refusal, self.hindsight.lacks_room) = (Some(reason), true);
                break;
            };
            room = left;
        }
        // A lost chain does without its copy sooner than `FOUND.000` without its clusters.
        let for_found = for_names(self);
        for lost in &mut self.lost {
            match room.checked_sub(lost.shared.len()).filter(|&left| left >= for_found) {
                Some(left) => room = left,
                None => lost.shared = Extents::default(),
            }
        }
        let saving = match room >= for_found {
            true => "save it in FOUND.000",
            false => "save it if there is room for a name, or else at the end of another",
        };
        for lost in &self.lost {
            let repair = match lost.is_directory() {
                true => format!("{saving}, with the files that no live entry leads to"),
                false if lost.shared.is_empty() => saving.to_owned(),
                false => {
                    let bytes = self.heap.bytes_in(lost.shared.len());
                    format!("{saving}, with a copy of the {bytes} bytes that it leads on to")
                }
            };
            self.findings.push(self.finding_of(lost).mended_by(repair));
        }
        Ok(())
    }

    fn finding_of(&self, LostChain { extents, entries, .. }: &LostChain) -> Finding {
        let (kind, text) = match entries.map(|count| counted(count, "entry")) {
            Some(entries) => (
                FindingKind::LostDirectory,
                format!("no entry leads to a directory with {entries} in its tree"),
            ),
            None => {
                let (bytes, first) = (self.heap.bytes_in(extents.len()), extents.first());
                let first = first.map_or(0, |it| it.0);
                let text =
                    format!("a chain of {bytes} bytes from cluster {first} belongs to no file");
                (FindingKind::LostChain, text)
            }
        };
        Severity::Leftover.finding(kind, text).over(extents.runs())
    }

    /// Gives back the room of the lost chains that hold nothing but what cross-linked files share. A
    /// repair that was cut short leaves those, and would else be refused the second time.
    fn find_half_made(&mut self) -> Result<()> {
        let lost = self.lost.iter().filter(|it| !it.is_directory());
        let lost: u64 = lost.map(|it| u64::from(it.extents.len())).sum();
        if lost == 0 || lost + u64::from(self.room().count()) + 1 < self.to_copy {
            return Ok(());
        }
        let (hasher, mut sources) = (FixedState::default(), HashMap::<_, Vec<_>>::default());
        let shared = self.shared_files.iter().flat_map(|file| file.shared.runs());
        let shared = RangeSet::from_iter(shared.map(Run::numbers));
        for cluster in shared.ranges_from(0).flatten() {
            if let Ok(head) = self.first_sector(Cluster(cluster)) {
                let alike = sources.entry(hasher.hash_one(head)).or_default();
                alike.extend((alike.len() < MAX_ALIKE).then_some(Cluster(cluster)));
            }
        }
        for lost in std::mem::take(&mut self.lost) {
            let source_of = |cluster: Cluster| {
                let is_open = self.in_use.contains(cluster.0) && !shared.contains(cluster.0);
                let bytes = is_open.then(|| self.bytes_of(cluster))??;
                let alike = sources.get(&hasher.hash_one(bytes.first_chunk::<SECTOR_SIZE>()?))?;
                alike.iter().find(|&&it| self.bytes_of(it).as_ref() == Some(&bytes))
            };
            let is_copy = |cluster| source_of(cluster).is_some();
            let fits = u64::from(self.half_made.count() + lost.extents.len()) <= self.to_copy;
            if fits
                && !lost.is_directory()
                && lost.extents.runs().flat_map(Run::clusters).all(is_copy)
            {
                let repair = "use it for the copy of shared clusters, whose bytes it holds";
                self.findings.push(self.finding_of(&lost).mended_by(repair));
                self.half_made.extend(lost.extents.runs().map(Run::numbers));
                // It may break off at a link to the free cluster that it was to go on in.
                if let Some(last) = lost.extents.last()
                    && let FatEntry::Next(next) = self.best_link(last)?
                    && !shared.contains(next.0)
                {
                    self.led_to.remove(Run::single(next).numbers());
                }
            } else {
                self.lost.push(lost);
            }
        }
        Ok(())
    }

    fn bytes_of(&self, cluster: Cluster) -> Option<Vec<u8>> {
        let mut bytes = vec![0; self.heap.cluster_size as usize];
        self.disk.read(&mut bytes, self.heap.cluster_offset(cluster)).ok().map(|()| bytes)
    }
}
