//! `userfat inspect`, which prints the report that a format has filled in.
//!
//! Reading order:
//!
//! 1. `runs`: the table of runs.
//! 2. `records`: records as text, field by field or as a list.
//! 3. `boot`: the MBR and the boot sectors.
//! 4. `table`: entries of the FAT.
//! 5. `command`: the arguments, and the report as a whole.

mod boot;
mod command;
mod records;
mod runs;
mod table;

pub(super) use command::Inspect;
