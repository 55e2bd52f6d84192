//! What a format finds when it looks for a volume of its own.

use crate::device::VolumeName;
use crate::partition::signature::Signature;

/// A format's claim to a stretch of a disk.
#[derive(Clone)]
pub(crate) struct Recognition {
    /// The name under which `info` lists it, such as `FAT16`.
    pub type_name: &'static str,
    /// Whether there is enough evidence to overrule another format's signature in the same place.
    /// Formatters leave parts of what was there before, so a disk often has both.
    pub is_certain: bool,
    pub kind: Recognized,
}

#[derive(Clone)]
pub(crate) enum Recognized {
    /// A volume that can be opened, or else repaired.
    Volume(Superblock),
    /// Another format, which describes a volume of this one as a disguise.
    Lookalike(Signature, Superblock),
    /// A volume that can be neither opened nor repaired. The description reads well after "holds",
    /// and the advice right after that.
    Unusable { description: String, advice: String },
}

/// What a boot sector, or its like in another format, says of its volume.
#[derive(Clone)]
pub(crate) struct Superblock {
    /// What the format calls it.
    pub name: &'static str,
    /// Whether the first copy is ruined, so that this is what its backup says.
    pub is_backup: bool,
    pub sector_size: u32,
    pub volume_size: u64,
    /// A volume that is cut off before this byte cannot be opened.
    pub least_size: u64,
    /// Why a part of the volume cannot be used, even where the device has all of it.
    pub shortfall: Option<String>,
}

/// What is left of a volume on a disk whose first sector says nothing. Offsets are in bytes.
pub(crate) enum Clue {
    /// A volume starts here.
    Volume { offset: u64 },
    /// One of its structures lies here, but no boot sector leads to it.
    Structure { offset: u64, name: &'static str },
}

/// The next step for a `volume` whose files cannot all be reached in the usual way.
pub(crate) fn rescue_advice(volume: &VolumeName) -> String {
    format!("`{} --to DIR` copies out the files that are left", volume.command("rescue"))
}
