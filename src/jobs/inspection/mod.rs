//! What `inspect` shows: how one file is stored, the boot sectors, and the FAT.
//!
//! Damage is something to show, so it is listed and is no error. Offsets and sectors count from the
//! start of the image, not of the volume. The names of the fields here are the keys of the JSON.
//!
//! Reading order:
//!
//! 1. `file`: the records that describe a file or directory, and the runs of its content.
//! 2. `sectors`: a sector, field by field.
//! 3. `table`: entries of a FAT.
//! 4. `inspector`: [`Inspector`], a volume that is open for these reports.

mod file;
mod inspector;
mod sectors;
mod table;

pub(crate) use file::{
    Contents, Decoded, Explained, Field, Inspection, Link, RecordReport, RunReport, Structure,
    VolumeLayout,
};
pub(crate) use inspector::Inspector;
pub(crate) use sectors::{BootSectors, SectorReport, demand};
pub(crate) use table::{TableEntry, TableReport};
