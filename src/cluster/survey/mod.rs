//! A *survey* is one reading of a whole volume: its tree, each file's clusters, and what is left over.
//!
//! It never writes. With each finding it plans the change that would mend it, and
//! [`repair`](super::repair) writes those plans. It believes no table and no end mark over what the
//! directories show, and it gives each cluster to the best claim first. For an overview, read `phases`.
//!
//! Reading order:
//!
//! 1. `items`: the files and directories that a survey meets.
//! 2. `owners`: who has which cluster, and how far a chain gets.
//! 3. `state`: the [`Survey`] itself, and what it asks of a format.
//! 4. `records`: reading and changing an item's record, and reporting on it.
//! 5. `links`: following a chain, and planning its links.
//! 6. `disputes`: the chains about which the copies of the FAT disagree.
//! 7. `names`: duplicate names, and the choice of new ones.
//! 8. `clusters`: reading a cluster, and telling whether it belongs to a directory.
//! 9. `tree`: walking the directories.
//! 10. `half_renamed`: one file under two names.
//! 11. `end_mark`: what lies behind a directory's end mark.
//! 12. `guess`: how a chain went on where the FAT is blank.
//! 13. `files`: the order in which files claim their clusters.
//! 14. `detached`: the entries behind a cluster that is not their directory's.
//! 15. `mismatches`: the chains that do not end where their files do.
//! 16. `lost`: clusters that no entry leads to.
//! 17. `lost_trees`: the directories among them.
//! 18. `room`: whether the copies and the names of what is lost will fit.
//! 19. `surface`: clusters that cannot be read.
//! 20. `phases`: the order of all this.

mod clusters;
mod detached;
mod disputes;
mod end_mark;
mod files;
mod guess;
mod half_renamed;
mod items;
mod links;
mod lost;
mod lost_trees;
mod mismatches;
mod names;
mod owners;
mod phases;
mod records;
mod room;
mod state;
mod surface;
mod tree;

pub(crate) use items::{
    Content, DirectoryId, Item, ItemId, Likeness, Listed, LostChain, ROOT, Trust,
};
pub(crate) use links::{Reach, plan_chain, with_links};
pub(crate) use names::{fingerprint, numbered};
pub(crate) use state::{Key, Opened, RepairPlan, Stage, Survey, SurveyFormat};
