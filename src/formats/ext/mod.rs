//! ext2, ext3 and ext4, which are only read.
//!
//! Reading order:
//!
//! 1. `layout`: the structures of a volume, byte for byte.
//! 2. `overlay`: the blocks whose newest content is still in the journal.
//! 3. `disk`: reading blocks, group descriptors and i-nodes.
//! 4. `mapping`: from a block of a file to a block of the volume.
//! 5. `recovery`: replaying the journal, in memory.
//! 6. `content`: the bytes of a file, its holes, and the target of a link.
//! 7. `xattrs`: a file's extended attributes.
//! 8. `casefold`: when two names are one in a directory that ignores case.
//! 9. `directory`: listing a directory.
//! 10. `lookup`: finding one name in it.
//! 11. `space`: how much is free.
//! 12. `recognize`: whether a stretch of a disk holds such a volume.
//! 13. `driver`: an open volume.
//! 14. `tools`: the jobs on a whole volume that is not open. The rest reads without them.
//! 15. `registration`: each job of a format, handed to the part that does it.

mod casefold;
mod content;
mod directory;
mod disk;
mod driver;
mod layout;
mod lookup;
mod mapping;
mod overlay;
mod recognize;
mod recovery;
mod registration;
mod space;
mod tools;
mod xattrs;

pub(crate) use registration::Ext;
