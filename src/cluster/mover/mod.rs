//! Moving clusters so that a crash loses nothing, and the defragmenter that is built on that.
//!
//! Moves are worked out on a map in memory, and written in batches, always with barriers. A dry run
//! does the same to the map and writes nothing.
//!
//! Reading order:
//!
//! 1. `map`: which file has which clusters.
//! 2. `sort_order`: the order of a sorted directory.
//! 3. `format`: what the mover asks of a format.
//! 4. `load`: the map of a volume that passes the check.
//! 5. `batch`: moves that are written together, and the detours that they need.
//! 6. `switching`: planning the links and records of a batch.
//! 7. `moving`: the [`Mover`], which copies and commits.
//! 8. `arrangement`: where each file should end up.
//! 9. `schedule`: the batches that get the files there.
//! 10. `sorter`: sorting each directory in the cheapest safe way.
//! 11. `defrag`: a whole run of the defragmenter.

mod arrangement;
mod batch;
mod defrag;
mod format;
mod load;
mod map;
mod moving;
mod schedule;
mod sort_order;
mod sorter;
mod switching;

pub(super) use batch::{Move, moves_to};
pub(crate) use defrag::defragment;
pub(crate) use format::{MoveFormat, Pointer};
pub(super) use load::has_changed;
pub(super) use map::shifted;
pub(crate) use map::{ClusterMap, Kind};
pub(super) use moving::Mover;
pub(crate) use sort_order::Sorted;
pub(super) use switching::point_dots;
