//! Real mounts, driven as users drive them.

#[path = "../support/mod.rs"]
pub mod support;

mod access_times;
mod block_device;
mod calls;
mod commands;
mod ending;
mod exfat;
mod guards;
mod like_linux;
mod like_linux_exfat;
mod options;
mod programs;
mod races;
mod remount;
mod spellings;
mod status;
mod trimming;
