//! Read and write FAT12, FAT16, FAT32 and exFAT volumes, and read NTFS and ext ones: in an image file,
//! on a block device, in [memory](MemoryDevice), on anything that is
//! [`Read + Write + Seek`](StreamDevice), or on your own [`BlockDevice`]. This is the engine of the
//! `userfat` mount, with the same promises about data.
//!
//! Start with [`Volume`]. Names follow [`std::fs`].
//!
//! # Build an EFI system partition in memory
//!
//! With a [clock](VolumeOptions::clock) of your own, each run makes the same bytes.
//!
//! ```
//! use std::time::{Duration, UNIX_EPOCH};
//! use userfat::{FormatOptions, MemoryDevice, PartitionTable, VolumeOptions};
//!
//! fn build(loader: &[u8]) -> userfat::Result<Vec<u8>> {
//!     let clock = || UNIX_EPOCH + Duration::from_secs(1_700_000_000);
//!     let disk = MemoryDevice::new(vec![0; 40 << 20]);
//!     FormatOptions::new()
//!         .table(PartitionTable::Gpt)
//!         .partition_type("esp")
//!         .clock(clock)
//!         .format_device(disk.clone())?;
//!
//!     let volume = VolumeOptions::new().clock(clock).open_device(disk.clone())?;
//!     volume.create_dir_all("EFI/BOOT")?;
//!     volume.write("EFI/BOOT/BOOTX64.EFI", loader)?;
//!     volume.close()?;
//!     Ok(disk.into_bytes())
//! }
//!
//! assert!(build(b"MZ")? == build(b"MZ")?);
//! # let disk = MemoryDevice::new(build(b"MZ")?);
//! # let [esp] = &userfat::partitions_of_device(disk.clone())?[..] else { panic!() };
//! # assert!(esp.is_esp && esp.content == "FAT32");
//! # assert_eq!(VolumeOptions::new().open_device(disk)?.read("efi/boot/bootx64.efi")?, b"MZ");
//! # Ok::<(), userfat::Error>(())
//! ```
//!
//! # List a Raspberry Pi image
//!
//! ```
//! # let scratch = tempfile::tempdir()?;
//! # assert!(std::process::Command::new("tests/library/make-pi-image").arg(scratch.path()).status()?.success());
//! # std::env::set_current_dir(&scratch)?;
//! # let mut seen = Vec::new();
//! for partition in userfat::partitions("raspios.img")? {
//!     println!("{}: {}, {} MiB", partition.number, partition.content, partition.size >> 20);
//! #   seen.push(partition.content.to_owned());
//!     if partition.has_volume {
//!         let mut options = userfat::VolumeOptions::new();
//!         let volume = options.read_only(true).partition(partition.number).open("raspios.img")?;
//!         for entry in volume.read_dir("/")? {
//!             let entry = entry?;
//!             println!("{:>12}  {}", entry.metadata().len(), entry.file_name());
//! #           seen.push(entry.file_name().to_owned());
//!         }
//!     }
//! }
//! # assert_eq!(seen, ["FAT32", "config.txt", "kernel8.img", "ext4", "lost+found", "etc"]);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! # Patch one file in it
//!
//! After a crash, `config.txt` is the old file or the new one.
//!
//! ```
//! # let scratch = tempfile::tempdir()?;
//! # assert!(std::process::Command::new("tests/library/make-pi-image").arg(scratch.path()).status()?.success());
//! # std::env::set_current_dir(&scratch)?;
//! let boot = userfat::Volume::open("raspios.img@1")?;
//! let config = String::from_utf8(boot.read("config.txt")?)?;
//! boot.write("config.new", config.replace("#dtparam=spi=on", "dtparam=spi=on"))?;
//! boot.rename("config.new", "config.txt")?;
//! boot.close()?;
//! # let mtype = std::process::Command::new("mtype").args(["-i", "raspios.img@@4M", "::config.txt"]).output()?;
//! # assert_eq!(mtype.stdout, b"arm_64bit=1\ndtparam=spi=on\n");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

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
pub use device::{BlockDevice, MemoryDevice, StreamDevice, with_stream};
pub use driver::{Attributes, Durability, FileTimes, Metadata, Space, VolumeOptions};
pub use error::{Error, ErrorKind, Result};
pub use jobs::formatting::VolumeType as FatType;
pub use jobs::{CheckReport, Finding, FindingKind, Severity};
pub use tools::check::{check, check_device, repair, repair_device};
pub use tools::format::{FormatMode, FormatOptions, Formatted, PartitionTable};
pub use tools::partitions::{Partition, partitions, partitions_of_device};
pub use tools::resize::{NewSize, Resized, resize, resize_device};
pub use tools::trim::{TrimMode, Trimmed, trim, trim_device};
pub use tools::undo::{undo, undo_device};
pub use vfs::{DirEntry, File, OpenOptions, ReadDir, Volume};
