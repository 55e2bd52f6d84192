//! The engine of FAT and exFAT: files and directories in memory, and the plans that write them.
//!
//! The engine changes only memory. A call first reads and reserves all it needs, so that a failure
//! leaves nothing behind, and then makes a change that cannot fail. What differs between the two
//! formats is behind [`StoredEntry`] and [`ClusterFormat`].
//!
//! Reading order:
//!
//! 1. `entry`: what the engine needs to know of a directory entry.
//! 2. `directory`: the index of one directory.
//! 3. `node`: the files and directories in use, and their clusters.
//! 4. `numbers`: the nodes' numbers.
//! 5. `claims`: noticing two entries that lead to one cluster.
//! 6. `batch`: what is waiting for a commit.
//! 7. `unreadable`: reading around bad sectors.
//! 8. `reach`: the clusters that the whole tree leads to.
//! 9. `state`: the [`Engine`] itself, and what it asks of a format.
//! 10. `pending`: how changes become plans.
//! 11. `doubts`: keeping changes away from what the tables are wrong about.
//! 12. `omissions`: what a listing would leave out.
//! 13. `load`: reading a node's clusters and index.
//! 14. `allocation`: growing and cutting a node's clusters.
//! 15. `surplus`: the clusters that a chain has past its file's size.
//! 16. `unlinked`: files that have lost their name.
//! 17. `file`: a file's size, and where its bytes are.
//! 18. `metadata`: attributes, times and free space.
//! 19. `sharing`: which calls on names can share a plan.
//! 20. `slots`: room in a directory.
//! 21. `namespace`: finding, creating and removing names.
//! 22. `rename`: moving and replacing them.
//! 23. `exchange`: swapping two.
//! 24. `trim`: discarding free clusters.
//! 25. `driver`: the engine behind the seam.

mod allocation;
mod batch;
mod claims;
mod directory;
mod doubts;
mod driver;
mod entry;
mod exchange;
mod file;
mod load;
mod metadata;
mod namespace;
mod node;
mod numbers;
mod omissions;
mod pending;
mod reach;
mod rename;
mod sharing;
mod slots;
mod state;
mod surplus;
mod trim;
mod unlinked;
mod unreadable;

pub(crate) use directory::{DirectoryIndex, Entry};
pub(crate) use driver::ClusterDriver;
pub(crate) use entry::{StoredEntry, Times};
pub(crate) use load::{Claim, Cut};
pub(crate) use node::{Chain, Place, Unwritten};
pub(crate) use reach::{EntryClusters, SoundRecord};
pub(crate) use state::{ClusterFormat, Engine, Named, Settings, SplitRecords, TornLinks};
pub(crate) use unreadable::{read_or_fill, readable_slots, warn_of_backup};
