//! An open volume. A node's number is that of its i-node, so nothing has to be held in memory, and
//! no call takes a lock but those of the caches.

use std::ffi::{OsStr, OsString};
use std::ops::Range;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use super::content::refuse_encrypted;
use super::directory::{Directory, Listed, Parts};
use super::disk::{Bytes, Disk};
use super::layout::geometry::GOOD_OLD_INODE_SIZE;
use super::layout::inode::{Flag, Inode, MOST_BLOCKS, Storing};
use super::layout::units::InodeNumber;
use super::lookup::LONGEST_NAME;
use super::space::Free;
use crate::device::Storage;
use crate::driver::cache::Cache;
use crate::driver::{Child, Driver, Metadata, NodeId, NodeKind, Piece, Posix, Properties, Space};
use crate::error::{Error, ErrorKind, Result, damaged};

/// The root is i-node 2, but must be node 1. So this number is left over for what an entry leads to
/// if it names i-node 1 or 2, which no sound one does.
const NO_FILE: NodeId = NodeId(2);
/// A path for people is cut off above this many names.
const DEEPEST_PATH: usize = 256;

pub(super) struct ExtDriver {
    disk: Disk,
    properties: Properties,
    caveat: Option<String>,
    parts: Parts,
    /// An i-node does not know its names, so the directory and the name last used for it are kept.
    names: Cache<NodeId, (NodeId, Bytes)>,
    free: OnceLock<Free>,
}

impl ExtDriver {
    pub fn open(disk: Disk, caveat: Option<String>) -> Result<Self> {
        let root = disk.inode(InodeNumber::ROOT).map_err(|it| it.about("the root directory"));
        let is_directory = |it: Arc<Inode>| it.is_directory().then_some(());
        root.and_then(|root| is_directory(root).ok_or_else(|| damaged("the root is no directory")))
            .map_err(|it| it.with_advice("only `userfat rescue` can reach the files below it"))?;
        let (geometry, second) = (&disk.geometry, Duration::from_secs(1));
        let has_nanoseconds = geometry.inode_size > GOOD_OLD_INODE_SIZE;
        let properties = Properties {
            cluster_size: geometry.block_size as u32,
            largest_file: MOST_BLOCKS * geometry.block_size,
            longest_name: LONGEST_NAME as u32,
            serial: None,
            time_step: if has_nanoseconds { Duration::from_nanos(1) } else { second },
            is_case_sensitive: true,
            xattr_prefixes: &["user.", "trusted.", "security.", "system.posix_acl_", "gnu."],
        };
        let (parts, names) = (Parts::new(&disk), Cache::new(disk.cache_share, name_size));
        Ok(Self { disk, properties, caveat, parts, names, free: OnceLock::new() })
    }

    fn inode(&self, node: NodeId) -> Result<Arc<Inode>> {
        let number = match node {
            NodeId::ROOT => return self.disk.inode(InodeNumber::ROOT),
            NodeId(number) => InodeNumber(u32::try_from(number).map_err(|_| ErrorKind::NotFound)?),
        };
        let is_ordinary = number >= self.disk.geometry.first_ordinary_inode;
        let inode = is_ordinary.then(|| self.disk.inode(number)).transpose()?;
        let flaw = || damaged("its entry leads to one of the volume's own i-nodes");
        inode.filter(|inode| !inode.has(Flag::EaInode)).ok_or_else(flaw)
    }

    fn in_directory<T>(
        &self,
        node: NodeId,
        call: impl FnOnce(Directory) -> Result<T>,
    ) -> Result<T> {
        call(Directory::open(&self.disk, &self.parts, &*self.inode(node)?)?)
    }

    fn child(&self, directory: NodeId, Listed { inode, name, next_position, .. }: Listed) -> Child {
        let id = if inode <= InodeNumber::ROOT { NO_FILE } else { NodeId(inode.0.into()) };
        self.names.put(id, (directory, name.clone()));
        Child { id, name: name.into(), next_position }
    }

    fn free(&self) -> Free {
        *self.free.get_or_init(|| self.disk.free())
    }
}

fn name_size((_, name): &(NodeId, Bytes)) -> usize {
    name.len()
}

impl Driver for ExtDriver {
    fn properties(&self) -> &Properties {
        &self.properties
    }

    fn storage(&self) -> &Storage {
        &self.disk.storage
    }

    fn caveats(&self) -> Vec<String> {
        Vec::from_iter(self.caveat.clone())
    }

    fn lookup(&self, directory: NodeId, name: &OsStr) -> Result<Child> {
        Ok(self.child(directory, self.in_directory(directory, |it| it.lookup(name.as_bytes()))?))
    }

    fn next_child(&self, directory: NodeId, position: u64) -> Result<Option<Child>> {
        let listed = self.in_directory(directory, |it| it.next(position))?;
        Ok(listed.map(|listed| self.child(directory, listed)))
    }

    /// The way by which it was reached counts first, since `..` may be damaged.
    fn parent(&self, directory: NodeId) -> Result<NodeId> {
        match self.names.get(&directory) {
            _ if directory == NodeId::ROOT => Ok(NodeId::ROOT),
            Some((parent, _)) => Ok(parent),
            None => Ok(match self.in_directory(directory, |it| it.parent())? {
                InodeNumber::ROOT => NodeId::ROOT,
                InodeNumber::BAD_BLOCKS => NO_FILE,
                InodeNumber(number) => NodeId(number.into()),
            }),
        }
    }

    /// Where a name has been forgotten, the path starts with a number, as `debugfs` takes it.
    fn path(&self, mut node: NodeId) -> String {
        let mut path = String::new();
        for _ in 0..DEEPEST_PATH {
            let Some((parent, name)) = self.names.get(&node) else { break };
            path.insert_str(0, &format!("/{}", String::from_utf8_lossy(&name)));
            node = parent;
        }
        match node {
            NodeId::ROOT if path.is_empty() => "/".to_owned(),
            NodeId::ROOT => path,
            NodeId(number) => format!("<{number}>{path}"),
        }
    }

    fn metadata(&self, node: NodeId) -> Result<Metadata> {
        let inode = self.inode(node)?;
        let kind = inode.kind().ok_or(ErrorKind::Damaged)?;
        let is_device = matches!(kind, NodeKind::CharDevice | NodeKind::BlockDevice);
        // As in Linux, a file's inline data counts, or `tar` would take the file for one hole.
        let is_inline = kind == NodeKind::File && inode.storing() == Storing::InlineData;
        let inline = if is_inline { inode.size.next_multiple_of(512) } else { 0 };
        Ok(Metadata {
            created: inode.created(),
            accessed: inode.accessed(),
            changed: Some(inode.changed()),
            allocated: inode.allocated(&self.disk.geometry).saturating_add(inline),
            posix: Some(Posix {
                permissions: inode.permissions(),
                uid: inode.uid(),
                gid: inode.gid(),
            }),
            device: if is_device { inode.device() } else { (0, 0) },
            ..Metadata::new(kind, inode.size, inode.modified())
        })
    }

    fn link_count(&self, node: NodeId) -> Result<u32> {
        Ok(self.inode(node)?.fields.i_links_count.get().into())
    }

    fn read_link(&self, node: NodeId) -> Result<OsString> {
        let inode = self.inode(node)?;
        if inode.kind() != Some(NodeKind::Symlink) {
            return Err(Error::new(ErrorKind::InvalidInput, "not a symbolic link"));
        }
        self.disk.link_target(&inode).map(OsString::from_vec)
    }

    fn xattr_names(&self, node: NodeId) -> Result<Vec<OsString>> {
        Ok(self
            .disk
            .xattr_names(&*self.inode(node)?)?
            .into_iter()
            .map(OsString::from_vec)
            .collect())
    }

    fn xattr(&self, node: NodeId, name: &OsStr) -> Result<Option<Vec<u8>>> {
        self.disk.xattr(&*self.inode(node)?, name.as_bytes())
    }

    fn open(&self, file: NodeId, _writing: bool) -> Result<()> {
        let inode = self.inode(file)?;
        match inode.kind().ok_or(ErrorKind::Damaged)? {
            NodeKind::Directory => Err(ErrorKind::IsADirectory.into()),
            NodeKind::File => refuse_encrypted(&inode),
            other => Err(Error::new(ErrorKind::InvalidInput, format!("is a {}", other.noun()))),
        }
    }

    fn map(&self, file: NodeId, bytes: Range<u64>) -> Result<Vec<Piece>> {
        self.disk.pieces(&*self.inode(file)?, bytes)
    }

    fn next_data(&self, file: NodeId, offset: u64) -> Result<Option<Range<u64>>> {
        self.disk.next_data(&*self.inode(file)?, offset)
    }

    fn space(&self) -> Result<Space> {
        let (size, free) = (self.disk.geometry.block_size, self.free().blocks);
        Ok(Space {
            total: self.disk.usable_blocks().max(free) * size,
            free: free * size,
            cluster_size: size,
        })
    }

    fn inode_counts(&self) -> (u64, u64) {
        (self.disk.geometry.inodes_count.into(), self.free().inodes)
    }

    fn label(&self) -> Result<Option<String>> {
        Ok(self.disk.superblock.label())
    }
}
