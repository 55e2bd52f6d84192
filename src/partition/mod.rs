//! Partition tables, and the signatures of what else a disk may hold. Nothing here knows a format
//! that can be opened: `formats` decides what each partition holds.
//!
//! Reading order:
//!
//! 1. `layout`: the MBR and the GPT, byte for byte.
//! 2. `region`: a stretch of a disk, which can be read without knowing where it ends.
//! 3. `table`: a partition table of either kind.
//! 4. `mbr`: reading an MBR and its logical partitions.
//! 5. `gpt`: reading a GPT.
//! 6. `detect`: which of the two a disk has.
//! 7. `edit`: moving the end of a partition.
//! 8. `signature`: the magic numbers of the formats that are refused.
//! 9. `member`: the superblocks that make a disk part of a RAID array or the like.

mod detect;
pub(crate) mod edit;
mod gpt;
pub(crate) mod layout;
mod mbr;
mod member;
mod region;
pub(crate) mod signature;
mod table;

pub(crate) use detect::read_table;
pub(crate) use member::check_not_member;
pub(crate) use region::Region;
pub(crate) use table::{Entry, Partition, Scheme, Table, check_sector_size};
