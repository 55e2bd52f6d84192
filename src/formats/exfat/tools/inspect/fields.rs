//! The 32 bytes of an entry, decoded field by field as they are stored.

use serde_json::{Value, json};
use zerocopy::transmute;

use crate::cluster::inspection::{TimeField, attribute_names};
use crate::device::counted;
use crate::formats::exfat::layout::entry::{
    ALLOCATION_POSSIBLE, BitmapEntry, EntryType, FileEntry, LabelEntry, NO_FAT_CHAIN, NameEntry,
    PrimaryEntry, RawEntry, SecondaryEntry, StreamEntry, UpcaseEntry,
};
use crate::formats::exfat::layout::time::Time;
use crate::jobs::inspection::{Decoded, Field};

/// What an entry should hold, by the other entries of its set.
#[derive(Clone, Copy)]
pub(super) struct Expected {
    pub checksum: u16,
    pub name_hash: u16,
    pub name_length: usize,
}

/// One entry. A deleted one is decoded as the type that it had.
pub(super) struct EntryFields {
    pub bytes: RawEntry,
    /// Its index in its set, whose File entry is 0.
    pub index: usize,
    /// This is `None` unless the entry is part of a whole set of a file or directory.
    pub expected: Option<Expected>,
}

/// All that is shown of an entry, so that each type is described in one place.
struct Description {
    title: &'static str,
    /// The line that stands under the title in a list.
    detail: String,
    /// The fields after `EntryType`.
    fields: Vec<Field>,
    values: Value,
}

impl Decoded for EntryFields {
    fn title(&self) -> String {
        format!("{} entry", self.describe().title)
    }

    fn fields(&self) -> Vec<Field> {
        let it = EntryType::of(&self.bytes);
        let meaning = format!(
            "{}, {} {}",
            if it.is_in_use() { "in use" } else { "not in use" },
            if it.is_benign() { "benign" } else { "critical" },
            if it.is_secondary() { "secondary" } else { "primary" },
        );
        [(1, "EntryType", meaning)].into_iter().chain(self.describe().fields).collect()
    }

    fn summary(&self) -> [String; 2] {
        let Description { title, detail, .. } = self.describe();
        [title.to_owned(), detail]
    }

    fn values(&self) -> Value {
        self.describe().values
    }
}

impl EntryFields {
    fn describe(&self) -> Description {
        let bytes = self.bytes;
        match EntryType::of(&bytes).restored() {
            EntryType::FILE => self.file(transmute!(bytes)),
            EntryType::STREAM => self.stream(transmute!(bytes)),
            EntryType::NAME => self.name(transmute!(bytes)),
            EntryType::BITMAP => bitmap(transmute!(bytes)),
            EntryType::UPCASE => upcase(transmute!(bytes)),
            EntryType::LABEL => label(transmute!(bytes)),
            it if it.is_secondary() => other_secondary(it, transmute!(bytes)),
            it => other_primary(it, transmute!(bytes)),
        }
    }

    fn file(&self, entry: FileEntry) -> Description {
        let attributes = attribute_names(entry.attributes.get() as u8);
        let listed = if attributes.is_empty() { "none".to_owned() } else { attributes.join(", ") };
        let (checksum, expected) = (entry.set_checksum.get(), self.expected.map(|it| it.checksum));
        let [created, modified] =
            [entry.created(), entry.modified()].map(|it| TimeField::with_hundredths(it.stamp));
        let accessed = TimeField::date_and_time(entry.accessed().stamp);
        let offset = |time| utc_offset(time).unwrap_or_else(|| "not recorded".to_owned());
        let with_offset = |field: &TimeField, time| {
            let mut value = json!(field);
            value["utc_offset"] = json!(utc_offset(time));
            value
        };
        Description {
            title: "File",
            detail: format!("{listed}; {}", modified.text()),
            fields: vec![
                (1, "SecondaryCount", format!("{} more in the set", entry.secondary_count)),
                (2, "SetChecksum", verdict(checksum, expected, "the set's")),
                (2, "FileAttributes", listed),
                reserved(2, "Reserved1"),
                (4, "CreateTimestamp", created.text()),
                (4, "LastModifiedTimestamp", modified.text()),
                (4, "LastAccessedTimestamp", accessed.text()),
                (1, "Create10msIncrement", format!("{} later", created.increment())),
                (1, "LastModified10msIncrement", format!("{} later", modified.increment())),
                (1, "CreateUtcOffset", offset(entry.created())),
                (1, "LastModifiedUtcOffset", offset(entry.modified())),
                (1, "LastAccessedUtcOffset", offset(entry.accessed())),
                reserved(7, "Reserved2"),
            ],
            values: json!({
                "kind": "file",
                "secondary_count": entry.secondary_count,
                "checksum": checksum,
                "checksum_matches": expected == Some(checksum),
                "attributes": attributes,
                "created": with_offset(&created, entry.created()),
                "accessed": with_offset(&accessed, entry.accessed()),
                "modified": with_offset(&modified, entry.modified()),
            }),
        }
    }

    fn stream(&self, entry: StreamEntry) -> Description {
        let (hash, expected) = (entry.name_hash.get(), self.expected.map(|it| it.name_hash));
        let fields = vec![
            (1, "GeneralSecondaryFlags", flags(entry.flags)),
            reserved(1, "Reserved1"),
            (1, "NameLength", counted(entry.name_length.into(), "UTF-16 unit")),
            (2, "NameHash", verdict(hash, expected, "the name's")),
            reserved(2, "Reserved2"),
            (8, "ValidDataLength", counted(entry.valid_data_length.get(), "byte")),
            reserved(4, "Reserved3"),
        ];
        let values = json!({
            "kind": "stream",
            "no_fat_chain": entry.allocation().no_fat_chain,
            "name_length": entry.name_length,
            "name_hash": hash,
            "name_hash_matches": expected == Some(hash),
            "valid_size": entry.valid_data_length.get(),
        });
        let (first, length) = (entry.first_cluster.get(), entry.data_length.get());
        with_clusters("Stream Extension", fields, values, first, length)
    }

    fn name(&self, entry: NameEntry) -> Description {
        // The File and Stream Extension entries come before the first part of the name.
        let part = self.expected.map(|_| self.index - 1);
        let before = self.index.saturating_sub(2) * NameEntry::UNITS;
        let units = entry.units.map(u16::from);
        let length = match self.expected {
            Some(set) => set.name_length.saturating_sub(before).min(units.len()),
            None => units.iter().take_while(|&&unit| unit != 0).count(),
        };
        let text = String::from_utf16_lossy(&units[..length]);
        Description {
            title: "File Name",
            detail: format!("\"{text}\""),
            fields: vec![
                (1, "GeneralSecondaryFlags", flags(entry.flags)),
                (30, "FileName", format!("\"{text}\"")),
            ],
            values: json!({ "kind": "name", "part": part, "text": text }),
        }
    }
}

fn bitmap(entry: BitmapEntry) -> Description {
    let which = if entry.fat() == 0 { "for the first FAT" } else { "for the second FAT" };
    let fields = vec![(1, "BitmapFlags", which.to_owned()), reserved(18, "Reserved")];
    let (first, length) = (entry.first_cluster.get(), entry.data_length.get());
    with_clusters("Allocation Bitmap", fields, json!({ "kind": "bitmap" }), first, length)
}

fn upcase(entry: UpcaseEntry) -> Description {
    let checksum = entry.table_checksum.get();
    let fields = vec![
        reserved(3, "Reserved1"),
        (4, "TableChecksum", format!("{checksum:#010X}")),
        reserved(12, "Reserved2"),
    ];
    let values = json!({ "kind": "upcase", "checksum": checksum });
    let (first, length) = (entry.first_cluster.get(), entry.data_length.get());
    with_clusters("Up-case Table", fields, values, first, length)
}

fn label(entry: LabelEntry) -> Description {
    let text = entry.text();
    Description {
        title: "Volume Label",
        detail: format!("\"{text}\""),
        fields: vec![
            (1, "CharacterCount", counted(entry.character_count.into(), "UTF-16 unit")),
            (22, "VolumeLabel", format!("\"{text}\"")),
            (8, "Reserved", "some systems continue the label here".to_owned()),
        ],
        values: json!({ "kind": "label", "text": text }),
    }
}

fn other_secondary(entry_type: EntryType, entry: SecondaryEntry) -> Description {
    let (first, length) = (entry.first_cluster.get(), entry.data_length.get());
    let flags = (1, "GeneralSecondaryFlags", flags(entry.flags));
    let vendor = (16, "VendorGuid", "names the vendor and the purpose".to_owned());
    let own = |length, name| (length, name, "known only to its writer".to_owned());
    match entry_type {
        EntryType::VENDOR_EXTENSION => Description {
            title: "Vendor Extension",
            detail: String::new(),
            fields: vec![flags, vendor, own(14, "VendorDefined")],
            values: json!({ "kind": "vendor_extension" }),
        },
        EntryType::VENDOR_ALLOCATION => {
            let fields = vec![flags, vendor, own(2, "VendorDefined")];
            let values = json!({ "kind": "vendor_allocation" });
            with_clusters("Vendor Allocation", fields, values, first, length)
        }
        _ => {
            let fields = vec![flags, own(18, "CustomDefined")];
            with_clusters("unknown secondary", fields, json!({ "kind": "unknown" }), first, length)
        }
    }
}

fn other_primary(entry_type: EntryType, entry: PrimaryEntry) -> Description {
    let mut fields = vec![
        (1, "SecondaryCount", format!("{} more in the set", entry.secondary_count)),
        (2, "SetChecksum", format!("{:#06X}", entry.set_checksum.get())),
        (2, "GeneralPrimaryFlags", flags(entry.flags.get() as u8)),
    ];
    if entry_type == EntryType::GUID {
        fields.extend([(16, "VolumeGuid", "names the volume".into()), reserved(10, "Reserved")]);
        let values = json!({ "kind": "guid" });
        return Description { title: "Volume GUID", detail: String::new(), fields, values };
    }
    fields.push((14, "CustomDefined", "known only to its writer".to_owned()));
    let (first, length) = (entry.first_cluster.get(), entry.data_length.get());
    with_clusters("unknown primary", fields, json!({ "kind": "unknown" }), first, length)
}

/// Describes an entry that ends with `FirstCluster` and `DataLength`, as most do.
fn with_clusters(
    title: &'static str,
    mut fields: Vec<Field>,
    mut values: Value,
    first: u32,
    length: u64,
) -> Description {
    let cluster = if first == 0 { "none".to_owned() } else { first.to_string() };
    fields.extend([(4, "FirstCluster", cluster), (8, "DataLength", counted(length, "byte"))]);
    values["first_cluster"] = first.into();
    values["size"] = length.into();
    Description { title, detail: format!("{length} B, cluster {first}"), fields, values }
}

fn reserved(length: usize, name: &'static str) -> Field {
    (length, name, "reserved".to_owned())
}

fn flags(bits: u8) -> String {
    match (bits & ALLOCATION_POSSIBLE != 0, bits & NO_FAT_CHAIN != 0) {
        (true, true) => "AllocationPossible, NoFatChain",
        (true, false) => "AllocationPossible",
        (false, true) => "NoFatChain",
        (false, false) => "none",
    }
    .to_owned()
}

/// A stored sum, and whether it is `whose` it should be.
fn verdict(stored: u16, expected: Option<u16>, whose: &str) -> String {
    match expected {
        Some(sum) if sum == stored => format!("{stored:#06X}, as {whose}"),
        Some(sum) => format!("{stored:#06X}, NOT {whose} {sum:#06X}"),
        None => format!("{stored:#06X}"),
    }
}

/// A time's offset from UTC, such as `+05:30`.
fn utc_offset(time: Time) -> Option<String> {
    let minutes = time.offset()?.seconds() / 60;
    let sign = if minutes < 0 { '-' } else { '+' };
    Some(format!("{sign}{:02}:{:02}", minutes.abs() / 60, minutes.abs() % 60))
}
