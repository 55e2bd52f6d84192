//! Moving the end of a partition. All writes are worked out before the first is made, and Linux reads
//! the old table or the new one after any number of them.
//!
//! Reading order:
//!
//! 1. `writes`: writes that must reach the medium in order.
//! 2. `mbr`: those for an MBR and its EBRs.
//! 3. `gpt`: those for the two copies of a GPT.
//! 4. `editor`: how far a partition may reach, in either kind of table.

mod editor;
mod gpt;
mod mbr;
mod writes;

pub(crate) use editor::{Editor, Obstacle};
pub(crate) use writes::Writes;
