//! Making a volume: empty or filled from a directory, bare or in a partition table.
//!
//! All that can be refused is refused before the first write. [`scan`] reads and checks the tree,
//! [`choice`] settles the [`parameters`], and [`blueprint`] places the volume on its disk. Then
//! [`empty`] or [`quick`] writes it, [`fill`] copies the tree, and a [`table`] goes around it. A new
//! image gets its name only after that: see [`staging`].

mod blueprint;
mod choice;
mod empty;
mod fill;
mod floppy;
mod identity;
mod job;
mod options;
mod parameters;
mod quick;
mod scan;
mod site;
mod source;
mod staging;
mod table;

pub use options::{FormatMode, FormatOptions, Formatted, PartitionTable};

use crate::error::{Error, ErrorKind};

fn invalid(message: impl Into<String>) -> Error {
    Error::new(ErrorKind::InvalidInput, message)
}

/// A size in the largest unit that it is a whole number of, so that it can be typed back in.
fn exact_size(bytes: u64) -> String {
    let units = [(40, "TiB"), (30, "GiB"), (20, "MiB"), (10, "KiB")];
    match units.iter().find(|(shift, _)| bytes > 0 && bytes.trailing_zeros() >= *shift) {
        Some((shift, unit)) => format!("{} {unit}", bytes >> shift),
        None => format!("{bytes} bytes"),
    }
}
