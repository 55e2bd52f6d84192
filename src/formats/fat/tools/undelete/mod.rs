//! What is special to FAT in the [search for deleted and lost files](crate::cluster::salvage).
//!
//! Reading order:
//!
//! 1. `names`: what is left of a deleted name.
//! 2. `plausibility`: telling entries from junk.
//! 3. `dialect`: FAT's directories and tables, in the terms of the search.

mod dialect;
mod names;
mod plausibility;

pub(crate) use dialect::search_files;
