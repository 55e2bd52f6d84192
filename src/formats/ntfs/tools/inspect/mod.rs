//! How one file or directory is stored. Bytes are shown after their fixups have been applied.
//!
//! Reading order:
//!
//! 1. `values`: what the small attributes hold, field by field.
//! 2. `records`: a record's header, and each of its attributes.
//! 3. `index`: the nodes and entries of a directory.
//! 4. `inspector`: finding a file, and putting its report together.

mod index;
mod inspector;
mod records;
mod values;

pub(crate) use inspector::NtfsInspector;
