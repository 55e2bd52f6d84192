//! The seam for the jobs on a whole volume: what a tool asks of a format, and the reports that come
//! back. Nothing here knows how any format is stored.
//!
//! Reading order:
//!
//! 1. `findings`: what a check finds wrong.
//! 2. `check`: the request for a check, and its report.
//! 3. `tree`: all files and directories of a volume as one list.
//! 4. `allocation`: who has which clusters.
//! 5. `inspection`: how one file or directory is stored.
//! 6. `deleted`: what has been deleted, and how much of it is left.
//! 7. `defrag`: what a defragmenter is asked to do, and what it reports.
//! 8. `resize`: the same for a change of size.
//! 9. `formatting`: what crosses the seam when a volume is made.
//! 10. `recognition`: what a format finds when it looks for a volume of its own.
//! 11. `description`: what `info` shows of a volume.
//! 12. `trim`: what a trim may clear.
//! 13. `format`: [`Format`], which opens a volume and offers the jobs on a whole one.

pub(crate) mod allocation;
mod check;
pub(crate) mod defrag;
pub(crate) mod deleted;
pub(crate) mod description;
mod findings;
mod format;
pub(crate) mod formatting;
pub(crate) mod inspection;
pub(crate) mod recognition;
pub(crate) mod resize;
mod tree;
pub(crate) mod trim;

pub use check::CheckReport;
pub(crate) use check::{CheckRequest, Usage};
pub(crate) use findings::Findings;
pub use findings::{Finding, FindingKind, Severity};
pub(crate) use format::{Format, Job, Writability, WritableFormat};
pub(crate) use tree::{ItemId, Tree, TreeItem};
