//! `mkfs.userfat`, which `mkfs -t userfat` runs, and the stand-ins for `mkfs.fat` and `mkfs.exfat`.
//!
//! Reading order:
//!
//! 1. `new_file`: the file that `-C` creates.
//! 2. `flags`: the flags of `mkfs.fat`, which both commands take.
//! 3. `userfat`: `mkfs.userfat`, with the layout and the caution of `userfat format`.
//! 4. `stand_in`: `mkfs.fat`, with those of dosfstools.
//! 5. `exfat`: `mkfs.exfat`, with the flags of exfatprogs.

mod exfat;
mod flags;
mod new_file;
mod stand_in;
mod userfat;

pub(super) use exfat::run as run_exfat;
pub(super) use flags::{parse_media, parse_number};
pub(super) use new_file::with_new_file;
pub(super) use stand_in::run as run_stand_in;
pub(super) use userfat::{Mkfs, run};
