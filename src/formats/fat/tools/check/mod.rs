//! FAT's half of the [survey](crate::cluster::survey) and of the [repair](crate::cluster::repair).
//!
//! Reading order:
//!
//! 1. `tables`: the copies of the FAT in memory, and the ways to read them.
//! 2. `fat_copies`: making the copies agree, and their reserved entries.
//! 3. `names`: illegal and duplicate names.
//! 4. `plausibility`: telling directory entries from other data.
//! 5. `dots`: the `.` and `..` entries.
//! 6. `entries`: the slots of one directory.
//! 7. `label`: the label's entry.
//! 8. `volume_fields`: the volume's length, FSInfo and backup boot sector.
//! 9. `wrong_geometry`: a boot sector that is valid but wrong.
//! 10. `boot`: choosing between the boot sector and its backup.
//! 11. `format`: the answers to all that the survey and the repair ask.

mod boot;
mod dots;
mod entries;
mod fat_copies;
mod format;
mod label;
mod names;
mod plausibility;
mod tables;
mod volume_fields;
mod wrong_geometry;

pub(crate) use tables::FatTables;
