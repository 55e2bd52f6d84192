//! Finding a file, and putting its report together.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::sync::Arc;

use super::index::IndexContents;
use super::records::{Reporter, run_report};
use crate::device::counted;
use crate::driver::NodeKind;
use crate::error::{ErrorKind, Result};
use crate::formats::ntfs::content::Content;
use crate::formats::ntfs::file::File;
use crate::formats::ntfs::layout::attribute::{AttributeType, Form};
use crate::formats::ntfs::layout::index::DIRECTORY_INDEX;
use crate::formats::ntfs::layout::name;
use crate::formats::ntfs::layout::record::Record;
use crate::formats::ntfs::layout::reference::{RecordNumber, Reference};
use crate::formats::ntfs::layout::runs::Run;
use crate::formats::ntfs::links;
use crate::formats::ntfs::recognize::NAME;
use crate::formats::ntfs::role::Role;
use crate::formats::ntfs::stream::{Stream, Value};
use crate::formats::ntfs::volume::Volume;
use crate::jobs::inspection::{
    Contents, Inspection, Inspector, RunReport, Structure, VolumeLayout,
};

/// A directory with more damaged blocks than this has only the first ones named.
const MAX_PROBLEMS: usize = 32;

pub(crate) struct NtfsInspector {
    volume: Arc<Volume>,
    layout: VolumeLayout,
}

/// What a path leads to.
struct Found {
    reference: Reference,
    /// If the path names a stream, its place among those of the file.
    stream: Option<usize>,
    /// As it is stored. The root's is empty.
    path: String,
}

impl Found {
    /// The stream of its `file` whose runs the report has a table of.
    fn main_stream<'a>(&self, file: &'a File) -> Option<&'a Stream> {
        match self.stream {
            Some(place) => file.streams.get(place),
            None if file.is_directory => {
                file.stream(AttributeType::INDEX_ALLOCATION, DIRECTORY_INDEX)
            }
            None => file.data(),
        }
    }
}

impl NtfsInspector {
    pub fn new(volume: Volume) -> Self {
        let (geometry, offset) =
            (volume.disk().geometry, volume.disk().storage.device().range().start);
        let structure = |name, key, at| Structure { name, key, offset: offset + at };
        let layout = VolumeLayout {
            format: NAME.to_owned(),
            offset,
            sector_size: VolumeLayout::sector_unit(offset, geometry.sector_size.into()),
            cluster_size: geometry.cluster_size,
            cluster_noun: "cluster",
            structures: vec![
                structure("boot sector", None, 0),
                structure("MFT", Some("mft_offset"), geometry.mft_offset),
                structure("MFT mirror", Some("mft_mirror_offset"), geometry.mirror_offset),
            ],
            data_offset: offset,
            first_cluster: 0,
        };
        Self { volume: Arc::new(volume), layout }
    }

    fn find(&self, names: &[&OsStr]) -> Result<Found> {
        let root = Reference::new(RecordNumber::ROOT, 0);
        let root = Found { reference: root, stream: None, path: String::new() };
        names.iter().try_fold(root, |directory, step| {
            self.volume.follow(directory.reference)?;
            if directory.stream.is_some() {
                return Err(ErrorKind::NotADirectory.into());
            }
            let shown = name::from_bytes(step.as_bytes()).ok_or(ErrorKind::NotFound)?;
            match self.find_file(&directory, &shown)? {
                Some(found) => Ok(found),
                None => self.find_stream(&directory, &shown),
            }
        })
    }

    fn find_file(&self, directory: &Found, shown: &[u16]) -> Result<Option<Found>> {
        Ok(self.volume.find(directory.reference.number(), shown)?.map(|entry| {
            let listed = self.volume.listed_name(&entry);
            let path = format!("{}/{}", directory.path, String::from_utf8_lossy(&listed));
            Found { reference: entry.file, stream: None, path }
        }))
    }

    /// Finds `file:NAME`, or `:NAME` for a stream of the `directory` itself.
    fn find_stream(&self, directory: &Found, shown: &[u16]) -> Result<Found> {
        let (owner, wanted) = name::split_stream(shown).ok_or(ErrorKind::NotFound)?;
        let owner = match owner {
            [] => Found { path: format!("{}/", directory.path), ..*directory },
            _ => self.find_file(directory, owner)?.ok_or(ErrorKind::NotFound)?,
        };
        let file = self.volume.follow(owner.reference)?;
        let (place, stream) =
            file.find_named_stream(wanted, &self.volume.upcase).ok_or(ErrorKind::NotFound)?;
        let path = format!("{}:{}", owner.path, name::to_text(&stream.name));
        Ok(Found { reference: owner.reference, stream: Some(place), path })
    }

    /// Adds all that the records of a file say together.
    fn describe(&self, found: &Found, file: &File, report: &mut Inspection) {
        let geometry = &self.volume.disk().geometry;
        let flaws = file.streams.iter().filter_map(|stream| stream.check(geometry).err());
        report.problems.extend(flaws.map(|flaw| flaw.to_string()));
        match self.volume.role(file) {
            // A named stream is a plain file, whatever it belongs to.
            _ if found.stream.is_some() => {}
            Ok(Role::Hollow(cause)) => {
                report.notes.push(format!("These are not its content: {cause}."))
            }
            Ok(role) => report.kind = role.kind(),
            Err(flaw) => report.problems.push(flaw.to_string()),
        }
        let Some(main) = found.main_stream(file) else {
            let heading =
                if file.is_directory { "Index: all of it is in $INDEX_ROOT" } else { "No $DATA" };
            report.runs_heading = heading.to_owned();
            return;
        };
        report.size = if main.kind == AttributeType::DATA { main.size } else { 0 };
        report.runs = self.runs(main);
        let stored = || main.runs().iter().filter(|run| run.lcn.is_some());
        report.runs_heading = match main.value {
            Value::Resident(_) => format!("{}: resident, so it needs no cluster", main.kind),
            Value::NonResident(_) => format!(
                "{}: {} in {}",
                main.kind,
                counted(stored().map(|run| run.length).sum(), "cluster"),
                counted(stored().count() as u64, "run")
            ),
        };
        if main.initialized_size < main.size {
            let note = format!(
                "From byte {} on it reads as zeros: it is not initialized.",
                main.initialized_size
            );
            report.notes.push(note);
        }
    }

    /// A run of a compressed stream is cut where it enters or leaves a compressed unit.
    fn runs(&self, stream: &Stream) -> Vec<RunReport> {
        let content = Content::new(self.volume.disk(), stream).ok();
        let Some((content, unit_size)) = content.as_ref().and_then(|it| Some((it, it.unit_size?)))
        else {
            return stream.runs().iter().map(|run| run_report(&self.layout, run)).collect();
        };
        let (unit, mut reports) = (unit_size / self.layout.cluster_size, Vec::new());
        let is_packed = |vcn: u64| {
            matches!(content.packed_size(vcn / unit * unit_size, unit_size), Ok(Some(_)))
        };
        for run in stream.runs() {
            let Some(lcn) = run.lcn else {
                reports.push(run_report(&self.layout, run));
                continue;
            };
            let (start, end) = (run.vcn, run.end_vcn());
            let plain_start =
                if is_packed(start) { start.next_multiple_of(unit).min(end) } else { start };
            let plain_end =
                if is_packed(end - 1) { (end - end % unit).max(plain_start) } else { end };
            for vcns in [start..plain_start, plain_start..plain_end, plain_end..end] {
                let part = Run {
                    vcn: vcns.start,
                    length: vcns.end - vcns.start,
                    lcn: Some(lcn + vcns.start - start),
                };
                let state = is_packed(vcns.start).then_some("compressed");
                reports.extend(
                    (part.length > 0)
                        .then(|| RunReport { state, ..run_report(&self.layout, &part) }),
                );
            }
        }
        reports
    }

    fn contents(
        &self,
        number: RecordNumber,
        records: &[Record],
        problems: &mut Vec<String>,
    ) -> Option<Box<dyn Contents>> {
        let directory =
            self.volume.directory(number).map_err(|it| problems.push(it.to_string())).ok()?;
        let flaws =
            directory.used_blocks(0).filter_map(|bit| directory.block(directory.vcn_of(bit)).err());
        let mut flaws = Vec::from_iter(flaws.take(MAX_PROBLEMS).map(|flaw| flaw.to_string()));
        let first = directory.reach().flaw.clone().map(|(_, flaw)| flaw);
        flaws.extend(first.filter(|first| !flaws.contains(first)));
        problems.extend(flaws);
        let root = records.iter().find_map(|record| {
            let mut attributes = record.attributes().flatten();
            let root = attributes
                .find(|it| it.kind() == AttributeType::INDEX_ROOT && it.name == DIRECTORY_INDEX)?;
            let Form::Resident(value) = root.form else { return None };
            Some((value.to_vec(), record.number, root.offset + root.body_offset))
        })?;
        let (volume, layout) = (self.volume.clone(), self.layout.clone());
        Some(Box::new(IndexContents { volume, layout, directory: number, root }))
    }
}

impl Inspector for NtfsInspector {
    fn inspect(&self, names: &[&OsStr]) -> Result<Inspection> {
        let (mft, found) = (&self.volume.mft, self.find(names)?);
        let reference = found.reference;
        let mut report = Inspection {
            path: if names.is_empty() { "/".to_owned() } else { found.path.clone() },
            kind: if names.is_empty() { NodeKind::Directory } else { NodeKind::File },
            size: 0,
            volume: self.layout.clone(),
            records: Vec::new(),
            runs_heading: "Its content cannot be found".to_owned(),
            runs: Vec::new(),
            fixed_root: None,
            notes: Vec::new(),
            contents: None,
            problems: Vec::new(),
        };
        let file =
            self.volume.follow(reference).map_err(|it| report.problems.push(it.to_string())).ok();
        let Ok(base) = mft.record(reference.number()) else {
            let at = mft.offset_of(reference.number(), 0).map(|at| self.layout.offset + at);
            report.notes.extend(at.map(|at| format!("Its {} is at {at:#x}.", reference.number())));
            return Ok(report);
        };
        let mut records = mft.extensions(&base).unwrap_or_default();
        records.insert(0, base);
        let main = file.as_deref().and_then(|file| found.main_stream(file));
        let reporter = Reporter { mft, layout: &self.layout, main };
        report.records = records.iter().map(|record| reporter.record(record)).collect();
        if let Some(file) = &file {
            self.describe(&found, file, &mut report);
            if report.kind == NodeKind::Directory {
                report.contents = self.contents(file.number, &records, &mut report.problems);
            }
        }
        Ok(report)
    }

    fn link_target(&self, names: &[&OsStr]) -> Option<OsString> {
        let found = self.find(names).ok().filter(|found| found.stream.is_none())?;
        let file = self.volume.follow(found.reference).ok()?;
        links::target(&self.volume, &file, self.volume.role(&file).ok()?)
            .ok()
            .map(OsString::from_vec)
    }
}
