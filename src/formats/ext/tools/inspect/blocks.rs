//! Block pointers and the nodes of an extent tree, field by field, in `i_block` or in a block.

use serde_json::{Value, json};
use zerocopy::little_endian::U32;

use crate::device::counted;
use crate::formats::ext::layout::block_map::{DIRECT_POINTERS, leading_run, pointers};
use crate::formats::ext::layout::extent::{ENTRY_SIZE, Extent, Index, Node};
use crate::formats::ext::layout::inode::{I_BLOCK_SIZE, Inode};
use crate::formats::ext::layout::run::{Run, Start};
use crate::jobs::inspection::{Explained, Field};

const POINTER_SIZE: usize = size_of::<U32>();
/// By the number of levels of indirect blocks below.
const INDIRECT_NAMES: [&str; 3] = ["indirect", "double indirect", "triple indirect"];

/// The fifteen pointers in `i_block`.
pub(super) fn own_pointers(i_block: &[u8]) -> (Vec<Field>, Value) {
    let all = pointers(i_block);
    let mut fields = pointer_fields(&all[..DIRECT_POINTERS], "i_block: direct");
    let names = ["i_block: indirect", "i_block: double", "i_block: triple"];
    for (at, name) in (DIRECT_POINTERS..).zip(names) {
        fields.extend(pointer_fields(&all[at..=at], name));
    }
    (fields, numbers(all))
}

/// A block that lies `below` levels above the last indirect block on the way.
pub(super) fn indirect_block(block: &[u8], below: u32) -> Explained {
    let name = INDIRECT_NAMES.get(below as usize).copied().unwrap_or_default();
    Explained {
        title: format!("{name} block"),
        fields: pointer_fields(pointers(block), "pointers"),
        detail: String::new(),
        values: json!({ "kind": "indirect", "depth": below, "pointers": numbers(pointers(block)) }),
    }
}

/// One field for each stretch of pointers that lead to blocks in a row, or to none.
fn pointer_fields(mut pointers: &[U32], name: &'static str) -> Vec<Field> {
    let mut fields = Vec::new();
    while !pointers.is_empty() {
        let run = leading_run(pointers);
        fields.push((run.count as usize * POINTER_SIZE, name, place(run)));
        pointers = &pointers[run.count as usize..];
    }
    fields
}

fn numbers(pointers: &[U32]) -> Value {
    pointers.iter().map(|pointer| pointer.get()).collect()
}

/// The root of an extent tree.
pub(super) fn own_extents(i_block: &[u8]) -> (Vec<Field>, Value) {
    let (mut fields, values) = node(i_block);
    let used: usize = fields.iter().map(|(length, ..)| length).sum();
    fields.push((I_BLOCK_SIZE - used, "", String::new()));
    (fields, values)
}

pub(super) fn extent_block(block: &[u8], inode: &Inode) -> Explained {
    let (mut fields, tree) = node(block);
    if let (Ok(node), Some(_)) = (Node::parse(block), inode.checksum_seed) {
        let used = ENTRY_SIZE * (1 + usize::from(node.header.eh_entries));
        let verdict = verdict(node.verify_checksum(block, inode.checksum_seed).is_ok());
        fields.push((node.header.tail_offset() - used, "", String::new()));
        fields.push((4, "et_checksum", verdict));
    }
    let values = json!({ "kind": "extent_node", "extent_tree": tree });
    Explained { title: "node of the extent tree".to_owned(), fields, detail: String::new(), values }
}

pub(super) fn verdict(is_right: bool) -> String {
    if is_right { "right" } else { "wrong" }.to_owned()
}

fn node(bytes: &[u8]) -> (Vec<Field>, Value) {
    let Node { header, extents, indexes } = match Node::parse(bytes) {
        Ok(node) => node,
        Err(flaw) => return (vec![(ENTRY_SIZE, "extent header", flaw.to_string())], Value::Null),
    };
    let entries = counted(header.eh_entries.get().into(), "entry");
    let summary = format!("{entries} of {}, at depth {}", header.eh_max, header.eh_depth);
    let mut fields = vec![(ENTRY_SIZE, "extent header", summary)];
    fields.extend(extents.iter().map(|extent| {
        let (blocks, run) = (extent.blocks_in_file(), extent.run());
        (ENTRY_SIZE, "extent", format!("file {} in {}", span(blocks.start, run.count), place(run)))
    }));
    fields.extend(indexes.iter().map(|index| {
        (
            ENTRY_SIZE,
            "extent index",
            format!("from file block {}, see {}", index.ei_block, index.child()),
        )
    }));
    let extent = |it: &Extent| {
        json!({
            "file_block": it.ee_block.get(),
            "block": it.run().first_block().map(|first| first.0),
            "blocks": it.run().count,
            "unwritten": matches!(it.run().start, Start::Unwritten(_)),
        })
    };
    let index = |it: &Index| json!({ "file_block": it.ei_block.get(), "block": it.child().0 });
    let values = json!({
        "depth": header.eh_depth.get(),
        "extents": Value::from_iter(extents.iter().map(extent)),
        "indexes": Value::from_iter(indexes.iter().map(index)),
    });
    (fields, values)
}

fn place(run: Run) -> String {
    match run.start {
        Start::Hole => "none".to_owned(),
        Start::Data(first) => span(first.0, run.count),
        Start::Unwritten(first) => format!("{}, unwritten", span(first.0, run.count)),
    }
}

fn span(first: u64, count: u64) -> String {
    if count <= 1 {
        format!("block {first}")
    } else {
        format!("blocks {first}-{}", first + count - 1)
    }
}
