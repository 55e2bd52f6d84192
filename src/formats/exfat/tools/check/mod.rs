//! exFAT's half of the [survey](crate::cluster::survey) and of the [repair](crate::cluster::repair).
//!
//! Reading order:
//!
//! 1. `tables`: finding the allocation bitmap and the up-case table, and mending them.
//! 2. `boot`: the two boot regions, and the volume's length.
//! 3. `sets`: the faults within one entry set.
//! 4. `names`: illegal and duplicate names.
//! 5. `plausibility`: telling directory entries from other data.
//! 6. `extras`: the clusters of vendors' and other benign entries.
//! 7. `entries`: the slots of one directory.
//! 8. `format`: the answers to all that the survey and the repair ask.

mod boot;
mod entries;
mod extras;
mod format;
mod names;
mod plausibility;
mod sets;
mod tables;

pub(crate) use tables::ExFatTables;
