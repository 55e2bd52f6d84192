//! Who may use a file of the host: its owner, group, mode, ACL and extended attributes. A file that
//! takes another's place has to have them all, or someone gains access or loses it.

use std::ffi::{OsStr, OsString};
use std::fs::{File, Permissions};
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};
use std::path::Path;

use rustix::fs::{XattrFlags, fgetxattr, fremovexattr, fsetxattr, getxattr, listxattr};
use rustix::io::Errno;

/// The extended attribute that holds a file's access control list.
pub(crate) const ACL: &str = "system.posix_acl_access";
/// These vouch for the old content, and Linux drops or renews them at a write.
const OF_THE_CONTENT: [&str; 3] = ["security.capability", "security.ima", "security.evm"];
/// Linux's limit for a value, and for the list of names.
const LARGEST_XATTR: usize = 64 << 10;

pub(crate) struct HostAccess {
    pub owner: (u32, u32),
    pub mode: u32,
    pub xattrs: Vec<(OsString, Vec<u8>)>,
}

impl HostAccess {
    /// That of the file which `path` leads to.
    pub fn of(path: &Path) -> io::Result<Self> {
        let (metadata, mut xattrs) = (path.metadata()?, Vec::new());
        for name in xattr_names(path)? {
            if !OF_THE_CONTENT.iter().any(|it| name == *it) {
                let value = sized(|buffer| getxattr(path, &name, buffer))?;
                xattrs.push((name, value));
            }
        }
        // The ACL may take away the right to set the others.
        xattrs.sort_by_key(|(name, _)| name == ACL);
        Ok(Self { owner: (metadata.uid(), metadata.gid()), mode: metadata.mode() & 0o7777, xattrs })
    }

    /// Gives all of it to a `new` file that was made with mode 0600, or fails. At no step is that
    /// open to anyone to whom the old one is closed.
    pub fn give_to(&self, new: &File) -> io::Result<()> {
        // What is right already is not set, since a filesystem without owners would refuse that.
        let (metadata, (uid, gid)) = (new.metadata()?, self.owner);
        if (metadata.uid(), metadata.gid()) != self.owner {
            fchown(new, Some(uid), Some(gid))?;
        }
        // The folder may have handed one down.
        if sized(|buffer| fgetxattr(new, ACL, buffer)).is_ok() {
            fremovexattr(new, ACL)?;
        }
        for (name, value) in &self.xattrs {
            if sized(|buffer| fgetxattr(new, name, buffer)).as_ref() != Ok(value) {
                fsetxattr(new, name, value, XattrFlags::empty())?;
            }
        }
        if new.metadata()?.mode() & 0o7777 != self.mode {
            new.set_permissions(Permissions::from_mode(self.mode))?;
        }
        Ok(())
    }
}

/// The names of the extended attributes of the file which `path` leads to.
pub(crate) fn xattr_names(path: &Path) -> io::Result<Vec<OsString>> {
    let list = match sized(|buffer| listxattr(path, buffer)) {
        Err(Errno::NOTSUP) => Vec::new(),
        list => list?,
    };
    let names = list.split(|&byte| byte == 0).filter(|name| !name.is_empty());
    Ok(names.map(|name| OsStr::from_bytes(name).to_owned()).collect())
}

/// Asks with little room first, which is cheap and nearly always enough.
fn sized(ask: impl Fn(&mut [u8]) -> Result<usize, Errno>) -> Result<Vec<u8>, Errno> {
    let with_room = |bytes| {
        let mut answer = vec![0; bytes];
        ask(&mut answer).map(|length| answer[..length].to_vec())
    };
    match with_room(1 << 10) {
        Err(Errno::RANGE) => with_room(LARGEST_XATTR),
        answer => answer,
    }
}
