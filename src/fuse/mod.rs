//! The mount: kernel requests to `vfs` calls, mount options, and the daemon's life.
//!
//! Reading order:
//!
//! 1. `errno`: errors as the kernel wants them.
//! 2. `ownership`: the owners and permissions that the options make up.
//! 3. `option_values`: the words after `-o`, and their values.
//! 4. `options`: what those words mean.
//! 5. `processes`: what `/proc` says of the callers.
//! 6. `status`: the report that a daemon gives on request.
//! 7. `kernel_cache`: notices to the kernel's caches.
//! 8. `leases`: how long the kernel may use a file's name.
//! 9. `prefill`: handing a small file to the page cache.
//! 10. `remount`: following `mount -o remount`.
//! 11. `unreadable`: logging why a file cannot be read.
//! 12. `server`: what the answers to requests share.
//! 13. `permissions`: who may do what.
//! 14. `attributes`: requests about attributes.
//! 15. `names`: requests about names.
//! 16. `files`: requests about content.
//! 17. `xattrs`: requests about extended attributes.
//! 18. `ioctl`: `fatattr`, `fstrim`, and our own requests.
//! 19. `polling`: when to poll for the next request.
//! 20. `workers`: which thread listens for the next request.
//! 21. `ending`: the last flush, and letting go of the image.
//! 22. `adapter`: fuser's callbacks, where each request comes in.
//! 23. `logging`: where the log goes.
//! 24. `mounting`: attaching a connection to a directory.
//! 25. `client`: asking a running daemon.
//! 26. `mounted`: our mounts in the mount table.
//! 27. `descriptors`: which processes hold a mount's handles.
//! 28. `unmounting`: ending a mount.
//! 29. `watcher`: removing a mount whose daemon has died.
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
pub(crate) mod status;
mod unmounting;
mod unreadable;
mod watcher;
mod workers;
mod xattrs;

pub(crate) use daemon::{Ground, mount};
pub(crate) use descriptors::{Descriptor, descriptors_of};
pub(crate) use logging::start_log;
pub(crate) use mounted::{Mounted, mounted_volumes};
pub(crate) use options::MountOptions;
pub(crate) use unmounting::Unmounting;
pub(crate) use watcher::{WATCH_FLAG, watch};
