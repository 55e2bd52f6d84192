//! A folder for each format, and the files that decide which format a volume is.
//!
//! What a disk or a partition holds is decided by its content, never by a type code. A new format
//! gets a folder here that implements [`Format`](crate::jobs::Format), and a place in `list`.
//!
//! Reading order:
//!
//! 1. `fat`: FAT12, FAT16 and FAT32.
//! 2. `exfat`: exFAT.
//! 3. `ntfs`: NTFS, which is only read.
//! 4. `ext`: ext2, ext3 and ext4, which are only read.
//! 5. `list`: all the formats, and which of them makes what.
//! 6. `foreign_table`: the partition tables of other systems.
//! 7. `content`: what one stretch of a disk holds.
//! 8. `lost_volume`: the search for a volume on a disk whose first sector says nothing.
//! 9. `blank`: whether a stretch holds anything at all.
//! 10. `disk_layout`: whether a whole disk is one volume or has partitions, and what each holds.
//! 11. `refusal`: why no volume can be opened, and what to do next.
//! 12. `choice`: which volume opens, and the bytes that it may use.
//! 13. `portability`: what other systems would refuse.

mod blank;
mod choice;
mod content;
mod disk_layout;
pub(crate) mod exfat;
mod ext;
pub(crate) mod fat;
mod foreign_table;
mod list;
mod lost_volume;
mod ntfs;
mod portability;
mod refusal;

pub(crate) use blank::find_data;
pub(crate) use choice::{Choice, choose, choose_remains};
pub(crate) use content::Content;
pub(crate) use disk_layout::{DiskLayout, Partition, Table, describe_partition};
pub(crate) use list::{FORMATS, format_that_makes, type_to_keep};
pub(crate) use lost_volume::LostVolume;
pub(crate) use portability::{Site, portability_warnings};
