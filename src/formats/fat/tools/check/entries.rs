//! Going through the slots of one directory, and the faults within one record.

use std::mem::offset_of;

use zerocopy::{FromBytes, IntoBytes};

use super::names::{are_legal, keys, needs_no_long_name, why_unportable};
use super::plausibility::implausible_fields;
use super::tables::FatTables;
use crate::cluster::survey::{Content, DirectoryId, Item, ItemId, Likeness, Survey, fingerprint};
use crate::cluster::{SLOT_SIZE, Stamp};
use crate::device::counted;
use crate::driver::Attributes;
use crate::error::Result;
use crate::formats::fat::layout::entry::{DELETED_MARK, ShortEntry};
use crate::formats::fat::layout::long_name::{Flaw, LongSlot};
use crate::formats::fat::layout::records::{Kind, Record, Records};
use crate::formats::fat::layout::table::FatType;
use crate::jobs::{FindingKind, Severity};

pub(super) fn change_entry(record: &mut [u8], change: impl FnOnce(&mut ShortEntry)) {
    if let Ok((_, entry)) = ShortEntry::mut_from_suffix(record) {
        change(entry);
    }
}

pub(super) fn birth(entry: &ShortEntry) -> u64 {
    let Stamp { date, time, hundredths } = entry.created();
    u64::from(date) << 24 | u64::from(time) << 8 | u64::from(hundredths)
}

pub(super) fn content_of(entry: &ShortEntry, fat_type: FatType) -> Content {
    let size = (!entry.is_directory()).then(|| entry.size.get().into());
    Content { first: entry.first_cluster(fat_type), size, is_run: false }
}

impl Survey<FatTables> {
    pub(super) fn read_records(&mut self, directory: DirectoryId, slots: &[u8]) -> Result<u32> {
        let (mut end, mut junk, mut fingerprints) = (0, 0, Vec::new());
        for record in Records::new(slots) {
            end = record.slots().end;
            match record.kind {
                Kind::Deleted => {}
                Kind::Orphans => self.check_orphans(directory, &record)?,
                Kind::Dot | Kind::DotDot => self.place_dot(directory, &record)?,
                _ if self.has_content(&record.entry) => {
                    self.read_item(directory, &record, &mut fingerprints)?
                }
                _ if implausible_fields(&record.entry, &self.disk.geometry) > 1 => {
                    junk += record.bytes.len() as u64;
                    self.remove_slots(directory, record.slots());
                }
                Kind::Label => self.check_label(directory, &record)?,
                Kind::Named => self.read_item(directory, &record, &mut fingerprints)?,
            }
        }
        self.compare_names(directory, fingerprints);
        self.report_junk(directory, junk).map(|()| end)
    }

    /// Whether a driver could read something through an entry, however odd it is.
    fn has_content(&self, entry: &ShortEntry) -> bool {
        let (geometry, size) = (&self.disk.geometry, u64::from(entry.size.get()));
        let is_used =
            entry.first_cluster(geometry.fat_type).is_some_and(|it| self.in_use.contains(it.0));
        is_used && size <= geometry.volume_size && (size > 0 || entry.is_directory())
    }

    fn read_item(
        &mut self,
        directory: DirectoryId,
        record: &Record<'_>,
        fingerprints: &mut Vec<u64>,
    ) -> Result<()> {
        let (mut entry, long_name) = (record.entry, record.long_name());
        let content = content_of(&entry, self.disk.geometry.fat_type);
        let id = self.add_item(Item {
            created: birth(&entry),
            ..Item::new(directory, record.slots(), content, entry.is_directory())
        });
        let mut slots = record.bytes.as_flattened().to_vec();
        let flaw = long_name.as_ref().and_then(|name| name.as_ref().err().copied());
        if flaw.is_some_and(|flaw| flaw != Flaw::Text) {
            self.remove_slots(directory, record.slots().start..record.slot.0);
            self.items[id].slots.start = record.slot.0;
            slots.drain(..slots.len() - SLOT_SIZE);
        }
        flaw.map_or(Ok(()), |flaw| self.report_long_name(id, record, flaw))?;
        self.tidy_long_slots(id, (directory, record.slots().start), &mut slots)?;
        if slots.len() == SLOT_SIZE {
            needs_no_long_name(&mut entry);
        }
        if record.kind == Kind::Label {
            let finding = Severity::Damage
                .finding(FindingKind::BadLabel, "it is marked as a label, but has content");
            self.report(id, finding.mended_by("remove the mark"))?;
            entry.set_attributes(entry.attributes().with(Attributes::LABEL, false));
        }
        if entry.is_directory() {
            self.check_directory_entry(id, &mut entry)?;
        }
        change_entry(&mut slots, |stored| *stored = entry);
        if !record.bytes.as_flattened().ends_with(&slots) {
            self.set_record(id, slots);
        }
        let long_name = long_name.and_then(|name| name.ok());
        if let Some(why) = why_unportable(record, long_name.as_deref()) {
            self.report(id, Severity::Note.finding(FindingKind::NotPortable, why))?;
        }
        self.directories[directory].has_suspect_names |=
            are_legal(long_name.as_deref(), entry.name) != [true; 2];
        let [long, short] =
            keys(long_name.as_deref(), entry.name).map(|key| key.as_deref().map(fingerprint));
        fingerprints.extend(long.filter(|_| long != short).into_iter().chain(short));
        Ok(())
    }

    fn report_long_name(&mut self, id: ItemId, record: &Record<'_>, flaw: Flaw) -> Result<()> {
        let own = record.entry.name.checksum();
        let mut checksums = record.long_slots().into_iter().map(|slot| slot.checksum);
        let about = |severity: Severity, text: &str| {
            severity.finding(FindingKind::MismatchedLongName, text)
        };
        let lapsed = |text: &str| about(Severity::Leftover, text).mended_by("remove the long name");
        let finding = match (flaw, checksums.find(|&checksum| checksum != own)) {
            (Flaw::Text, _) => about(Severity::Note, "its long name cannot be used as a name"),
            (Flaw::Checksum, Some(stored)) => lapsed(&format!(
                "the long name before it has the checksum {stored:#04X}, not {own:#04X}"
            )),
            _ => lapsed("the long name before it is out of sequence"),
        };
        self.report(id, finding.over(self.cluster_of_slot(self.items[id].parent, record.slot.0)))
    }

    /// Clears the fields of a record's long-name slots that carry nothing, and so must be zero.
    pub(super) fn tidy_long_slots(
        &mut self,
        id: ItemId,
        (directory, first): (DirectoryId, u32),
        record: &mut [u8],
    ) -> Result<()> {
        const KIND: usize = offset_of!(LongSlot, kind);
        const CLUSTER: usize = offset_of!(LongSlot, cluster);
        let long_slots = record.len() / SLOT_SIZE - 1;
        for (number, slot) in
            (first..).zip(&mut record.as_chunks_mut::<SLOT_SIZE>().0[..long_slots])
        {
            let stored = *slot;
            // The attributes come just before the kind.
            slot[KIND - 1] &= 0x3F;
            (slot[KIND], slot[CLUSTER], slot[CLUSTER + 1]) = (0, 0, 0);
            if stored != *slot {
                let text = format!("long-name slot {number} has bits set that must be zero");
                let finding = Severity::Leftover.finding(FindingKind::MismatchedLongName, text);
                self.report(
                    id,
                    finding.over(self.cluster_of_slot(directory, number)).mended_by("clear them"),
                )?;
            }
        }
        Ok(())
    }

    /// A directory has a first cluster and no size. One with a size may be a file whose attributes
    /// are wrong.
    fn check_directory_entry(&mut self, id: ItemId, entry: &mut ShortEntry) -> Result<()> {
        let Some(first) = self.items[id].content.first else {
            let finding = Severity::Damage
                .finding(FindingKind::DirectoryCycle, "it is a directory whose first cluster is 0");
            self.remove(id);
            return self.report(id, finding.mended_by("remove the entry"));
        };
        if entry.size.get() == 0 {
            return Ok(());
        }
        let slots =
            if self.heap.has_cluster(first) { self.read_cluster(first)? } else { Vec::new() };
        let is_blank = slots.iter().all(|&byte| byte == 0);
        if is_blank || matches!(self.likeness(&slots, first), Likeness::Start | Likeness::Entries) {
            let text = format!("it is a directory with a size, {}", entry.size);
            entry.size.set(0);
            let finding = Severity::Leftover.finding(FindingKind::WrongSize, text);
            return self.report(id, finding.at(first).mended_by("set the size to 0"));
        }
        entry.set_attributes(entry.attributes().with(Attributes::DIRECTORY, false));
        (self.items[id].content, self.items[id].is_directory) =
            (content_of(entry, self.disk.geometry.fat_type), false);
        let text = format!("its entry leads to cluster {first}, which holds other data");
        let finding = Severity::Damage.finding(FindingKind::BadDirectory, text);
        self.report(id, finding.at(first).mended_by("make it a file, since it has a size"))
    }

    fn check_orphans(&mut self, directory: DirectoryId, record: &Record<'_>) -> Result<()> {
        if record.entry.as_bytes()[0] == DELETED_MARK {
            return Ok(());
        }
        let (slots, first) =
            (counted(record.bytes.len() as u64, "long-name slot"), record.slots().start);
        let finding = Severity::Leftover.finding(
            FindingKind::OrphanedLongName,
            format!("no entry follows {slots} from slot {first}"),
        );
        self.remove_slots(directory, record.slots());
        self.report_slot(directory, first, finding.mended_by("remove the long name"))
    }
}
