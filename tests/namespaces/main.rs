//! The tests that make a mount namespace.
//!
//! A new namespace gets a copy of every mount, and the copy keeps a volume mounted after its own test
//! has unmounted it. So these have a program to themselves, and do not run beside the tests that
//! look at what `umount` leaves.

#[path = "../support/mod.rs"]
pub mod support;

mod containers;
mod other_users;
mod remount;
mod syslog;
