//! Reading ext2, ext3 and ext4. The judges are the host's kernel, on a loop device, and e2fsprogs.

#[path = "../support/mod.rs"]
pub mod support;

mod backups;
mod build;
mod commands;
mod damage;
mod directories;
#[path = "../fuzz/ext_volume.rs"]
mod ext_volume;
mod features;
mod journal;
mod mutations;
mod refusals;
mod rescue;
mod seeing;
mod silence;
mod survey;
mod whole_tree;
