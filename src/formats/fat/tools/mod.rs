//! What is special to FAT in the jobs on a whole volume.
//!
//! Reading order:
//!
//! 1. `info`: what `info` shows.
//! 2. `format`: making a volume.
//! 3. `check`: finding damage, and repairing it.
//! 4. `file_tree`: all files and directories, read without the engine.
//! 5. `inspect`: how one file is stored.
//! 6. `trim`: the bytes that nothing needs.
//! 7. `undelete`: what is left of deleted files.
//! 8. `defrag`: moving each file into one run.
//! 9. `resize`: changing its size.

pub(super) mod check;
mod defrag;
pub(super) mod file_tree;
pub(super) mod format;
pub(super) mod info;
pub(super) mod inspect;
mod resize;
pub(super) mod trim;
pub(super) mod undelete;
