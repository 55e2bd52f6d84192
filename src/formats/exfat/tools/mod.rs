//! What is special to exFAT in the jobs on a whole volume.
//!
//! Reading order:
//!
//! 1. `info`: what `info` shows of a volume.
//! 2. `check`: checking and repairing it.
//! 3. `file_tree`: every file and directory, and who has which clusters.
//! 4. `inspect`: how one file or directory is stored.
//! 5. `trim`: the bytes that nothing needs.
//! 6. `undelete`: finding deleted files.
//! 7. `format`: making a volume.
//! 8. `defrag`: moving clusters.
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
