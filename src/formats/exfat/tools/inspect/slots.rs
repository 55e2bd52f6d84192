//! The slots of a directory, each with where it lies and what its set says it should hold.

use std::rc::Rc;

use super::fields::{EntryFields, Expected};
use crate::cluster::inspection::{EndMark, slot_report};
use crate::cluster::{Extents, Slot};
use crate::formats::exfat::disk::Disk;
use crate::formats::exfat::layout::entry::{EntryType, RawEntry};
use crate::formats::exfat::layout::records::{Kind, Record, Records};
use crate::jobs::inspection::{Contents, Decoded, RecordReport, VolumeLayout};

/// What it takes to decode any slot of a volume.
pub(super) struct Context {
    pub disk: Disk,
    pub layout: VolumeLayout,
}

/// A directory that has been read.
pub(super) struct DirectorySlots {
    pub volume: Rc<Context>,
    pub clusters: Extents,
    pub bytes: Vec<u8>,
}

impl DirectorySlots {
    /// The slots of one of its records.
    pub fn slots_of<'a>(&'a self, record: Record<'a>) -> impl Iterator<Item = RecordReport> {
        let expected = match &record.kind {
            Kind::Set(set) | Kind::WrongChecksum(set) | Kind::Deleted(set) => Some(Expected {
                checksum: set.checksum(),
                name_hash: self.volume.disk.upcase.name_hash(&set.name_units()),
                name_length: set.stream.name_length.into(),
            }),
            _ => None,
        };
        record.slots().zip(record.bytes).enumerate().map(move |(index, (slot, &bytes))| {
            self.report(Slot(slot), &bytes, Box::new(EntryFields { bytes, index, expected }))
        })
    }

    fn report(&self, slot: Slot, bytes: &RawEntry, decoded: Box<dyn Decoded>) -> RecordReport {
        let offset = self.clusters.slot_offset(&self.volume.disk.geometry, slot);
        let entry_type = EntryType::of(bytes);
        let is_deleted = !entry_type.is_in_use() && entry_type != EntryType::END;
        slot_report(&self.volume.layout, (slot, offset), bytes, is_deleted, decoded)
    }
}

impl Contents for DirectorySlots {
    /// All slots, up to and with the end mark.
    fn records(&self) -> Box<dyn Iterator<Item = RecordReport> + '_> {
        let mut slots = (0..).map(Slot).zip(self.bytes.as_chunks().0);
        let end_mark = slots.find(|(_, bytes)| EntryType::of(bytes) == EntryType::END);
        let end_mark = end_mark.map(|(slot, bytes)| self.report(slot, bytes, Box::new(EndMark)));
        Box::new(Records::new(&self.bytes).flat_map(|it| self.slots_of(it)).chain(end_mark))
    }
}
