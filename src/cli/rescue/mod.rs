//! `userfat rescue` and `userfat undelete`, which are one job.
//!
//! Reading order:
//!
//! 1. `running`: progress, Ctrl-C and the errors along the way.
//! 2. `list`: the table of files, and the same as JSON.
//! 3. `undelete`: the command for deleted files.
//! 4. `command`: the command for all that is left, and its account.

mod command;
mod list;
mod running;
mod undelete;

pub(super) use command::Rescue;
pub(super) use undelete::Undelete;
