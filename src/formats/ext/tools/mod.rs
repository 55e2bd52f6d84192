//! What is special to ext in the jobs on a whole volume.
//!
//! Reading order:
//!
//! 1. `info`: what `info` shows of a volume.
//! 2. `file_tree`: who has which clusters.
//! 3. `inspect`: how one file or directory is stored.
//! 4. `unreachable`: the files in use that no path leads to.

pub(super) mod file_tree;
pub(super) mod info;
pub(super) mod inspect;
pub(super) mod unreachable;
