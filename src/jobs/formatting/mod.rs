//! Making a volume: what is asked of a format, and what it answers.
//!
//! Reading order:
//!
//! 1. `identity`: where serial numbers and GUIDs come from.
//! 2. `tree`: the files that a new volume is to hold.
//! 3. `request`: what the user has asked for.
//! 4. `formatter`: [`Formatter`], which plans a volume, and [`NewVolume`], which writes it.
//! 5. `writes`: writing to a device that holds no volume yet.

mod formatter;
mod identity;
mod request;
mod tree;
mod writes;

pub(crate) use formatter::{
    Emptied, Formatter, NOT_BOOTABLE, NewVolume, Position, Progress, Summary,
};
pub(crate) use identity::Identity;
pub use request::VolumeType;
pub(crate) use request::{BootFields, FormatRequest, Medium, MkfsOptions, invalid};
pub(crate) use tree::{Entry, NewDirectory, Spare, Tree};
pub(crate) use writes::{flush, write_at, write_zeros};
