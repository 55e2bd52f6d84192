//! Following a path from the root, and reporting on the entry set and the clusters at its end.

use std::ffi::OsStr;
use std::ops::Range;
use std::rc::Rc;

use super::slots::{Context, DirectorySlots};
use crate::cluster::inspection::{
    StoredTable, chain_heading, cut_off_problem, length_problem, link_meaning, not_a_directory,
    not_found, run_reports, volume_layout,
};
use crate::cluster::{ChainEnd, Extents, RangeSet, Run, Walk, walk};
use crate::device::{BlockDevice, counted};
use crate::driver::NodeKind;
use crate::error::Result;
use crate::formats::exfat::disk::{Disk, TableReader};
use crate::formats::exfat::layout::entry::Allocation;
use crate::formats::exfat::layout::records::{Kind, MAX_DIRECTORY_SIZE, Records};
use crate::formats::exfat::layout::set::EntrySet;
use crate::formats::exfat::layout::{name, table};
use crate::formats::exfat::recognize::NAME;
use crate::formats::exfat::tools::file_tree::MemoryLimit;
use crate::jobs::inspection::{Inspection, Inspector, Link, RecordReport, RunReport, TableReport};

pub(crate) struct ExFatInspector(Rc<Context>);

/// The file or directory that one name of a path leads to. The default is the root.
#[derive(Default)]
struct Step {
    name: String,
    /// The root has no set.
    set: Option<EntrySet>,
    slots: Vec<RecordReport>,
}

impl Step {
    fn is_directory(&self) -> bool {
        self.set.as_ref().is_none_or(EntrySet::is_directory)
    }

    fn allocation(&self) -> Option<Allocation> {
        self.set.as_ref().map(|set| set.stream.allocation())
    }
}

impl Inspector for ExFatInspector {
    fn inspect(&self, names: &[&OsStr]) -> Result<Inspection> {
        let (mut step, mut stored_path) = (Step::default(), String::new());
        for name in names {
            step = self.child(&step, &name.to_string_lossy())?;
            stored_path.extend(["/", &step.name]);
        }
        self.report(if names.is_empty() { "/".to_owned() } else { stored_path }, step)
    }

    fn table(&self, entries: &[Range<u64>]) -> Result<Option<TableReport>> {
        let Context { disk, layout } = &*self.0;
        let table = StoredTable {
            storage: disk,
            heap: &disk.geometry,
            offset: disk.geometry.active_fat_offset(),
            bits: u32::BITS.into(),
            mask: u32::MAX,
            decode: &|value| table::decode(value.to_le_bytes()),
            zero: "no link",
            clean_bit: None,
        };
        let note =
            "The bitmap says what is free. An entry counts only if its cluster is in a chain.";
        Ok(Some(TableReport { notes: vec![note.to_owned()], ..table.report(layout, entries)? }))
    }
}

impl ExFatInspector {
    pub fn new(disk: Disk) -> Self {
        let (geometry, start) = (&disk.geometry, disk.device().range().start);
        let (sector_size, fat_offset) = (geometry.sector_size, geometry.active_fat_offset());
        let layout = volume_layout(NAME.to_owned(), geometry, start, sector_size, fat_offset);
        Self(Rc::new(Context { disk, layout }))
    }

    fn read_directory(&self, directory: &Step) -> Result<DirectorySlots> {
        let disk = &self.0.disk;
        let capped =
            |it: Allocation| Allocation { length: it.length.min(MAX_DIRECTORY_SIZE), ..it };
        let walk = match directory.allocation() {
            Some(allocation) => disk.clusters_of(capped(allocation))?,
            None => disk.root_clusters()?,
        };
        let clusters = disk.present(&walk.extents);
        Ok(DirectorySlots {
            volume: self.0.clone(),
            bytes: disk.read_directory(&clusters)?,
            clusters,
        })
    }

    /// Finds a set by its exact name, or else in any case, or else without trailing dots.
    fn child(&self, parent: &Step, wanted: &str) -> Result<Step> {
        if !parent.is_directory() {
            return Err(not_a_directory(&parent.name));
        }
        let (directory, upcase) = (self.read_directory(parent)?, &self.0.disk.upcase);
        let [exact, trimmed] = [wanted, wanted.trim_end_matches('.')].map(name::from_text);
        let folded = [&exact, &trimmed].map(|units| upcase.fold(units));
        let matches = Records::new(&directory.bytes).filter_map(|record| {
            let (Kind::Set(set) | Kind::WrongChecksum(set)) = &record.kind else { return None };
            let units = set.name_units();
            let spelling = folded.iter().position(|it| *it == upcase.fold(&units))?;
            Some(((spelling, units != exact, units != trimmed), set.clone(), record))
        });
        let best = matches.min_by_key(|(rank, ..)| *rank);
        let (_, set, record) = best.ok_or_else(|| not_found(wanted, &parent.name))?;
        Ok(Step { name: set.name(), set: Some(set), slots: directory.slots_of(record).collect() })
    }

    /// Its run, or its whole chain even if that is too long.
    fn clusters(&self, step: &Step) -> Result<Walk> {
        let disk = &self.0.disk;
        let first = match step.allocation() {
            Some(it) if it.no_fat_chain || it.first.0 == 0 => return disk.clusters_of(it),
            Some(it) => it.first,
            None => disk.geometry.root,
        };
        let (mut table, mut limit) = (TableReader::new(disk), MemoryLimit::default());
        walk(&disk.geometry, first, u32::MAX, |cluster| limit.link(&mut table, cluster))
    }

    fn report(&self, path: String, step: Step) -> Result<Inspection> {
        let Context { disk, layout } = &*self.0;
        let clusters = self.clusters(&step)?;
        let extents = &clusters.extents;
        let runs = run_reports(layout, &disk.geometry, extents);
        let (runs_heading, runs) = match step.allocation() {
            Some(it) if it.no_fat_chain && !extents.is_empty() => {
                let count = counted(extents.len().into(), "cluster");
                let heading = format!("No chain: {count} in a row, as NoFatChain says");
                (heading, runs.map(|(_, report)| report).collect())
            }
            _ => {
                (chain_heading(extents), runs.map(|it| self.with_link(it)).collect::<Result<_>>()?)
            }
        };
        let mut problems = Vec::from_iter(step.set.iter().flat_map(|set| self.set_problems(set)));
        problems.extend(self.cluster_problems(&step, &clusters)?);
        let contents = step.is_directory().then(|| self.read_directory(&step)).transpose()?;
        problems.extend(contents.iter().flat_map(content_problems));
        Ok(Inspection {
            path,
            kind: if step.is_directory() { NodeKind::Directory } else { NodeKind::File },
            size: step.allocation().map_or(disk.geometry.bytes_in(extents.len()), |it| it.length),
            volume: layout.clone(),
            runs_heading,
            runs,
            fixed_root: None,
            notes: step.set.iter().filter_map(valid_length_note).collect(),
            contents: contents.map(|directory| Box::new(directory) as _),
            problems,
            records: step.slots,
        })
    }

    fn with_link(&self, (run, report): (Run, RunReport)) -> Result<RunReport> {
        let Context { disk, layout } = &*self.0;
        let offset = disk.geometry.active_fat_offset() + table::position(run.last());
        let mut link = [0; table::ENTRY_SIZE];
        disk.read(&mut link, offset)?;
        Ok(RunReport {
            link: Some(Link {
                value: Some(u32::from_le_bytes(link)),
                offset: Some(layout.offset + offset),
                meaning: link_meaning(table::decode(link)),
            }),
            ..report
        })
    }

    fn set_problems(&self, set: &EntrySet) -> Vec<String> {
        let (stream, mut problems) = (&set.stream, Vec::new());
        if !set.has_valid_checksum() {
            problems.push("SetChecksum is not that of the set".to_owned());
        }
        if stream.name_hash != self.0.disk.upcase.name_hash(&set.name_units()) {
            problems.push("NameHash is not that of the name".to_owned());
        }
        if stream.valid_data_length.get() > stream.data_length.get() {
            problems.push("ValidDataLength is greater than DataLength".to_owned());
        }
        problems
    }

    fn cluster_problems(&self, step: &Step, Walk { extents, end }: &Walk) -> Result<Vec<String>> {
        let (disk, mut problems) = (&self.0.disk, Vec::new());
        let is_chained = step.allocation().is_none_or(|it| !it.no_fat_chain);
        if *end != ChainEnd::Proper {
            problems.push(format!("the {} {end}", if is_chained { "chain" } else { "run" }));
        }
        if let Some(allocation) = step.allocation().filter(|_| is_chained) {
            problems.extend(length_problem(&disk.geometry, extents, allocation.length));
        }
        problems.extend(cut_off_problem(&disk.geometry, extents, disk.device().size()));
        if let Some(cluster) = self.first_marked_free(extents)? {
            problems.push(format!("the allocation bitmap has cluster {cluster} as free"));
        }
        Ok(problems)
    }

    fn first_marked_free(&self, extents: &Extents) -> Result<Option<u32>> {
        let (disk, mut found) = (&self.0.disk, None);
        if disk.bitmap.is_empty() || extents.is_empty() {
            return Ok(None);
        }
        let mut own = RangeSet::default();
        extents.runs().for_each(|run| own.insert(run.numbers()));
        disk.scan_bitmap(|run, in_use| {
            if !in_use && found.is_none() {
                found = own.first_in(run.numbers());
            }
        })?;
        Ok(found)
    }
}

fn valid_length_note(set: &EntrySet) -> Option<String> {
    let valid = set.stream.valid_data_length.get();
    (valid < set.stream.data_length.get() && !set.is_directory())
        .then(|| format!("From byte {valid} on it reads as zeros, as ValidDataLength says."))
}

/// Says what is wrong with the first few damaged sets. Most have no name to be inspected by.
fn content_problems(directory: &DirectorySlots) -> impl Iterator<Item = String> {
    const MOST: usize = 100;
    let problems = Records::new(&directory.bytes).filter_map(|record| {
        let problem = match record.kind {
            Kind::Damaged(flaw) => format!("starts a set that {flaw}"),
            Kind::WrongChecksum(_) => "starts a set whose SetChecksum is wrong".to_owned(),
            Kind::Strays => "has a secondary entry that belongs to no set".to_owned(),
            Kind::UnknownCritical(it) => format!("has the unknown critical type {:#04X}", it.0),
            _ => return None,
        };
        Some(format!("slot {} {problem}", record.slot.0))
    });
    problems.take(MOST)
}
