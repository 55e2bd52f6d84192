//! Checking and repairing a volume of either format.
//!
//! A repair writes what a [survey](super::survey) has planned, and surveys again until nothing is left
//! to do. Each stage starts from what is on the disk and keeps the order of an ordinary commit. So an
//! interrupted repair needs no record of how far it got: it is only another damaged volume.
//!
//! Reading order:
//!
//! 1. `room`: free clusters for a repair, and what it asks of a format.
//! 2. `slots`: vacant slots for a repair.
//! 3. `cross_links`: copying the clusters that two files share.
//! 4. `found`: saving what is lost in `FOUND.000`.
//! 5. `report`: the check as a whole.
//! 6. `rounds`: the repair as a whole.

mod cross_links;
mod found;
mod report;
mod room;
mod rounds;
mod slots;

pub(crate) use report::check;
pub(crate) use room::{Now, RepairFormat, Room};
pub(crate) use rounds::repair;
