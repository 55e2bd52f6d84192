//! Walking a tree of directories. Each cluster is read as a directory once at most.

use std::collections::VecDeque;

use super::items::{Content, Item, ItemId, Likeness, Listing, ROOT, Trust};
use super::owners::{ChainPart, Stop};
use super::state::{Stage, Survey, SurveyFormat};
use crate::cluster::chain::FatEntry;
use crate::cluster::commit::ClusterDisk;
use crate::cluster::extents::Extents;
use crate::cluster::plan::Step;
use crate::cluster::run::{Cluster, Run};
use crate::cluster::slot::{END_MARK, SLOT_SIZE, Slot, has_end_mark, marks};
use crate::device::BlockDevice;
use crate::error::Result;
use crate::jobs::{FindingKind, Severity};

impl<F: SurveyFormat> Survey<F> {
    /// Walks the directory at `first`, which has no record, and all in it. Returns its item.
    pub(super) fn walk_tree(&mut self, first: Option<Cluster>) -> Result<ItemId> {
        let mut next_directory = self.directories.len();
        let top = self.add_item(Item::new(ROOT, 0..0, Content::chain_from(first), true));
        self.enter(top)?;
        // A doubtful record may lead into the middle of another directory, so the sound ones claim
        // their clusters first.
        let (mut sound, mut doubtful) = (VecDeque::new(), VecDeque::new());
        loop {
            for directory in next_directory..self.directories.len() {
                for id in self.items_of(directory).filter(|&id| self.items[id].is_directory) {
                    let Item { content, trust, .. } = self.items[id];
                    let dotted = content.first.filter(|_| F::HAS_DOTS);
                    let has_dots = dotted.map_or(Ok(true), |first| self.starts_directory(first))?;
                    let is_sound = has_dots && trust != Trust::Doubtful;
                    if is_sound { &mut sound } else { &mut doubtful }.push_back(id);
                }
            }
            next_directory = self.directories.len();
            let Some(id) = sound.pop_front().or_else(|| doubtful.pop_front()) else {
                return Ok(top);
            };
            let Some(first) = self.items[id].content.first else { continue };
            match self.directory_at.get(&first) {
                Some(_) if self.is_lost(id) => self.remove(id),
                Some(&known) => self.second_names.push((known, id)),
                None => self.enter(id)?,
            }
        }
    }

    fn enter(&mut self, id: ItemId) -> Result<()> {
        let first = self.items[id].content.first;
        if let Some(&longer) = first.and_then(|first| self.hindsight.longer.get(&first)) {
            self.items[id].content = longer;
        }
        let revealed = self.hindsight.revealed.get(&first).copied().unwrap_or(0);
        let (part, mut slots) = match first {
            Some(first) => self.read_chain(id, first, revealed)?,
            None => (
                ChainPart { extents: Extents::default(), stop: Stop::End },
                self.read_fixed_root()?,
            ),
        };
        if part.extents.is_empty() && id != ROOT {
            self.mismatched.push((id, part));
            return Ok(());
        }
        let (directory, extents) = (self.directories.len(), part.extents.clone());
        self.directory_at.extend(extents.first().map(|first| (first, directory)));
        self.directories.push(Listing { item: id, extents, ..Listing::default() });
        self.mismatched.push((id, part));
        let shown = marks(&slots).take_while(|&mark| mark != END_MARK).count() as u32;
        self.reveal(directory, &mut slots, revealed)?;
        let first_item = self.items.len();
        let end = F::read_records(self, directory, &slots)?;
        self.items[first_item..].iter_mut().for_each(|it| it.was_hidden = it.slots.start > shown);
        let own = &mut self.directories[directory];
        (own.items, own.end) = (first_item..self.items.len(), end);
        own.has_slots_behind_end =
            marks(&slots[end as usize * SLOT_SIZE..]).any(|it| it != END_MARK);
        Ok(())
    }

    /// Reads as much of the root of FAT12 or FAT16 as the device has.
    fn read_fixed_root(&self) -> Result<Vec<u8>> {
        let none = Extents::default();
        let size = Slot(self.disk.slots_of_directory(&none)).position();
        let Some(span) = self.disk.spans_of_directory(&none, 0..size).pop() else {
            return Ok(Vec::new());
        };
        let present = self.disk.device().size().saturating_sub(span.start);
        let mut slots = vec![0; size.min(present) as usize];
        self.disk.read(&mut slots, span.start).map(|()| slots)
    }

    /// Plans to remove the end marks among the first `count` slots, which hide live entries.
    fn reveal(&mut self, directory: usize, slots: &mut [u8], count: u32) -> Result<()> {
        let hidden =
            marks(slots).take(count as usize).zip(0..).filter(|&(mark, _)| mark == END_MARK);
        let hidden = Vec::from_iter(hidden.map(|(_, slot)| slot));
        let Some(&first) = hidden.first() else { return Ok(()) };
        for stretch in hidden.chunk_by(|one, next| one + 1 == *next) {
            for span in self.spans(directory, stretch[0]..stretch[0] + stretch.len() as u32) {
                self.plan(Stage::Entries).mark_slots(Step::NewRuns, span, F::Disk::UNUSED_MARK);
            }
        }
        let end = slots.len().min(count as usize * SLOT_SIZE);
        Self::read_past_end_marks(&mut slots[..end]);
        let text = format!("an end mark in slot {first} hides live entries");
        let finding = Severity::Damage.finding(FindingKind::BadDirectory, text);
        self.report_slot(directory, first, finding.mended_by("remove the end mark"))
    }

    /// Claims and reads a directory's clusters, up to the one with its end mark. The first
    /// `revealed` slots have none that counts.
    fn read_chain(
        &mut self,
        id: ItemId,
        first: Cluster,
        revealed: u32,
    ) -> Result<(ChainPart, Vec<u8>)> {
        let content = self.items[id].content;
        let (mut extents, mut all, mut cluster) = (Extents::default(), Vec::new(), first);
        let stop = loop {
            let is_root = id == ROOT && extents.is_empty();
            if !self.heap.has_cluster(cluster) {
                break Stop::OutOfRange(cluster);
            } else if self.owners.has(cluster) {
                break Stop::Owned(cluster);
            } else if !content.is_run && !is_root && self.best_link(cluster)? == FatEntry::Bad {
                break Stop::Bad(cluster);
            } else if self.hindsight.not_directories.contains(cluster.0) && !is_root {
                break Stop::Owned(cluster);
            } else if self.other_data.contains(cluster.0) && !is_root {
                break Stop::OtherData(cluster);
            }
            let mut slots = self.read_cluster(cluster)?;
            if let Some(stop) = self.refuse_cluster(id, (cluster, extents.is_empty()), &slots)? {
                break stop;
            }
            self.owners.claim([Run::single(cluster)], Some(id));
            extents.push(Run::single(cluster));
            let passed = (revealed as usize * SLOT_SIZE).saturating_sub(all.len());
            if passed > 0 {
                slots.resize(self.heap.cluster_size as usize, END_MARK);
            }
            let has_ended = has_end_mark(slots.get(passed..).unwrap_or_default());
            all.extend(slots);
            let is_whole = extents.len() == self.needed(content);
            match self.directory_link(id, cluster, has_ended)? {
                _ if content.is_run && is_whole => break Stop::End,
                FatEntry::Next(next) if (has_ended || is_whole) && self.heap.has_cluster(next) => {
                    break Stop::More(next);
                }
                FatEntry::Next(next) => cluster = next,
                FatEntry::Free => break Stop::NoLink(cluster),
                FatEntry::End | FatEntry::Bad => break Stop::End,
            }
        };
        Ok((ChainPart { extents, stop }, all))
    }

    /// Why a cluster that item `id` leads to is not taken for a part of its directory, if it is not.
    fn refuse_cluster(
        &mut self,
        id: ItemId,
        (cluster, is_first): (Cluster, bool),
        slots: &[u8],
    ) -> Result<Option<Stop>> {
        let (trust, is_used) = (self.items[id].trust, self.in_use.contains(cluster.0));
        if !is_used && self.may_be_stale(id) {
            return Ok(Some(Stop::MarkedFree(cluster)));
        }
        // A boot sector, or a record with a checksum, vouches for a cluster that is marked free.
        let is_vouched = (id == ROOT && is_first)
            || !self.present().contains(&cluster.0)
            || (!F::FAT_TELLS_USE && trust != Trust::Doubtful);
        let likeness = self.likeness(slots, cluster);
        let belongs = match likeness {
            Likeness::Start => is_first,
            Likeness::Entries => true,
            Likeness::Unclear if trust == Trust::Doubtful => {
                is_used && slots.iter().all(|&it| it == 0)
            }
            Likeness::Unclear => is_used || is_vouched || (is_first && self.lists_content(slots)),
            // Nothing else can take the place of the root's first cluster.
            Likeness::OtherData => match self.directory_link(id, cluster, false)? {
                FatEntry::Next(next) if id == ROOT && is_first => self.could_continue(next)?,
                _ => false,
            },
        };
        if belongs {
            // A small file that was written over a directory leaves the later slots as they were.
            let is_written_over = is_first && F::is_in_use(slots[0]) && slots[0] != 0xFF;
            let may_be_slack = F::HAS_DOTS
                && likeness == Likeness::Entries
                && (is_written_over || !self.lists_content(slots));
            if (likeness == Likeness::Unclear || may_be_slack) && id != ROOT {
                self.unproven.insert(Run::single(cluster).numbers());
            }
            return Ok(None);
        } else if likeness == Likeness::OtherData {
            self.other_data.insert(Run::single(cluster).numbers());
        }
        Ok(Some(if is_used { Stop::OtherData(cluster) } else { Stop::MarkedFree(cluster) }))
    }

    /// Where a directory goes on after `cluster`. If the FAT can be read in several ways, the one
    /// that leads to entries wins.
    fn directory_link(
        &mut self,
        id: ItemId,
        cluster: Cluster,
        has_ended: bool,
    ) -> Result<FatEntry> {
        let neighbour = FatEntry::Next(Cluster(cluster.0 + 1));
        if self.items[id].content.is_run {
            return Ok(neighbour);
        } else if let Some(&guessed) = self.hindsight.successors.get(&cluster) {
            return Ok(FatEntry::Next(guessed));
        }
        let links = (0..self.format.views()).map(|view| self.format.link(view, cluster));
        let mut links = links.collect::<Result<Vec<_>>>()?;
        // Nothing says whether a lost directory had a chain.
        if !F::FAT_TELLS_USE && self.is_lost(id) && self.items[id].slots.is_empty() {
            links.extend([neighbour, FatEntry::End]);
        }
        links.dedup();
        for &link in links.iter().filter(|_| links.len() > 1 && !has_ended) {
            if let FatEntry::Next(next) = link
                && self.could_continue(next)?
            {
                return Ok(link);
            }
        }
        let best = links.last().copied().unwrap_or(FatEntry::End);
        Ok(if links.contains(&FatEntry::End) { FatEntry::End } else { best })
    }
}
