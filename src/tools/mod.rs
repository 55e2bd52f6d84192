//! Jobs on a whole volume. They return data, not text.
//!
//! Reading order:
//!
//! 1. `trial`: trying a repair on an overlay, and verifying it.
//! 2. `open`: from a path or a device to a driver.
//! 3. `looking`: reading a volume to show it, even while it is mounted.
//! 4. `info`: what a disk holds.
//! 5. `partitions`: the same, for the library's users.
//! 6. `wildcard`: patterns in the paths of a volume.
//! 7. `host_access`: who may use a file of the host.
//! 8. `copy`: trees into and out of a volume.
//! 9. `tree_copy`: the same, for the library's users.
//! 10. `format`: making a volume, and a disk around it.
//! 11. `undo`: keeping undo files, and undoing a repair.
//! 12. `check`: checking and repairing.
//! 13. `trial_tests`: bad repairs, which must not be written.
//! 14. `inspect`: how one file is stored.
//! 15. `boot_sectors`: the MBR and the boot sectors, field by field.
//! 16. `map`: a picture of who has which clusters.
//! 17. `trim`: giving free clusters back.
//! 18. `resize`: growing and shrinking a volume, with what is around it.
//! 19. `rescue`: getting files off a damaged volume, and deleted ones back.
//! 20. `defrag`: moving each file into one run.
//! 21. `defrag_tests`: what a crash during that leaves.

pub(crate) mod boot_sectors;
pub(crate) mod check;
pub(crate) mod copy;
pub(crate) mod defrag;
#[cfg(test)]
mod defrag_tests;
pub(crate) mod format;
pub(crate) mod host_access;
pub(crate) mod info;
pub(crate) mod inspect;
pub(crate) mod looking;
pub(crate) mod map;
pub(crate) mod open;
pub(crate) mod partitions;
pub(crate) mod rescue;
pub(crate) mod resize;
mod tree_copy;
mod trial;
#[cfg(test)]
mod trial_tests;
pub(crate) mod trim;
pub(crate) mod undo;
pub(crate) mod wildcard;
