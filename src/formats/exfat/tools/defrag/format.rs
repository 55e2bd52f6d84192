//! The answers to all that the mover asks of exFAT.

use std::mem::offset_of;
use std::ops::Range;

use zerocopy::{FromBytes, transmute};

use super::boot_change::{plan_boot_change, restore_padding};
use crate::cluster::mover::{self, MoveFormat, Pointer};
use crate::cluster::survey::{Content, RepairPlan};
use crate::cluster::{Cluster, Run, SLOT_SIZE};
use crate::driver::Attributes;
use crate::error::Result;
use crate::formats::exfat::disk::Disk;
use crate::formats::exfat::engine::TablePatch;
use crate::formats::exfat::layout::checksum::sum16;
use crate::formats::exfat::layout::entry::{
    Allocation, EntryType, FileEntry, NO_FAT_CHAIN, PrimaryEntry, RawEntry, SecondaryEntry,
    StreamEntry,
};
use crate::formats::exfat::layout::records::{Kind, Record, Records};
use crate::formats::exfat::tools::check::ExFatTables;

impl MoveFormat for ExFatTables {
    fn free_patch(run: Run) -> TablePatch {
        TablePatch::Mark { run, in_use: false }
    }

    fn is_system(record: &[u8]) -> bool {
        let is_marked = |it: &FileEntry| it.attributes.get() & u16::from(Attributes::SYSTEM.0) != 0;
        FileEntry::ref_from_prefix(record)
            .is_ok_and(|(it, _)| it.entry_type == EntryType::FILE && is_marked(it))
    }

    fn is_sealed(record: &[u8]) -> bool {
        Records::new(record)
            .any(|it| matches!(it.kind, Kind::Set(set) if set.has_unknown_critical()))
    }

    fn pointer_slot(_: u32) -> u32 {
        1
    }

    fn other_pointers(slots: &[u8]) -> Vec<Pointer> {
        let mut pointers = Vec::new();
        for record in Records::new(slots) {
            for (index, kind, Allocation { first, length, no_fat_chain }) in
                other_allocations(&record)
            {
                let content =
                    Content { first: Some(first), size: Some(length), is_run: no_fat_chain };
                pointers.push(Pointer { kind, slots: record.slots(), index, content });
            }
        }
        pointers
    }

    /// Every entry that owns clusters has its first one and its length in the same place.
    fn point(_: &Disk, record: &mut [u8], index: u32, content: Content) {
        let entry = &mut record[index as usize * SLOT_SIZE..][..SLOT_SIZE];
        let entry_type = EntryType(entry[0]);
        let mut set =
            |offset: usize, bytes: &[u8]| entry[offset..][..bytes.len()].copy_from_slice(bytes);
        set(
            offset_of!(StreamEntry, first_cluster),
            &content.first.map_or(0, |it| it.0).to_le_bytes(),
        );
        if let Some(size) = content.size {
            set(offset_of!(StreamEntry, data_length), &size.to_le_bytes());
            if entry_type == EntryType::STREAM {
                set(offset_of!(StreamEntry, valid_data_length), &size.to_le_bytes());
            }
        }
        let flags = match entry_type {
            it if it.is_secondary() => &mut entry[offset_of!(SecondaryEntry, flags)],
            it if it.is_benign() => &mut entry[offset_of!(PrimaryEntry, flags)],
            // The entries of the bitmap and the up-case table have neither flags nor a checksum.
            _ => return,
        };
        *flags = *flags & !NO_FAT_CHAIN | if content.is_run { NO_FAT_CHAIN } else { 0 };
        let field = offset_of!(PrimaryEntry, set_checksum);
        let checksum = sum16(sum16(0, &record[..field]), &record[field + 2..]);
        record[field..][..2].copy_from_slice(&checksum.to_le_bytes());
    }

    fn plan_root(disk: &Disk, plan: &mut RepairPlan<Self>, first: Cluster) -> Result<()> {
        plan_boot_change(disk, plan, |boot| boot.root_cluster.set(first.0))
    }

    fn finish(disk: &Disk) -> Result<()> {
        restore_padding(disk)
    }

    /// Formatters leave an unused label or GUID among the root's first entries, and some tools count
    /// on finding the tables behind it.
    fn kept_records(slots: &[u8]) -> (Vec<Range<u32>>, u32) {
        let (mut records, mut kept) = (Records::new(slots), Vec::new());
        let placeholders = [EntryType::LABEL, EntryType::GUID].map(EntryType::deleted);
        for record in &mut records {
            if !record.is_vacant() {
                kept.push(record.slots());
                continue;
            }
            let unused = record.slots().zip(record.bytes);
            let held = unused
                .filter(|(slot, entry)| *slot < 4 && placeholders.contains(&EntryType::of(entry)));
            kept.extend(held.map(|(slot, _)| slot..slot + 1));
        }
        (kept, records.next_slot().0)
    }
}

/// What a record owns besides a file's content, with the slot of each entry that leads there.
fn other_allocations(record: &Record<'_>) -> Vec<(u32, mover::Kind, Allocation)> {
    let extra =
        |index, allocation: Option<Allocation>| Some((index, mover::Kind::Extra, allocation?));
    let secondaries = |from| {
        let owned = |(index, entry): (u32, &RawEntry)| {
            extra(index, SecondaryEntry::allocation(&transmute!(*entry)))
        };
        (0..).zip(record.bytes).skip(from).filter_map(owned)
    };
    match record.kind {
        Kind::Bitmap(entry) => vec![(0, mover::Kind::Bitmap, entry.allocation())],
        Kind::Upcase(entry) => vec![(0, mover::Kind::Upcase, entry.allocation())],
        Kind::Set(_) => secondaries(2).collect(),
        Kind::Benign(_) => {
            let own = PrimaryEntry::allocation(&transmute!(record.bytes[0]));
            extra(0, own).into_iter().chain(secondaries(1)).collect()
        }
        _ => Vec::new(),
    }
}
