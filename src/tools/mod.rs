//! Jobs on a whole volume. They return data, not text.
//!
//! Reading order:
//!
//! 1. `open`: from a path or a device to a driver.
//! 2. `info`: what a disk holds.
//! 3. `wildcard`: patterns in the paths of a volume.
//! 4. `host_access`: who may use a file of the host.
//! 5. `copy`: trees into and out of a volume.
//! 6. `format`: making a volume, and a disk around it.
//! 7. `check`: checking and repairing.
//! 8. `inspect`: how one file is stored.
//! 9. `map`: a picture of who has which clusters.
//! 10. `undelete`: getting deleted files back.
//! 11. `defrag`: moving each file into one run.
//! 12. `defrag_tests`: what a crash during that leaves.

pub(crate) mod check;
pub(crate) mod copy;
#[cfg(feature = "cli")]
pub(crate) mod defrag;
#[cfg(all(test, feature = "cli"))]
#[expect(dead_code, reason = "it takes only a part of what the crash tests have")]
mod defrag_tests;
pub(crate) mod format;
pub(crate) mod host_access;
#[cfg(feature = "cli")]
pub(crate) mod info;
#[cfg(feature = "cli")]
pub(crate) mod inspect;
#[cfg(feature = "cli")]
pub(crate) mod map;
pub(crate) mod open;
#[cfg(feature = "cli")]
pub(crate) mod undelete;
pub(crate) mod wildcard;
