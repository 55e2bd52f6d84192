//! FAT's directories and tables, in the terms of the search.

use jiff::tz::TimeZone;

use super::names::{has_long_name, restore};
use super::plausibility::{holds_slots, is_directory_sector, is_plausible};
use crate::cluster::salvage::{
    self, Dialect, Dots, Entry, Evidence, Identity, Present, Role, Table,
};
use crate::cluster::{Cluster, FatEntry, Heap, RangeSet, SLOT_SIZE};
use crate::device::{Access, SECTOR_SIZE};
use crate::error::Result;
use crate::formats::fat::engine::disk::Disk;
use crate::formats::fat::engine::names::NameRules;
use crate::formats::fat::engine::table;
use crate::formats::fat::layout::entry::{ShortEntry, ShortName};
use crate::formats::fat::layout::geometry::Root;
use crate::formats::fat::layout::long_name::{self, LongSlot};
use crate::formats::fat::layout::records::{Kind, MAX_READABLE_SLOTS, Record, Records};
use crate::formats::fat::layout::table::FatType;
use crate::jobs::deleted::{Search, SearchRequest};

pub(crate) fn search_files(request: SearchRequest<'_>) -> Result<Box<dyn Search + '_>> {
    let disk = match request.volume.map(|it| Disk::open(it.clone(), Access::Read, 0)) {
        // A scan needs no boot sector.
        Some(Err(_)) if request.scans => None,
        disk => disk.transpose()?,
    };
    let dialect = FatDialect {
        fat_type: disk.as_ref().map_or(FatType::Fat32, |it| it.geometry.fat_type),
        names: NameRules::new(request.options)?,
        zone: request.options.zone()?,
    };
    Ok(salvage::start(request, dialect, disk.as_ref().map(present)))
}

fn present(disk: &Disk) -> Present {
    let geometry = &disk.geometry;
    let (mut in_use, mut runs, mut end) = (RangeSet::default(), 0, 0);
    // If no copy can be read to its end, the chains of the live files still tell most of it.
    geometry.live_fats().any(|copy| {
        let scanned = table::scan(disk, copy, |run, entry| {
            if entry != FatEntry::Free && runs < Present::MAX_RUNS {
                runs += usize::from(std::mem::replace(&mut end, run.numbers().end) != run.first.0);
                in_use.insert(run.numbers());
            }
        });
        scanned.is_ok()
    });
    let root = match geometry.root {
        Root::Chain(first) => salvage::Root::Chain(first),
        Root::Fixed { offset, slots } => {
            salvage::Root::Fixed(offset..offset + u64::from(slots) * SLOT_SIZE as u64)
        }
    };
    let bits = geometry.fat_type.bits() as u8;
    let table = |copy| Table { offset: geometry.fat_copy_offset(copy), bits };
    Present { heap: geometry.heap, root, tables: geometry.live_fats().map(table).collect(), in_use }
}

#[derive(Clone)]
struct FatDialect {
    fat_type: FatType,
    names: NameRules,
    zone: TimeZone,
}

impl FatDialect {
    fn identity(&self, entry: &ShortEntry) -> Identity {
        Identity {
            first_cluster: entry.first_cluster(self.fat_type),
            // The size field of a directory means nothing.
            size: if entry.is_directory() { 0 } else { entry.size.get().into() },
            is_directory: entry.is_directory(),
            created: entry.created(),
            modified: entry.modified(),
        }
    }

    fn entry(&self, mut record: Record<'_>, heap: &Heap) -> Option<Entry> {
        let role = match record.kind {
            Kind::Named => Role::InUse,
            Kind::Deleted => Role::Deleted,
            _ => return None,
        };
        let identity = self.identity(&record.entry);
        record.entry.size.set(identity.size as u32);
        let (name, name_state) = restore(&record, &self.names);
        Some(Entry {
            name,
            name_state,
            is_plausible: is_plausible(&record, self.fat_type, heap),
            offset: record.slot.position(),
            ..Entry::unnamed(role, identity, self.zone.clone())
        })
    }
}

impl Dialect for FatDialect {
    const NAME: &'static str = "FAT";
    const HAS_DOTS: bool = true;
    const ERASES_CHAINS: bool = true;
    const TABLE_BITS: &'static [u8] = &[16, 32];
    const MAX_DIRECTORY_SIZE: u64 = MAX_READABLE_SLOTS as u64 * SLOT_SIZE as u64;
    /// That is 128 sectors of 4 KiB.
    const MAX_CLUSTER_SIZE: u32 = 512 << 10;
    const MAX_CLUSTERS: u32 = 0x0FFF_FFF5;

    /// The narrower types have zeros in the upper half of a cluster's number, so they read the same.
    fn without_boot_sector(&self) -> Self {
        Self { fat_type: FatType::Fat32, ..self.clone() }
    }

    fn may_lose_upper_half(&self) -> bool {
        self.fat_type == FatType::Fat32
    }

    fn is_directory_sector(&self, sector: &[u8; SECTOR_SIZE], heap: &Heap) -> bool {
        match sector.starts_with(&ShortName::DOT.0) {
            true => self.dots(sector).is_some_and(|dots| dots.parent.is_some()),
            false => is_directory_sector(sector, self.fat_type, heap),
        }
    }

    fn holds_slots(&self, head: &[u8], heap: &Heap) -> bool {
        holds_slots(head, self.fat_type, heap)
    }

    fn dots(&self, head: &[u8]) -> Option<Dots> {
        let mut records = Records::new(head);
        let own = records.next().filter(|record| record.kind == Kind::Dot)?.entry;
        let parent = records.next().filter(|record| record.kind == Kind::DotDot);
        let identity = Identity { is_directory: true, size: 0, ..self.identity(&own) };
        Some(Dots {
            own: Entry::unnamed(Role::InUse, identity, self.zone.clone()),
            parent: parent.map(|it| it.entry.first_cluster(self.fat_type).map_or(0, |it| it.0)),
        })
    }

    fn entries(&self, slots: &[u8], heap: &Heap) -> Vec<Entry> {
        Records::new(slots).filter_map(|record| self.entry(record, heap)).collect()
    }

    fn unfinished(slots: &[u8]) -> &[u8] {
        let last = Records::new(slots).last().filter(|record| record.kind == Kind::Orphans);
        let long_slots = last.map_or(&[][..], |record| record.bytes);
        long_slots[long_slots.len().saturating_sub(long_name::MAX_SLOTS)..].as_flattened()
    }

    /// The name must go on, or its entry come.
    fn finishes(unfinished: &[u8], head: &[u8]) -> Option<Evidence> {
        let before = unfinished.last_chunk().and_then(LongSlot::recognize)?;
        let fits = match head.first_chunk().and_then(LongSlot::recognize) {
            Some(after) => after.checksum == before.checksum,
            None => Records::new(&[unfinished, head].concat())
                .next()
                .is_some_and(|it| has_long_name(&it)),
        };
        fits.then_some(Evidence::Weak)
    }

    fn starts_midway(head: &[u8]) -> bool {
        let first = head.first_chunk().and_then(LongSlot::recognize);
        first.is_some_and(|slot| slot.sequence & LongSlot::LAST == 0)
    }

    fn link(bits: u8, bytes: &[u8], base: u64, cluster: Cluster) -> Option<FatEntry> {
        let fat_type = match bits {
            12 => FatType::Fat12,
            16 => FatType::Fat16,
            _ => FatType::Fat32,
        };
        fat_type.get(bytes, base, cluster).map(|value| fat_type.decode(value))
    }
}
