//! The old bytes of what an overlay is about to write. `docs/undo.md` describes the file.
//!
//! It knows each state that a sector goes through, so a repair or an undo may stop anywhere.
//!
//! Reading order:
//!
//! 1. `file`: the bytes of an undo file.
//! 2. `saving`: making one from an overlay.
//! 3. `restoring`: telling whether it fits a volume, and writing it back.

mod file;
mod restoring;
mod saving;

pub(crate) use file::check_undo_header;
pub(crate) use restoring::restore;
pub(crate) use saving::{Evidence, save};
