//! Owners and permissions. Where a format stores none, the mount options make them up, as in Linux
//! vfat. Only a file's write bits are then real: they are its read-only attribute.

use rustix::fs::Mode;
use rustix::process::{getgid, getuid, umask};

use crate::driver::{Attributes, Metadata};

const WRITE_BITS: u16 = 0o222;
const EXECUTE_BITS: u16 = 0o111;

#[derive(Clone, Copy, Debug)]
pub(super) struct Ownership {
    pub uid: u32,
    pub gid: u32,
    pub dmask: u16,
    pub fmask: u16,
    /// Only `.EXE`, `.COM` and `.BAT` files are executable.
    pub showexec: bool,
    /// A `chown` or `chmod` that cannot work reports success.
    pub quiet: bool,
    /// The read-only attribute of a directory counts too.
    pub rodir: bool,
    /// What has the system attribute cannot be changed.
    pub sys_immutable: bool,
    /// The write bits of those who may set times besides the owner. By default, a directory's.
    pub allow_utime: Option<u16>,
}

impl Ownership {
    pub fn of_this_process() -> Self {
        // The mask can be read only by setting it.
        let mask = umask(Mode::empty());
        umask(mask);
        let (uid, gid, mask) = (getuid().as_raw(), getgid().as_raw(), mask.bits() as u16);
        Self {
            uid,
            gid,
            dmask: mask,
            fmask: mask,
            showexec: false,
            quiet: false,
            rodir: false,
            sys_immutable: false,
            allow_utime: None,
        }
    }

    pub fn is_open_to_all(&self) -> bool {
        self.dmask == 0 && matches!(self.fmask, 0 | EXECUTE_BITS)
    }

    pub fn lets_set_times(&self, is_in_group: bool) -> bool {
        self.allow_utime.unwrap_or(!self.dmask) & if is_in_group { 0o020 } else { 0o002 } != 0
    }

    pub fn is_read_only(&self, metadata: &Metadata) -> bool {
        self.can_be_read_only(metadata) && metadata.attributes().contains(Attributes::READ_ONLY)
    }

    /// The user and the group.
    pub fn owner(&self, metadata: &Metadata) -> (u32, u32) {
        metadata.posix.map_or((self.uid, self.gid), |stored| (stored.uid, stored.gid))
    }

    pub fn mode(&self, metadata: &Metadata) -> u16 {
        if let Some(stored) = metadata.posix {
            return stored.permissions;
        } else if metadata.is_symlink() {
            return 0o777;
        }
        let unless = |condition, bits: u16| if condition { !bits } else { u16::MAX };
        self.unmasked(metadata)
            & unless(self.is_read_only(metadata), WRITE_BITS)
            & unless(self.showexec && metadata.is_file() && !metadata.is_program, EXECUTE_BITS)
    }

    /// The read-only attribute that `chmod` to `mode` asks for. `None` if FAT cannot store that
    /// mode, which Linux vfat passes over in silence, or every `cp -p` would fail.
    pub fn read_only_for(&self, metadata: &Metadata, mode: u16) -> Option<bool> {
        let wanted = mode & self.unmasked(metadata);
        let changes_other_bits = wanted & !WRITE_BITS != self.mode(metadata) & !WRITE_BITS;
        if changes_other_bits || !self.can_be_read_only(metadata) {
            return None;
        }
        match wanted & WRITE_BITS {
            0 => Some(true),
            bits => (bits == WRITE_BITS & self.unmasked(metadata)).then_some(false),
        }
    }

    /// Windows sets the read-only attribute of a directory to mean "customised".
    fn can_be_read_only(&self, metadata: &Metadata) -> bool {
        metadata.is_file() || self.rodir
    }

    fn unmasked(&self, metadata: &Metadata) -> u16 {
        0o777 & !if metadata.is_dir() { self.dmask } else { self.fmask }
    }
}
