//! The 32 bytes of a slot, decoded field by field as they are stored.

use serde::Serialize;
use serde_json::{Value, json};
use zerocopy::{IntoBytes, transmute};

use crate::cluster::SLOT_SIZE;
use crate::cluster::inspection::{TimeField, attribute_names};
use crate::device::counted;
use crate::formats::fat::engine::label;
use crate::formats::fat::engine::names::NameRules;
use crate::formats::fat::layout::entry::{DELETED_MARK, ShortEntry};
use crate::formats::fat::layout::long_name::LongSlot;
use crate::formats::fat::layout::records::{Kind, Record};
use crate::formats::fat::layout::table::FatType;
use crate::jobs::inspection::{Decoded, Field};

#[derive(Serialize)]
#[serde(tag = "kind", rename = "short")]
pub(super) struct ShortFields {
    /// The short name, with `?` for the first letter if the entry is deleted.
    alias: String,
    checksum: u8,
    attributes: Vec<&'static str>,
    lower_case_base: bool,
    lower_case_extension: bool,
    created: TimeField,
    accessed: TimeField,
    modified: TimeField,
    first_cluster: u32,
    size: u64,
    #[serde(skip)]
    is_deleted: bool,
    #[serde(skip)]
    fat_type: FatType,
}

impl ShortFields {
    pub fn new(bytes: &[u8; SLOT_SIZE], kind: Kind, names: &NameRules, fat_type: FatType) -> Self {
        let entry: ShortEntry = transmute!(*bytes);
        let mut name = entry.name;
        if kind == Kind::Deleted {
            name.0[0] = b'?';
        }
        Self {
            alias: match kind {
                Kind::Dot | Kind::DotDot | Kind::Label => label::decode(name, names),
                _ => names.alias_text(name),
            },
            checksum: entry.name.checksum(),
            attributes: attribute_names(entry.attributes().0),
            lower_case_base: entry.flags & ShortEntry::LOWER_BASE != 0,
            lower_case_extension: entry.flags & ShortEntry::LOWER_EXTENSION != 0,
            created: TimeField::with_hundredths(entry.created()),
            accessed: TimeField::date(entry.accessed()),
            modified: TimeField::date_and_time(entry.modified()),
            first_cluster: entry.first_cluster(fat_type).map_or(0, |it| it.0),
            size: entry.size.get().into(),
            is_deleted: bytes[0] == DELETED_MARK,
            fat_type,
        }
    }
}

impl Decoded for ShortFields {
    fn title(&self) -> String {
        "short entry".to_owned()
    }

    fn fields(&self) -> Vec<Field> {
        let name = match self.is_deleted {
            true => self.alias.clone(),
            false => format!("{}, checksum {:#04X}", self.alias, self.checksum),
        };
        let attributes = if self.attributes.is_empty() { &["none"] } else { &self.attributes[..] };
        let case = match (self.lower_case_base, self.lower_case_extension) {
            (false, false) => "none",
            (true, false) => "lower-case base",
            (false, true) => "lower-case extension",
            (true, true) => "all lower case",
        };
        let high = match self.fat_type {
            FatType::Fat32 => format!("{} * 65536", self.first_cluster >> 16),
            _ => "only FAT32 uses it".to_owned(),
        };
        vec![
            (11, "short name", name),
            (1, "attributes", attributes.join(", ")),
            (1, "case flags", case.to_owned()),
            (1, "created", format!("{} after the next field", self.created.increment())),
            (4, "created", self.created.text()),
            (2, "accessed", self.accessed.text()),
            (2, "cluster high", high),
            (4, "modified", self.modified.text()),
            (2, "cluster low", format!("first cluster {}", self.first_cluster)),
            (4, "size", counted(self.size, "byte")),
        ]
    }

    fn summary(&self) -> [String; 2] {
        let detail = match self.attributes.iter().find(|it| matches!(**it, "label" | "directory")) {
            Some(&"label") => "volume label".to_owned(),
            Some(_) => format!("directory, cluster {}", self.first_cluster),
            None => format!("{} B, cluster {}", self.size, self.first_cluster),
        };
        [self.alias.clone(), detail]
    }

    fn values(&self) -> Value {
        json!(self)
    }
}

#[derive(Serialize)]
#[serde(tag = "kind", rename = "long_name")]
pub(super) struct LongFields {
    /// This is `None` in a deleted slot, because the deleted mark overwrites it.
    part: Option<u8>,
    is_last: bool,
    text: String,
    checksum: u8,
    /// Whether a short entry follows that has this checksum.
    checksum_matches: bool,
    #[serde(skip)]
    slot: LongSlot,
}

impl LongFields {
    pub fn new(slot: LongSlot, record: &Record<'_>) -> Self {
        let sequence = Some(slot.sequence).filter(|&it| it != DELETED_MARK);
        let units: Vec<_> = slot.units().take_while(|&unit| unit != 0).collect();
        Self {
            part: sequence.map(|sequence| sequence & !LongSlot::LAST),
            is_last: sequence.is_some_and(|sequence| sequence & LongSlot::LAST != 0),
            text: String::from_utf16_lossy(&units),
            checksum: slot.checksum,
            checksum_matches: record.kind != Kind::Orphans
                && slot.checksum == record.entry.name.checksum(),
            slot,
        }
    }
}

impl Decoded for LongFields {
    fn title(&self) -> String {
        let part = self.part.map(|part| format!(", part {part}")).unwrap_or_default();
        format!("long name{part}, \"{}\"", self.text)
    }

    fn fields(&self) -> Vec<Field> {
        let sequence = match self.part {
            None => "lost under the deleted mark".to_owned(),
            Some(part) if self.is_last => format!("{part}, and 0x40 for the last"),
            Some(part) => part.to_string(),
        };
        let verdict = match self.checksum_matches {
            true => ", as the short name's",
            false if self.part.is_none() => "",
            false => ", NOT the short name's",
        };
        let bytes = self.slot.as_bytes();
        vec![
            (1, "sequence", sequence),
            (10, "units 1-5", units(&bytes[1..11])),
            (1, "attributes", "0x0F marks a long name".to_owned()),
            (1, "type", "should be 0".to_owned()),
            (1, "checksum", format!("{:#04X}{verdict}", self.checksum)),
            (12, "units 6-11", units(&bytes[14..26])),
            (2, "cluster", "should be 0".to_owned()),
            (4, "units 12-13", units(&bytes[28..])),
        ]
    }

    fn summary(&self) -> [String; 2] {
        ["long name".to_owned(), format!("\"{}\"", self.text)]
    }

    fn values(&self) -> Value {
        json!(self)
    }
}

/// Describes some UTF-16 units of a long name, and what follows its end.
fn units(bytes: &[u8]) -> String {
    let units: Vec<_> = bytes.as_chunks().0.iter().map(|&it| u16::from_le_bytes(it)).collect();
    let length = units.iter().position(|unit| matches!(unit, 0 | 0xFFFF)).unwrap_or(units.len());
    let (text, rest) = units.split_at(length);
    let parts = [
        (!text.is_empty()).then(|| format!("\"{}\"", String::from_utf16_lossy(text))),
        rest.contains(&0).then(|| "end".to_owned()),
        rest.iter().any(|&unit| unit != 0).then(|| "padding".to_owned()),
    ];
    parts.into_iter().flatten().collect::<Vec<_>>().join(", ")
}
