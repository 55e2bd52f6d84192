//! What is special to exFAT in the [search for deleted and lost files](crate::cluster::salvage).
//!
//! Deleting clears one bit in each entry of a set, and the file's bits in the bitmap. The name, the
//! times and the length stay, and so does the chain unless the driver erased it.
//!
//! Reading order:
//!
//! 1. `plausibility`: telling a directory's slots from other data.
//! 2. `dialect`: exFAT's directories and table, in the terms of the search.

mod dialect;
mod plausibility;

pub(crate) use dialect::search_files;
