//! Making every chain one run, gathering the free space, and sorting directories.
//!
//! All moves are worked out in memory first, and then written in batches, always with barriers.
//!
//! Reading order:
//!
//! 1. `cluster_map`: which chain has which clusters, in memory.
//! 2. `arrangement`: where each chain should end up.
//! 3. `schedule`: the batches of moves that get the chains there.
//! 4. `mover`: writing a batch so that a crash loses nothing.
//! 5. `sort_order`: the order of a sorted directory.
//! 6. `sort_in_place`: the rare case of sorting a directory that cannot move.
//! 7. `sorter`: sorting each directory in the cheapest safe way.
//! 8. `job`: the whole run, from the check to the report.

mod arrangement;
mod cluster_map;
mod job;
mod mover;
mod schedule;
mod sort_in_place;
mod sort_order;
mod sorter;

pub(crate) use job::defragment;
