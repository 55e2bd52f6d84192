//! `mkfs.userfat`, which `mkfs -t userfat` runs, and the stand-in for dosfstools' `mkfs.fat`.
//!
//! Reading order:
//!
//! 1. `new_file`: the file that `-C` creates.
//! 2. `flags`: the flags of `mkfs.fat`, which both commands take.
//! 3. `userfat`: `mkfs.userfat`, with the layout and the caution of `userfat format`.
//! 4. `stand_in`: `mkfs.fat`, with those of dosfstools.

mod flags;
mod new_file;
mod stand_in;
mod userfat;

pub(super) use stand_in::run as run_stand_in;
pub(super) use userfat::{Mkfs, run};
