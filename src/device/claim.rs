//! Keeping others off a volume, and keeping off theirs: our lock on each way to its bytes, and the
//! kernel's exclusive claim on a block device, which `mount` and `mkfs` respect.

use std::fs::File;
use std::ops::Range;
use std::path::Path;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use rustix::fs::{FlockOperation, flock};
use rustix::io::Errno;

use super::file::{Access, HostFile};
use super::holder::{self, Holders, Prospect};
use super::kernel_use::{self, open_exclusively};
use super::lock;
use super::mount_table::MountEntry;
use super::mutex::acquire;
use super::place::{Place, aliases};
use crate::error::{Error, ErrorKind, Result};
use crate::text::escaped;

/// For a holder that cannot be named. It may be another user's daemon that is just finishing, and
/// the kernel keeps its claim for a moment after a mount has left the mount table.
const WAIT_FOR_UNKNOWN: Duration = Duration::from_secs(2);
/// `umount` does not wait for the daemon, whose last flush can take long on a slow card.
const WAIT_FOR_DAEMON: Duration = Duration::from_secs(120);
/// udev has its lock while it reads a disk's signatures.
const WAIT_FOR_UDEV: Duration = Duration::from_secs(10);
const RETRY_AFTER: Duration = Duration::from_millis(10);

pub(super) struct DeviceClaim {
    range: Range<u64>,
    place: Place,
    exclusive: Mutex<Exclusive>,
    /// The other ways to the same bytes, each with its own range.
    aliases: Mutex<Vec<(HostFile, Range<u64>)>>,
}

/// Who holds a block device exclusively on our behalf.
#[derive(Default)]
enum Exclusive {
    #[default]
    Nobody,
    Descriptor {
        _held: File,
    },
    /// Our `fuseblk` mount.
    Kernel,
}

enum Obstacle<'a> {
    /// Somebody's lock on these bytes of a file.
    Lock(&'a HostFile, Range<u64>),
    Mount(MountEntry),
    /// Somebody's exclusive claim on the device.
    Claim,
}

impl DeviceClaim {
    /// One on `range` of `file`, which is yet to be taken.
    pub fn new(file: &HostFile, range: Range<u64>, access: Access) -> Self {
        let paths = file.device.iter().flat_map(|device| aliases(device, &range));
        // We may have the right to one way and none to another.
        let opened =
            paths.filter_map(|(path, its)| Some((HostFile::open(&path, access).ok()?, its)));
        let aliases = Mutex::new(opened.filter(|(alias, _)| !alias.is_same_as(file)).collect());
        Self { place: Place::of(file, &range), range, exclusive: Mutex::default(), aliases }
    }

    /// Takes it: alone for a writer, shared for a reader. Whoever is in the way gets `wait` to leave.
    pub fn take(&self, file: &HostFile, access: Access, wait: Duration) -> Result<()> {
        let (started, aliases) = (Instant::now(), acquire(&self.aliases));
        let (mut has_looked, mut announced) = (false, false);
        while let Some(obstacle) = self.try_take(file, &aliases, access)? {
            let is_late = started.elapsed() > WAIT_FOR_UNKNOWN && !announced;
            // Finding the holder costs far more than another try.
            if started.elapsed() >= wait || !has_looked || is_late {
                let (holder, prospect) = self.explain(&obstacle);
                let patience = match prospect {
                    Prospect::Finishing => wait.max(WAIT_FOR_DAEMON),
                    Prospect::Unknown => wait.max(WAIT_FOR_UNKNOWN),
                    Prospect::Staying => wait,
                    Prospect::Ourselves => Duration::ZERO,
                };
                if started.elapsed() >= patience {
                    // The holder may have let go while we were looking for it.
                    return self
                        .try_take(file, &aliases, access)?
                        .map_or(Ok(()), |_| Err(busy(&holder)));
                } else if is_late {
                    log::warn!("{}: waiting for it to be free: {holder}", escaped(&file.path));
                }
                (has_looked, announced) = (true, announced || is_late);
            }
            if !wait.is_zero() {
                // Two that each kept a part would wait for each other.
                self.ways(file, &aliases).for_each(|(way, _)| lock::release(way.descriptor()));
            }
            std::thread::sleep(RETRY_AFTER);
        }
        Ok(())
    }

    /// Turns a writer's claim into a reader's.
    pub fn share(&self, file: &HostFile) -> Result<()> {
        self.give_up_descriptor();
        let aliases = acquire(&self.aliases);
        let mut ways = self.ways(file, &aliases);
        ways.try_for_each(|(way, range)| {
            lock::take(way.descriptor(), range, Access::Read).map(drop)
        })
    }

    fn try_take<'a>(
        &self,
        file: &'a HostFile,
        aliases: &'a [(HostFile, Range<u64>)],
        access: Access,
    ) -> Result<Option<Obstacle<'a>>> {
        for (way, range) in self.ways(file, aliases) {
            if let Some(bytes) = lock_range(way, range, access)? {
                return Ok(Some(Obstacle::Lock(way, bytes)));
            }
        }
        if let Some(mount) = kernel_use::mount_in_the_way(&self.place, access) {
            return Ok(Some(Obstacle::Mount(mount)));
        }
        let is_claimed = match access {
            Access::Read => kernel_use::may_have_hidden_writer(file, &self.range, &self.place),
            Access::Write => file.device.is_some() && !self.claim_device(&file.path)?,
        };
        Ok(is_claimed.then_some(Obstacle::Claim))
    }

    fn ways<'a: 'b, 'b>(
        &'b self,
        file: &'a HostFile,
        aliases: &'a [(HostFile, Range<u64>)],
    ) -> impl Iterator<Item = (&'a HostFile, &'b Range<u64>)> {
        std::iter::once((file, &self.range)).chain(aliases.iter().map(|(way, range)| (way, range)))
    }

    /// Who is in the way, and whether that one is about to leave.
    fn explain(&self, obstacle: &Obstacle<'_>) -> (String, Prospect) {
        match obstacle {
            Obstacle::Lock(file, bytes) => {
                let holders = Holders::of(file.descriptor(), &file.path, bytes);
                (holders.to_string(), holders.prospect())
            }
            Obstacle::Mount(mount) => (mount.to_string(), Prospect::Staying),
            Obstacle::Claim => {
                let mounts = kernel_use::mounts_of_disk(&self.place);
                let nearest = mounts.min_by_key(|(_, its)| !self.place.shares_bytes_with(its));
                let unknown = "the kernel or another program holds the device exclusively";
                match nearest {
                    Some((mount, its)) if self.place.shares_bytes_with(&its) => {
                        (mount.to_string(), Prospect::Staying)
                    }
                    Some((mount, _)) => (format!("{unknown}, and {mount}"), Prospect::Unknown),
                    None => (unknown.to_owned(), Prospect::Unknown),
                }
            }
        }
    }

    /// Returns whether the device is ours now.
    fn claim_device(&self, device: &Path) -> Result<bool> {
        let mut exclusive = acquire(&self.exclusive);
        if let Exclusive::Nobody = *exclusive {
            match open_exclusively(device) {
                Ok(file) => *exclusive = Exclusive::Descriptor { _held: file },
                Err(cause) if cause.raw_os_error() == Some(libc::EBUSY) => return Ok(false),
                Err(cause) => return Err(Error::io("cannot claim the device", cause)),
            }
        }
        Ok(true)
    }

    /// Runs `mount`, which asks the kernel to claim the device and returns whether it has. Only one
    /// of us can hold the claim, so ours is given up meanwhile.
    pub fn pass_to_kernel(&self, file: &HostFile, mount: impl FnOnce() -> bool) -> Result<bool> {
        let before = std::mem::take(&mut *acquire(&self.exclusive));
        let was_ours = matches!(before, Exclusive::Descriptor { .. });
        drop(before);
        let is_mounted = open_exclusively(&file.path).is_ok() && mount();
        if is_mounted {
            *acquire(&self.exclusive) = Exclusive::Kernel;
        } else if was_ours {
            self.take(file, Access::Write, Duration::ZERO)?;
        }
        Ok(is_mounted)
    }

    /// Closing would not end the locks while a child that is just starting has the file open too.
    pub fn release(&self, file: &HostFile) {
        // This comes first, so that whoever gets the lock next finds the device free.
        self.give_up_device();
        lock::release(file.descriptor());
    }

    /// Keeps only the lock on the file itself. The kernel reads a disk's table again only while
    /// nobody has claimed the disk or opened a partition.
    pub fn give_up_device(&self) {
        self.give_up_descriptor();
        for (alias, _) in acquire(&self.aliases).drain(..) {
            if alias.is_open_for_writing() {
                alias.drop_cache();
            }
            lock::release(alias.descriptor());
        }
    }

    fn give_up_descriptor(&self) {
        let mut exclusive = acquire(&self.exclusive);
        if let Exclusive::Descriptor { .. } = *exclusive {
            *exclusive = Exclusive::Nobody;
        }
    }
}

/// A write lock needs a descriptor that is open for writing, so a reader that turns into a writer
/// first moves its read lock to a new one.
fn lock_range(file: &HostFile, range: &Range<u64>, access: Access) -> Result<Option<Range<u64>>> {
    if access == Access::Write && !file.is_open_for_writing() {
        let (old, new) = (file.descriptor(), file.reopen_for_writing()?);
        if let Some(bytes) = lock::take(new.descriptor(), range, Access::Read)? {
            return Ok(Some(bytes));
        }
        lock::release(old);
        file.replace_descriptor(new);
    }
    lock::take(file.descriptor(), range, access)
}

/// Takes the `flock` on a whole disk that keeps udev from looking at it, until the file is closed.
/// A parent such as `udevadm lock` may have taken it for us.
pub(super) fn keep_udev_away(disk: &File, wait: Duration) -> Result<()> {
    let started = Instant::now();
    loop {
        match flock(disk, FlockOperation::NonBlockingLockExclusive) {
            Err(Errno::WOULDBLOCK) if holder::ancestor_has_flock(disk) => return Ok(()),
            Err(Errno::WOULDBLOCK) if started.elapsed() < wait.max(WAIT_FOR_UDEV) => {}
            Err(Errno::WOULDBLOCK) => {
                return Err(busy("another program has locked the whole disk"));
            }
            taken => return taken.map_err(|it| Error::io("cannot lock the disk", it.into())),
        }
        std::thread::sleep(RETRY_AFTER);
    }
}

fn busy(holder: &str) -> Error {
    let message = format!("is in use: {holder}; unmount it or let that finish, then try again");
    Error::new(ErrorKind::ResourceBusy, message)
}
