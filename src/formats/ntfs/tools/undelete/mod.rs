//! Finding the files that the tree does not lead to. Each record has its name, its directory, its
//! times and every run. So a file needs nothing else, and deleting it erases none of that.
//!
//! Reading order:
//!
//! 1. `clusters`: which of a file's clusters are still its own, and reading those.
//! 2. `records`: the files that are found, and joining the records of deleted ones.
//! 3. `walk`: what the indexes lead to.
//! 4. `recycle_bin`: the paths that recycled files had before.
//! 5. `tree`: the tree that the records make.
//! 6. `search`: going through the MFT, and through free space.

mod clusters;
mod records;
mod recycle_bin;
mod search;
mod tree;
mod walk;

pub(crate) use search::NtfsSearch;
