//! Jobs on a whole volume. They return data, not text.
//!
//! Reading order:
//!
//! 1. `trial`: trying a repair on an overlay, and verifying it.
//! 2. `open`: from a path or a device to a driver.
//! 3. `info`: what a disk holds.
//! 4. `wildcard`: patterns in the paths of a volume.
//! 5. `host_access`: who may use a file of the host.
//! 6. `copy`: trees into and out of a volume.
//! 7. `format`: making a volume, and a disk around it.
//! 8. `undo`: keeping undo files, and undoing a repair.
//! 9. `check`: checking and repairing.
//! 10. `trial_tests`: bad repairs, which must not be written.
//! 11. `inspect`: how one file is stored.
//! 12. `map`: a picture of who has which clusters.
//! 13. `trim`: giving free clusters back.
//! 14. `rescue`: getting files off a damaged volume, and deleted ones back.
//! 15. `defrag`: moving each file into one run.
//! 16. `defrag_tests`: what a crash during that leaves.

pub(crate) mod check;
pub(crate) mod copy;
pub(crate) mod defrag;
#[cfg(test)]
mod defrag_tests;
pub(crate) mod format;
pub(crate) mod host_access;
pub(crate) mod info;
pub(crate) mod inspect;
pub(crate) mod map;
pub(crate) mod open;
pub(crate) mod rescue;
mod trial;
#[cfg(test)]
mod trial_tests;
pub(crate) mod trim;
pub(crate) mod undo;
pub(crate) mod wildcard;
