//! Storage as numbered bytes. Nothing here knows about any format.
//!
//! Reading order:
//!
//! 1. `size`: counts and sizes as text.
//! 2. `mutex`: locking that a panic cannot spoil.
//! 3. `block_device`: [`BlockDevice`], what a volume needs of its storage.
//! 4. `blank`: bytes that hold nothing.
//! 5. `memory`: [`MemoryDevice`], a disk in memory.
//! 6. `stream`: [`StreamDevice`], a disk on anything that reads, writes and seeks.
//! 7. `name`: how a user names one volume of a disk.
//! 8. `sysfs`: what the kernel tells of a block device.
//! 9. `file`: opening a file or a block device of the host.
//! 10. `mount_table`: the kernel's table of mounts.
//! 11. `place`: the several ways to the same bytes.
//! 12. `lock`: one writer or many readers on a range of a file.
//! 13. `holder`: who has a lock on an image.
//! 14. `kernel_use`: the users that take no such lock.
//! 15. `claim`: all the ways to keep other writers off.
//! 16. `write_behind`: keeping a block device busy.
//! 17. `image`: a file or block device as a `BlockDevice`.
//! 18. `opening`: finding a part of an image and locking it.
//! 19. `overlay`: a device whose writes stay in memory.
//! 20. `window`: a range of a device, as a device.
//! 21. `address`: where a volume starts, for another process.
//! 22. `crash_mark`: telling that a volume may have been in a power cut.
//! 23. `undo`: the old bytes of what an overlay is about to write.
//! 24. `cache`: the cache of metadata sectors.
//! 25. `storage`: a volume's bytes, with that cache and the latch on a failed write.
//! 26. `mapfile`: GNU ddrescue's record of what has been read.
//! 27. `failing`: reading around bad sectors, and never going back to one.

mod address;
mod blank;
mod block_device;
mod cache;
mod claim;
mod crash_mark;
mod failing;
mod file;
mod holder;
mod image;
mod kernel_use;
mod lock;
mod mapfile;
mod memory;
mod mount_table;
mod mutex;
mod name;
mod opening;
mod overlay;
mod place;
mod size;
mod storage;
mod stream;
mod sysfs;
mod undo;
mod window;
mod write_behind;

pub(crate) use address::Address;
pub(crate) use blank::{is_blank, is_uniform};
pub use block_device::BlockDevice;
pub(crate) use block_device::SECTOR_SIZE;
pub(crate) use crash_mark::CrashMark;
pub(crate) use failing::{FailingDevice, Health};
pub(crate) use file::Access;
pub(crate) use image::Image;
pub(crate) use mapfile::{BlockStatus, Mapfile};
pub use memory::MemoryDevice;
pub(crate) use mount_table::MountEntry;
pub(crate) use mutex::acquire;
pub(crate) use name::{Selector, VolumeName, check_spelling, may_be_image, split_partition};
pub(crate) use overlay::{Origin, Overlay};
pub(crate) use place::{containers, overlap};
pub(crate) use size::{counted, exact_size, human_size};
pub(crate) use storage::{PAGE_SIZE, Storage};
pub use stream::{StreamDevice, with_stream};
pub(crate) use sysfs::{KernelDevice, sector_size_at};
pub(crate) use undo::{Evidence, check_undo_header, restore, save};
pub(crate) use window::Window;
