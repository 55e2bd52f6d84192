//! The bytes of an exFAT volume that nothing needs.

use super::file_tree::FileTree;
use crate::error::Result;
use crate::formats::exfat::disk::Disk;
use crate::formats::exfat::layout::entry::EntryType;
use crate::jobs::trim::Unused;

pub(crate) fn unused(disk: &Disk) -> Result<Unused> {
    let (mut tree, heap) = (FileTree::read(disk)?, &disk.geometry.heap);
    let mut unused = Unused::with_free(heap, &tree.unused_clusters(disk)?);
    for item in &tree.items {
        match item.entries.filter(|_| !item.is_directory()) {
            // What lies behind the valid length has never been written, and reads as zeros.
            Some((_, it)) => unused.add_file(heap, &item.extents, it.valid_data_length.get()),
            None => unused.add_directory(
                &disk.read_directory(&item.extents)?,
                |first| !EntryType(first).is_in_use(),
                |bytes| item.extents.spans(heap, bytes),
            ),
        }
    }
    Ok(unused)
}
