//! `userfat resize` as a command, and all that follows a volume: its partition, its image file and
//! the kernel. The volumes and tables are those of other tools, and other tools judge them.

#[path = "../support/mod.rs"]
pub mod support;

mod crashes;
mod devices;
mod disk;
mod images;
mod refusals;
mod tables;
