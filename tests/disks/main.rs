//! The disks that people really have: partitioned, foreign, odd and damaged.

#[path = "../support/mod.rs"]
pub mod support;

mod build;
mod corpus;
mod damage;
#[path = "../fuzz/exercises.rs"]
mod exercises;
mod exfat_disks;
mod exfat_volumes;
mod first_sector;
mod foreign;
mod info;
mod locks;
mod lookalikes;
mod messages;
mod mutations;
mod naming;
mod odd_entries;
mod odd_volumes;
mod overlaps;
mod partitions;
mod portability;
