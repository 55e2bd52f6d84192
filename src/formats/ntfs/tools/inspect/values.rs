//! What the small attributes hold, field by field.

use serde_json::{Value, json};

use crate::device::counted;
use crate::formats::ntfs::layout::attribute::AttributeType;
use crate::formats::ntfs::layout::bytes::{read_at, units};
use crate::formats::ntfs::layout::reference::Reference;
use crate::formats::ntfs::layout::reparse::Reparse;
use crate::formats::ntfs::layout::time::Time;
use crate::formats::ntfs::layout::values::{
    FileName, FileNameHeader, Namespace, StandardInformation, Times,
};
use crate::jobs::inspection::Field;

const FILE_ATTRIBUTES: [(u32, &str); 13] = [
    (0x1, "read-only"),
    (0x2, "hidden"),
    (0x4, "system"),
    (0x20, "archive"),
    (0x100, "temporary"),
    (0x200, "sparse"),
    (0x400, "reparse point"),
    (0x800, "compressed"),
    (0x1000, "offline"),
    (0x2000, "not indexed"),
    (0x4000, "encrypted"),
    (0x40_0000, "recall on data access"),
    (0x1000_0000, "directory"),
];

/// The fields of a resident value, and the same for programs.
pub(super) fn explain(kind: AttributeType, value: &[u8]) -> (Vec<Field>, Value) {
    let whole = |meaning: String| (vec![(value.len(), "value", meaning.clone())], json!(meaning));
    let known = match kind {
        AttributeType::STANDARD_INFORMATION => read_at(value, 0).map(standard_information),
        AttributeType::FILE_NAME => file_name(value),
        AttributeType::VOLUME_NAME => Some(whole(String::from_utf16_lossy(&units(value)))),
        AttributeType::REPARSE_POINT => Reparse::parse(value).map(|it| whole(reparse(it))),
        _ => None,
    };
    known.unwrap_or_else(|| {
        (vec![(value.len(), "value", counted(value.len() as u64, "byte"))], Value::Null)
    })
}

fn standard_information(value: StandardInformation) -> (Vec<Field>, Value) {
    let (mut fields, mut values) = times(value.times);
    let attributes = value.file_attributes.get();
    fields.push((4, "file_attributes", flags(attributes, &FILE_ATTRIBUTES)));
    values["file_attributes"] = json!(attributes);
    (fields, values)
}

/// A `$FILE_NAME`, as an attribute or as the key of an index entry.
pub(super) fn file_name(value: &[u8]) -> Option<(Vec<Field>, Value)> {
    let (parsed, header) = (FileName::parse(value)?, read_at::<FileNameHeader>(value, 0)?);
    let namespace = match parsed.namespace {
        Namespace::Posix => "POSIX",
        Namespace::Win32 => "Win32",
        Namespace::Dos => "DOS",
        Namespace::Win32AndDos => "Win32 and DOS",
    };
    let text = String::from_utf16_lossy(&parsed.name);
    let mut fields = vec![(8, "parent_directory", reference(parsed.parent))];
    fields.extend(times(header.times).0);
    fields.extend([
        (8, "allocated_size", header.allocated_size.to_string()),
        (8, "data_size", format!("{}; this and the times may be stale", header.data_size)),
        (4, "file_attributes", flags(header.file_attributes.get(), &FILE_ATTRIBUTES)),
        (4, "reparse_point_tag", format!("{:#x}", header.reparse_point_tag.get())),
        (1, "file_name_length", parsed.name.len().to_string()),
        (1, "file_name_type", namespace.to_owned()),
        (2 * parsed.name.len(), "file_name", text.clone()),
    ]);
    Some((
        fields,
        json!({ "name": text, "namespace": namespace, "parent": parsed.parent.number().0 }),
    ))
}

fn times(times: Times) -> (Vec<Field>, Value) {
    let named = [
        ("creation_time", times.creation_time),
        ("last_data_change_time", times.last_data_change_time),
        ("last_mft_change_time", times.last_mft_change_time),
        ("last_access_time", times.last_access_time),
    ];
    let named = named.map(|(name, time)| (name, time_text(time)));
    let values = named.iter().map(|(name, text)| (*name, json!(text))).collect();
    (named.map(|(name, text)| (8, name, text)).into(), values)
}

fn time_text(time: Time) -> String {
    let time = jiff::Timestamp::try_from(time.to_system_time());
    time.map_or("out of range".to_owned(), |time| format!("{time:.7}"))
}

fn reparse(reparse: Reparse) -> String {
    match reparse {
        Reparse::UnixLinkInContent => {
            "a symbolic link of WSL, whose target is its content".to_owned()
        }
        Reparse::WindowsLink { target, .. } => {
            format!("a link to {}", String::from_utf16_lossy(&target))
        }
        Reparse::UnixLink(target) => format!("a WSL link to {}", String::from_utf8_lossy(&target)),
        Reparse::Socket => "a socket".to_owned(),
        Reparse::Fifo => "a FIFO".to_owned(),
        Reparse::CharDevice => "a character device".to_owned(),
        Reparse::BlockDevice => "a block device".to_owned(),
        Reparse::Cloud => "kept in step with a cloud".to_owned(),
        Reparse::Wof(how) => how.to_owned(),
        Reparse::Deduplicated => "deduplicated".to_owned(),
        Reparse::Unknown(tag) => format!("the unknown tag {tag:#010X}"),
    }
}

pub(super) fn reference(reference: Reference) -> String {
    format!("record {}, sequence number {}", reference.number().0, reference.sequence())
}

/// The names of the bits that are set, and then the unknown ones as a number.
pub(super) fn flags(bits: u32, names: &[(u32, &str)]) -> String {
    let set = names.iter().filter(|(mask, _)| bits & mask != 0).map(|(_, name)| name.to_string());
    let unknown = names.iter().fold(bits, |rest, (mask, _)| rest & !mask);
    let words = Vec::from_iter(set.chain((unknown != 0).then(|| format!("{unknown:#x}"))));
    if words.is_empty() { "none".to_owned() } else { words.join(", ") }
}
