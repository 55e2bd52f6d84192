//! The engine through the library, with no mount.

#[path = "../support/mod.rs"]
pub mod support;

mod bad_sectors;
mod barriers;
mod device_calls;
mod exfat;
mod exfat_neighbours;
mod layers;
mod library;
mod model;
mod surplus;
mod unmarked_damage;
mod writers_mistakes;
