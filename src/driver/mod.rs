//! The seam between a format and everything above it, for a volume that is open: the traits that a
//! format implements, and the types that cross them. Nothing here knows how any format is stored.
//!
//! Reading order:
//!
//! 1. `upcase`: Windows' table of upper-case letters.
//! 2. `names`: a name as bytes, and when Windows takes two names for one.
//! 3. `node`: how files are addressed.
//! 4. `metadata`: what is known about a file or a volume.
//! 5. `clock`: where the times that are written come from.
//! 6. `values`: sizes, serials and the like, as people type them.
//! 7. `options`: how to open a volume.
//! 8. `writer`: [`Writer`], the calls that change a volume.
//! 9. `reader`: [`Driver`], the calls that read one. Every format has this.
//! 10. `cache`: what a driver that only reads keeps in memory.
//! 11. `depth`: how deep a job on a whole tree goes.

pub(crate) mod cache;
mod clock;
pub(crate) mod depth;
mod metadata;
mod names;
mod node;
mod options;
mod reader;
pub(crate) mod upcase;
pub(crate) mod values;
mod writer;

pub(crate) use clock::Clock;
pub(crate) use metadata::Posix;
pub use metadata::{Attributes, FileTimes, Metadata, Space};
pub(crate) use names::{
    MAPPOSIX_ADVICE, Name, NameMapping, Siblings, fold, fold_case, name_text,
    why_windows_cannot_open,
};
pub(crate) use node::{Child, NodeId, NodeKind};
pub use options::{Durability, VolumeOptions};
pub(crate) use options::{ShortNameStyle, Streams, UndoPlace};
pub(crate) use reader::{Driver, Piece, Properties};
pub(crate) use writer::{
    AccessRule, Backlog, Discard, FileWriter, RenameMode, Renamed, Reservation, Writer,
};
