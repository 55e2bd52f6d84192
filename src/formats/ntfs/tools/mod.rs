//! What is special to NTFS in the jobs on a whole volume.
//!
//! Reading order:
//!
//! 1. `info`: what `info` shows of a volume.
//! 2. `survey`: going through every record.
//! 3. `allocation`: who has which clusters.
//! 4. `inspect`: how one file or directory is stored.
//! 5. `undelete`: finding the files that the tree does not lead to.

pub(super) mod allocation;
pub(super) mod info;
pub(super) mod inspect;
mod survey;
pub(super) mod undelete;
