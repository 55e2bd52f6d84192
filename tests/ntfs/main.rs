//! NTFS volumes made by Windows and by ntfs-3g, which is also the judge of what is in them.

#[path = "../support/mod.rs"]
pub mod support;

mod build;
mod commands;
mod content;
mod damage;
mod disks;
#[path = "../fuzz/ntfs_volume.rs"]
mod fuzz;
mod like_ntfs_3g;
mod links;
mod mounting;
mod mutations;
mod names;
mod rescue;
mod scale;
mod seeing;
mod silence;
mod undelete;
#[path = "../ext/whole_tree.rs"]
mod whole_tree;
