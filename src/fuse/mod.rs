//! The mount: kernel requests to `vfs` calls, mount options, and the daemon's life.

mod logging;
mod size;

pub(crate) use logging::start_log;
pub(crate) use size::parse_size;
