//! A record's header, and each of its attributes.

use serde_json::{Value, json};

use super::values::{self, flags, reference};
use crate::device::counted;
use crate::formats::ntfs::layout::attribute::{
    Attribute, AttributeHeader, Form, NonResidentHeader,
};
use crate::formats::ntfs::layout::record::{Record, RecordHeader};
use crate::formats::ntfs::layout::runs::{Run, RunList, pair_lengths};
use crate::formats::ntfs::mft::Mft;
use crate::formats::ntfs::stream::Stream;
use crate::jobs::inspection::{Explained, Field, RecordReport, RunReport, VolumeLayout};

const RECORD_FLAGS: [(u32, &str); 2] =
    [(RecordHeader::IN_USE as u32, "in use"), (RecordHeader::IS_DIRECTORY as u32, "directory")];
const ATTRIBUTE_FLAGS: [(u32, &str); 3] = [
    (AttributeHeader::COMPRESSION_MASK as u32, "compressed"),
    (AttributeHeader::ENCRYPTED as u32, "encrypted"),
    (AttributeHeader::SPARSE as u32, "sparse"),
];

pub(super) struct Reporter<'a> {
    pub mft: &'a Mft,
    pub layout: &'a VolumeLayout,
    /// The stream whose runs have a table of their own, after all records.
    pub main: Option<&'a Stream>,
}

impl Reporter<'_> {
    pub fn record(&self, record: &Record) -> RecordReport {
        let length = usize::from(record.header.attrs_offset.get()).max(size_of::<RecordHeader>());
        let bytes = record.bytes().get(..length).unwrap_or(record.bytes());
        let offset = self.mft.offset_of(record.number, 0).unwrap_or(0);
        let place = ("MFT record", record.number.0);
        let mut report = self.layout.record(place, offset, bytes, Box::new(header(record)));
        report.is_deleted = !record.is_in_use();
        report.parts =
            record.attributes().flatten().map(|it| self.attribute(record, &it)).collect();
        report
    }

    fn attribute(&self, record: &Record, attribute: &Attribute) -> RecordReport {
        let (header, kind, text) =
            (attribute.header, attribute.kind(), String::from_utf16_lossy(&attribute.name));
        let bytes = &record.bytes()[attribute.offset..][..header.length.get() as usize];
        let is_resident = matches!(attribute.form, Form::Resident(_));
        let form = if is_resident { "resident" } else { "non-resident" };
        let mut fields = vec![
            (4, "type", kind.to_string()),
            (4, "length", header.length.to_string()),
            (1, "non_resident", form.to_owned()),
            (1, "name_length", header.name_length.to_string()),
            (2, "name_offset", header.name_offset.to_string()),
            (2, "flags", flags(header.flags.get().into(), &ATTRIBUTE_FLAGS)),
            (2, "instance", header.instance.to_string()),
        ];
        let mut values = json!({
            "kind": "attribute",
            "type": kind.to_string(),
            "name": text,
            "is_resident": is_resident,
            "flags": header.flags.get(),
        });
        let mut runs = RunList::starting_at(attribute.lowest_vcn());
        let body = match attribute.form {
            Form::Resident(value) => {
                let (body, meaning) = values::explain(kind, value);
                fields.push((4, "value_length", value.len().to_string()));
                fields.push((2, "value_offset", attribute.body_offset.to_string()));
                (values["size"], values["value"]) = (json!(value.len()), meaning);
                body
            }
            Form::NonResident { header, mapping_pairs } => {
                fields.extend(extent(&header, &mut values));
                // A flaw is among the problems of the whole file.
                runs.extend(mapping_pairs, &self.mft.disk.geometry).ok();
                let pair =
                    |run: &Run| json!({ "vcn": run.vcn, "clusters": run.length, "lcn": run.lcn });
                values["mapping_pairs"] = runs.runs().iter().map(pair).collect();
                let mut texts = runs.runs().iter().map(run_text);
                let field = |(length, is_run)| {
                    let text = if is_run { texts.next()? } else { "an empty hole".to_owned() };
                    Some((length, "mapping pair", text))
                };
                pair_lengths(mapping_pairs).map_while(field).collect()
            }
        };
        if !text.is_empty() {
            skip_to(&mut fields, header.name_offset.get().into());
            fields.push((2 * attribute.name.len(), "name", text.clone()));
        }
        skip_to(&mut fields, attribute.body_offset);
        fields.extend(body);
        let title = format!("{kind}{}{text}, {form}", if text.is_empty() { "" } else { " " });
        let decoded = Box::new(Explained { title, fields, detail: String::new(), values });
        let offset = self.mft.offset_of(record.number, attribute.offset).unwrap_or(0);
        let mut report =
            self.layout.record(("Attribute", header.instance.get().into()), offset, bytes, decoded);
        if !self.main.is_some_and(|main| main.is(kind, &attribute.name)) {
            report.runs = runs.runs().iter().map(|run| run_report(self.layout, run)).collect();
        }
        report
    }
}

fn header(record: &Record) -> Explained {
    let header = record.header;
    let title = if record.base().is_some() { "extension record" } else { "base record" };
    let mut fields = vec![
        (4, "magic", header.multi_sector.magic.escape_ascii().to_string()),
        (2, "usa_ofs", header.multi_sector.usa_ofs.to_string()),
        (2, "usa_count", header.multi_sector.usa_count.to_string()),
        (8, "lsn", header.lsn.to_string()),
        (2, "sequence_number", header.sequence_number.to_string()),
        (2, "link_count", header.link_count.to_string()),
        (2, "attrs_offset", header.attrs_offset.to_string()),
        (2, "flags", flags(header.flags.get().into(), &RECORD_FLAGS)),
        (4, "bytes_in_use", header.bytes_in_use.to_string()),
        (4, "bytes_allocated", header.bytes_allocated.to_string()),
        (8, "base_mft_record", record.base().map_or("none".to_owned(), reference)),
        (2, "next_attr_instance", header.next_attr_instance.to_string()),
    ];
    skip_to(&mut fields, header.multi_sector.usa_ofs.get().into());
    let length = 2 * usize::from(header.multi_sector.usa_count.get());
    fields.push((
        length,
        "update sequence",
        "its number, and the last word of each 512 bytes".to_owned(),
    ));
    let values = json!({
        "kind": "mft_record",
        "sequence_number": record.sequence(),
        "link_count": header.link_count.get(),
        "is_directory": record.is_directory(),
        "base_record": record.base().map(|base| base.number().0),
    });
    Explained { title: title.to_owned(), fields, detail: String::new(), values }
}

fn extent(header: &NonResidentHeader, values: &mut Value) -> [Field; 8] {
    let is_first = header.lowest_vcn == 0;
    values["lowest_vcn"] = json!(header.lowest_vcn.get());
    values["size"] = json!(is_first.then_some(header.data_size.get()));
    values["initialized_size"] = json!(is_first.then_some(header.initialized_size.get()));
    let size =
        |size: u64| if is_first { size.to_string() } else { "only in the first extent".to_owned() };
    let unit = match header.compression_unit {
        0 => "none".to_owned(),
        shift => format!("2^{shift} clusters"),
    };
    [
        (8, "lowest_vcn", header.lowest_vcn.to_string()),
        (8, "highest_vcn", header.highest_vcn.get().cast_signed().to_string()),
        (2, "mapping_pairs_offset", header.mapping_pairs_offset.to_string()),
        (1, "compression_unit", unit),
        (5, "", String::new()),
        (8, "allocated_size", size(header.allocated_size.get())),
        (8, "data_size", size(header.data_size.get())),
        (8, "initialized_size", size(header.initialized_size.get())),
    ]
}

fn run_text(run: &Run) -> String {
    let clusters = counted(run.length, "cluster");
    match run.lcn {
        Some(lcn) => format!("VCN {}: {clusters} at LCN {lcn}", run.vcn),
        None => format!("VCN {}: a hole of {clusters}", run.vcn),
    }
}

pub(super) fn run_report(layout: &VolumeLayout, run: &Run) -> RunReport {
    let file_offset = run.vcn * layout.cluster_size;
    match run.clusters() {
        Some(clusters) => layout.run(clusters, file_offset),
        None => RunReport::hole(file_offset, run.length * layout.cluster_size),
    }
}

/// Adds a gap, so that the next field starts at `offset`.
pub(super) fn skip_to(fields: &mut Vec<Field>, offset: usize) {
    let end: usize = fields.iter().map(|(length, ..)| length).sum();
    fields.push((offset.saturating_sub(end), "", String::new()));
}
