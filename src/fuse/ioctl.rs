//! The ioctls: those of Linux vfat that `fatattr` and `fstrim` use, and our own of [`status`].

use std::time::Duration;

use rustix::process::getuid;
use zerocopy::{FromBytes, IntoBytes};

use super::errno::{Answer, Errno};
use super::processes::start_time;
use super::server::{Caller, Server};
use super::status::{self, CommitState, OpenHandle, PAGE_SIZE, Report};
use crate::device::BlockDevice;
use crate::driver::{Attributes, Durability, NodeId};
use crate::sys::ioctl_code;
use crate::vfs::Handle;

const GET_ATTRIBUTES: u32 = libc::_IOR::<u32>(b'r' as u32, 0x10) as u32;
const SET_ATTRIBUTES: u32 = libc::_IOW::<u32>(b'r' as u32, 0x11) as u32;
const GET_VOLUME_ID: u32 = libc::_IOR::<u32>(b'r' as u32, 0x13) as u32;
const FITRIM: u32 = libc::_IOWR::<[u64; 3]>(b'X' as u32, 121) as u32;
const REPORT: u32 = ioctl_code::<PAGE_SIZE>(status::REPORT);
const FINISH: u32 = ioctl_code::<0>(status::FINISH);
const COMMIT_STATE: u32 = ioctl_code::<PAGE_SIZE>(status::COMMIT_STATE);
const SETTLE: u32 = ioctl_code::<PAGE_SIZE>(status::SETTLE);

/// In characters. Even if each has to be escaped, a row fits a page.
const LONGEST_PATH: usize = 2000;

impl Server {
    /// Returns the call's result and its output.
    pub fn ioctl(
        &self,
        caller: Caller,
        node: NodeId,
        code: u32,
        input: &[u8],
    ) -> Answer<(i32, Vec<u8>)> {
        let word = |value: u32| (0, value.to_ne_bytes().to_vec());
        let too_short = Errno(libc::EINVAL);
        let is_mounter = caller.is_root() || caller.uid == Some(getuid().as_raw());
        // The kernel passes an ioctl on whether the mount is read-only or not.
        if matches!(code, SET_ATTRIBUTES | FITRIM | REPORT | FINISH) {
            self.remounts.follow();
        }
        match code {
            GET_ATTRIBUTES => {
                let metadata = self.fs().metadata(node)?;
                Ok(word(
                    metadata.attributes().with(Attributes::DIRECTORY, metadata.is_dir()).0.into(),
                ))
            }
            SET_ATTRIBUTES => {
                let bits = u32::from_ne_bytes(*input.first_chunk().ok_or(too_short)?);
                self.set_dos_attributes(caller, node, Attributes(bits as u8))
                    .map(|()| (0, Vec::new()))
            }
            GET_VOLUME_ID => Ok(word(self.fs().properties().serial.unwrap_or(0) as u32)),
            FITRIM if is_mounter => {
                let range = <[u64; 3]>::read_from_bytes(input).map_err(|_| too_short)?;
                Ok((0, self.trim(range)?.as_bytes().to_vec()))
            }
            REPORT if is_mounter => {
                let page =
                    self.page(Handle(u64::from_le_bytes(*input.first_chunk().ok_or(too_short)?)))?;
                Ok((page.len() as i32, page))
            }
            COMMIT_STATE => self.commit_state((self.fs().commits.turns(), Duration::ZERO)),
            SETTLE => {
                let asked = u64::from_le_bytes(*input.first_chunk().ok_or(too_short)?);
                // Anyone may ask for a sync, but not hold up the writes of others.
                let pause = Duration::from_millis(if is_mounter { asked } else { 0 });
                self.commit_state(self.fs().commits.settle(pause)?)
            }
            FITRIM | REPORT => Err(Errno(libc::EPERM)),
            FINISH => {
                self.fs().commits.sync_for_unmount()?;
                Ok(self.fs().commits.sync_and_unmark().map(|()| (0, Vec::new()))?)
            }
            _ => Err(Errno(libc::ENOTTY)),
        }
    }

    /// The kernel checks nothing for an ioctl, so the owner's right to `chmod` is checked here.
    fn set_dos_attributes(
        &self,
        caller: Caller,
        node: NodeId,
        attributes: Attributes,
    ) -> Answer<()> {
        let touches_immutable = self.options.ownership.sys_immutable
            && (attributes | self.fs().metadata(node)?.attributes()).contains(Attributes::SYSTEM);
        if !self.is_owner(caller) || (touches_immutable && !caller.is_root()) {
            return Err(Errno(libc::EPERM));
        }
        self.fs().set_attributes(node, |_| attributes)?;
        self.kernel.forget_attributes(node);
        self.sync_if_unmount_would_not()
    }

    /// Takes a `struct fstrim_range`, and returns it with the bytes trimmed as its length.
    fn trim(&self, [start, length, shortest]: [u64; 3]) -> Answer<[u64; 3]> {
        let space = self.fs().space()?;
        if length < space.cluster_size || start >= self.fs().storage().device().size() {
            return Err(Errno(libc::EINVAL));
        }
        match self.fs().trim(start..start.saturating_add(length), shortest) {
            Ok(trimmed) => Ok([start, trimmed, shortest]),
            Err(error) if error.raw_os_error() == Some(libc::EOPNOTSUPP) => {
                Err(Errno(libc::EOPNOTSUPP))
            }
            Err(error) => Err(error.into()),
        }
    }

    fn commit_state(&self, (turns, pause): (u64, Duration)) -> Answer<(i32, Vec<u8>)> {
        let (pid, volume) = (std::process::id(), self.fs().storage().device().address());
        let page = encode(&CommitState { daemon: (pid, start_time(pid)), volume, turns, pause })?;
        Ok((page.len() as i32, page))
    }

    /// The report, with as many of the handles after `last` as fit.
    fn page(&self, mut last: Handle) -> Answer<Vec<u8>> {
        let (fs, pid) = (self.fs(), std::process::id());
        let durability = match fs.commits.durability {
            Durability::HandOver => "nobarrier",
            Durability::Barrier => "barrier",
            Durability::Sync => "sync",
        };
        let name = fs.storage().device().name();
        let image = || name.image().as_os_str().as_encoded_bytes().to_vec();
        let mut report = Report {
            pid,
            start_time: start_time(pid),
            image: self.options.fsname.is_some().then(image),
            partition: name.partition(),
            durability: durability.to_owned(),
            flush: self.options.flushes_at_close(),
            options: self.options.words(),
            settings: self.options.fingerprint,
            read_only: fs
                .check_writable()
                .err()
                .map(|it| it.to_string().chars().take(400).collect()),
            media_failure: fs.storage().media_failure(),
            cache_hits: fs.storage().cache_stats().hits,
            cache_misses: fs.storage().cache_stats().misses,
            nodes: fs.node_count() as u64,
            handles: Vec::new(),
        };
        let mut size = encode(&report)?.len();
        while let Some(row) = fs.next_handle(last)? {
            let mode = [(row.opening.read, 'r'), (row.opening.write, 'w')];
            let handle = OpenHandle {
                handle: row.handle.0,
                pid: row.opening.process,
                command: self.processes.command_of(row.opening.process),
                mode: mode
                    .into_iter()
                    .filter_map(|(is_set, letter)| is_set.then_some(letter))
                    .collect(),
                inode: row.node.0,
                path: row.path.chars().take(LONGEST_PATH).collect(),
                open_count: row.open_count,
                unlinked: row.is_unlinked,
            };
            size += encode(&handle)?.len() + 1;
            if size > PAGE_SIZE {
                break;
            }
            report.handles.push(handle);
            last = row.handle;
        }
        encode(&report)
    }
}

fn encode(value: &impl serde::Serialize) -> Answer<Vec<u8>> {
    serde_json::to_vec(value).map_err(|_| Errno(libc::EIO))
}
