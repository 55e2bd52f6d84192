//! A format's part in making a volume. All that can be refused is refused before the first write.

use std::ops::Range;

use super::identity::Identity;
use super::request::VolumeType;
use super::tree::{Entry, Tree};
use crate::device::{BlockDevice, Window, exact_size};
use crate::error::{Error, Result};

/// The code of a boot sector that boots nothing. `int 0x18` has the BIOS try its next boot device,
/// and if that returns, the processor halts for good.
pub(crate) const NOT_BOOTABLE: [u8; 5] = [0xCD, 0x18, 0xF4, 0xEB, 0xFD];

/// Is told how many bytes are done, and of how many. If it fails, so does the format.
pub(crate) type Progress<'a> = &'a mut dyn FnMut(u64, u64) -> Result<()>;

/// Plans the volumes of one format that meet one [`FormatRequest`](super::FormatRequest).
pub(crate) trait Formatter {
    /// Refuses a name that the format cannot store exactly.
    fn check_name(&self, name: &str) -> Result<()>;

    fn check_file_size(&self, size: u64) -> Result<()>;

    /// The slots that a directory takes when it gets `entries` in order, unless they are too many.
    fn directory_slots(&self, entries: &[Entry], is_root: bool) -> Result<u32>;

    /// Refuses the parameters that no volume with such sectors can have, whatever its size.
    fn check_parameters(&self, sector_size: u32) -> Result<()>;

    /// No volume is made in fewer bytes than this.
    fn smallest_volume(&self) -> u64;

    /// The least multiple of `step` bytes for which [`plan`](Self::plan) succeeds.
    fn least_size(&self, at: Position, tree: Option<&Tree>, step: u64) -> Result<u64>;

    /// The most usual volume in `size` bytes that can hold `tree`.
    fn plan(&self, at: Position, tree: Option<&Tree>, size: u64) -> Result<Box<dyn NewVolume>>;

    /// Empties the volume that is in `window`, if it meets the request and can hold `tree`. Its
    /// parameters, boot code and bad clusters stay, and so does its label unless there is a new one.
    fn quick_format(&self, window: Window, tree: Option<&Tree>) -> Result<Emptied>;
}

/// A volume that is planned, but not yet written. Offsets count from its start.
pub(crate) trait NewVolume {
    fn summary(&self) -> Summary;

    /// What the identifiers of a partition table around it are derived from.
    fn identity(&self) -> Identity;

    /// The usual type of its partition in an MBR.
    fn partition_type(&self) -> u8;

    /// The bytes at its start that hold the boot sectors. With those zeroed, it is no volume.
    fn boot_region_size(&self) -> u64;

    /// Reads what it needs from a `device` that is about to be overwritten, and returns the bytes
    /// that are bad and must never be written, in order.
    fn examine(&mut self, device: &Window, progress: Progress<'_>) -> Result<Vec<Range<u64>>>;

    /// Writes the empty volume, without its label. The boot sector comes last.
    fn write(&self, device: &dyn BlockDevice) -> Result<()>;
}

/// Where a new volume is going to lie.
#[derive(Clone, Copy)]
pub(crate) struct Position {
    /// The byte of its disk where it starts.
    pub start: u64,
    /// The size that its sectors are to have.
    pub sector_size: u32,
    /// The bytes that a new partition table takes around it.
    pub table_size: u64,
    /// The disk identifier in the MBR that its boot sector replaces.
    pub old_disk_id: Option<u32>,
    /// Whether its partition is for UEFI firmware.
    pub is_efi_system: bool,
}

impl Position {
    /// Explains why an error about the volume's size names less than the user has given.
    pub fn mention_table(&self, error: Error) -> Error {
        if self.table_size == 0 {
            return error;
        }
        let table = exact_size(self.table_size);
        Error::new(error.kind(), format!("{error} (the table takes {table} more)"))
    }
}

/// The volume that a quick format has left.
pub(crate) struct Emptied {
    pub summary: Summary,
    /// The bytes of the clusters that are not free, in order.
    pub kept: Vec<Range<u64>>,
}

/// The measures of an empty volume. Sizes are in bytes.
#[derive(Clone, Copy)]
pub(crate) struct Summary {
    pub volume_type: VolumeType,
    pub size: u64,
    /// Where the first cluster starts.
    pub data_offset: u64,
    pub cluster_size: u32,
    pub cluster_count: u32,
    /// The slots that the label adds to those of the root's entries.
    pub label_slots: u32,
}

impl Summary {
    /// The bytes of all clusters.
    pub fn heap(&self) -> Range<u64> {
        self.data_offset
            ..self.data_offset + u64::from(self.cluster_count) * u64::from(self.cluster_size)
    }
}
