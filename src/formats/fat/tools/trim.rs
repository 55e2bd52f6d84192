//! The bytes of a FAT volume that nothing needs.

use super::file_tree::FileTree;
use crate::error::Result;
use crate::formats::fat::engine::disk::Disk;
use crate::formats::fat::engine::names::NameRules;
use crate::formats::fat::layout::entry::DELETED_MARK;
use crate::jobs::trim::Unused;

pub(crate) fn unused(disk: &Disk, names: &NameRules) -> Result<Unused> {
    let tree = FileTree::read(disk, names)?;
    let mut unused = Unused::with_free(&disk.geometry, &tree.free);
    for (id, item) in tree.iter() {
        if item.entry.is_directory() {
            let locate = |bytes| disk.directory_spans(&item.extents, bytes);
            unused.add_directory(&tree.read_directory(disk, id)?, |it| it == DELETED_MARK, locate);
        } else {
            unused.add_file(&disk.geometry, &item.extents, item.entry.size.get().into());
        }
    }
    Ok(unused)
}
