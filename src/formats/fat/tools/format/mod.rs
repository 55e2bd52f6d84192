//! Making a FAT volume: choosing its parameters, and writing it empty.
//!
//! Reading order:
//!
//! 1. `floppy`: the layouts that DOS gave to floppies.
//! 2. `parameters`: the arithmetic, from a type, a cluster size and a length to the BPB's numbers.
//! 3. `capacity`: whether a tree of files fits such a volume.
//! 4. `boot_fields`: the fields of the boot sector that do not change the layout.
//! 5. `boot_code`: installing a user's boot code.
//! 6. `empty`: writing the boot sector, the FATs and the root.
//! 7. `choice`: choosing the type and the cluster size.
//! 8. `dosfstools`: choosing as `mkfs.fat` does instead.
//! 9. `quick`: emptying a volume that exists.
//! 10. `formatter`: all of these, behind the traits of the seam.

mod boot_code;
mod boot_fields;
mod capacity;
mod choice;
mod dosfstools;
mod empty;
mod floppy;
mod formatter;
mod parameters;
mod quick;

pub(crate) use formatter::FatFormatter;
