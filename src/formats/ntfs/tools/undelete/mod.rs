//! Finding deleted files. Deleting one frees its record and its clusters, and erases neither. So
//! until the record is used again it has the name, the directory, the times and every run.
//!
//! Reading order:
//!
//! 1. `clusters`: which of a deleted file's clusters are in use again, and reading the others.
//! 2. `scan`: records in free clusters, which a format leaves behind.
//! 3. `search`: the deleted records, and the tree that they make.

mod clusters;
mod scan;
mod search;

pub(crate) use search::deleted_files;
