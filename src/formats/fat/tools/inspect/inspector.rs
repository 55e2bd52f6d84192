//! Following a path from the root, and reporting on the entry and the chain at its end.

use std::ffi::OsStr;
use std::ops::Range;
use std::rc::Rc;

use super::slots::{Context, DirectorySlots};
use crate::cluster::inspection::{
    StoredTable, chain_heading, cut_off_problem, length_problem, link_meaning, not_a_directory,
    not_found, run_reports, volume_layout,
};
use crate::cluster::{ChainEnd, Extents, Run, Slot, Walk};
use crate::device::BlockDevice;
use crate::driver::{NodeKind, fold};
use crate::error::Result;
use crate::formats::fat::engine::disk::Disk;
use crate::formats::fat::engine::names::NameRules;
use crate::formats::fat::engine::table::TableReader;
use crate::formats::fat::layout::entry::ShortEntry;
use crate::formats::fat::layout::geometry::{Geometry, Root};
use crate::formats::fat::layout::long_name::Flaw;
use crate::formats::fat::layout::records::{Kind, MAX_READABLE_SLOTS, Record, Records};
use crate::formats::fat::tools::file_tree::{read_chained_directory, root_entry};
use crate::jobs::inspection::{Inspection, Inspector, Link, RecordReport, RunReport, TableReport};

pub(crate) struct FatInspector(Rc<Context>);

/// The file or directory that one name of a path leads to.
struct Step {
    name: String,
    entry: ShortEntry,
    slots: Vec<RecordReport>,
    /// Why its long name does not count, if it has one that does not.
    flaw: Option<Flaw>,
    /// This is `None` if the entry names no cluster.
    chain: Option<Walk>,
}

impl Step {
    fn is_root(&self) -> bool {
        self.slots.is_empty()
    }

    fn extents(&self) -> Extents {
        self.chain.as_ref().map(|walk| walk.extents.clone()).unwrap_or_default()
    }
}

impl Inspector for FatInspector {
    fn inspect(&self, names: &[&OsStr]) -> Result<Inspection> {
        let mut step = self.step(String::new(), root_entry(&self.0.disk.geometry))?;
        let mut stored_path = String::new();
        for name in names {
            step = self.child(&step, &name.to_string_lossy())?;
            stored_path.extend(["/", &step.name]);
        }
        self.report(if step.is_root() { "/".to_owned() } else { stored_path }, step)
    }

    fn table(&self, entries: &[Range<u64>]) -> Result<Option<TableReport>> {
        let Context { disk, layout, .. } = &*self.0;
        let (geometry, fat_type) = (&disk.geometry, disk.geometry.fat_type);
        let table = StoredTable {
            storage: disk,
            heap: geometry,
            offset: fat_offset(geometry),
            bits: fat_type.bits(),
            mask: fat_type.mask(),
            decode: &|value| fat_type.decode(value),
            zero: "free",
            clean_bit: fat_type.clean_bit(),
        };
        table.report(layout, entries).map(Some)
    }
}

impl FatInspector {
    pub fn new(disk: Disk, names: NameRules) -> Self {
        let (geometry, start) = (&disk.geometry, disk.device().range().start);
        let (format, sector_size) = (geometry.fat_type.to_string(), geometry.sector_size);
        let layout = volume_layout(format, geometry, start, sector_size, fat_offset(geometry));
        Self(Rc::new(Context { disk, names, layout }))
    }

    fn step(&self, name: String, entry: ShortEntry) -> Result<Step> {
        let disk = &self.0.disk;
        let first = entry.first_cluster(disk.geometry.fat_type);
        let chain = first.map(|first| TableReader::new(disk).walk(first, u32::MAX)).transpose()?;
        Ok(Step { name, entry, slots: Vec::new(), flaw: None, chain })
    }

    fn read_directory(&self, directory: &Step) -> Result<DirectorySlots> {
        let disk = &self.0.disk;
        let mut clusters = directory.extents();
        clusters.split_off(MAX_READABLE_SLOTS / disk.geometry.slots_per_cluster());
        let bytes = match disk.geometry.root {
            Root::Fixed { .. } if directory.is_root() => disk.read_directory(&clusters)?,
            _ => read_chained_directory(disk, &clusters)?,
        };
        Ok(DirectorySlots { volume: self.0.clone(), clusters, bytes })
    }

    /// Finds an entry by its name or its alias, in any case. The exact spelling wins.
    fn child(&self, parent: &Step, name: &str) -> Result<Step> {
        if !parent.entry.is_directory() {
            return Err(not_a_directory(&parent.name));
        }
        let (names, folded) = (&self.0.names, fold(name));
        let directory = self.read_directory(parent)?;
        let named = || Records::new(&directory.bytes).filter(|record| record.kind == Kind::Named);
        let answers = |record: &Record<'_>| {
            let alias = record.entry.name;
            let spellings = [names.name_of(record), names.alias_text(alias), names.escaped(alias)];
            spellings.iter().any(|spelling| fold(spelling) == folded)
        };
        let found = named().find(|it| names.name_of(it) == name).or_else(|| named().find(answers));
        let record = found.ok_or_else(|| not_found(name, &parent.name))?;
        let step = self.step(names.name_of(&record), record.entry)?;
        let flaw = record.long_name().and_then(|name| name.err());
        Ok(Step { slots: directory.slots_of(record).collect(), flaw, ..step })
    }

    fn report(&self, path: String, step: Step) -> Result<Inspection> {
        let Context { disk, layout, .. } = &*self.0;
        let (is_directory, extents) = (step.entry.is_directory(), step.extents());
        let (runs_heading, fixed_root) = match disk.geometry.root {
            Root::Fixed { offset, slots } if step.is_root() => (
                format!("No chain: this root is a fixed area of {slots} slots after the FATs"),
                Some(layout.area(offset, Slot(slots).position())),
            ),
            _ => (chain_heading(&extents), None),
        };
        Ok(Inspection {
            path,
            kind: if is_directory { NodeKind::Directory } else { NodeKind::File },
            size: step.entry.size.get().into(),
            volume: layout.clone(),
            runs_heading,
            runs: self.runs(&extents)?,
            fixed_root,
            notes: Vec::new(),
            contents: match is_directory {
                true => Some(Box::new(self.read_directory(&step)?)),
                false => None,
            },
            problems: self.problems(&step),
            records: step.slots,
        })
    }

    fn runs(&self, extents: &Extents) -> Result<Vec<RunReport>> {
        let Context { disk, layout, .. } = &*self.0;
        let (geometry, mut table) = (&disk.geometry, TableReader::new(disk));
        let with_link = |(run, report): (Run, RunReport)| {
            let link = table.value(run.last())?;
            let position = geometry.fat_type.byte_range(Run::single(run.last())).start;
            Ok(RunReport {
                link: Some(Link {
                    value: Some(link),
                    offset: Some(layout.offset + fat_offset(geometry) + position),
                    meaning: link_meaning(geometry.fat_type.decode(link)),
                }),
                ..report
            })
        };
        run_reports(layout, geometry, extents).map(with_link).collect()
    }

    fn problems(&self, step: &Step) -> Vec<String> {
        let (disk, extents) = (&self.0.disk, step.extents());
        let mut problems = Vec::from_iter(step.flaw.map(|flaw| {
            let why = match flaw {
                Flaw::Sequence => "its slots are out of sequence",
                Flaw::Checksum => "its checksum is not that of the short name",
                Flaw::Text => "its text cannot be a name",
            };
            format!("the long name does not count: {why}")
        }));
        match &step.chain {
            Some(Walk { end, .. }) if *end != ChainEnd::Proper => {
                problems.push(format!("the chain {end}"));
            }
            None if step.entry.is_directory() && !step.is_root() => {
                problems.push("the directory has no first cluster".to_owned());
            }
            _ => {}
        }
        if !step.entry.is_directory() {
            problems.extend(length_problem(&disk.geometry, &extents, step.entry.size.get().into()));
        }
        problems.extend(cut_off_problem(&disk.geometry, &extents, disk.device().size()));
        problems
    }
}

/// Where the FAT in use starts in the volume.
fn fat_offset(geometry: &Geometry) -> u64 {
    geometry.fat_copy_offset(geometry.live_fats().start)
}
