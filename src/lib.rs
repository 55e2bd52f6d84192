//! Read and write FAT12, FAT16, FAT32 and exFAT volumes, and read NTFS and ext ones, in an image file,
//! on a block device, or on any [`BlockDevice`]. This is the engine of the `userfat` mount, with the
//! same promises about data.
//!
//! Start with [`Volume`]. Names follow [`std::fs`].

#![deny(missing_docs)]
// The layers are the same with and without the program, which is the only caller of much in them.
// So it is the build with the program that finds dead code.
#![cfg_attr(not(feature = "cli"), expect(dead_code, unused_imports))]

// Lets unit tests share files with the tests in `tests/`.
#[cfg(test)]
extern crate self as userfat;

// Each layer imports only from those after it.
#[cfg(feature = "cli")]
mod cli;

#[cfg(feature = "cli")]
mod fuse;

mod tools;

mod vfs;

mod formats;

mod cluster;

mod jobs;

mod driver;

mod partition;

mod device;

mod sys;

mod error;

mod text;

/// Entry points for the fuzz targets in `tests/fuzz`.
#[cfg(all(fuzzing, feature = "cli"))]
#[doc(hidden)]
pub mod fuzzing {
    /// Parses a mount's `-o` argument, and returns whether it is valid.
    pub fn parse_mount_options(text: &str) -> bool {
        crate::fuse::MountOptions::parse(text).is_ok()
    }

    /// Asks of a volume what the library has no call for: what `info`, `map` and `inspect` show, and
    /// the holes and extended attributes of `paths`.
    pub fn look_closely(
        device: std::sync::Arc<dyn crate::BlockDevice>,
        paths: &[std::path::PathBuf],
    ) {
        let mut options = crate::VolumeOptions::new();
        let Ok(it) = options.read_only(true).locate_on_device(device) else { return };
        drop(it.format.describe(it.window.clone(), &options));
        drop(it.format.allocation(it.window.clone(), &options));
        let Ok(inspector) = it.format.inspector(it.window.clone(), &options) else { return };
        let Ok(driver) = it.format.open(it.window, &options, it.durability) else { return };
        for path in paths {
            let names = Vec::from_iter(path.iter().skip(1));
            drop(inspector.inspect(&names).map(|it| it.contents.map(|it| it.records().count())));
            let step = |node, name: &&std::ffi::OsStr| driver.lookup(node, name).map(|it| it.id);
            let Ok(node) = names.iter().try_fold(crate::driver::NodeId::ROOT, step) else {
                continue;
            };
            drop(driver.next_data(node, 0));
            driver.xattr_names(node).iter().flatten().for_each(|it| drop(driver.xattr(node, it)));
        }
    }
}

/// The `userfat` program. Public only so that its `main` can call it.
#[cfg(feature = "cli")]
#[doc(hidden)]
pub use cli::run as run_program;
pub use device::BlockDevice;
pub use driver::{Attributes, Durability, FileTimes, Metadata, Space, VolumeOptions};
pub use error::{Error, ErrorKind, Result};
pub use jobs::formatting::VolumeType as FatType;
pub use jobs::{CheckReport, Finding, FindingKind, Severity};
pub use tools::check::{check, check_device, repair, repair_device};
pub use tools::format::{FormatMode, FormatOptions, Formatted, PartitionTable};
pub use tools::trim::{TrimMode, Trimmed, trim, trim_device};
pub use tools::undo::{undo, undo_device};
pub use vfs::{DirEntry, File, OpenOptions, ReadDir, Volume};
