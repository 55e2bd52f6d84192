//! The one place where a format is registered.

use super::exfat::ExFat;
use super::ext::Ext;
use super::fat::Fat;
use super::ntfs::Ntfs;
use crate::jobs::formatting::VolumeType;
use crate::jobs::{Format, WritableFormat};

/// Where several formats recognize the same bytes, the first has them.
pub(crate) const FORMATS: &[&dyn Format] = &[&Fat, &ExFat, &Ntfs, &Ext];

/// The format that makes a volume of this type. Without a type it is FAT, which chooses one to suit
/// the size.
pub(crate) fn format_that_makes(volume_type: Option<VolumeType>) -> &'static dyn WritableFormat {
    match volume_type {
        Some(VolumeType::ExFat) => &ExFat,
        None | Some(VolumeType::Fat12 | VolumeType::Fat16 | VolumeType::Fat32) => &Fat,
    }
}

/// The type to ask for so that a volume of `format` keeps its format, if that needs any.
pub(crate) fn type_to_keep(format: &dyn Format) -> Option<VolumeType> {
    (format.name() == ExFat.name()).then_some(VolumeType::ExFat)
}

/// The names of the formats that are written, and of those that are only read, for a message.
pub(super) fn format_names() -> [String; 2] {
    [false, true].map(|is_only_read| {
        let formats = FORMATS.iter().filter(|it| it.writable().is_none() == is_only_read);
        Vec::from_iter(formats.map(|format| format.name())).join(" or ")
    })
}
