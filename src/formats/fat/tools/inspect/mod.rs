//! How one file or directory is stored on FAT: its slots, its chain, and where both lie.
//!
//! Reading order:
//!
//! 1. `fields`: what each field of a slot says.
//! 2. `slots`: the slots of a directory, with where each lies.
//! 3. `inspector`: following a path, and filling in the report.
//! 4. `boot`: the boot sector, field by field.

mod boot;
mod fields;
mod inspector;
mod slots;

pub(crate) use boot::boot_sectors;
pub(crate) use inspector::FatInspector;
