//! The allocation bitmap and the up-case table. Each is found through an entry in the root, and
//! those entries have no checksum.

use std::sync::Arc;

use zerocopy::IntoBytes;

use crate::cluster::repair::Room;
use crate::cluster::survey::{ROOT, Survey, plan_chain};
use crate::cluster::{ChainEnd, Cluster, Extents, Run, Slot, Step};
use crate::error::{Error, Result};
use crate::formats::exfat::disk::{Disk, RootEntries, TableReader};
use crate::formats::exfat::engine::TablePatch;
use crate::formats::exfat::layout::bitmap::{byte_range, find_bit};
use crate::formats::exfat::layout::entry::{Allocation, BitmapEntry, UpcaseEntry};
use crate::formats::exfat::layout::upcase::{
    MAX_TABLE_SIZE, UpcaseTable, standard_bytes, table_checksum,
};
use crate::jobs::{FindingKind, Severity};

pub(crate) struct ExFatTables {
    pub(super) disk: Arc<Disk>,
    pub(super) fat: TableReader<Arc<Disk>>,
    /// What is wrong with the main boot region.
    pub(super) boot_flaw: Option<Error>,
    bitmap: Table<BitmapEntry>,
    upcase: Table<UpcaseEntry>,
}

/// What was found of one table.
struct Table<E> {
    /// The slot and the content of its entry in the root.
    entry: Option<(Slot, E)>,
    /// There are none if it was not found.
    clusters: Extents,
    /// Whether the FAT links exactly those clusters.
    is_chained: bool,
}

impl<E> Table<E> {
    fn new(entry: Option<(Slot, E)>) -> Self {
        Self { entry, clusters: Extents::default(), is_chained: false }
    }

    fn slot(&self) -> Option<Slot> {
        self.entry.as_ref().map(|(slot, _)| *slot)
    }
}

impl ExFatTables {
    /// Looks for both tables, and gives them to `disk`.
    pub(super) fn find(mut disk: Disk, boot_flaw: Option<Error>) -> Result<Self> {
        let RootEntries { bitmap, upcase, .. } = disk.root_entries()?;
        let (mut bitmap, mut upcase) = (Table::new(bitmap), Table::new(upcase));
        if let Some((_, entry)) = upcase.entry {
            upcase.load(&mut disk, entry)?;
        }
        bitmap.find(&disk, &upcase.clusters)?;
        // Formatters put the standard table after the bitmap.
        if let Some(last) = bitmap.clusters.last().filter(|_| upcase.entry.is_none()) {
            upcase.load(&mut disk, standard_entry(Cluster(last.0 + 1)))?;
        }
        disk.bitmap = bitmap.clusters.clone();
        let disk = Arc::new(disk);
        Ok(Self { fat: TableReader::new(disk.clone()), disk, boot_flaw, bitmap, upcase })
    }

    /// Whether this slot of the root holds the entry of one of the two tables.
    pub(super) fn has_entry_in(&self, slot: Slot) -> bool {
        [self.bitmap.slot(), self.upcase.slot()].contains(&Some(slot))
    }

    fn bitmap_problem(&self) -> Option<(Severity, String)> {
        let Some((_, entry)) = self.bitmap.entry else {
            return Some((Severity::Damage, "has no entry in the root directory".to_owned()));
        };
        let (geometry, Allocation { first, length, .. }) =
            (&self.disk.geometry, entry.allocation());
        let (needed, Table { clusters, is_chained, .. }) = (geometry.bitmap_size(), &self.bitmap);
        let wrong_length = format!("has a length of {length} bytes, and needs {needed}");
        Some(if clusters.first() != Some(first) {
            (Severity::Damage, format!("is not at cluster {first}, where its entry puts it"))
        } else if length < needed || geometry.clusters_for(length) != clusters.len() {
            (Severity::Damage, wrong_length)
        } else if !is_chained {
            (Severity::Damage, "has a broken chain".to_owned())
        } else {
            (length > needed).then_some((Severity::Note, wrong_length))?
        })
    }

    fn upcase_problem(&self) -> Option<(&'static str, &'static str)> {
        Some(match (self.upcase.entry, self.upcase.clusters.is_empty()) {
            (Some(_), false) if self.upcase.is_chained => return None,
            (Some(_), false) => ("has a broken chain", "link its clusters"),
            (Some(_), true) => ("is ruined", "write the standard table"),
            (None, false) => ("has no entry in the root directory", "write one"),
            (None, true) => ("has no entry in the root directory", "write the standard table"),
        })
    }
}

fn standard_entry(first: Cluster) -> UpcaseEntry {
    let bytes = standard_bytes();
    UpcaseEntry::new(first, bytes.len() as u64, table_checksum(&bytes))
}

impl Table<UpcaseEntry> {
    /// The table has a checksum, which proves that it has been found.
    fn load(&mut self, disk: &mut Disk, entry: UpcaseEntry) -> Result<()> {
        for no_fat_chain in
            [false, true].into_iter().filter(|_| entry.data_length <= MAX_TABLE_SIZE)
        {
            let allocation = Allocation { no_fat_chain, ..entry.allocation() };
            let Some((clusters, is_chained)) = whole(disk, allocation)? else { continue };
            let mut bytes = vec![0; allocation.length as usize];
            disk.read_chain(&clusters, &mut bytes, 0)?;
            let table = UpcaseTable::decompress(&bytes);
            if entry.table_checksum == table_checksum(&bytes) && table.has_mandatory_mappings() {
                (disk.upcase, self.clusters, self.is_chained) = (table, clusters, is_chained);
                break;
            }
        }
        Ok(())
    }
}

impl Table<BitmapEntry> {
    /// Tries the bitmap's chain, then one run from cluster 2, where formatters put it, and then one
    /// run from its first cluster, as Linux reads it. The true bitmap has itself, the up-case table
    /// and the root marked as in use, so the place that has most of those wins.
    fn find(&mut self, disk: &Disk, upcase: &Extents) -> Result<()> {
        let needed = disk.geometry.bitmap_size();
        let usual = Allocation { first: Cluster::FIRST, length: needed, no_fat_chain: true };
        let stored = self.entry.map(|(_, entry)| entry.allocation());
        let chains = stored.into_iter().flat_map(|it| {
            [it.length.max(needed), needed].map(|length| Allocation { length, ..it })
        });
        let as_run = stored.map(|it| Allocation { first: it.first, ..usual });
        let root = Some(disk.geometry.root).filter(|&it| disk.geometry.has_cluster(it));
        let neighbours = [upcase.runs().next(), root.map(Run::single)];
        let overlaps = |run: Run| {
            let mut taken = upcase.runs().chain(root.map(Run::single));
            taken.any(|other| run.first <= other.last() && other.first <= run.last())
        };
        let mut best = None;
        for allocation in chains.chain([usual]).chain(as_run) {
            let Some((clusters, is_chained)) = whole(disk, allocation)? else { continue };
            // A chain that does not end with the bitmap may have strayed into other clusters.
            let is_stray = !is_chained && clusters.runs().len() > 1;
            if is_stray || clusters.runs().any(overlaps) {
                continue;
            }
            let mut marked = 0;
            for run in neighbours.into_iter().chain([clusters.runs().next()]).flatten() {
                marked += u8::from(is_marked(disk, &clusters, run)?);
            }
            // A bitmap that was wiped is still where its entry and its chain agree that it is.
            if (is_chained || marked >= 2) && Some((marked, is_chained)) > best {
                best = Some((marked, is_chained));
                (self.clusters, self.is_chained) = (clusters, is_chained);
            }
        }
        Ok(())
    }
}

/// The clusters of a table if all are there, and whether a chain in the FAT ends with them.
fn whole(disk: &Disk, allocation: Allocation) -> Result<Option<(Extents, bool)>> {
    let walk = disk.clusters_of(allocation)?;
    let is_whole = !walk.extents.is_empty()
        && walk.extents.len() == disk.geometry.clusters_for(allocation.length)
        && disk.present(&walk.extents) == walk.extents;
    let is_chained = !allocation.no_fat_chain && walk.end == ChainEnd::Proper;
    Ok(is_whole.then_some((walk.extents, is_chained)))
}

/// Whether `clusters`, read as a bitmap, have the bits of `run` set.
fn is_marked(disk: &Disk, clusters: &Extents, run: Run) -> Result<bool> {
    let range = byte_range(run);
    let mut bytes = vec![0; (range.end - range.start) as usize];
    disk.read_chain(clusters, &mut bytes, range.start)?;
    let first_bit = (run.first.0 - Cluster::FIRST.0) as usize % 8;
    Ok(find_bit(&bytes, first_bit, false).is_none_or(|it| it >= first_bit + run.count as usize))
}

impl Survey<ExFatTables> {
    pub(super) fn check_tables(&mut self) {
        let (bitmap, upcase) = (&self.format.bitmap.clusters, &self.format.upcase.clusters);
        self.owners.claim(bitmap.runs().chain(upcase.runs()), None);
        if let Some((severity, problem)) = self.format.bitmap_problem() {
            let text = format!("the allocation bitmap {problem}");
            let finding = severity.finding(FindingKind::BadBitmap, text).over(bitmap.runs());
            self.findings.push(match bitmap.first() {
                Some(_) if severity == Severity::Note => finding.mended_by("correct the length"),
                Some(first) => finding.mended_by(format!("use the bitmap at cluster {first}")),
                None => finding,
            });
        }
        if bitmap.is_empty() {
            self.refusal =
                Some("without the bitmap, a repair could write over lost files".to_owned());
        }
        if let Some((problem, repair)) = self.format.upcase_problem() {
            let finding = Severity::Damage
                .finding(FindingKind::BadUpcaseTable, format!("the up-case table {problem}"));
            self.findings.push(finding.over(upcase.runs()).mended_by(repair));
        }
    }
}

impl Room<'_, ExFatTables> {
    /// Plans the chain and the entry of one table that needs them, and returns what lacks room.
    pub(super) fn plan_tables(&mut self) -> Result<Option<&'static str>> {
        let (tables, geometry) = (&self.survey.format, &self.survey.disk.geometry);
        let (slot, entry) =
            if let Some(first) = tables.bitmap_problem().and(tables.bitmap.clusters.first()) {
                let mut clusters = tables.bitmap.clusters.clone();
                for run in clusters.split_off(geometry.clusters_for(geometry.bitmap_size())) {
                    self.plan.change_table(Step::Frees, TablePatch::Mark { run, in_use: false });
                }
                plan_chain::<ExFatTables>(&mut self.plan, &clusters);
                (
                    tables.bitmap.slot(),
                    BitmapEntry::new(first, geometry.bitmap_size()).as_bytes().to_vec(),
                )
            } else if tables.upcase_problem().is_none() {
                return Ok(None);
            } else if let Some(first) = tables.upcase.clusters.first() {
                plan_chain::<ExFatTables>(&mut self.plan, &tables.upcase.clusters);
                let entry =
                    tables.upcase.entry.map_or_else(|| standard_entry(first), |(_, entry)| entry);
                (tables.upcase.slot(), entry.as_bytes().to_vec())
            } else {
                // The old table's entry may lead to someone's data, so the new one goes elsewhere. Linux
                // reads it as one run.
                let bytes = standard_bytes();
                let Some(run) = self.take_run(geometry.clusters_for(bytes.len() as u64)) else {
                    return Ok(Some("there is no room for a new up-case table"));
                };
                self.plan.write(Step::Prepare, geometry.cluster_offset(run.first), &bytes);
                plan_chain::<ExFatTables>(&mut self.plan, &Extents::from_iter([run]));
                (tables.upcase.slot(), standard_entry(run.first).as_bytes().to_vec())
            };
        let spans = match slot {
            Some(Slot(slot)) => Some(self.survey.spans(ROOT, slot..slot + 1)),
            None => self.reserve(&mut self.vacancies(ROOT)?, 1),
        };
        spans.iter().for_each(|spans| self.plan.write_across(Step::Entries, spans, &entry));
        Ok(spans.is_none().then_some("the root directory has no room for the entry of a table"))
    }
}
