//! The seam between the formats below and everything above: the traits that a format implements,
//! and the types that cross them. Nothing here knows how any format is stored.
//!
//! Reading order:
//!
//! 1. `upcase`: Windows' table of upper-case letters.
//! 2. `names`: a name as bytes, and when Windows takes two names for one.
//! 3. `node`: how files are addressed.
//! 4. `metadata`: what is known about a file or a volume.
//! 5. `options`: how to open a volume.
//! 6. `writer`: [`Writer`], the calls that change a volume.
//! 7. `reader`: [`Driver`], the calls that read one. Every format has this.
//! 8. `cache`: what a driver that only reads keeps in memory.
//! 9. `depth`: how deep a job on a whole tree goes.
//! 10. `findings`: what a check finds wrong.
//! 11. `check`: the request for a check, and its report.
//! 12. `tree`: all files and directories of a volume as one list.
//! 13. `allocation`: who has which clusters.
//! 14. `inspection`: how one file or directory is stored.
//! 15. `deleted`: what has been deleted, and how much of it is left.
//! 16. `defrag`: what a defragmenter is asked to do, and what it reports.
//! 17. `formatting`: what crosses the seam when a volume is made.
//! 18. `recognition`: what a format finds when it looks for a volume of its own.
//! 19. `description`: what `info` shows of a volume.
//! 20. `format`: [`Format`], which opens a volume and offers the jobs on a whole one.

pub(crate) mod allocation;
pub(crate) mod cache;
mod check;
pub(crate) mod defrag;
pub(crate) mod deleted;
pub(crate) mod depth;
pub(crate) mod description;
mod findings;
mod format;
pub(crate) mod formatting;
pub(crate) mod inspection;
mod metadata;
mod names;
mod node;
mod options;
mod reader;
pub(crate) mod recognition;
mod tree;
pub(crate) mod upcase;
mod writer;

pub use check::CheckReport;
pub(crate) use check::{CheckRequest, Usage};
pub(crate) use findings::Findings;
pub use findings::{Finding, FindingKind, Severity};
pub(crate) use format::{Format, OtherTools, Writability, only_read};
pub(crate) use metadata::Posix;
pub use metadata::{Attributes, FileTimes, Metadata, Space};
pub(crate) use names::{Name, Siblings, fold, name_text};
pub(crate) use node::{Child, NodeId, NodeKind};
pub use options::{Durability, VolumeOptions};
pub(crate) use options::{ShortNameStyle, Streams, UndoPlace};
pub(crate) use reader::{Driver, Piece, Properties};
pub(crate) use tree::{ItemId, Tree, TreeItem};
pub(crate) use writer::{
    AccessRule, Backlog, Discard, FileWriter, RenameMode, Renamed, Reservation, Writer,
};
