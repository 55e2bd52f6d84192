//! exFAT's part of the engine. The rest is in [`crate::cluster`], which FAT shares.
//!
//! Reading order:
//!
//! 1. `plan`: planning changes to the bitmap, the FAT and entry sets.
//! 2. `commit`: writing them.
//! 3. `entry`: the entry set, as the engine sees it.
//! 4. `state`: what exFAT keeps in the engine's memory.
//! 5. `split_sets`: the sets that no single write can change.
//! 6. `load`: reading a file's clusters and a directory's sets.
//! 7. `bitmap`: free space.
//! 8. `label`: the label and the serial number.
//! 9. `format`: exFAT's answers to what the engine asks of a format.

mod bitmap;
mod commit;
mod entry;
mod format;
mod label;
mod load;
mod plan;
mod split_sets;
mod state;

pub(crate) use format::ExFatDriver;
pub(crate) use plan::TablePatch;
