//! exFAT's directories and table, in the terms of the search.

use jiff::Timestamp;
use jiff::tz::TimeZone;

use super::plausibility::{
    finishes, holds_slots, is_directory_sector, is_plausible, unfinished_set,
};
use crate::cluster::salvage::{
    self, Dialect, Entry, Evidence, Identity, Present, Role, Root, Table,
};
use crate::cluster::{Cluster, FatEntry, Heap, RangeSet, Run};
use crate::device::{Access, SECTOR_SIZE};
use crate::error::Result;
use crate::formats::exfat::disk::Disk;
use crate::formats::exfat::layout::entry::{Allocation, EntryType};
use crate::formats::exfat::layout::geometry::{MAX_CLUSTER_SHIFT, MAX_CLUSTERS};
use crate::formats::exfat::layout::records::{Kind, MAX_DIRECTORY_SIZE, Records};
use crate::formats::exfat::layout::set::EntrySet;
use crate::formats::exfat::layout::table;
use crate::formats::exfat::layout::upcase::UpcaseTable;
use crate::formats::exfat::recognize::NAME;
use crate::jobs::deleted::{NameState, Search, SearchRequest};

pub(crate) fn search_files(request: SearchRequest<'_>) -> Result<Box<dyn Search + '_>> {
    let disk = match request.volume.map(|it| Disk::open(it.clone(), Access::Read, 0)) {
        // A scan needs no boot sector.
        Some(Err(_)) if request.scans => None,
        disk => disk.transpose()?,
    };
    let upcase = disk.as_ref().map_or_else(UpcaseTable::standard, |it| it.upcase.clone());
    let dialect = ExFatDialect { upcase, zone: request.options.zone()? };
    Ok(salvage::start(request, dialect, disk.as_ref().map(present)))
}

fn present(disk: &Disk) -> Present {
    let geometry = &disk.geometry;
    let (mut in_use, mut runs) = (RangeSet::default(), 0);
    let note = |run: Run, is_in_use| {
        if is_in_use && runs < Present::MAX_RUNS {
            runs += 1;
            in_use.insert(run.numbers());
        }
    };
    if !disk.bitmap.is_empty() {
        // If it cannot be read to its end, the live files still tell most of it.
        disk.scan_bitmap(note).ok();
    }
    let tables = vec![Table { offset: geometry.active_fat_offset(), bits: 32 }];
    Present { heap: geometry.heap, root: Root::Chain(geometry.root), tables, in_use }
}

#[derive(Clone)]
struct ExFatDialect {
    upcase: UpcaseTable,
    zone: TimeZone,
}

impl ExFatDialect {
    fn entry(&self, role: Role, set: &EntrySet) -> Entry {
        let (file, allocation) = (&set.file, set.stream.allocation());
        let identity = Identity {
            is_directory: file.is_directory(),
            created: file.created().stamp,
            modified: file.modified().stamp,
            ..system_entry(allocation).identity
        };
        // The time is shown by the reader's clock, whatever the writer's was.
        let instant = Timestamp::try_from(file.modified().to_system_time(&self.zone));
        let instant = instant.unwrap_or_default();
        let zone = TimeZone::fixed(self.zone.to_offset(instant));
        Entry {
            role,
            name: set.name(),
            name_state: NameState::Whole,
            identity,
            valid_length: set.stream.valid_data_length.get().min(allocation.length),
            is_run: allocation.no_fat_chain,
            is_plausible: is_plausible(set, &self.upcase),
            modified: zone.to_datetime(instant),
            zone,
            offset: 0,
        }
    }
}

fn system_entry(Allocation { first, length, no_fat_chain }: Allocation) -> Entry {
    let first_cluster = (length > 0).then_some(first);
    let identity = Identity { first_cluster, size: length, ..Identity::default() };
    Entry { is_run: no_fat_chain, ..Entry::unnamed(Role::System, identity, TimeZone::UTC) }
}

impl Dialect for ExFatDialect {
    const NAME: &'static str = NAME;
    const HAS_DOTS: bool = false;
    const ERASES_CHAINS: bool = false;
    const TABLE_BITS: &'static [u8] = &[32];
    const MAX_DIRECTORY_SIZE: u64 = MAX_DIRECTORY_SIZE;
    const MAX_CLUSTER_SIZE: u32 = 1 << MAX_CLUSTER_SHIFT;
    const MAX_CLUSTERS: u32 = MAX_CLUSTERS;

    fn without_boot_sector(&self) -> Self {
        self.clone()
    }

    fn is_directory_sector(&self, sector: &[u8; SECTOR_SIZE], _: &Heap) -> bool {
        is_directory_sector(sector)
    }

    fn holds_slots(&self, head: &[u8], _: &Heap) -> bool {
        holds_slots(head)
    }

    fn entries(&self, slots: &[u8], _: &Heap) -> Vec<Entry> {
        let mut entries = Vec::new();
        for record in Records::new(slots) {
            let (entry, owned) = match record.kind {
                Kind::Deleted(set) => (Some(self.entry(Role::Deleted, &set)), Vec::new()),
                Kind::Set(set) | Kind::WrongChecksum(set) => {
                    (Some(self.entry(Role::InUse, &set)), set.extra_allocations().collect())
                }
                Kind::Bitmap(entry) => (None, vec![entry.allocation()]),
                Kind::Upcase(entry) => (None, vec![entry.allocation()]),
                Kind::Benign(allocations) => (None, allocations),
                _ => continue,
            };
            let all = entry.into_iter().chain(owned.into_iter().map(system_entry));
            entries.extend(all.map(|entry| Entry { offset: record.slot.position(), ..entry }));
        }
        entries
    }

    fn unfinished(slots: &[u8]) -> &[u8] {
        unfinished_set(slots).unwrap_or_default()
    }

    fn finishes(unfinished: &[u8], head: &[u8]) -> Option<Evidence> {
        // With small clusters, a set can take all of the next one and more.
        let goes_on =
            || unfinished_set(&[unfinished, head].concat()).is_some_and(|it| it.len() > head.len());
        match finishes(unfinished, head) {
            true => Some(Evidence::Strong),
            false => goes_on().then_some(Evidence::None),
        }
    }

    fn starts_midway(head: &[u8]) -> bool {
        head.first().is_some_and(|&byte| EntryType(byte).is_secondary())
    }

    fn link(_: u8, bytes: &[u8], base: u64, cluster: Cluster) -> Option<FatEntry> {
        let at = usize::try_from(table::position(cluster).checked_sub(base)?).ok()?;
        Some(table::decode(*bytes.get(at..)?.first_chunk()?))
    }
}
