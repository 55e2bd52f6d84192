//! Finding and repairing damage. The damage is made without the engine, and `fsck.fat` has the last
//! word on each repair.

#[path = "../support/mod.rs"]
pub mod support;

mod boot_sectors;
mod command;
mod corpus;
mod crafted;
mod dirty;
mod dosfstools;
mod exfat;
mod faults;
mod interrupted;
mod missing_links;
mod nested_images;
mod no_room;
mod oddities;
mod random;
mod sample;
