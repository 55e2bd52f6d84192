//! fuser's callbacks. Each takes its turn, asks the [`Server`], and replies; none decides anything.

use std::ffi::OsStr;
use std::io;
use std::path::Path;
use std::sync::Arc;

use fuser::*;

use super::ending::Ending;
use super::errno::{Answer, Errno};
use super::kernel_cache::FOREVER;
use super::names::{Found, GENERATION};
use super::server::Server;
use super::workers::Workers;
use crate::driver::{NodeId, NodeKind, Properties};
use crate::vfs::Handle;

pub(super) struct Adapter {
    server: Server,
    workers: Arc<Workers>,
    ending: Arc<Ending>,
    /// Whether the kernel is to open directories by itself, and cache their listings.
    skips_opendir: bool,
}

impl Adapter {
    pub fn new(server: Server, workers: Arc<Workers>, ending: Arc<Ending>) -> Self {
        Self { server, workers, ending, skips_opendir: false }
    }
}

/// Replies with the error of `$call`, or else hands its value to `$success`.
macro_rules! answer {
    ($self:ident, $reply:ident, $call:expr) => {
        answer!($self, $reply, $call, () => $reply.ok())
    };
    ($self:ident, $reply:ident, $call:expr, $value:pat => $success:expr) => {{
        let _turn = $self.workers.begin();
        match $call {
            Ok($value) => $success,
            Err(error) => $reply.error(Errno::from(error).into()),
        }
    }};
}

fn entry(reply: ReplyEntry, Found { attributes, lifetime }: Found) {
    reply.entry_with_ttls(&FOREVER, &lifetime, &attributes, *GENERATION);
}

/// A caller with no room asks how much it needs.
fn sized(reply: ReplyXattr, room: u32, value: &[u8]) {
    match u32::try_from(value.len()) {
        Ok(size) if room == 0 => reply.size(size),
        Ok(size) if size <= room => reply.data(value),
        _ => reply.error(Errno(libc::ERANGE).into()),
    }
}

fn refuse<T>(code: i32) -> Answer<T> {
    Err(Errno(code))
}

// The signatures are fuser's, and one line each hides the least.
#[rustfmt::skip]
impl Filesystem for Adapter {
    fn init(&mut self, _: &Request, config: &mut KernelConfig) -> io::Result<()> {
        let mut wanted = InitFlags::FUSE_DO_READDIRPLUS
            | InitFlags::FUSE_HANDLE_KILLPRIV_V2
            | InitFlags::FUSE_HAS_IOCTL_DIR
            | InitFlags::FUSE_PARALLEL_DIROPS;
        wanted.set(InitFlags::FUSE_WRITEBACK_CACHE, self.server.options.writeback);
        wanted.set(InitFlags::FUSE_CACHE_SYMLINKS, self.server.fs().is_immutable());
        // Where the kernel enforces stored permissions, an ACL is a part of them.
        wanted.set(InitFlags::FUSE_POSIX_ACL, self.server.options.enforces_stored_permissions());
        // Opening a directory is where another user is turned away.
        self.skips_opendir = self.server.fs().is_immutable()
            && !self.server.options.screens_users()
            && config.capabilities().contains(InitFlags::FUSE_NO_OPENDIR_SUPPORT);
        // The parts of a direct write would come in any order, and one that is cut short by a full
        // volume would fail them all.
        config.remove_capabilities(InitFlags::FUSE_ASYNC_DIO);
        let agreed = wanted & config.capabilities();
        config.add_capabilities(agreed).map_err(|it| io::Error::other(format!("no {it:?}")))
    }

    /// The kernel holds `umount` of a `fuseblk` mount until this returns. Any other mount gets here
    /// when its connection has ended.
    fn destroy(&self) {
        // The daemon reports a failure as it exits. The kernel has no way to pass it on.
        self.ending.finish(self.workers.polling.is_connected()).ok();
    }

    fn lookup(&self, _: &Request, parent: INodeNo, name: &OsStr, reply: ReplyEntry) {
        answer!(self, reply, self.server.lookup(NodeId(parent.0), name), it => entry(reply, it));
    }

    /// Takes no turn, since one request can bring thousands of these.
    fn forget(&self, _: &Request, node: INodeNo, count: u64) {
        self.server.forget(NodeId(node.0), count);
        self.workers.polling.poll();
    }

    fn getattr(&self, _: &Request, node: INodeNo, _: Option<FileHandle>, reply: ReplyAttr) {
        answer!(self, reply, self.server.statx(NodeId(node.0)), it => reply.attr(&FOREVER, &it.attr));
    }

    fn statx(
        &self, _: &Request, node: INodeNo, _: Option<FileHandle>, _: StatxMask, reply: ReplyStatx,
    ) {
        answer!(self, reply, self.server.statx(NodeId(node.0)), it => reply.statx(&FOREVER, &it));
    }

    fn setattr(
        &self, request: &Request, node: INodeNo, changes: SetAttr, handle: Option<FileHandle>,
        _: bool, reply: ReplyAttr,
    ) {
        let handle = handle.map(|handle| Handle(handle.0));
        let change = || self.server.change(request.into(), NodeId(node.0), &changes, handle);
        answer!(self, reply, change(), it => reply.attr(&FOREVER, &it));
    }

    fn access(&self, request: &Request, node: INodeNo, wanted: AccessFlags, reply: ReplyEmpty) {
        answer!(self, reply, self.server.access(request.into(), NodeId(node.0), wanted));
    }

    fn readlink(&self, _: &Request, node: INodeNo, reply: ReplyData) {
        let node = NodeId(node.0);
        let read = || self.server.logged(node, self.server.fs().read_link(node));
        answer!(self, reply, read(), target => reply.data(target.as_encoded_bytes()));
    }

    fn getxattr(&self, _: &Request, node: INodeNo, name: &OsStr, size: u32, reply: ReplyXattr) {
        answer!(self, reply, self.server.xattr(NodeId(node.0), name), it => sized(reply, size, &it));
    }

    fn listxattr(&self, request: &Request, node: INodeNo, size: u32, reply: ReplyXattr) {
        let list = || self.server.xattr_list(request.into(), NodeId(node.0));
        answer!(self, reply, list(), it => sized(reply, size, &it));
    }

    fn mknod(
        &self, request: &Request, parent: INodeNo, name: &OsStr, kind: FileType, _: Mode, _: Mode,
        _: u32, _: Owner, _: &[SecurityContext<'_>], reply: ReplyEntry,
    ) {
        let make = || self.server.make_node(request.into(), NodeId(parent.0), name, kind);
        answer!(self, reply, make(), it => entry(reply, it));
    }

    fn mkdir(
        &self, request: &Request, parent: INodeNo, name: &OsStr, _: Mode, _: Mode, _: Owner,
        _: &[SecurityContext<'_>], reply: ReplyEntry,
    ) {
        let make = || self.server.make_directory(request.into(), NodeId(parent.0), name);
        answer!(self, reply, make(), it => entry(reply, it));
    }

    fn unlink(&self, request: &Request, parent: INodeNo, name: &OsStr, reply: ReplyEmpty) {
        let (caller, parent) = (request.into(), NodeId(parent.0));
        answer!(self, reply, self.server.remove(caller, parent, name, NodeKind::File));
    }

    fn rmdir(&self, request: &Request, parent: INodeNo, name: &OsStr, reply: ReplyEmpty) {
        let (caller, parent) = (request.into(), NodeId(parent.0));
        answer!(self, reply, self.server.remove(caller, parent, name, NodeKind::Directory));
    }

    fn symlink(
        &self, _: &Request, _: INodeNo, _: &OsStr, _: &Path, _: Owner, _: &[SecurityContext<'_>],
        reply: ReplyEntry,
    ) {
        answer!(self, reply, refuse(libc::EPERM), it => entry(reply, it));
    }

    fn link(&self, _: &Request, _: INodeNo, _: INodeNo, _: &OsStr, reply: ReplyEntry) {
        answer!(self, reply, refuse(libc::EPERM), it => entry(reply, it));
    }

    fn rename(
        &self, request: &Request, parent: INodeNo, name: &OsStr, new_parent: INodeNo,
        new_name: &OsStr, flags: RenameFlags, _: Option<Owner>, reply: ReplyEmpty,
    ) {
        let (from, to) = ((NodeId(parent.0), name), (NodeId(new_parent.0), new_name));
        answer!(self, reply, self.server.rename(request.into(), from, to, flags));
    }

    fn open(&self, request: &Request, node: INodeNo, flags: OpenFlags, _: bool, reply: ReplyOpen) {
        let open = || self.server.open(request.into(), NodeId(node.0), flags.0);
        answer!(self, reply, open(), it => reply.opened(FileHandle(it.handle.0), it.flags));
    }

    fn create(
        &self, request: &Request, parent: INodeNo, name: &OsStr, _: Mode, _: Mode,
        flags: OpenFlags, _: bool, _: Owner, _: &[SecurityContext<'_>], reply: ReplyCreate,
    ) {
        let create = || self.server.create(request.into(), NodeId(parent.0), name, flags.0);
        answer!(self, reply, create(), (found, opened) => {
            let handle = FileHandle(opened.handle.0);
            let Found { attributes, lifetime } = found;
            reply.created_with_ttls(&FOREVER, &lifetime, &attributes, *GENERATION, handle, opened.flags);
        });
    }

    fn read(
        &self, _: &Request, node: INodeNo, handle: FileHandle, offset: u64, size: u32,
        flags: OpenFlags, _: Option<LockOwner>, reply: ReplyData,
    ) {
        let _turn = self.workers.begin();
        self.server.read(NodeId(node.0), Handle(handle.0), offset, size as usize, flags.0, reply);
    }

    fn lseek(
        &self, _: &Request, node: INodeNo, handle: FileHandle, offset: u64, whence: Whence,
        reply: ReplyLseek,
    ) {
        let seek = || self.server.seek(NodeId(node.0), Handle(handle.0), offset, whence);
        answer!(self, reply, seek(), offset => reply.offset(offset));
    }

    fn bmap(&self, request: &Request, node: INodeNo, size: u32, block: u64, reply: ReplyBmap) {
        let find = || self.server.block_on_device(request.into(), NodeId(node.0), size.into(), block);
        answer!(self, reply, find(), block => reply.bmap(block));
    }

    fn write(
        &self, _: &Request, _: INodeNo, handle: FileHandle, offset: u64, data: &[u8],
        source: WriteFlags, _: OpenFlags, _: Option<LockOwner>, reply: ReplyWrite,
    ) {
        let write = || self.server.write(Handle(handle.0), offset, data, source);
        answer!(self, reply, write(), count => reply.written(count));
    }

    fn fallocate(
        &self, _: &Request, _: INodeNo, handle: FileHandle, offset: u64, length: u64,
        mode: FallocateFlags, reply: ReplyEmpty,
    ) {
        let end = offset.saturating_add(length);
        answer!(self, reply, self.server.allocate(Handle(handle.0), end, mode));
    }

    /// The kernel then copies through its page cache. Around it, a copy would lose what a mapping
    /// of the target writes meanwhile.
    fn copy_file_range(
        &self, _: &Request, _: INodeNo, _: FileHandle, _: u64, _: INodeNo, _: FileHandle, _: u64,
        _: u64, _: CopyFileRangeFlags, reply: ReplyCopyFileRange,
    ) {
        answer!(self, reply, refuse(libc::ENOSYS), count => reply.copied(count));
    }

    fn flush(&self, _: &Request, _: INodeNo, handle: FileHandle, _: LockOwner, reply: ReplyEmpty) {
        answer!(self, reply, self.server.flush(Handle(handle.0)));
    }

    fn release(
        &self, _: &Request, _: INodeNo, handle: FileHandle, _: OpenFlags, _: Option<LockOwner>,
        _: bool, reply: ReplyEmpty,
    ) {
        let _turn = self.workers.begin();
        self.server.fs().release(Handle(handle.0));
        reply.ok();
    }

    fn fsync(&self, _: &Request, _: INodeNo, _: FileHandle, _: bool, reply: ReplyEmpty) {
        answer!(self, reply, self.server.fs().commits.sync());
    }

    fn fsyncdir(&self, _: &Request, _: INodeNo, _: FileHandle, _: bool, reply: ReplyEmpty) {
        answer!(self, reply, self.server.fs().commits.sync());
    }

    fn syncfs(&self, _: &Request, _: INodeNo, reply: ReplyEmpty) {
        answer!(self, reply, self.server.fs().commits.sync_all());
    }

    /// A listing needs no state: its offset is a slot. But a kernel that is spared this call caches
    /// listings, and its cache can end one early when the reader's last entry has been removed. So
    /// it is spared only where nothing changes.
    fn opendir(&self, _: &Request, _: INodeNo, _: OpenFlags, reply: ReplyOpen) {
        let opened = if self.skips_opendir { refuse(libc::ENOSYS) } else { Ok(FileHandle(0)) };
        answer!(self, reply, opened, handle => reply.opened(handle, FopenFlags::empty()));
    }

    fn releasedir(&self, _: &Request, _: INodeNo, _: FileHandle, _: OpenFlags, reply: ReplyEmpty) {
        let _turn = self.workers.begin();
        reply.ok();
    }

    fn readdir(
        &self, _: &Request, node: INodeNo, _: FileHandle, offset: u64, mut reply: ReplyDirectory,
    ) {
        answer!(self, reply, self.server.list(NodeId(node.0), offset, &mut reply));
    }

    fn readdirplus(
        &self, _: &Request, node: INodeNo, _: FileHandle, offset: u64,
        mut reply: ReplyDirectoryPlus,
    ) {
        answer!(self, reply, self.server.list_plus(NodeId(node.0), offset, &mut reply));
    }

    fn statfs(&self, request: &Request, _: INodeNo, reply: ReplyStatfs) {
        answer!(self, reply, self.server.space(request.into()), space => {
            let (total, free) = (space.total / space.cluster_size, space.free / space.cluster_size);
            let Properties { cluster_size: unit, longest_name, .. } = *self.server.fs().properties();
            let (inodes, free_inodes) = self.server.fs().inode_counts();
            reply.statfs(total, free, free, inodes, free_inodes, unit, longest_name, unit);
        });
    }

    fn ioctl(
        &self, request: &Request, node: INodeNo, _: FileHandle, _: IoctlFlags, code: u32,
        input: &[u8], _: u32, reply: ReplyIoctl,
    ) {
        let call = || self.server.ioctl(request.into(), NodeId(node.0), code, input);
        answer!(self, reply, call(), (result, output) => reply.ioctl(result, &output));
    }
}
