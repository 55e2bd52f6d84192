//! Trying a repair on an overlay, and verifying it there before any of it is written.
//!
//! Reading order:
//!
//! 1. `listing`: where each file lies, as the ordinary driver tells it.
//! 2. `verifier`: what a repair must not do.
//! 3. `outcome`: running the repair, and what comes of it.

mod listing;
mod outcome;
mod verifier;

pub(super) use listing::open_quietly;
pub(super) use outcome::{Trial, Verdict};
