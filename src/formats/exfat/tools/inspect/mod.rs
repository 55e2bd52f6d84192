//! How one file or directory is stored on exFAT: its entry set, its run or chain, and where both lie.
//!
//! Reading order:
//!
//! 1. `fields`: what each field of an entry says, under the specification's name for it.
//! 2. `slots`: the slots of a directory, with where each lies and what its set says of it.
//! 3. `inspector`: following a path, and filling in the report.
//! 4. `boot`: the boot sector, field by field.

mod boot;
mod fields;
mod inspector;
mod slots;

pub(crate) use boot::boot_sectors;
pub(crate) use inspector::ExFatInspector;
