//! ext2, ext3 and ext4, which are only read.
//!
//! Reading order:
//!
//! 1. `layout`: the structures of a volume, byte for byte.
//! 2. `overlay`: the blocks whose newest content is still in the journal.
//! 3. `backup`: finding a superblock that can be used.
//! 4. `disk`: reading blocks, group descriptors and i-nodes.
//! 5. `mapping`: from a block of a file to a block of the volume.
//! 6. `recovery`: replaying the journal, in memory.
//! 7. `content`: the bytes of a file, its holes, and the target of a link.
//! 8. `xattrs`: a file's extended attributes.
//! 9. `casefold`: when two names are one in a directory that ignores case.
//! 10. `space`: how much is free.
//! 11. `shape`: which blocks a directory has.
//! 12. `directory`: reading its entries.
//! 13. `listing`: giving them one by one, and knowing whether that was all.
//! 14. `lookup`: finding one name in it.
//! 15. `recognize`: whether a stretch of a disk holds such a volume.
//! 16. `driver`: an open volume.
//! 17. `tools`: the jobs on a whole volume that is not open. The rest reads without them.
//! 18. `registration`: each job of a format, handed to the part that does it.

mod backup;
mod casefold;
mod content;
mod directory;
mod disk;
mod driver;
mod layout;
mod listing;
mod lookup;
mod mapping;
mod overlay;
mod recognize;
mod recovery;
mod registration;
mod shape;
mod space;
mod tools;
mod xattrs;

pub(crate) use registration::Ext;
