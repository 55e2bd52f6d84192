//! The bytes of an undo file: a header, records, and a checksum of both.

use std::fs::File;
use std::io::{self, BufReader, BufWriter, Read, Seek, Write};
use std::ops::Range;

use crc32fast::Hasher;
use zerocopy::little_endian::{U32, U64};
use zerocopy::{FromBytes, FromZeros, Immutable, IntoBytes};

use crate::device::block_device::SECTOR_SIZE;
use crate::error::{Error, ErrorKind, Result, damaged};

const MAGIC: [u8; 12] = *b"userfat undo";
const VERSION: u32 = 1;
const HAS_SERIAL: u32 = 1;
const HAD_CRASH_MARK: u32 = 2;

pub(super) const SECTOR: u64 = SECTOR_SIZE as u64;
/// The most bytes of the volume that one record is about.
pub(super) const LONGEST_SPAN: u64 = 1 << 20;

/// The volume that a file is for.
#[derive(Clone, Copy)]
pub(super) struct Subject {
    pub size: u64,
    pub serial: Option<u64>,
    pub had_crash_mark: bool,
}

/// What is known of a span of the volume.
pub(super) enum Record {
    /// It held these bytes.
    Old(Vec<u8>),
    /// It held this byte throughout.
    OldFill(u8),
    /// At some time in the repair, its sectors have these checksums.
    New(Vec<U32>),
    /// At some time it holds zeros.
    NewZeros,
    /// At some time it holds the bytes from this place, which the repair leaves alone.
    NewCopy(u64),
    /// The repair leaves it alone, and it has this checksum.
    Kept(u32),
}

#[derive(FromBytes, IntoBytes, Immutable)]
#[repr(C)]
struct Header {
    magic: [u8; 12],
    version: U32,
    flags: U32,
    size: U64,
    serial: U64,
}

#[derive(FromBytes, IntoBytes, Immutable)]
#[repr(C)]
struct RecordHeader {
    /// 0 ends the records.
    kind: u8,
    offset: U64,
    length: U32,
}

pub(super) struct Writer<'a> {
    out: BufWriter<&'a File>,
    checksum: Hasher,
}

impl<'a> Writer<'a> {
    pub fn new(file: &'a File, subject: Subject) -> io::Result<Self> {
        let flags = subject.serial.map_or(0, |_| HAS_SERIAL)
            | if subject.had_crash_mark { HAD_CRASH_MARK } else { 0 };
        let header = Header {
            magic: MAGIC,
            version: VERSION.into(),
            flags: flags.into(),
            size: subject.size.into(),
            serial: subject.serial.unwrap_or(0).into(),
        };
        let mut writer = Self { out: BufWriter::new(file), checksum: Hasher::new() };
        writer.put(header.as_bytes()).map(|()| writer)
    }

    pub fn add(&mut self, span: Range<u64>, record: &Record) -> io::Result<()> {
        let (kind, body) = match record {
            Record::Old(bytes) => (1, &bytes[..]),
            Record::OldFill(byte) => (2, &[*byte][..]),
            Record::New(checksums) => (3, checksums.as_bytes()),
            Record::NewZeros => (4, &[][..]),
            Record::NewCopy(source) => (5, &source.to_le_bytes()[..]),
            Record::Kept(checksum) => (6, &checksum.to_le_bytes()[..]),
        };
        let (offset, length) = (span.start.into(), ((span.end - span.start) as u32).into());
        self.put(RecordHeader { kind, offset, length }.as_bytes())?;
        self.put(body)
    }

    pub fn finish(mut self) -> io::Result<()> {
        self.put(RecordHeader::new_zeroed().as_bytes())?;
        self.out.write_all(&self.checksum.finalize().to_le_bytes())?;
        self.out.flush()
    }

    fn put(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.checksum.update(bytes);
        self.out.write_all(bytes)
    }
}

/// Shows `visit` each record. Whether they were sound is known only when this returns.
pub(super) fn read(
    file: &File,
    mut visit: impl FnMut(Range<u64>, Record) -> Result<()>,
) -> Result<Subject> {
    let (mut input, header) = start(file)?;
    loop {
        let RecordHeader { kind, offset, length } = input.take()?;
        let (start, length) = (offset.get(), u64::from(length.get()));
        let fits =
            |start: u64| start.checked_add(length).is_some_and(|end| end <= header.size.get());
        let record = match kind {
            0 => break,
            _ if !(1..=LONGEST_SPAN).contains(&length) || !fits(start) => None,
            1 => Some(Record::Old(input.take_many(length)?)),
            2 => Some(Record::OldFill(input.take()?)),
            3 => Some(Record::New(input.take_many(length.div_ceil(SECTOR))?)),
            4 => Some(Record::NewZeros),
            5 => Some(input.take::<U64>()?.get()).filter(|&it| fits(it)).map(Record::NewCopy),
            6 => Some(Record::Kept(input.take::<U32>()?.get())),
            _ => None,
        };
        let record = record.ok_or_else(|| spoilt("a record makes no sense"))?;
        visit(start..start + length, record)?;
    }
    let checksum = input.checksum.clone().finalize();
    if input.take::<U32>()? != checksum || input.take::<u8>().is_ok() {
        return Err(spoilt("its checksum is wrong"));
    }
    let has = |flag| header.flags.get() & flag != 0;
    let serial = has(HAS_SERIAL).then_some(header.serial.get());
    Ok(Subject { size: header.size.get(), serial, had_crash_mark: has(HAD_CRASH_MARK) })
}

/// Fails unless `file` starts as an undo file that can be read here.
pub(crate) fn check_undo_header(file: &File) -> Result<()> {
    start(file).map(drop)
}

fn start(mut file: &File) -> Result<(Input<'_>, Header)> {
    file.rewind().map_err(cannot_read)?;
    let mut input = Input { file: BufReader::new(file), checksum: Hasher::new() };
    let header = match input.take::<Header>() {
        Err(error) if error.kind() == ErrorKind::Io => return Err(error),
        Ok(header) if header.magic == MAGIC => header,
        _ => return Err(Error::new(ErrorKind::Unrecognized, "is not an undo file")),
    };
    if header.version != VERSION {
        let message = format!(
            "the undo file has version {}, and this program reads version {VERSION}",
            header.version
        );
        return Err(Error::new(ErrorKind::Unsupported, message));
    }
    Ok((input, header))
}

struct Input<'a> {
    file: BufReader<&'a File>,
    checksum: Hasher,
}

impl Input<'_> {
    fn take<T: FromBytes + IntoBytes>(&mut self) -> Result<T> {
        let mut value = T::new_zeroed();
        self.fill(value.as_mut_bytes()).map(|()| value)
    }

    fn take_many<T: FromBytes + IntoBytes + Clone>(&mut self, count: u64) -> Result<Vec<T>> {
        let mut values = vec![T::new_zeroed(); count as usize];
        self.fill(values.as_mut_bytes()).map(|()| values)
    }

    fn fill(&mut self, buffer: &mut [u8]) -> Result<()> {
        self.file.read_exact(buffer).map_err(cannot_read)?;
        self.checksum.update(buffer);
        Ok(())
    }
}

fn cannot_read(cause: io::Error) -> Error {
    match cause.kind() {
        io::ErrorKind::UnexpectedEof => spoilt("it ends too early"),
        _ => Error::io("cannot read the undo file", cause),
    }
}

fn spoilt(how: &str) -> Error {
    damaged(format!("the undo file is damaged: {how}"))
}

/// The sectors of `span`, each with its part of `bytes`. The last of a volume may be short.
pub(super) fn sectors<'a>(
    span: &Range<u64>,
    bytes: &'a [u8],
) -> impl Iterator<Item = (Range<u64>, &'a [u8])> + use<'a> {
    let starts = (span.start..).step_by(SECTOR_SIZE);
    starts.zip(bytes.chunks(SECTOR_SIZE)).map(|(at, bytes)| (at..at + bytes.len() as u64, bytes))
}
