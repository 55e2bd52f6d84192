//! Input as people type it gives the same result as the clean form, or a message that names the cause.

#[path = "../support/mod.rs"]
pub mod support;

mod mount_options;
mod paths;
mod values;
