//! The mount: kernel requests to `vfs` calls, mount options, and the daemon's life.
//!
//! Reading order:
//!
//! 1. `errno`: errors as the kernel wants them.
//! 2. `size`: sizes as people write them.
//! 3. `ownership`: the owners and permissions that the options make up.
//! 4. `option_values`: the words after `-o`, and their values.
//! 5. `options`: what those words mean.
//! 6. `processes`: what `/proc` says of the callers.
//! 7. `status`: the report that a daemon gives on request.
//! 8. `kernel_cache`: notices to the kernel's caches.
//! 9. `leases`: how long the kernel may use a file's name.
//! 10. `prefill`: handing a small file to the page cache.
//! 11. `remount`: following `mount -o remount`.
//! 12. `unreadable`: logging why a file cannot be read.
//! 13. `server`: what the answers to requests share.
//! 14. `permissions`: who may do what.
//! 15. `attributes`: requests about attributes.
//! 16. `names`: requests about names.
//! 17. `files`: requests about content.
//! 18. `xattrs`: requests about extended attributes.
//! 19. `ioctl`: `fatattr`, `fstrim`, and our own requests.
//! 20. `polling`: when to poll for the next request.
//! 21. `workers`: which thread listens for the next request.
//! 22. `ending`: the last flush, and letting go of the image.
//! 23. `adapter`: fuser's callbacks, where each request comes in.
//! 24. `logging`: where the log goes.
//! 25. `mounting`: attaching a connection to a directory.
//! 26. `client`: asking a running daemon.
//! 27. `mounted`: our mounts in the mount table.
//! 28. `descriptors`: which processes hold a mount's handles.
//! 29. `unmounting`: ending a mount.
//! 30. `sharing`: mounting what is mounted already.
//! 31. `protection`: keeping root's daemon running.
//! 32. `daemon`: the daemon's life, from the options to its exit.

mod adapter;
mod attributes;
mod client;
mod daemon;
mod descriptors;
mod ending;
mod errno;
mod files;
mod ioctl;
mod kernel_cache;
mod leases;
mod logging;
mod mounted;
mod mounting;
mod names;
mod option_values;
mod options;
mod ownership;
mod permissions;
mod polling;
mod prefill;
mod processes;
mod protection;
mod remount;
mod server;
mod sharing;
mod size;
pub(crate) mod status;
mod unmounting;
mod unreadable;
mod workers;
mod xattrs;

pub(crate) use daemon::{Ground, mount};
pub(crate) use descriptors::{Descriptor, descriptors_of};
pub(crate) use logging::start_log;
pub(crate) use mounted::{Mounted, mounted_volumes};
pub(crate) use options::MountOptions;
pub(crate) use size::parse_size;
pub(crate) use unmounting::Unmounting;
