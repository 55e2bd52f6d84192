//! Finding the deleted files of a FAT volume.
//!
//! A deleted entry keeps its size and first cluster, but its chain is gone. So all content is
//! inferred from which clusters are free, and each file comes with how good that inference is.
//!
//! Reading order:
//!
//! 1. `names`: what is left of a deleted name.
//! 2. `plausibility`: telling entries from junk.
//! 3. `clusters`: guessing the chain of a deleted file.
//! 4. `scan`: searching all free clusters for directories.
//! 5. `search`: going through the live directories, and then the deleted ones.
//! 6. `report`: running the search, and handing over what it found.

mod clusters;
mod names;
mod plausibility;
mod report;
mod scan;
mod search;

pub(crate) use report::deleted_files;
