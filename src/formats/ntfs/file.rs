//! All that the records of one file say. A directory is a file too.

use super::layout::attribute::{AttributeType, Form};
use super::layout::bytes::read_at;
use super::layout::geometry::Geometry;
use super::layout::record::Record;
use super::layout::reference::{RecordNumber, Reference};
use super::layout::upcase::Upcase;
use super::layout::values::{FileName, Namespace, StandardInformation};
use super::stream::Stream;
use crate::error::{Result, damaged};

pub(super) struct File {
    pub number: RecordNumber,
    pub sequence: u16,
    pub is_directory: bool,
    pub standard: StandardInformation,
    /// One for each hard link, and one for each DOS alias.
    pub names: Vec<FileName>,
    /// All other attributes, by type and then by name.
    pub streams: Vec<Stream>,
}

impl File {
    /// Any attribute may be in any of the records, and the extents of one in any order.
    pub fn join(base: &Record, extensions: &[Record], geometry: &Geometry) -> Result<Self> {
        let (mut standard, mut names, mut extents) = (None, Vec::new(), Vec::new());
        for record in std::iter::once(base).chain(extensions) {
            for attribute in record.attributes() {
                let attribute = attribute?;
                match (attribute.kind(), &attribute.form) {
                    (AttributeType::STANDARD_INFORMATION, Form::Resident(value)) => {
                        standard = read_at(value, 0);
                    }
                    (AttributeType::FILE_NAME, Form::Resident(value)) => {
                        names.extend(FileName::parse(value));
                    }
                    (AttributeType::SECURITY_DESCRIPTOR, Form::Resident(_)) => {}
                    _ => extents.push(attribute),
                }
            }
        }
        names.shrink_to_fit();
        extents.sort_by(|one, other| {
            (one.kind(), &one.name, one.lowest_vcn()).cmp(&(
                other.kind(),
                &other.name,
                other.lowest_vcn(),
            ))
        });
        let mut streams: Vec<Stream> = Vec::with_capacity(extents.len());
        for extent in &extents {
            match streams.last_mut().filter(|last| last.is(extent.kind(), &extent.name)) {
                Some(stream) => stream.append(extent, geometry),
                None => {
                    streams.push(Stream::new(extent, geometry).map_err(|it| it.about(base.number))?)
                }
            }
        }
        Ok(Self {
            number: base.number,
            sequence: base.sequence(),
            is_directory: base.is_directory(),
            standard: standard.ok_or_else(|| base.flaw("it has no $STANDARD_INFORMATION"))?,
            names,
            streams,
        })
    }

    /// Fails if `reference` is to an earlier file in the same record.
    pub fn check_is(&self, reference: Reference) -> Result<()> {
        if reference.accepts(self.sequence) {
            return Ok(());
        }
        let (wanted, found) = (reference.sequence(), self.sequence);
        let flaw =
            format!("it belongs to another file now (sequence number {found}, not {wanted})");
        Err(damaged(flaw).about(self.number))
    }

    pub fn stream(&self, kind: AttributeType, name: &[u16]) -> Option<&Stream> {
        self.streams.iter().find(|stream| stream.is(kind, name))
    }

    /// A stream that a sound file of this sort has.
    pub fn require(&self, kind: AttributeType, name: &[u16]) -> Result<&Stream> {
        self.stream(kind, name)
            .ok_or_else(|| damaged(format!("it has no {kind}")).about(self.number))
    }

    /// The content, which directories and some of NTFS's own files lack.
    pub fn data(&self) -> Option<&Stream> {
        self.stream(AttributeType::DATA, &[])
    }

    /// The named `$DATA` attributes, each with its place in `streams`.
    pub fn named_streams(&self) -> impl Iterator<Item = (usize, &Stream)> {
        let is_named =
            |stream: &Stream| stream.kind == AttributeType::DATA && !stream.name.is_empty();
        self.streams.iter().enumerate().filter(move |(_, stream)| is_named(stream))
    }

    /// The named stream with exactly this name, or else one that differs from it only in case.
    pub fn find_named_stream(&self, name: &[u16], upcase: &Upcase) -> Option<(usize, &Stream)> {
        let similar =
            self.named_streams().filter(|(_, it)| upcase.are_equal_but_for_case(&it.name, name));
        similar.min_by_key(|(_, stream)| stream.name != name)
    }

    /// Whether it is one of NTFS's own files. Those that have no fixed record are in `$Extend`.
    pub fn is_metadata(&self) -> bool {
        self.number.is_system()
            || self.first_name().is_some_and(|name| name.parent.number() == RecordNumber::EXTEND)
    }

    /// The names that are listed.
    pub fn links(&self) -> impl Iterator<Item = &FileName> {
        self.names.iter().filter(|name| !name.is_alias())
    }

    /// The name that its DOS alias in a `directory` stands for.
    pub fn long_name_in(&self, directory: RecordNumber) -> Option<&FileName> {
        let names = self.links().filter(|name| name.parent.number() == directory);
        names.min_by_key(|name| name.namespace != Namespace::Win32)
    }

    /// The name to call it by, where one must do.
    pub fn first_name(&self) -> Option<&FileName> {
        self.links().next().or(self.names.first())
    }

    /// About how many bytes of memory it takes.
    pub fn weight(&self) -> usize {
        let names = self.names.iter().map(|it| size_of::<FileName>() + 2 * it.name.len());
        size_of::<Self>() + names.chain(self.streams.iter().map(Stream::weight)).sum::<usize>()
    }
}
