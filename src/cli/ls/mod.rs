//! `userfat ls`
//!
//! Reading order:
//!
//! 1. `entry`: one file as a line of text or a JSON object.
//! 2. `command`: the flags, and which files are listed in what order.

mod command;
mod entry;

pub(super) use command::Ls;
pub(super) use entry::time_text;
