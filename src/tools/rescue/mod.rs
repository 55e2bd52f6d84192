//! Getting files off a volume that is damaged, formatted or failing: `rescue`, and `undelete`, which
//! is the same job without the live files. The image is only read.
//!
//! Reading order:
//!
//! 1. `content`: where the bytes of a file are, whoever has found it.
//! 2. `catalog`: all that has been found, and how far to trust each item.
//! 3. `disk`: opening the image, and dividing it among its volumes.
//! 4. `walk`: the tree that a driver lists.
//! 5. `live`: that tree together with what a repair would make of it.
//! 6. `scan`: reading all else once, and noting where there is content.
//! 7. `finds`: adding what the formats find, with no file twice.
//! 8. `selection`: choosing by patterns.
//! 9. `reading`: reading a file around what is missing, and rating it by its bytes.
//! 10. `resume`: what a run on a failing device leaves for the next.
//! 11. `folder`: writing into a folder of the host.
//! 12. `job`: the order of all that.

mod catalog;
mod content;
mod disk;
mod finds;
mod folder;
mod job;
mod live;
mod reading;
mod resume;
mod scan;
mod selection;
mod walk;

pub(crate) use catalog::{Origin, Rating};
pub(crate) use disk::read_mapfile;
pub(crate) use job::{Account, Observer, Request, Stage, run};
