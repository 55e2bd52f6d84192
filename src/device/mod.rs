//! Storage as numbered bytes. Nothing here knows about any format.
//!
//! Reading order:
//!
//! 1. `size`: counts and sizes as text.
//! 2. `mutex`: locking that a panic cannot spoil.
//! 3. `block_device`: [`BlockDevice`], what a volume needs of its storage.
//! 4. `name`: how a user names one volume of a disk.
//! 5. `sysfs`: what the kernel tells of a block device.
//! 6. `file`: opening a file or a block device of the host.
//! 7. `mount_table`: the kernel's table of mounts.
//! 8. `place`: the several ways to the same bytes.
//! 9. `lock`: one writer or many readers on a range of a file.
//! 10. `holder`: who has a lock on an image.
//! 11. `kernel_use`: the users that take no such lock.
//! 12. `claim`: all the ways to keep other writers off.
//! 13. `write_behind`: keeping a block device busy.
//! 14. `image`: a file or block device as a `BlockDevice`.
//! 15. `opening`: finding a part of an image and locking it.
//! 16. `overlay`: a device whose writes stay in memory.
//! 17. `window`: a range of a device, as a device.
//! 18. `crash_mark`: telling that a volume may have been in a power cut.
//! 19. `undo`: the old bytes of what an overlay is about to write.
//! 20. `cache`: the cache of metadata sectors.
//! 21. `storage`: a volume's bytes, with that cache and the latch on a failed write.

mod block_device;
mod cache;
mod claim;
mod crash_mark;
mod file;
mod holder;
mod image;
mod kernel_use;
mod lock;
mod mount_table;
mod mutex;
mod name;
mod opening;
mod overlay;
mod place;
mod size;
mod storage;
mod sysfs;
mod undo;
mod window;
mod write_behind;

pub use block_device::BlockDevice;
pub(crate) use block_device::SECTOR_SIZE;
pub(crate) use crash_mark::CrashMark;
pub(crate) use file::Access;
pub(crate) use image::Image;
pub(crate) use mount_table::MountEntry;
pub(crate) use mutex::acquire;
pub(crate) use name::{Selector, VolumeName, check_spelling, may_be_image, split_partition};
pub(crate) use overlay::{Origin, Overlay};
pub(crate) use place::{containers, overlap};
pub(crate) use size::{counted, exact_size, human_size};
pub(crate) use storage::{PAGE_SIZE, Storage};
pub(crate) use sysfs::{KernelDevice, sector_size_at};
pub(crate) use undo::{Evidence, check_undo_header, restore, save};
pub(crate) use window::Window;
