//! A sector, field by field. It is decoded whatever it holds, so that damage can be seen.

use serde::Serialize;

use super::file::{VolumeLayout, as_hex};
use crate::device::SECTOR_SIZE;
use crate::error::Result;
use crate::partition::Region;

/// The sectors that describe a volume, and what is wrong with them.
#[derive(Default, Serialize)]
pub(crate) struct BootSectors {
    pub sectors: Vec<SectorReport>,
    /// Sentences that say what follows from the fields.
    pub notes: Vec<String>,
    pub problems: Vec<String>,
}

/// The first 512 bytes of a sector. Its fields are added in order from the first byte.
#[derive(Serialize)]
pub(crate) struct SectorReport {
    /// `mbr`, `ebr`, `boot_sector`, `backup_boot_sector` or `fsinfo`.
    pub kind: &'static str,
    #[serde(skip)]
    pub title: String,
    pub offset: u64,
    pub sector: u64,
    #[serde(skip)]
    pub bytes: Vec<u8>,
    pub fields: Vec<SectorField>,
}

#[derive(Serialize)]
pub(crate) struct SectorField {
    pub name: String,
    /// This one counts from the start of the sector.
    pub offset: usize,
    #[serde(rename = "hex", serialize_with = "as_hex")]
    pub bytes: Vec<u8>,
    /// Only a field that is a number has this.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub value: Option<u64>,
    pub meaning: String,
}

impl SectorReport {
    /// Reads the sector at byte `at` of `region`, unless that ends before it does.
    pub fn read(
        region: Region,
        (at, sector_size): (u64, u64),
        kind: &'static str,
        title: &str,
    ) -> Result<Option<Self>> {
        let (bytes, offset) = (region.read(at, SECTOR_SIZE as u64)?, region.start + at);
        let sector = offset / VolumeLayout::sector_unit(region.start, sector_size);
        let (title, fields) = (title.to_owned(), Vec::new());
        Ok((bytes.len() == SECTOR_SIZE).then_some(Self {
            kind,
            title,
            offset,
            sector,
            bytes,
            fields,
        }))
    }

    /// Adds a field that is no number.
    pub fn field(&mut self, length: usize, name: &str, meaning: impl FnOnce(&[u8]) -> String) {
        let offset = self.decoded_length();
        let bytes = self.bytes[offset..][..length].to_vec();
        let (name, meaning) = (name.to_owned(), meaning(&bytes));
        self.fields.push(SectorField { name, offset, bytes, value: None, meaning });
    }

    /// Adds a little-endian number.
    pub fn number(&mut self, length: usize, name: &str, meaning: impl FnOnce(u64) -> String) {
        let mut value = 0;
        self.field(length, name, |bytes| {
            value = bytes.iter().rfold(0, |high, &byte| high << 8 | u64::from(byte));
            meaning(value)
        });
        self.fields.last_mut().into_iter().for_each(|field| field.value = Some(value));
    }

    /// Adds bytes that have no meaning.
    pub fn reserved(&mut self, length: usize, name: &str) {
        self.field(length, name, |_| "reserved".to_owned());
    }

    /// Adds an x86 jump, with which a boot sector starts.
    pub fn jump(&mut self, name: &str) {
        self.field(3, name, |bytes| {
            let target = match *bytes {
                [0xEB, distance, _] => 2 + i32::from(distance.cast_signed()),
                [0xE9, low, high] => 3 + i32::from(i16::from_le_bytes([low, high])),
                _ => return "NOT a jump, which starts with EB or E9".to_owned(),
            };
            format!("jump to the boot code at byte {target}")
        });
    }

    /// Adds all that is left before byte `end`, as boot code.
    pub fn code_until(&mut self, end: usize, name: &str) {
        self.field(end - self.decoded_length(), name, |code| {
            let is_blank = code.iter().all(|&byte| byte == 0);
            if is_blank { "all zeros" } else { "machine code and its messages" }.to_owned()
        });
    }

    /// Adds the last two bytes of an MBR or a boot sector.
    pub fn signature(&mut self, name: &str) {
        self.number(2, name, |it| demand(it == 0xAA55, "marks the sector as valid", "55 AA"));
    }

    fn decoded_length(&self) -> usize {
        self.fields.last().map_or(0, |last| last.offset + last.bytes.len())
    }
}

/// The `meaning` of a field that is valid, or else what it should have been.
pub(crate) fn demand(is_valid: bool, meaning: impl Into<String>, expected: &str) -> String {
    if is_valid { meaning.into() } else { format!("WRONG: should be {expected}") }
}
