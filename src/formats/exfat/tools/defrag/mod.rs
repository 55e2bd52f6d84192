//! exFAT's half of the [mover](crate::cluster::mover).
//!
//! Reading order:
//!
//! 1. `boot_change`: changing the boot sector with one write.
//! 2. `format`: the answers to all that the mover asks.

mod boot_change;
mod format;

pub(super) use boot_change::plan_boot_change;
