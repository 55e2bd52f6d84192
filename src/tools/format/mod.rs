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
