//! Recovering deleted files. The format finds them; choosing among them and writing them to the
//! host is the same for every format. The image is only read.
//!
//! Reading order:
//!
//! 1. `confidence`: how far to trust what is recovered.
//! 2. `selection`: having the format search, and choosing by patterns.
//! 3. `recovery`: writing the chosen files into a folder of the host.

mod confidence;
mod recovery;
mod selection;

pub(crate) use confidence::Confidence;
pub(crate) use recovery::Recovery;
pub(crate) use selection::{choose, find};
