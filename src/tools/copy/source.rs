//! What the copy of an item that is no directory is made from.

use std::ffi::OsString;
use std::io::{Read, Write};
use std::path::Path;

use super::buffer::CopyBuffer;
use super::item::{Item, host_error};
use crate::driver::NodeKind;
use crate::error::{Error, ErrorKind, Result};
use crate::vfs::File;

pub(super) enum Source {
    Host(Box<dyn Read + Send>),
    /// A file of the host that has been read ahead.
    Bytes(Vec<u8>),
    Volume(File),
    /// A symbolic link with this target.
    Link(OsString),
    /// A FIFO or a socket, which is only a name.
    Special(NodeKind),
}

impl Source {
    /// Opens the `item` at `path`. Whatever keeps it from being read as a whole shows here, before
    /// anything is made or removed.
    pub fn open(item: &Item, path: &Path) -> Result<Self> {
        Ok(match item {
            Item::Host(_) => Self::Host(item.open(path)?),
            Item::Volume(node, metadata) => match metadata.kind {
                NodeKind::File | NodeKind::Directory => Self::Volume(node.open_to_read()?),
                NodeKind::Symlink => Self::Link(node.read_link()?),
                NodeKind::Fifo | NodeKind::Socket => Self::Special(metadata.kind),
                // Like a set-id bit, it would let the image's author give out rights on the host.
                NodeKind::CharDevice | NodeKind::BlockDevice => {
                    let ((major, minor), noun) = (metadata.device, metadata.kind.noun());
                    let message =
                        format!("is the {noun} {major}:{minor}, which is not copied; use `mknod`");
                    return Err(Error::new(ErrorKind::Unsupported, message));
                }
            },
        })
    }

    /// Whether `other` has the same bytes. One that cannot be read has not. Only a source that was
    /// read ahead is of any use afterwards.
    pub fn equals(
        &mut self,
        buffer: &mut CopyBuffer,
        other: &mut dyn Read,
        may_go_on: impl Fn() -> bool,
    ) -> bool {
        match self {
            Self::Host(file) => buffer.are_equal(file, other, may_go_on),
            Self::Volume(file) => buffer.are_equal(file, other, may_go_on),
            Self::Bytes(bytes) => buffer.are_equal(&mut &bytes[..], other, may_go_on),
            Self::Link(_) | Self::Special(_) => false,
        }
    }

    /// Writes the content, holes too, as [`CopyBuffer::copy`] does.
    pub fn copy_to(
        &mut self,
        buffer: &mut CopyBuffer,
        from: &Path,
        (target, to): (&mut dyn Write, &Path),
        expected: u64,
        progress: &mut dyn FnMut(u64) -> Result<()>,
    ) -> Result<()> {
        let source: &mut (dyn Read + Send) = match self {
            Self::Host(file) => file,
            Self::Volume(file) => file,
            Self::Bytes(bytes) => {
                let written = target.write_all(bytes).map_err(host_error);
                let counted = written.and_then(|()| progress(bytes.len() as u64));
                return counted.map_err(|error| error.about(to.display()));
            }
            Self::Link(_) | Self::Special(_) => return Ok(()),
        };
        buffer.copy((source, from), (target, to), expected, progress).map(drop)
    }
}
