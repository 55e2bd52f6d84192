//! FAT's half of the [mover](crate::cluster::mover).
//!
//! Reading order:
//!
//! 1. `sort_in_place`: the rare case of sorting a directory that cannot have a copy.
//! 2. `format`: the answers to all that the mover asks.

mod format;
mod sort_in_place;
