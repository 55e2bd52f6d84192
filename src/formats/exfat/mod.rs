//! exFAT.
//!
//! Reading order:
//!
//! 1. `layout`: the structures of a volume, byte for byte.
//! 2. `disk`: reading them from a device.
//! 3. `recognize`: whether a stretch of a disk holds such a volume.
//! 4. `engine`: exFAT's half of the engine in [`cluster`](crate::cluster).
//! 5. `tools`: the jobs on a whole volume that is not open. The rest reads without them.
//! 6. `registration`: each job of a format, handed to the part that does it.

pub(crate) mod disk;
mod engine;
pub(crate) mod layout;
mod recognize;
mod registration;
mod tools;

pub(crate) use registration::ExFat;
