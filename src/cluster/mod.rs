//! What FAT and exFAT share. Both give out room in clusters, chain those in a table, and keep a
//! directory as an array of 32-byte slots.
//!
//! Reading order:
//!
//! 1. `run`: clusters, alone and in a row.
//! 2. `slot`: the unit of a directory.
//! 3. `heap`: where each cluster lies.
//! 4. `range_set`: a set of clusters or slots.
//! 5. `extents`: a file's clusters as a list of runs.
//! 6. `chain`: following a chain through the table.
//! 7. `timestamp`: dates and times as DOS packs them.
//! 8. `findings`: the clusters that a checker's finding is about.
//! 9. `inspection`: what `inspect` shows alike for both formats.
//! 10. `allocator`: free space, and the choice of clusters.
//! 11. `plan`: a set of changes, in the order that is safe.
//! 12. `order`: which steps wait for a flush.
//! 13. `edits`: one step's changes, sector by sector.
//! 14. `commit`: writing plans.
//! 15. `engine`: files and directories, for both formats.
//! 16. `claim`: giving each cluster to the first chain that reaches it.
//! 17. `survey`: reading a whole volume, and planning what would mend it.
//! 18. `repair`: writing those plans.
//! 19. `mover`: moving clusters safely, and defragmenting.
//! 20. `resize`: growing and shrinking a volume.
//! 21. `salvage`: finding deleted and lost files, and those of an earlier volume.
//! 22. `new_volume`: the rules that both have for a new volume.
//! 23. `unused`: the bytes that a trim may clear.
//! 24. `bad_blocks`: finding the clusters that a new volume marks as bad.
//! 25. `sparse_table`: writing a new FAT or bitmap.
//! 26. `worn`: a device with bad spots, for tests.

mod allocator;
pub(crate) mod bad_blocks;
mod chain;
mod claim;
mod commit;
mod edits;
pub(crate) mod engine;
mod extents;
mod findings;
mod heap;
pub(crate) mod inspection;
pub(crate) mod mover;
pub(crate) mod new_volume;
mod order;
mod plan;
mod range_set;
pub(crate) mod repair;
pub(crate) mod resize;
mod run;
pub(crate) mod salvage;
mod slot;
mod sparse_table;
pub(crate) mod survey;
mod timestamp;
mod unused;
#[cfg(test)]
pub(crate) mod worn;

pub(crate) use allocator::Allocator;
pub(crate) use chain::{ChainEnd, FatEntry, Walk, walk};
pub(crate) use claim::claim_chain;
pub(crate) use commit::{ClusterDisk, Committer};
pub(crate) use edits::Edits;
pub(crate) use extents::Extents;
pub(crate) use heap::Heap;
pub(crate) use order::Order;
pub(crate) use plan::{Plan, Step, Summary, same_sector};
pub(crate) use range_set::RangeSet;
pub(crate) use run::{Cluster, Run};
pub(crate) use slot::{SLOT_SIZE, SLOTS_PER_SECTOR, Slot, has_end_mark};
pub(crate) use sparse_table::SparseTable;
pub(crate) use timestamp::Stamp;
