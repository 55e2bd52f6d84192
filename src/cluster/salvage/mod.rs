//! Finding the files that the tree of a FAT or exFAT volume does not lead to: deleted ones, those in
//! lost directories, and those of an earlier volume.
//!
//! Unlike the [survey](super::survey) it needs no boot sector, and no failed read stops it. All
//! offsets are bytes of the area that is searched. For an overview, read `search`.
//!
//! Reading order:
//!
//! 1. `renames`: telling a rename from a deletion.
//! 2. `dialect`: what the search asks of a format.
//! 3. `area`: reading what can be read, and how a file's last sector looks.
//! 4. `tables`: chains in a FAT, be it in use or left over.
//! 5. `traces`: what a scan notes as the device goes by.
//! 6. `layouts`: the cluster size and the start of the heap that those traces point to.
//! 7. `items`: the files and directories that are found.
//! 8. `live`: what the live tree has.
//! 9. `directories`: reading deleted and lost directories.
//! 10. `orphans`: listing those that no entry leads to.
//! 11. `upper_half`: the part of a cluster's number that Windows clears.
//! 12. `fragments`: inferring the clusters of a file whose chain is gone.
//! 13. `placement`: where each file lay.
//! 14. `overlaps`: files that lead to the same clusters.
//! 15. `doubts`: how sure each of those places is.
//! 16. `search`: the order of all this.

mod area;
mod dialect;
mod directories;
mod doubts;
mod fragments;
mod items;
mod layouts;
mod live;
mod orphans;
mod overlaps;
mod placement;
mod renames;
mod search;
mod tables;
mod traces;
mod upper_half;

pub(crate) use dialect::{Dialect, Dots, Entry, Evidence, Present, Role, Root, Table};
pub(crate) use renames::Identity;
pub(crate) use search::start;
