//! FAT12, FAT16 and FAT32.
//!
//! Reading order:
//!
//! 1. `layout`: the structures on disk, as bytes in and bytes out.
//! 2. `recognize`: whether a boot sector is FAT's.
//! 3. `engine`: FAT's half of the engine in [`cluster`](crate::cluster).
//! 4. `tools`: the jobs on a whole volume that is not open. The rest reads without them.
//! 5. `registration`: all of it behind [`Format`](crate::jobs::Format).

pub(crate) mod engine;
pub(crate) mod layout;
mod recognize;
mod registration;
mod tools;

pub(crate) use registration::Fat;
