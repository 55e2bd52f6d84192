//! Owners and permissions. FAT has none, so the mount options make them up, as in Linux vfat. Only
//! a file's write bits are real: they are its read-only attribute.

use nix::sys::stat::{Mode, umask};
use nix::unistd::{getgid, getuid};

use crate::vfs::{Attributes, Metadata};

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
}

impl Ownership {
    pub fn of_this_process() -> Self {
        // The mask can be read only by setting it.
        let mask = umask(Mode::empty());
        umask(mask);
        let (uid, gid, mask) = (getuid().as_raw(), getgid().as_raw(), mask.bits() as u16);
        Self { uid, gid, dmask: mask, fmask: mask, showexec: false, quiet: false }
    }

    pub fn is_open_to_all(&self) -> bool {
        self.dmask == 0 && matches!(self.fmask, 0 | EXECUTE_BITS)
    }

    pub fn mode(&self, metadata: &Metadata) -> u16 {
        // Windows sets the read-only attribute of a directory to mean "customised".
        if metadata.is_dir() {
            return 0o777 & !self.dmask;
        }
        let unless = |condition, bits: u16| if condition { !bits } else { u16::MAX };
        0o777
            & !self.fmask
            & unless(metadata.attributes().contains(Attributes::READ_ONLY), WRITE_BITS)
            & unless(self.showexec && !metadata.is_program, EXECUTE_BITS)
    }

    /// The read-only attribute that `chmod` to `mode` asks for. `None` if FAT cannot store that
    /// mode, which Linux vfat passes over in silence, or every `cp -p` would fail.
    pub fn read_only_for(&self, metadata: &Metadata, mode: u16) -> Option<bool> {
        let wanted = mode & 0o777 & !self.fmask;
        if metadata.is_dir() || wanted & !WRITE_BITS != self.mode(metadata) & !WRITE_BITS {
            return None;
        }
        match wanted & WRITE_BITS {
            0 => Some(true),
            bits => (bits == WRITE_BITS & !self.fmask).then_some(false),
        }
    }
}
