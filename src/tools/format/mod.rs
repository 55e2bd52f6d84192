//! Making a volume: empty or filled from a directory, bare or in a partition table. This is the
//! part that is the same for every format; the volume itself comes from the format's
//! [`Formatter`](crate::jobs::formatting::Formatter).
//!
//! All that can be refused is refused before the first write.
//!
//! Reading order:
//!
//! 1. `options`: what a user can ask for.
//! 2. `sd_card`: the layouts that cards are sold with.
//! 3. `scan`: reading and checking the directory to be stored.
//! 4. `region`: which bytes of a disk may be written, and what they hold now.
//! 5. `mbr_program`: the boot code of a new MBR.
//! 6. `table`: writing a partition table.
//! 7. `disk_layout`: the sizes of the disk and the partition, and the planned volume.
//! 8. `temporary_image`: an image file that gets its name only when it is whole.
//! 9. `fill`: copying the directory to the empty volume.
//! 10. `clearing`: zeros in place of what was there, and in place of holes.
//! 11. `job`: all of these in order.
//! 12. `start`: finding what is to be formatted, and locking it.

mod clearing;
mod disk_layout;
mod fill;
mod job;
mod mbr_program;
mod options;
mod region;
mod scan;
mod sd_card;
mod start;
mod table;
mod temporary_image;

pub use options::{FormatMode, FormatOptions, Formatted, PartitionTable};
pub(crate) use temporary_image::flush_folder_of;
