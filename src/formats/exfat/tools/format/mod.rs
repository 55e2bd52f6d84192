//! Making an exFAT volume: choosing its geometry, and writing it empty.
//!
//! Reading order:
//!
//! 1. `capacity`: how many slots and clusters a tree of files takes.
//! 2. `choice`: the cluster size, and where the FAT and the cluster heap start.
//! 3. `boot_region`: the boot sector and the eleven sectors after it.
//! 4. `empty`: the root, the FAT and the bitmap of a volume that has no files.
//! 5. `quick`: emptying a volume that exists.
//! 6. `formatter`: all of these, behind the traits of the seam.

mod boot_region;
mod capacity;
mod choice;
mod empty;
mod formatter;
mod quick;

pub(crate) use formatter::ExFatFormatter;
