//! The entries of a directory, unused ones too, and the index that hides in them. Blocks are shown
//! as they are, whatever their checksums.

use std::rc::Rc;

use serde_json::{Value, json};

use super::blocks::verdict;
use crate::device::counted;
use crate::formats::ext::content::inline_tail;
use crate::formats::ext::directory::INLINE_PARENT_SIZE;
use crate::formats::ext::disk::Disk;
use crate::formats::ext::layout::entry::{self, Entry, Header};
use crate::formats::ext::layout::htree::{IndexEntry, Level, Node, ROOT_INFO_OFFSET, RootInfo};
use crate::formats::ext::layout::inode::{Flag, I_BLOCK_OFFSET, Inode, Storing};
use crate::formats::ext::layout::parsing::structure_at;
use crate::formats::ext::layout::run::Start;
use crate::jobs::inspection::{Contents, Explained, Field, RecordReport, VolumeLayout};

const FILE_TYPES: [&str; 8] = [
    "not recorded",
    "file",
    "directory",
    "character device",
    "block device",
    "FIFO",
    "socket",
    "symbolic link",
];
const HASHES: [&str; 3] = ["legacy", "half MD4", "TEA"];

/// What it takes to decode any record of a volume.
pub(super) struct Context {
    pub disk: Disk,
    pub layout: VolumeLayout,
}

/// An i-node that has not been verified, and the byte of the volume where it lies.
pub(super) struct Placed {
    pub volume: Rc<Context>,
    pub inode: Inode,
    pub offset: u64,
}

impl Placed {
    /// The entry that starts at byte `position` of this directory.
    pub fn entry_at(&self, position: u64) -> Option<RecordReport> {
        let size = self.volume.disk.geometry.block_size;
        self.entries_of(position / size).into_iter().find(|record| record.number == position)
    }

    fn entries_of(&self, index: u64) -> Vec<RecordReport> {
        let Some((bytes, offset)) = self.part(index) else { return Vec::new() };
        let Context { disk, layout } = &*self.volume;
        let report = |entry: Entry| {
            let (within, own) = (entry.offset as u64, &bytes[entry.offset..][..entry.length]);
            let position = index * disk.geometry.block_size + within;
            let decoded = Box::new(self.explain(&entry, &bytes));
            let is_deleted = !entry.is_in_use() && !entry.name.is_empty();
            RecordReport {
                is_deleted,
                ..layout.record(("Entry", position), offset + within, own, decoded)
            }
        };
        entry::entries(&bytes).map_while(Result::ok).map(report).collect()
    }

    /// The bytes of one part, and where they lie.
    fn part(&self, index: u64) -> Option<(Vec<u8>, u64)> {
        let (disk, inode) = (&self.volume.disk, &self.inode);
        if inode.storing() != Storing::InlineData {
            let Start::Data(block) = disk.run_at(inode, index).ok()?.start else { return None };
            return Some((disk.read_block(block).ok()?, disk.offset_of(block)));
        }
        let (bytes, within) = match index {
            0 => (&inode.i_block()[INLINE_PARENT_SIZE..], I_BLOCK_OFFSET + INLINE_PARENT_SIZE),
            _ => inline_tail(inode).ok()?,
        };
        Some((bytes.to_vec(), self.offset + within as u64))
    }

    fn explain(&self, entry: &Entry, part: &[u8]) -> Explained {
        let Header { inode, name_len, file_type, .. } = entry.header;
        let is_ciphertext = self.inode.has(Flag::Encrypt) && !entry.is_dot_or_dot_dot();
        let name = (!is_ciphertext).then(|| String::from_utf8_lossy(entry.name));
        let shown = name.as_ref().map_or("encrypted name".to_owned(), |name| format!("{name:?}"));
        let kind = FILE_TYPES.get(usize::from(file_type)).copied().unwrap_or("no type of file");
        let target =
            if entry.is_in_use() { entry.inode().to_string() } else { "unused".to_owned() };
        let mut it = Explained {
            title: if entry.name.is_empty() { target.clone() } else { shown.clone() },
            detail: if entry.is_in_use() { format!("{target}, {kind}") } else { String::new() },
            fields: vec![
                (4, "inode", target),
                (2, "rec_len", counted(entry.length as u64, "byte")),
                (1, "name_len", counted(name_len.into(), "byte")),
                (1, "file_type", kind.to_owned()),
            ],
            values: json!({ "kind": "entry", "inode": inode.get(), "name": name, "file_type": file_type }),
        };
        it.fields.extend((name_len > 0).then_some((entry.name.len(), "name", shown)));
        if let Some(seed) = self.inode.checksum_seed.filter(|_| entry.header.is_checksum()) {
            it.fields[3].2 = "marks a checksum".to_owned();
            it.fields.push((
                4,
                "det_checksum",
                verdict(entry::verify_checksum(part, seed).is_ok()),
            ));
            (it.title, it.values["kind"]) = ("checksum".to_owned(), json!("checksum"));
        } else if self.inode.has(Flag::Index) && entry.offset + entry.length == part.len() {
            add_index(&mut it, entry, part);
        }
        it
    }
}

/// Adds the node that hides in `entry`, which is the last of its block, if one does.
fn add_index(it: &mut Explained, entry: &Entry, block: &[u8]) -> Option<()> {
    let level = entry::index_level(block)?;
    let node = Node::parse(block, level).ok()?;
    let named = entry.offset + size_of::<Header>() + entry.name.len();
    let start = if level == Level::Root { ROOT_INFO_OFFSET } else { node.offset };
    it.fields.push((start.checked_sub(named)?, "", String::new()));
    let blocks = counted(node.entries.len() as u64, "block");
    it.detail = format!("node of the index, over {blocks}");
    if level == Level::Root {
        let RootInfo { hash_version, indirect_levels, .. } = structure_at(block, ROOT_INFO_OFFSET)?;
        let hash = HASHES.get(usize::from(hash_version)).copied().unwrap_or("another");
        let levels = counted(u64::from(indirect_levels) + 1, "level");
        it.fields.push((size_of::<RootInfo>(), "dx_root_info", format!("{hash} hash, {levels}")));
        it.detail = format!("{}; root of the index, over {blocks}", entry.inode());
    }
    // The first entry has the count and the limit in place of a hash.
    let hashes = std::iter::once(0).chain(node.entries[1..].iter().map(|it| it.hash.get()));
    let leads = hashes.zip(node.entries.iter().map(IndexEntry::block_in_directory));
    let field = |(hash, block): (u32, u64)| -> Field {
        (
            size_of::<IndexEntry>(),
            "dx_entry",
            format!("from hash {hash:#010x}, see file block {block}"),
        )
    };
    it.fields.extend(leads.clone().map(field));
    let value = |(hash, block)| json!({ "hash": hash, "file_block": block });
    it.values["index"] = Value::from_iter(leads.map(value));
    Some(())
}

impl Contents for Placed {
    fn records(&self) -> Box<dyn Iterator<Item = RecordReport> + '_> {
        let disk = &self.volume.disk;
        let count = match self.inode.storing() {
            Storing::InlineData => 2,
            _ => self.inode.size.min(disk.present_size()).div_ceil(disk.geometry.block_size),
        };
        Box::new((0..count).flat_map(|index| self.entries_of(index)))
    }
}
