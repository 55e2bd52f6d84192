//! FAT's part of the engine. The rest is in [`crate::cluster`], which exFAT shares.
//!
//! The first half deals in names, clusters and slots, and serves the whole-volume jobs too. The
//! second half is what the shared engine needs in order to deal in files.
//!
//! Reading order:
//!
//! 1. `codepage`: the character sets of short names.
//! 2. `names`: which names are legal, and how a stored one is shown.
//! 3. `alias`: choosing a name's 8.3 form.
//! 4. `bulk`: the slots that a name takes.
//! 5. `disk`: a volume's storage, with its boot sector.
//! 6. `table`: reading the FAT.
//! 7. `allocator`: counting free space.
//! 8. `plan`: planning changes to the FAT and to records.
//! 9. `commit`: writing them.
//! 10. `entry`: the short entry, as the engine sees it.
//! 11. `state`: the type that stands for FAT in the engine.
//! 12. `load`: reading chains and directories.
//! 13. `label`: the label and the serial number.
//! 14. `torn_entries`: the FAT12 entries that lie in two sectors.
//! 15. `format`: FAT's answers to what the engine asks of a format.

mod alias;
pub(crate) mod allocator;
pub(crate) mod bulk;
pub(crate) mod codepage;
pub(crate) mod commit;
pub(crate) mod disk;
mod entry;
mod format;
pub(crate) mod label;
mod load;
pub(crate) mod names;
pub(crate) mod plan;
mod state;
pub(crate) mod table;
mod torn_entries;

pub(crate) use format::{Engine, FatDriver, MAX_FILE_SIZE, Settings};
