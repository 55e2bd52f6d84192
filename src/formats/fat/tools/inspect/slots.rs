//! The slots of a directory, each with where it lies and what kind it is.

use std::rc::Rc;

use super::fields::{LongFields, ShortFields};
use crate::cluster::inspection::{EndMark, slot_report};
use crate::cluster::{Extents, SLOT_SIZE, Slot};
use crate::formats::fat::engine::disk::Disk;
use crate::formats::fat::engine::names::NameRules;
use crate::formats::fat::layout::entry::DELETED_MARK;
use crate::formats::fat::layout::long_name::LongSlot;
use crate::formats::fat::layout::records::{Record, Records};
use crate::formats::fat::tools::file_tree::slot_offset;
use crate::jobs::inspection::{Contents, Decoded, RecordReport, VolumeLayout};

/// What it takes to decode any slot of a volume.
pub(super) struct Context {
    pub disk: Disk,
    pub names: NameRules,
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
        let (names, fat_type) = (&self.volume.names, self.volume.disk.geometry.fat_type);
        record.slots().zip(record.bytes).map(move |(slot, bytes)| {
            let decoded: Box<dyn Decoded> = match LongSlot::recognize(bytes) {
                Some(long) => Box::new(LongFields::new(long, &record)),
                None => Box::new(ShortFields::new(bytes, record.kind, names, fat_type)),
            };
            self.report(Slot(slot), bytes, decoded)
        })
    }

    fn report(
        &self,
        slot: Slot,
        bytes: &[u8; SLOT_SIZE],
        decoded: Box<dyn Decoded>,
    ) -> RecordReport {
        let offset = slot_offset(&self.volume.disk, &self.clusters, slot);
        slot_report(&self.volume.layout, (slot, offset), bytes, bytes[0] == DELETED_MARK, decoded)
    }
}

impl Contents for DirectorySlots {
    /// All slots, up to and with the end mark.
    fn records(&self) -> Box<dyn Iterator<Item = RecordReport> + '_> {
        let used: usize = Records::new(&self.bytes).map(|record| record.bytes.len()).sum();
        let end_mark = self.bytes.as_chunks().0.get(used);
        let end_mark = end_mark.map(|it| self.report(Slot(used as u32), it, Box::new(EndMark)));
        Box::new(Records::new(&self.bytes).flat_map(|it| self.slots_of(it)).chain(end_mark))
    }
}
