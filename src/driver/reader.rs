//! The calls that read a volume.
//!
//! Many threads call at once. A driver that can write locks its own state, and one that only reads
//! needs no lock but those of its caches. File data does not pass through a driver: it says where
//! the bytes are, and the caller reads them.

use std::ffi::{OsStr, OsString};
use std::ops::Range;
use std::time::Duration;

use super::metadata::{Metadata, Space};
use super::node::{Child, NodeId};
use super::writer::Writer;
use crate::device::Storage;
use crate::error::{Error, ErrorKind, Result};

/// An open volume of some format.
pub(crate) trait Driver: Send + Sync {
    fn properties(&self) -> &Properties;

    fn storage(&self) -> &Storage;

    /// Why the volume as a whole may show stale or partial data, with no call failing. Each is a
    /// clause for people. The caller warns of them, and no command that reads here exits 0.
    fn caveats(&self) -> Vec<String> {
        Vec::new()
    }

    /// The entry that answers to `name`, by the format's own rules for comparing names. It is not
    /// `NotFound` if the name may be in a part of the directory that cannot be read.
    fn lookup(&self, directory: NodeId, name: &OsStr) -> Result<Child>;

    /// Fails if a new entry could not be stored under exactly this name.
    fn check_name(&self, _name: &OsStr) -> Result<()> {
        Ok(())
    }

    /// Whether `mapposix` is in force.
    fn maps_posix(&self) -> bool {
        false
    }

    /// The first entry from `position` on. A listing starts at 0, and its positions stay valid
    /// while the directory changes.
    ///
    /// `None` promises that the listing was whole. One that is not gives all the entries that it
    /// can, and then ends in an error that says what is missing. An entry whose name is known is
    /// listed even if its file is damaged, and the calls on that node fail.
    fn next_child(&self, directory: NodeId, position: u64) -> Result<Option<Child>>;

    /// Fails if the volume may have had files that no listing shows a sign of. That takes a walk of
    /// the whole tree, so it is for a caller who has just made one.
    fn check_nothing_is_lost(&self) -> Result<()> {
        Ok(())
    }

    /// The directory that a directory is in. The root is its own.
    fn parent(&self, directory: NodeId) -> Result<NodeId>;

    /// One of a node's paths from the root, for people to read.
    fn path(&self, node: NodeId) -> String;

    /// A driver whose nodes have their numbers on the disk can find each again at any time, so it
    /// need not count holds.
    fn hold(&self, _node: NodeId) {}

    fn release(&self, _node: NodeId, _count: u64) {}

    /// Whether anything still holds the node.
    fn has_node(&self, _node: NodeId) -> bool {
        true
    }

    /// How many nodes are in memory because they are held.
    fn node_count(&self) -> usize {
        0
    }

    fn metadata(&self, node: NodeId) -> Result<Metadata>;

    /// The link count that `stat` shows: 0 once the node is unlinked.
    fn link_count(&self, node: NodeId) -> Result<u32>;

    /// The 8.3 name that a node has besides its name, in upper case.
    fn short_name(&self, _node: NodeId) -> Result<Option<String>> {
        Ok(None)
    }

    fn read_link(&self, _: NodeId) -> Result<OsString> {
        Err(Error::new(ErrorKind::InvalidInput, "not a symbolic link"))
    }

    /// The names of a node's extended attributes, each with its prefix, such as `user.`.
    fn xattr_names(&self, _node: NodeId) -> Result<Vec<OsString>> {
        Ok(Vec::new())
    }

    /// A value of more than 64 KiB, which Linux cannot carry, is a `FileTooLarge` error.
    fn xattr(&self, _node: NodeId, _name: &OsStr) -> Result<Option<Vec<u8>>> {
        Ok(None)
    }

    /// Makes sure that a file can be read, and written if `writing`. It then stays held, with its
    /// content, until [`close`](Self::close).
    fn open(&self, file: NodeId, writing: bool) -> Result<()>;

    fn close(&self, _file: NodeId) {}

    /// Where `bytes` of an open file are, in order, as far as the file reaches.
    fn map(&self, file: NodeId, bytes: Range<u64>) -> Result<Vec<Piece>>;

    /// The bytes that the entry of a damaged file or directory leads to, as far as a call that
    /// failed has followed it.
    fn reach(&self, _node: NodeId) -> Vec<Range<u64>> {
        Vec::new()
    }

    /// The first bytes of an open file, from `offset` on, that are no hole. They end at the next
    /// hole or at the end of the file.
    fn next_data(&self, file: NodeId, offset: u64) -> Result<Option<Range<u64>>> {
        Ok(Some(offset..self.metadata(file)?.len()).filter(|rest| !rest.is_empty()))
    }

    /// The byte of the volume from which clusters are counted.
    fn data_offset(&self) -> u64 {
        0
    }

    fn space(&self) -> Result<Space>;

    /// How many files the volume can have, and how many more. Both are 0 if it has no such limit.
    fn inode_counts(&self) -> (u64, u64) {
        (0, 0)
    }

    fn label(&self) -> Result<Option<String>>;

    /// A format that is only read has none, and no file of it is opened for writing.
    fn writer(&self) -> Option<&dyn Writer> {
        None
    }
}

/// What does not change while a volume is open.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Properties {
    /// The unit in which room is given out, in bytes.
    pub cluster_size: u32,
    pub largest_file: u64,
    /// In bytes, as `statfs` reports it.
    pub longest_name: u32,
    pub serial: Option<u64>,
    /// A time of modification is rounded down to a multiple of this.
    pub time_step: Duration,
    /// Whether case counts in names, and so in wildcards. Single directories may still ignore it.
    pub is_case_sensitive: bool,
    /// How the names of its extended attributes can start, such as `user.`.
    pub xattr_prefixes: &'static [&'static str],
}

/// A stretch of a file's content.
pub(crate) enum Piece {
    /// These bytes of the volume.
    Stored(Range<u64>),
    /// This many zeros, as in a hole.
    Zeros(u64),
    /// Bytes that the driver has at hand, as when they were compressed or lie among its metadata.
    Bytes(Vec<u8>),
}

impl Piece {
    pub fn len(&self) -> u64 {
        match self {
            Self::Stored(span) => span.end - span.start,
            Self::Zeros(count) => *count,
            Self::Bytes(bytes) => bytes.len() as u64,
        }
    }

    /// Puts `pieces` one after the other into `buffer`, and returns how many bytes they have.
    pub fn read_all(pieces: &[Self], storage: &Storage, buffer: &mut [u8]) -> Result<usize> {
        let mut done = 0;
        for piece in pieces {
            let part = &mut buffer[done..][..piece.len() as usize];
            match piece {
                Self::Stored(span) => storage.read(part, span.start)?,
                Self::Zeros(_) => part.fill(0),
                Self::Bytes(bytes) => part.copy_from_slice(bytes),
            }
            done += part.len();
        }
        Ok(done)
    }
}
