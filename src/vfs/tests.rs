//! The seam carries what FAT does not have: holes, bytes at hand, hard and symbolic links, and names
//! that are not text. A small read-only driver in memory shows each through the calls above it.

use std::ffi::{OsStr, OsString};
use std::io;
use std::ops::Range;
use std::os::unix::ffi::OsStrExt;
use std::sync::Arc;
use std::time::SystemTime;

use super::volume::Volume;
use crate::device::{Access, BlockDevice, Storage, Window};
use crate::driver::*;
use crate::error::{ErrorKind, Result};
use crate::formats::FORMATS;

const FILE: NodeId = NodeId(2);
const LINK: NodeId = NodeId(3);
const ROOT_ENTRIES: [(&[u8], NodeId); 4] =
    [(b"file", FILE), (b"../up", FILE), (b"\xFF", FILE), (b"link", LINK)];

struct Letters;

impl BlockDevice for Letters {
    fn size(&self) -> u64 {
        26
    }

    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        buffer.iter_mut().zip(b'a' + offset as u8..).for_each(|(byte, letter)| *byte = letter);
        Ok(())
    }

    fn write_all_at(&self, _: &[u8], _: u64) -> io::Result<()> {
        panic!("a read-only format was written")
    }

    fn flush(&self) -> io::Result<()> {
        panic!("a read-only format was flushed")
    }
}

struct Sample(Storage);

#[rustfmt::skip]
impl Driver for Sample {
    fn properties(&self) -> &Properties {
        &Properties { cluster_size: 1, largest_file: 7, longest_name: 4, serial: None, time_step: std::time::Duration::ZERO, is_case_sensitive: true, xattr_prefixes: &[] }
    }

    fn lookup(&self, directory: NodeId, name: &OsStr) -> Result<Child> {
        let position = ROOT_ENTRIES.iter().position(|entry| entry.0 == name.as_bytes());
        Ok(self.next_child(directory, position.ok_or(ErrorKind::NotFound)? as u64)?.unwrap())
    }

    fn next_child(&self, _: NodeId, position: u64) -> Result<Option<Child>> {
        let entry = ROOT_ENTRIES.get(position as usize);
        Ok(entry.map(|&(name, id)| Child { id, name: name.into(), next_position: position + 1 }))
    }

    fn metadata(&self, node: NodeId) -> Result<Metadata> {
        let kind = [NodeKind::Directory, NodeKind::File, NodeKind::Symlink][node.0 as usize - 1];
        Ok(Metadata::new(kind, 7, SystemTime::UNIX_EPOCH))
    }

    fn map(&self, _: NodeId, bytes: Range<u64>) -> Result<Vec<Piece>> {
        assert_eq!(bytes, 0..7);
        Ok(vec![Piece::Stored(2..4), Piece::Zeros(3), Piece::Bytes(b"!?".into())])
    }

    fn storage(&self) -> &Storage { &self.0 }
    fn parent(&self, _: NodeId) -> Result<NodeId> { Ok(NodeId::ROOT) }
    fn path(&self, _: NodeId) -> String { String::new() }
    fn link_count(&self, node: NodeId) -> Result<u32> { Ok(if node == FILE { 2 } else { 1 }) }
    fn read_link(&self, _: NodeId) -> Result<OsString> { Ok("file".into()) }
    fn open(&self, _: NodeId, _: bool) -> Result<()> { Ok(()) }
    fn space(&self) -> Result<Space> { Ok(Space { total: 26, free: 0, cluster_size: 1 }) }
    fn label(&self) -> Result<Option<String>> { Ok(None) }
}

fn sample() -> Volume {
    let storage = Storage::new(Window::new(Arc::new(Letters), 0..26), Access::Read, 0);
    let only_read = FORMATS.iter().find(|it| it.writable().is_none()).unwrap();
    Volume::new(*only_read, Arc::new(Sample(storage)), Durability::HandOver, false)
}

#[test]
fn a_file_is_read_from_its_pieces_under_any_of_its_names() {
    for name in [&b"file"[..], b"\xFF"] {
        assert_eq!(sample().read(OsStr::from_bytes(name)).unwrap(), b"cd\0\0\0!?");
    }
    assert_eq!(sample().filesystem().stat(FILE).unwrap().links, 2);
}

#[test]
fn a_symbolic_link_is_neither_a_file_nor_a_directory() {
    let metadata = sample().symlink_metadata("link").unwrap();
    assert!(!metadata.is_file() && !metadata.is_dir());
    assert_eq!(sample().read_link("link").unwrap().as_os_str(), "file");
}

#[test]
fn a_listing_keeps_bytes_and_passes_on_no_name_that_leads_elsewhere() {
    let expected = [Ok(&b"file"[..]), Err(ErrorKind::Damaged), Ok(b"\xFF"), Ok(b"link")];
    let expected = expected.map(|it| it.map(|name| OsStr::from_bytes(name).to_owned()));
    let entries = sample().read_dir("").unwrap().map(|it| it.map(|it| it.path().into_os_string()));
    assert_eq!(Vec::from_iter(entries.map(|it| it.map_err(|it| it.kind()))), expected);
    let root = sample().node("/".as_ref()).unwrap();
    let names = root.children().map(|it| it.map(|(name, _)| name).map_err(|it| it.kind()));
    assert_eq!(Vec::from_iter(names), expected);
}

#[test]
fn a_format_without_a_writer_refuses_changes_and_has_nothing_to_commit() {
    let volume = sample();
    assert!(volume.is_read_only());
    let refusal = "new: NTFS is read-only here; to change it, use `ntfs-3g` or `mount -t ntfs3`";
    assert_eq!(volume.create_dir("new").unwrap_err().to_string(), refusal);
    volume.close().unwrap();
}
