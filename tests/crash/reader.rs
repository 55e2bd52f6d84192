//! Reading a volume of either format, with no code of the library's.

use super::reading::Reading;
use super::shape::{Format, Shape};
use super::{exfat_reader, fat_reader};

/// The volume as seen through each FAT that differs from the others.
pub fn read(image: &[u8]) -> Result<Vec<Reading>, String> {
    read_as(image, false)
}

/// The same, but an entry that makes no sense is left out.
pub fn read_what_is_sound(image: &[u8]) -> Result<Vec<Reading>, String> {
    read_as(image, true)
}

fn read_as(image: &[u8], is_lenient: bool) -> Result<Vec<Reading>, String> {
    match Shape::of(image).format {
        Format::Fat(_) => fat_reader::read(image, is_lenient),
        Format::Exfat => Ok(vec![exfat_reader::read(image, is_lenient)?]),
    }
}
