//! A record of the Master File Table (MFT): a header, and a row of attributes. Each file has one
//! *base record*, and *extension records* if its attributes do not fit there.

use zerocopy::little_endian::{U16, U32, U64};
use zerocopy::{FromBytes, Immutable, KnownLayout, Unaligned};

use super::attribute::{Attribute, AttributeType};
use super::bytes::read_at;
use super::fixup::{self, MultiSectorHeader};
use super::reference::{RecordNumber, Reference};
use crate::error::{Error, Result, damaged};

#[derive(Clone, Copy, Debug, FromBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
pub(crate) struct RecordHeader {
    pub multi_sector: MultiSectorHeader,
    /// The place in `$LogFile` of the last change.
    pub lsn: U64,
    pub sequence_number: U16,
    /// It counts DOS aliases too, so it is not the number of hard links.
    pub link_count: U16,
    pub attrs_offset: U16,
    pub flags: U16,
    pub bytes_in_use: U32,
    pub bytes_allocated: U32,
    /// Null in a base record.
    pub base_mft_record: Reference,
    pub next_attr_instance: U16,
}

const _: () = assert!(size_of::<RecordHeader>() == 42);

impl RecordHeader {
    pub const MAGIC: [u8; 4] = *b"FILE";
    pub const IN_USE: u16 = 1;
    pub const IS_DIRECTORY: u16 = 2;
}

/// A record whose fixups have been applied.
pub(crate) struct Record {
    pub number: RecordNumber,
    pub header: RecordHeader,
    /// Those in use.
    bytes: Vec<u8>,
}

impl Record {
    pub fn parse(number: RecordNumber, mut bytes: Vec<u8>) -> Result<Self> {
        fixup::apply(&mut bytes, &RecordHeader::MAGIC).map_err(|flaw| flaw.about(number))?;
        let header: Option<RecordHeader> = read_at(&bytes, 0);
        let header = header.filter(|it| it.bytes_in_use.get() as usize <= bytes.len());
        let header =
            header.ok_or_else(|| damaged("it uses more bytes than it has").about(number))?;
        bytes.truncate(header.bytes_in_use.get() as usize);
        Ok(Self { number, header, bytes })
    }

    /// A record that was found outside the MFT. Since Windows XP its number follows the header.
    pub fn parse_stray(bytes: &[u8]) -> Option<Self> {
        const NUMBER_OFFSET: usize = 44;
        let header =
            read_at::<MultiSectorHeader>(bytes, 0).filter(|it| it.magic == RecordHeader::MAGIC)?;
        let has_number = usize::from(header.usa_ofs.get()) >= NUMBER_OFFSET + size_of::<U32>();
        let number = read_at::<U32>(bytes, NUMBER_OFFSET).filter(|_| has_number)?;
        Self::parse(RecordNumber(number.get().into()), bytes.to_vec()).ok()
    }

    /// Most records use less than half of their bytes, which counts where many are kept.
    pub fn shrink(&mut self) {
        self.bytes.shrink_to_fit();
    }

    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    pub fn is_in_use(&self) -> bool {
        self.header.flags.get() & RecordHeader::IN_USE != 0
    }

    pub fn is_directory(&self) -> bool {
        self.header.flags.get() & RecordHeader::IS_DIRECTORY != 0
    }

    pub fn sequence(&self) -> u16 {
        self.header.sequence_number.get()
    }

    /// The base record, if this is an extension record.
    pub fn base(&self) -> Option<Reference> {
        Some(self.header.base_mft_record).filter(|base| !base.is_null())
    }

    /// Nothing follows an error.
    pub fn attributes(&self) -> impl Iterator<Item = Result<Attribute<'_>>> {
        let mut next = Some(usize::from(self.header.attrs_offset.get()));
        std::iter::from_fn(move || {
            let offset = next.take()?;
            if read_at::<U32>(&self.bytes, offset).is_some_and(|it| it == AttributeType::END.0) {
                return None;
            }
            let attribute = Attribute::parse(&self.bytes, offset);
            next = attribute.as_ref().map(|it| offset + it.header.length.get() as usize);
            let flaw = || self.flaw(format!("the attribute at byte {offset} does not fit"));
            Some(attribute.ok_or_else(flaw))
        })
    }

    pub fn flaw(&self, what: impl Into<String>) -> Error {
        damaged(what).about(self.number)
    }
}
