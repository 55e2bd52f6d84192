//! How one file or directory is stored: its entry, its i-node, and the blocks that those lead to.
//!
//! Reading order:
//!
//! 1. `blocks`: block pointers and the nodes of an extent tree, field by field.
//! 2. `inode`: an i-node and its extended attributes, field by field.
//! 3. `entries`: the entries of a directory, and its index.
//! 4. `inspector`: following a path, and the report on what is at its end.

mod blocks;
mod entries;
mod inode;
mod inspector;

pub(crate) use inspector::ExtInspector;
