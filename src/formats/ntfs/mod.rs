//! NTFS, which is only read.
//!
//! Reading order:
//!
//! 1. `layout`: the structures of a volume, byte for byte.
//! 2. `recognize`: whether a stretch of a disk holds such a volume.
//! 3. `stream`: the value of an attribute, joined from its extents.
//! 4. `disk`: reading streams from a device.
//! 5. `file`: all that the records of one file say.
//! 6. `mft`: finding the MFT, and each record in it.
//! 7. `bitmap`: which clusters are in use.
//! 8. `content`: the bytes of a file, with its holes and compressed units.
//! 9. `role`: what a file is to Linux, and whether its content can be had.
//! 10. `directory`: the index of a directory, and reading its blocks.
//! 11. `reach`: which of those its tree leads to.
//! 12. `listing`: listing the names in an index, and finding one.
//! 13. `volume`: an open volume, with its caches.
//! 14. `links`: where a link leads, as a path for Linux.
//! 15. `state`: whether Windows has finished with the volume.
//! 16. `node`: the inode numbers.
//! 17. `entries`: what the entries of a directory stand for.
//! 18. `driver`: the calls that read a volume.
//! 19. `tools`: the jobs on a whole volume that is not open. The rest reads without them.
//! 20. `registration`: each job of a format, handed to the part that does it.

mod bitmap;
mod content;
mod directory;
mod disk;
mod driver;
mod entries;
mod file;
mod layout;
mod links;
mod listing;
mod mft;
mod node;
mod reach;
mod recognize;
mod registration;
mod role;
mod state;
mod stream;
mod tools;
mod volume;

pub(crate) use registration::Ntfs;
