//! The nodes and entries of a directory: first those of the index root, and then each block's.

use std::ops::Range;
use std::sync::Arc;

use serde_json::json;

use super::records::skip_to;
use super::values::{file_name, flags, reference};
use crate::device::counted;
use crate::formats::ntfs::layout::index::{IndexEntry, IndexNode};
use crate::formats::ntfs::layout::reference::RecordNumber;
use crate::formats::ntfs::volume::Volume;
use crate::jobs::inspection::{Contents, Explained, RecordReport, VolumeLayout};

/// Where the key of an entry starts.
const KEY_OFFSET: usize = 16;

pub(super) struct IndexContents {
    pub volume: Arc<Volume>,
    pub layout: VolumeLayout,
    pub directory: RecordNumber,
    /// The value of `$INDEX_ROOT`, and the record and the byte in that where it lies.
    pub root: (Vec<u8>, RecordNumber, usize),
}

impl Contents for IndexContents {
    fn records(&self) -> Box<dyn Iterator<Item = RecordReport> + '_> {
        let Ok(directory) = self.volume.directory(self.directory) else {
            return Box::new(std::iter::empty());
        };
        let (value, record, start) = &self.root;
        let in_record = |at| self.volume.mft.offset_of(*record, start + at);
        let root = self.node(&directory.index.root, None, value, &in_record);
        let vcns = Vec::from_iter(directory.used_blocks(0).map(|bit| directory.vcn_of(bit)));
        // A block that cannot be read is among the problems.
        let blocks = vcns.into_iter().filter_map(move |vcn| {
            let mut bytes = directory.read_block(vcn).ok()?;
            let node = IndexNode::parse_block(&mut bytes, vcn).ok()?;
            Some(self.node(&node, Some(vcn), &bytes, &|at| directory.offset_of(vcn, at)))
        });
        let numbered = root.into_iter().chain(blocks.flatten()).zip(0..);
        Box::new(numbered.map(|(record, number)| RecordReport { number, ..record }))
    }
}

impl IndexContents {
    /// The header of a node, and its entries. `locate` tells where each of its `bytes` is.
    fn node(
        &self,
        node: &IndexNode,
        vcn: Option<u64>,
        bytes: &[u8],
        locate: &dyn Fn(usize) -> Option<u64>,
    ) -> Vec<RecordReport> {
        let report = |place: Range<usize>, decoded| {
            let offset = locate(place.start).unwrap_or(0);
            self.layout.record(("Item", 0), offset, &bytes[place], Box::new(decoded))
        };
        let widen = |place: &Range<u32>| place.start as usize..place.end as usize;
        let first = node.entries.first().map_or(&node.last_place, |entry| &entry.place);
        let mut records = vec![report(0..first.start as usize, header(node, vcn))];
        for entry in &node.entries {
            let place = widen(&entry.place);
            records.push(report(place.clone(), explain(Some(entry), entry.child, &bytes[place])));
        }
        let place = widen(&node.last_place);
        if !place.is_empty() {
            records.push(report(place.clone(), explain(None, node.last_child, &bytes[place])));
        }
        records
    }
}

fn header(node: &IndexNode, vcn: Option<u64>) -> Explained {
    let title = vcn.map_or("index root".to_owned(), |vcn| format!("index block at VCN {vcn}"));
    let is_leaf = node.last_child.is_none();
    let sort = if is_leaf { "a leaf" } else { "an inner node" };
    let detail = format!("{sort} with {}", counted(node.entries.len() as u64, "name"));
    let mut fields = match vcn {
        Some(vcn) => vec![
            (4, "magic", "INDX".to_owned()),
            (12, "", String::new()),
            (8, "index_block_vcn", vcn.to_string()),
        ],
        None => vec![(4, "type", "$FILE_NAME".to_owned()), (12, "", String::new())],
    };
    fields.push((16, "index header", detail.clone()));
    let values = json!({ "kind": "index_node", "vcn": vcn, "is_leaf": is_leaf, "names": node.entries.len() });
    Explained { title, fields, detail, values }
}

/// The last entry of a node has no name.
fn explain(entry: Option<&IndexEntry>, child: Option<u64>, bytes: &[u8]) -> Explained {
    let bits = u32::from(child.is_some()) | u32::from(entry.is_none()) << 1;
    let mut fields = vec![
        entry.map_or((8, "", String::new()), |it| (8, "indexed_file", reference(it.file))),
        (2, "length", bytes.len().to_string()),
        (2, "", String::new()),
        (2, "flags", flags(bits, &[(1, "has a child"), (2, "last")])),
    ];
    let mut values = json!({ "kind": "index_entry", "record": entry.map(|it| it.file.number().0), "child_vcn": child });
    let mut details = Vec::from_iter(entry.map(|it| format!("record {}", it.file.number().0)));
    if let Some((key, meaning)) = entry.and_then(|_| file_name(bytes.get(KEY_OFFSET..)?)) {
        skip_to(&mut fields, KEY_OFFSET);
        fields.extend(key);
        (values["name"], values["namespace"]) =
            (meaning["name"].clone(), meaning["namespace"].clone());
    }
    if let Some(vcn) = child {
        skip_to(&mut fields, bytes.len() - size_of::<u64>());
        fields.push((size_of::<u64>(), "child VCN", vcn.to_string()));
        details.push(format!("after the names in VCN {vcn}"));
    }
    let title = entry.map_or("end of the node".to_owned(), |it| {
        let alias = if it.key.is_alias() { " (DOS alias)" } else { "" };
        format!("{}{alias}", String::from_utf16_lossy(&it.key.name))
    });
    Explained { title, fields, detail: details.join(", "), values }
}
