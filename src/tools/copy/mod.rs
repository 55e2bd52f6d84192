//! Trees of files on the host and on volumes: walking, copying, moving and removing them.
//!
//! A [`Location`] is a path on either side, and an [`Item`] is what is there. A copy reads items
//! and writes into a [`Folder`](folder::Folder), so one loop serves every direction.
//!
//! Reading order:
//!
//! 1. `item`: a file or directory that is read from.
//! 2. `stream`: pipes, devices and inherited descriptors.
//! 3. `location`: a path as the user typed it.
//! 4. `expand`: the wildcards in such a path.
//! 5. `walk`: going through a tree.
//! 6. `remove`: removing a tree, as `rm -r` does.
//! 7. `buffer`: copying one file's bytes.
//! 8. `read_ahead`: reading the host's small files on a second thread.
//! 9. `source`: what a copy is made from: bytes, a link's target, or nothing.
//! 10. `acl`: the mode that can stand in for an access control list.
//! 11. `host_entry`: the calls that set metadata on the host.
//! 12. `metadata`: what a copy gets besides its content.
//! 13. `hard_links`: keeping the names of one file together.
//! 14. `flush`: putting the host's files on their medium.
//! 15. `replacing`: replacing the host's files, each only after that.
//! 16. `folder`: a directory that is copied into.
//! 17. `ledger`: which names the sources claim in the target.
//! 18. `job`: where one source ends up.
//! 19. `exclusion`: the patterns of `--exclude`.
//! 20. `options`: what a copy is asked to do.
//! 21. `copier`: what a copy knows while it runs.
//! 22. `content`: opening one source and filling its copy.
//! 23. `over_host_file`: whether a file of the host is replaced or written to.
//! 24. `file`: copying one file.
//! 25. `preview`: what copying one file would change.
//! 26. `placing`: what a source meets under its name, and `--parents`.
//! 27. `deleting`: the deletions that make a copy a mirror.
//! 28. `tree`: copying all sources, as `cp` does.
//! 29. `moving`: moving, as `mv` does.

mod acl;
mod buffer;
mod content;
mod copier;
mod deleting;
mod exclusion;
mod expand;
mod file;
mod flush;
mod folder;
mod hard_links;
mod host_entry;
mod item;
mod job;
mod ledger;
mod location;
mod metadata;
mod moving;
mod options;
mod over_host_file;
mod placing;
mod preview;
mod read_ahead;
mod remove;
mod replacing;
mod source;
mod stream;
mod tree;
mod walk;

pub(crate) use buffer::CopyBuffer;
pub(crate) use copier::Copier;
pub(crate) use exclusion::Exclusion;
pub(crate) use flush::HostFlush;
pub(crate) use item::{Children, FileId, Item, host_error};
pub(crate) use job::Job;
pub(crate) use location::Location;
pub(crate) use metadata::Preserved;
pub(crate) use options::{Change, CopyFlags, CopyOptions, Event, Existing, Links};
pub(crate) use read_ahead::ReadAhead;
pub(crate) use remove::remove_tree;
pub(crate) use stream::Input;
pub(crate) use walk::{Visit, Walk};
