//! Following a path from the root, and reporting on the i-node and the blocks at its end.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::rc::Rc;

use super::blocks::{extent_block, indirect_block};
use super::entries::{Context, Placed};
use super::inode::{explain, explain_attribute};
use crate::device::{SECTOR_SIZE, counted};
use crate::driver::NodeKind;
use crate::error::{Error, ErrorKind, Result};
use crate::formats::ext::directory::{Directory, Parts};
use crate::formats::ext::disk::Disk;
use crate::formats::ext::layout::inode::{Flag, Inode, MOST_BLOCKS, Storing};
use crate::formats::ext::layout::run::{Run, Start};
use crate::formats::ext::layout::superblock::Superblock;
use crate::formats::ext::layout::units::InodeNumber;
use crate::formats::ext::layout::xattr::{self, Attribute};
use crate::formats::ext::mapping::Passed;
use crate::jobs::inspection::{
    Inspection, Inspector, RecordReport, RunReport, Structure, VolumeLayout,
};

/// So many of a file's indirect blocks, or nodes of its extent tree, are shown.
const MOST_NODES: usize = 32;
const MOST_RUNS: usize = 1 << 20;

pub(crate) struct ExtInspector {
    volume: Rc<Context>,
    parts: Parts,
}

/// The end of a path.
struct Reached {
    path: String,
    /// The root has none.
    entry: Option<RecordReport>,
    file: Placed,
}

impl Inspector for ExtInspector {
    fn inspect(&self, names: &[&OsStr]) -> Result<Inspection> {
        let Reached { path, entry, file } = self.follow(names)?;
        let (Context { disk, layout }, inode) = (&*self.volume, &file.inode);
        let mut found = Inspection {
            path: if path.is_empty() { "/".to_owned() } else { path },
            kind: inode.kind().unwrap_or(NodeKind::File),
            size: inode.size,
            volume: layout.clone(),
            records: Vec::from_iter(entry),
            runs_heading: String::new(),
            runs: Vec::new(),
            fixed_root: None,
            notes: Vec::new(),
            contents: None,
            problems: Vec::new(),
        };
        found.problems.extend(
            inode.verify(&disk.geometry).err().map(|it| it.about(inode.number).to_string()),
        );
        let decoded = Box::new(explain(inode, &disk.geometry));
        let mut record =
            layout.record(("I-node", inode.number.0.into()), file.offset, &inode.bytes, decoded);
        record.parts = self.add_runs(&mut found, inode);
        let attributes = self.add_attributes(&mut record.parts, &file);
        found.problems.extend(attributes.err().map(|it| it.about("its attributes").to_string()));

        if inode.has(Flag::Encrypt) {
            found.notes.push("What it holds is encrypted.".to_owned());
        } else if found.kind == NodeKind::Symlink {
            match disk.link_target(inode) {
                Ok(target) => {
                    let target = String::from_utf8_lossy(&target);
                    found.notes.push(format!("It leads to {target:?}."));
                }
                Err(error) => found.problems.push(error.to_string()),
            }
        } else if inode.is_directory() {
            let read = Directory::open(disk, &self.parts, inode).and_then(|it| it.check_whole());
            found.problems.extend(read.err().map(|error| error.to_string()));
        }
        found.problems.dedup();
        found.records.push(record);
        found.contents = inode.is_directory().then(|| Box::new(file) as _);
        Ok(found)
    }

    fn link_target(&self, names: &[&OsStr]) -> Option<OsString> {
        let link = self.follow(names).ok()?.file.inode;
        let target =
            (link.kind()? == NodeKind::Symlink).then(|| self.volume.disk.link_target(&link));
        target?.ok().map(OsString::from_vec)
    }
}

impl ExtInspector {
    pub fn new(disk: Disk) -> Self {
        let (geometry, start) = (&disk.geometry, disk.storage.device().range().start);
        let descriptors = geometry.offset_of(geometry.descriptor_place(0).0);
        let structures = [
            ("superblock", "superblock_offset", Superblock::OFFSET),
            ("descriptors", "descriptors_offset", descriptors),
        ];
        let structure = |(name, key, at)| Structure { name, key: Some(key), offset: start + at };
        let layout = VolumeLayout {
            format: geometry.features.type_name().to_owned(),
            offset: start,
            sector_size: SECTOR_SIZE as u64,
            cluster_size: geometry.block_size,
            cluster_noun: "block",
            structures: structures.map(structure).into(),
            data_offset: start,
            first_cluster: 0,
        };
        Self { parts: Parts::new(&disk), volume: Rc::new(Context { disk, layout }) }
    }

    fn placed(&self, number: InodeNumber) -> Result<Placed> {
        let (inode, offset) =
            self.volume.disk.inode_as_it_is(number).map_err(|it| it.about(number))?;
        Ok(Placed { volume: self.volume.clone(), inode, offset })
    }

    fn follow(&self, names: &[&OsStr]) -> Result<Reached> {
        let (mut path, mut file, mut way_in) =
            (String::new(), self.placed(InodeNumber::ROOT)?, None);
        for name in names {
            let directory = Directory::open(&self.volume.disk, &self.parts, &file.inode);
            let listed = directory.and_then(|it| it.lookup(name.as_bytes())).map_err(|error| {
                let message = match error.kind() {
                    ErrorKind::NotADirectory => format!("{path:?} is not a directory"),
                    ErrorKind::NotFound => {
                        format!("no {name:?} in \"{path}/\"; inspect that to see its entries")
                    }
                    _ => return error,
                };
                Error::new(error.kind(), message)
            })?;
            path.extend(["/", &String::from_utf8_lossy(&listed.name)]);
            way_in =
                Some((std::mem::replace(&mut file, self.placed(listed.inode)?), listed.position));
        }
        let entry = way_in.and_then(|(directory, position)| directory.entry_at(position));
        Ok(Reached { path, entry, file })
    }

    /// Returns the blocks that were passed through to find the runs.
    fn add_runs(&self, found: &mut Inspection, inode: &Inode) -> Vec<RecordReport> {
        let (disk, storing) = (&self.volume.disk, inode.storing());
        if !matches!(storing, Storing::BlockMap | Storing::ExtentTree) {
            let reason =
                if storing == Storing::NoContent { "" } else { ": all of it is in the i-node" };
            found.runs_heading = format!("No blocks{reason}");
            return Vec::new();
        }
        let (mut nodes, mut blocks, mut stored_runs) = (Vec::new(), 0, 0);
        let trace = |passed| nodes.extend((nodes.len() <= MOST_NODES).then_some(passed));
        for run in disk.traced_runs(inode, 0..MOST_BLOCKS, trace) {
            let Ok((first, run)) = run.map_err(|it| found.problems.push(it.to_string())) else {
                break;
            };
            if found.runs.len() == MOST_RUNS {
                found.notes.push(format!("Only the first {MOST_RUNS} runs are counted and shown."));
                break;
            }
            if run.start != Start::Hole {
                (blocks, stored_runs) = (blocks + run.count, stored_runs + 1);
            }
            self.add_run(found, first, run);
        }
        let (blocks, runs) = (counted(blocks, "block"), counted(stored_runs, "run"));
        found.runs_heading = match storing {
            _ if stored_runs == 0 => "No blocks".to_owned(),
            Storing::BlockMap => format!("Block map: {blocks} in {runs}"),
            _ => format!("Extent tree: {blocks} in {runs}"),
        };
        if nodes.len() > MOST_NODES {
            found
                .notes
                .push(format!("Only the first {MOST_NODES} of the blocks that map it are shown."));
        }
        nodes.into_iter().take(MOST_NODES).filter_map(|passed| self.node(inode, passed)).collect()
    }

    fn add_run(&self, found: &mut Inspection, first_in_file: u64, run: Run) {
        let Context { disk, layout } = &*self.volume;
        let (from, length) = (first_in_file * layout.cluster_size, run.count * layout.cluster_size);
        let Some(first) = run.first_block() else {
            let length = length.min(found.size.saturating_sub(from));
            match found.runs.last_mut() {
                Some(hole) if hole.place.is_none() => hole.length += length,
                _ => found.runs.extend((length > 0).then(|| RunReport::hole(from, length))),
            }
            return;
        };
        let (end, state) = (
            first.plus(run.count),
            matches!(run.start, Start::Unwritten(_)).then_some("unwritten"),
        );
        found.runs.push(RunReport { state, ..layout.run(first.0..end.0, from) });
        let note_once = |list: &mut Vec<String>, text: &str| {
            list.extend((!list.iter().any(|it| it == text)).then(|| text.to_owned()));
        };
        if disk.overlay.next_from(first).is_some_and(|logged| logged < end) {
            note_once(&mut found.notes, "The journal has newer copies of some of these blocks.");
        }
        if disk.geometry.offset_of(end) > disk.present_size() {
            note_once(&mut found.problems, "the image or partition ends before its blocks do");
        }
    }

    fn node(&self, inode: &Inode, Passed { block, below, .. }: Passed) -> Option<RecordReport> {
        let Context { disk, layout } = &*self.volume;
        let bytes = disk.block(block).ok()?;
        let decoded = match inode.storing() {
            Storing::BlockMap => indirect_block(&bytes, below),
            _ => extent_block(&bytes, inode),
        };
        Some(layout.record(("Block", block.0), disk.offset_of(block), &bytes, Box::new(decoded)))
    }

    fn add_attributes(&self, parts: &mut Vec<RecordReport>, file: &Placed) -> Result<()> {
        let (Context { disk, layout }, inode) = (&*self.volume, &file.inode);
        let mut numbers = 0..;
        let mut add = |attributes: Vec<Attribute>, bytes: &[u8], offset: u64| {
            for (it, number) in attributes.iter().zip(&mut numbers) {
                let own = &bytes[it.offset..it.end().min(bytes.len())];
                let (at, decoded) = (offset + it.offset as u64, Box::new(explain_attribute(it)));
                parts.push(layout.record(("Attribute", number), at, own, decoded));
            }
        };
        add(xattr::in_inode(inode)?, &inode.bytes, file.offset);
        if let Some(block) = inode.xattr_block(&disk.geometry) {
            let bytes = disk.block(block)?;
            add(
                xattr::in_block(&bytes, block, disk.geometry.checksum_seed)?,
                &bytes,
                disk.offset_of(block),
            );
        }
        Ok(())
    }
}
