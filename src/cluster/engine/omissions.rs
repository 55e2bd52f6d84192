//! What a listing would leave out. A directory gives all the entries that it has, and then fails if
//! it may have had more.
//!
//! Sound volumes have junk behind end marks, and odd slots. So neither counts by itself, but only
//! if the volume has clusters in use that no entry leads to. That takes a walk of the whole tree,
//! which is made only once there is such a sign.

use std::ops::Range;

use super::reach::{Doubts, EntryClusters, SoundRecord};
use super::state::{ClusterFormat, Engine};
use super::unreadable::read_or_fill;
use crate::cluster::chain::{ChainEnd, FatEntry, Walk, walk};
use crate::cluster::commit::ClusterDisk;
use crate::cluster::extents::Extents;
use crate::cluster::run::{Cluster, Run};
use crate::cluster::slot::{END_MARK, SLOT_SIZE, SLOTS_PER_SECTOR, Slot, marks, replace_end_marks};
use crate::device::human_size;
use crate::driver::NodeId;
use crate::error::{Result, damaged};
use crate::jobs::recognition::rescue_advice;

/// Behind an end mark this many slots are read at a time. So many blank ones end the search.
const SLOTS_PER_READ: u32 = 1 << 15;
/// Each read starts this many slots early, for a record that the last one has cut.
const LONGEST_RECORD: u32 = 256;
/// A write that is lost, in whole or in half, leaves zeros up to a multiple of this many slots.
const HALF_SECTOR: u32 = SLOTS_PER_SECTOR / 2;

/// What a directory has behind the slot where it seems to end.
#[derive(Default)]
struct Rest {
    /// Each with its bytes.
    records: Vec<(SoundRecord, Vec<u8>)>,
    /// Whether there are only zeros from that slot to the end of its half of a sector.
    looks_unwritten: bool,
}

impl<F: ClusterFormat> Engine<F> {
    /// Fails if a listing of a loaded directory, with all that it hides, may still lack something.
    pub(super) fn check_listing(&mut self, id: NodeId) -> Result<()> {
        let directory = self.nodes.directory_mut(id)?;
        directory.check_whole()?;
        if let Some(sign) = directory.suspicion.take()
            && directory.omission.is_none()
            && self.has_lost_clusters()?
        {
            // The rest of the volume is safe to write, so this is not reported as damage.
            let path = if self.settings.logs_damage { self.nodes.path(id) } else { String::new() };
            let evidence = match self.allocator {
                Some(_) => "the volume has clusters in use that no entry leads to",
                None => "what the volume has in use cannot be read",
            };
            let message = format!("{path:?} may have lost entries: {sign}, and {evidence}");
            if self.settings.logs_damage {
                log::error!("{message}");
            }
            let advice = rescue_advice(self.disk.device().name());
            self.nodes.directory_mut(id)?.omission = Some(damaged(message).with_advice(advice));
        }
        self.nodes.directory(id)?.omission.as_ref().map_or(Ok(()), |it| Err(it.duplicate()))
    }

    /// Fails if clusters are in use that no chain of the whole tree leads to. A directory that has
    /// lost only its last entries gives no other sign. After a crash they are to be expected.
    pub(super) fn check_nothing_is_lost(&mut self) -> Result<()> {
        let count = self.count_chainless()?;
        if count == 0 {
            return Ok(());
        }
        let (name, bytes) = (self.disk.device().name(), self.disk.heap().bytes_in(count));
        let message = format!("no entry leads to {} that the volume has in use", human_size(bytes));
        if !self.disk.may_have_crashed() {
            let message = format!("files may have been lost: {message}");
            return Err(damaged(message).with_advice(rescue_advice(name)));
        }
        log::warn!("{}{message}, as after a crash; {}", name.prefix(), rescue_advice(name));
        Ok(())
    }

    /// The lost clusters, apart from those that a camera has added to a file's chain in advance.
    fn count_chainless(&mut self) -> Result<u32> {
        if !self.has_lost_clusters()? || self.allocator.is_none() {
            return Ok(0);
        }
        let (doubts, mut table) = (self.found_doubts(), F::table(&self.disk));
        let mut lost = doubts.unowned.clone();
        for mut at in doubts.reached.ranges_from(0).flatten().map(Cluster) {
            while let Ok(FatEntry::Next(next)) = table(at)
                && lost.contains(next.0)
            {
                lost.remove(Run::single(next).numbers());
                at = next;
            }
        }
        let lost = lost.ranges_from(0).flatten().map(Cluster).filter(|&it| self.is_lost(it));
        let lost = lost.filter(|&it| !matches!(table(it), Ok(FatEntry::Bad)));
        Ok(lost.skip_while(|&it| self.holds_deleted_slots(it)).count() as u32)
    }

    /// Some systems delete a directory, and do not free its clusters.
    fn holds_deleted_slots(&self, cluster: Cluster) -> bool {
        let clusters = Extents::from_iter([Run::single(cluster)]);
        let (slots, last_used) = self.read_past_end_marks(&clusters, 0..SLOTS_PER_SECTOR);
        last_used.is_some() && marks(&slots).all(|mark| F::Disk::DELETED_MARKS.contains(&mark))
    }

    /// Fails if a directory that is about to get a name, or to go, hides live entries.
    pub(super) fn check_nothing_is_hidden(&mut self, id: NodeId) -> Result<()> {
        if self.may_hide_files() {
            self.reveal_hidden_entries(id)?;
        }
        let directory = self.nodes.directory_mut(id)?;
        directory.check_whole()?;
        directory.may_hide_entries = false;
        if id == NodeId::ROOT && directory.is_empty() {
            (directory.suspicion, directory.omission) = (None, None);
        }
        Ok(())
    }

    /// Once a volume is being written, this is known: it has been walked, or checked as a whole.
    pub(super) fn may_hide_files(&self) -> bool {
        self.doubts.as_ref().is_none_or(|it| {
            (it.unowned.count() > 0 || it.has_broken_chain) && !self.disk.may_have_crashed()
        })
    }

    /// Adds to a loaded directory's index the live entries behind its end mark or past its size. If
    /// there are any, it is damaged: the mark is a write that never arrived.
    pub(super) fn reveal_hidden_entries(&mut self, id: NodeId) -> Result<()> {
        let directory = self.nodes.directory_mut(id)?;
        if !std::mem::take(&mut directory.may_hide_entries) {
            return Ok(());
        }
        let (end, is_full) = (directory.end, directory.end == directory.capacity);
        let clusters = self.with_continuation(id, is_full)?;
        let Rest { mut records, looks_unwritten } = self.read_rest(&clusters, end);
        if records.is_empty() {
            return Ok(());
        }
        self.walk_for_reading()?;
        let is_grown = is_full && self.may_be_half_grown();
        let trusts_tables =
            is_grown || !(is_full || (looks_unwritten && self.found_doubts().has_broken_chain));
        // A stale entry leads to free clusters, or to those of a later file.
        let is_live = |clusters: EntryClusters| match trusts_tables {
            true => self.is_only_way_to(clusters),
            false => !self.found_doubts().reached.contains(clusters.first.0),
        };
        let has_only_empty = records.iter().all(|(record, _)| record.clusters.is_none());
        records.retain(|(record, _)| record.clusters.is_none_or(is_live));
        let is_mark_wrong = records.iter().any(|(record, _)| record.clusters.is_some())
            || (has_only_empty && (is_full || (looks_unwritten && end % HALF_SECTOR == 0)));
        if !is_mark_wrong {
            return Ok(());
        }
        let problem = match is_full {
            true => format!("it has live entries past its last slot, {}", end.saturating_sub(1)),
            false => format!(
                "an end mark in slot {end} hides live entries, and may have taken the place of others"
            ),
        };
        let flaw = self.report_damage(id, problem);
        self.nodes.chain_mut(id)?.extents = clusters;
        self.index_hidden(id, &records)?;
        self.nodes.directory_mut(id)?.unreadable_rest.get_or_insert(flaw.duplicate());
        self.nodes.chain_mut(id)?.flaw.get_or_insert(flaw);
        Ok(())
    }

    fn index_hidden(&mut self, id: NodeId, records: &[(SoundRecord, Vec<u8>)]) -> Result<()> {
        let mut slots = Vec::new();
        for (record, bytes) in records {
            slots.resize(record.slots.start as usize * SLOT_SIZE, F::Disk::UNUSED_MARK);
            slots.extend(bytes);
        }
        let Some(mut index) = self.nodes.get_mut(id)?.directory.take() else { return Ok(()) };
        index.capacity = self.disk.slots_of_directory(&self.nodes.chain(id)?.extents);
        let indexed = F::index(self, id, &slots, &mut index);
        self.nodes.get_mut(id)?.directory = Some(index);
        indexed
    }

    /// A directory's clusters, and those that no entry has and that some link leads on to.
    fn with_continuation(&mut self, id: NodeId, is_full: bool) -> Result<Extents> {
        let (chain, heap) = (self.nodes.chain(id)?, *self.disk.heap());
        let mut clusters = chain.extents.clone();
        if chain.flaw.is_some() || !(is_full || chain.continues_at.is_some()) {
            return Ok(clusters);
        }
        // Such entries were never synced. The volume stays writable, and a repair can save them.
        if self.may_be_half_grown() && self.check_writable().is_ok() {
            return Ok(clusters);
        }
        let Some(mut next) = F::link_past_end(self, id, clusters.last()) else {
            return self.suspect_next_cluster(id).map(|()| clusters);
        };
        self.walk_for_reading()?;
        let mut taken = self.found_doubts().reached.clone();
        let limit = F::MAX_SLOTS / heap.slots_per_cluster();
        while heap.has_cluster(next) && !taken.contains(next.0) && clusters.len() < limit {
            taken.insert(Run::single(next).numbers());
            clusters.push(Run::single(next));
            let Some(after) = F::link_past_end(self, id, Some(next)) else { break };
            next = after;
        }
        Ok(clusters)
    }

    /// Whether a crash may have come between a directory's new entries and its new size.
    fn may_be_half_grown(&self) -> bool {
        F::HAS_VALID_SIZE && self.disk.may_have_crashed()
    }

    /// A full directory that has no chain may have an outdated size. Nothing proves that the entries
    /// in the next cluster are its own, so they are not listed.
    fn suspect_next_cluster(&mut self, id: NodeId) -> Result<()> {
        let last = self.nodes.chain(id)?.extents.last().filter(|_| F::HAS_VALID_SIZE);
        let next = last.map(|it| Cluster(it.0 + 1)).filter(|&it| self.disk.heap().has_cluster(it));
        let Some(next) = next else { return Ok(()) };
        let clusters = Extents::from_iter([Run::single(next)]);
        let slots = self.read_past_end_marks(&clusters, 0..SLOTS_PER_SECTOR).0;
        if !F::sound_records(&self.disk, &slots).is_empty() {
            self.walk_for_reading()?;
            if self.is_lost(next) {
                let sign = format!("it is full, entries follow in cluster {next}");
                self.nodes.directory_mut(id)?.suspicion.get_or_insert(sign);
            }
        }
        Ok(())
    }

    /// The sound records that reach past slot `end`.
    fn read_rest(&self, clusters: &Extents, end: u32) -> Rest {
        let (capacity, mut rest) = (self.disk.slots_of_directory(clusters), Rest::default());
        for start in (end..capacity).step_by(SLOTS_PER_READ as usize) {
            let from = start.saturating_sub(LONGEST_RECORD) / SLOTS_PER_SECTOR * SLOTS_PER_SECTOR;
            let to = capacity.min(start.saturating_add(SLOTS_PER_READ));
            let (slots, last_used) = self.read_past_end_marks(clusters, from..to);
            let bytes_of = |part: Range<u32>| {
                let [start, end] = [part.start, part.end].map(|it| it as usize * SLOT_SIZE);
                slots.get(start..end).unwrap_or_default()
            };
            if last_used.is_none_or(|last| from + last < start) {
                break;
            } else if start == end {
                let blank = bytes_of(end - from..(end + 1).next_multiple_of(HALF_SECTOR) - from);
                let is_zeros = |slot: &[u8]| slot[1..].iter().all(|&byte| byte == 0);
                rest.looks_unwritten = blank.chunks(SLOT_SIZE).all(is_zeros);
            }
            for record in F::sound_records(&self.disk, &slots) {
                let place = from + record.slots.start..from + record.slots.end;
                let earlier = rest.records.last().map_or(0, |(it, _)| it.slots.end);
                if place.end > start && place.start >= earlier {
                    let bytes = bytes_of(record.slots.clone()).to_vec();
                    rest.records.push((SoundRecord { slots: place, ..record }, bytes));
                }
            }
        }
        rest
    }

    /// Some slots of a directory, with its end marks as unused slots, and the last of them that was
    /// none. They end early where the image does, or where too much cannot be read.
    fn read_past_end_marks(&self, clusters: &Extents, slots: Range<u32>) -> (Vec<u8>, Option<u32>) {
        let (range, mut bytes) =
            (Slot(slots.start).position()..Slot(slots.end).position(), Vec::new());
        for span in self.disk.spans_of_directory(clusters, range) {
            let filled = bytes.len();
            bytes.resize(filled + (span.end - span.start) as usize, 0);
            if read_or_fill(&self.disk, &mut bytes[filled..], span.start, END_MARK).is_err() {
                break;
            }
        }
        let last_used = marks(&bytes).rposition(|mark| mark != END_MARK);
        replace_end_marks(&mut bytes, F::Disk::UNUSED_MARK);
        (bytes, last_used.map(|it| it as u32))
    }

    /// Whether an entry leads to clusters in use that no other does. A crash leaves such clusters
    /// anywhere, and then they have to be exactly what the entry says.
    fn is_only_way_to(&self, entry: EntryClusters) -> bool {
        let EntryClusters { first, count, has_size, is_run, .. } = entry;
        if !self.is_lost(first) || !self.disk.may_have_crashed() {
            return self.is_lost(first);
        } else if is_run {
            let lost = self.found_doubts().unowned.whole_range_from(first.0);
            return lost.is_some_and(|it| it.end - first.0 >= count);
        }
        let mut table = F::table(&self.disk);
        let link = |it| if self.is_lost(it) { table(it) } else { Ok(FatEntry::Bad) };
        walk(self.disk.heap(), first, count, link).is_ok_and(|Walk { extents, end }| {
            end == ChainEnd::Proper && (!has_size || extents.len() == count)
        })
    }

    fn is_lost(&self, cluster: Cluster) -> bool {
        self.found_doubts().unowned.contains(cluster.0)
            && self.allocator.as_ref().is_none_or(|it| !it.has_changed(Run::single(cluster)))
    }

    fn has_lost_clusters(&mut self) -> Result<bool> {
        self.walk_for_reading()?;
        let mut table = F::table(&self.disk);
        let mut unowned = self.found_doubts().unowned.ranges_from(0).flatten().map(Cluster);
        Ok(unowned.any(|it| self.is_lost(it) && !matches!(table(it), Ok(FatEntry::Bad))))
    }

    /// Walks the tree if that has not been done, and draws no conclusions for writing from it.
    fn walk_for_reading(&mut self) -> Result<()> {
        if self.doubts.is_none() && self.readers_doubts.is_none() {
            let lacks_table = self.allocator().is_err();
            let mut doubts = self.walk_tree()?;
            doubts.has_broken_chain |= lacks_table;
            self.readers_doubts = Some(doubts);
        }
        Ok(())
    }

    fn found_doubts(&self) -> &Doubts {
        static NONE: std::sync::LazyLock<Doubts> = std::sync::LazyLock::new(Doubts::default);
        self.doubts.as_ref().or(self.readers_doubts.as_ref()).unwrap_or(&NONE)
    }
}
