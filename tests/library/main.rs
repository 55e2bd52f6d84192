//! The library as a user of the fatfs crate meets it: streams, memory, a clock, partitions and trees.

#[path = "../support/mod.rs"]
pub mod support;

mod clock;
mod devices;
mod partitions;
mod trees;

use support::Image;
use userfat::{FatType, MemoryDevice};

/// Each type, with a size that suits it.
const TYPES: [(FatType, usize); 4] = [
    (FatType::Fat12, 2 << 20),
    (FatType::Fat16, 8 << 20),
    (FatType::Fat32, 34 << 20),
    (FatType::ExFat, 8 << 20),
];

fn memory(size: usize) -> MemoryDevice {
    MemoryDevice::new(vec![0; size])
}

/// An image file with these bytes, for other tools to judge.
fn saved(bytes: &[u8]) -> Image {
    let image = Image::blank();
    std::fs::write(image.path(), bytes).unwrap();
    image
}

/// A folder with `raspios.img` in it.
fn pi_image() -> Image {
    let image = Image::blank();
    image.sh(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/library/make-pi-image ."));
    image
}
