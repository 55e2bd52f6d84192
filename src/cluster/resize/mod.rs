//! Growing and shrinking a volume. Content stays where it is unless it is in the way, and one write of
//! the boot sector switches from the old volume to the new.
//!
//! If the FAT is too small for the new size, the heap has to start later, which renumbers every
//! cluster. The first clusters are then emptied, and get the new tables. Renumbered copies of the
//! directories go to free clusters. Until the switch, the old volume is whole. A volume that has shrunk
//! far gets smaller tables in the same way, in the part of its first FAT that it no longer uses.
//!
//! Reading order:
//!
//! 1. `layout`: where the parts of a volume lie, and where they would at another size.
//! 2. `stage`: one change of size, and what can stand in its way.
//! 3. `route`: the stages that lead to a size, and the sizes that can be reached.
//! 4. `format`: what resizing asks of a format.
//! 5. `tables`: writing a FAT or a bitmap of any size.
//! 6. `staging`: carrying out one stage.
//! 7. `job`: a whole run, from the check to the report.

mod format;
mod job;
mod layout;
mod route;
mod stage;
mod staging;
mod tables;

pub(crate) use format::{ResizeFormat, Switch};
pub(crate) use job::resize;
pub(crate) use layout::{Layout, Rules};
pub(crate) use tables::rewrite;
