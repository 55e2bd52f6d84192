//! Finding the deleted files of an exFAT volume.
//!
//! Deleting clears one bit in each entry of a set, and the file's bits in the bitmap. The name, the
//! times and the length stay, and so does the chain unless the driver erased it. So most files are
//! known exactly. Here a cluster counts as *free* if no live file has it, and it is not bad.
//!
//! Reading order:
//!
//! 1. `clusters`: where a deleted file lay.
//! 2. `plausibility`: telling a deleted directory's slots from other data.
//! 3. `directories`: reading deleted directories.
//! 4. `search`: going through the live directories, the deleted ones, and what a scan found.

mod clusters;
mod directories;
mod plausibility;
mod search;

pub(crate) use search::deleted_files;
