//! What a copy gets besides its content: times, attributes, permissions, an owner, and extended
//! attributes. At no step is a copy on the host open to anyone to whom its original is closed.

use std::ffi::{OsStr, OsString};
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use rustix::process::geteuid;

use super::acl::mode_without;
use super::host_entry::HostEntry;
use super::item::{Item, host_error};
use crate::driver::{Attributes, FileTimes};
use crate::error::{Error, ErrorKind, Result};
use crate::tools::host_access::{ACL, HostAccess, xattr_names};
use crate::vfs::Node;

/// From 1970 to the second day of 1980. A volume's earliest time is before that, in every zone.
pub(super) const UNDATED: Duration = Duration::from_secs(3653 * 24 * 60 * 60);
/// From 1970 to the last day but one of 2107. A volume's latest time is after that.
const FAR_FUTURE: Duration = Duration::from_secs(50_401 * 24 * 60 * 60);
/// What a directory hands down to the files that are made in it.
const DEFAULT_ACL: &str = "system.posix_acl_default";
/// These three would let an image's author run programs with rights on the host.
const CAPABILITIES: &str = "security.capability";
const SET_ID_BITS: [(u32, &str); 2] = [(0o4000, "set-user-ID"), (0o2000, "set-group-ID")];

/// What `cp --preserve` names.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Preserved {
    /// FAT's attributes, or the mode and the ACLs.
    pub attributes: bool,
    pub creation: bool,
    pub owner: bool,
    pub hard_links: bool,
    pub xattrs: bool,
}

#[derive(Clone, Copy)]
enum Mode {
    /// That of any new file, or of the one that is replaced.
    Usual,
    /// This one, less what the umask takes.
    Masked(u32),
    /// This one, with the source's ACLs.
    Kept(u32),
}

/// What a copy lacks although it was asked for, each in words that can follow "without".
#[derive(Default)]
#[must_use]
pub(super) struct Losses(Vec<String>);

pub(super) struct NewMetadata {
    modified: Option<SystemTime>,
    created: Option<SystemTime>,
    attributes: Option<Attributes>,
    mode: Mode,
    owner: Option<(u32, u32)>,
    /// Its extended attributes are read only as they are set, since they may be many and large.
    source: Option<Node>,
    preserved: Preserved,
}

impl NewMetadata {
    /// For a copy of `item` in place of `existing`, with no time after `latest`. As with `cp`, a
    /// replaced file keeps its permissions, which on a volume are its attributes.
    pub fn of(
        item: &Item,
        existing: Option<&Item>,
        preserved: Preserved,
        latest: Option<SystemTime>,
    ) -> Self {
        let clamp = |time: SystemTime| latest.map_or(time, |it| it.min(time));
        let attributes = match (item, existing) {
            (Item::Volume(_, it), _) if preserved.attributes && it.posix.is_none() => {
                Some(it.attributes())
            }
            _ if preserved.attributes && !item.is_dir() => {
                Some(Attributes::ARCHIVE.with(Attributes::READ_ONLY, item.is_read_only()))
            }
            (_, Some(Item::Volume(_, old))) if old.is_file() => {
                Some(old.attributes() | Attributes::ARCHIVE)
            }
            _ => None,
        };
        let created = match (item, existing) {
            (Item::Volume(_, it), _) if preserved.creation => it.created().map(clamp),
            (_, Some(Item::Volume(_, old))) if old.is_file() && !preserved.creation => {
                old.created()
            }
            _ => None,
        };
        let mode = match item.posix().map(|it| u32::from(it.permissions)) {
            Some(mode) if preserved.attributes => Mode::Kept(mode),
            Some(mode) if existing.is_none() || item.special_kind().is_some() => {
                let sticky = if item.is_dir() { 0o1000 } else { 0 };
                Mode::Masked(mode_alone(item.node(), mode) & (0o777 | sticky))
            }
            _ => Mode::Usual,
        };
        Self {
            modified: item.modified().map(clamp),
            created,
            attributes,
            mode,
            owner: item.posix().filter(|_| preserved.owner).map(|it| (it.uid, it.gid)),
            source: item.node().cloned(),
            preserved,
        }
    }

    /// With `time` as the time of modification, if that is given.
    pub fn dated(self, time: Option<SystemTime>) -> Self {
        Self { modified: time.or(self.modified), ..self }
    }

    /// Leaves the time of modification as it is.
    pub fn without_time(self) -> Self {
        Self { modified: None, ..self }
    }

    pub fn modified(&self) -> Option<SystemTime> {
        self.modified
    }

    /// Whether the file `old` would get another time of modification, or other attributes.
    pub fn would_change(&self, old: &Item) -> bool {
        let Item::Volume(_, stored) = old else { return self.modified != old.modified() };
        let in_range = |time: SystemTime| time.clamp(UNIX_EPOCH + UNDATED, UNIX_EPOCH + FAR_FUTURE);
        let lead = self.modified.map(|it| in_range(it).duration_since(in_range(stored.modified())));
        // Each copy sets the archive attribute, which says nothing about its source.
        let flags = |it: Attributes| it | Attributes::ARCHIVE;
        lead.is_some_and(|lead| !lead.is_ok_and(|it| it < old.time_step()))
            || self.attributes.is_some_and(|it| flags(it) != flags(stored.attributes()))
    }

    /// The mode to make something with on the host, in place of the `usual` one. Its owner has to
    /// fill it. What is going to get its source's permissions is closed to others until then.
    pub fn first_mode(&self, usual: u32) -> u32 {
        match self.mode {
            Mode::Usual => usual,
            Mode::Masked(mode) => mode | usual & 0o700,
            Mode::Kept(_) => usual & 0o700,
        }
    }

    /// What a copy takes over from the file that it replaces: all that its source does not decide.
    pub fn inherited(&self, mut old: HostAccess) -> HostAccess {
        if let Mode::Kept(_) = self.mode {
            old.mode = 0o600;
            old.xattrs.retain(|(name, _)| name != ACL);
        }
        old.owner = self.owner.filter(|_| geteuid().is_root()).unwrap_or(old.owner);
        old
    }

    /// Closes a file that exists to others, if it is going to get its source's permissions. A
    /// directory may be in use, and loses only what it would lose in the end.
    pub fn close(&self, file: HostEntry<'_>) -> io::Result<()> {
        let Mode::Kept(mode) = self.mode else { return Ok(()) };
        let present = file.metadata()?;
        let allowed = if present.is_dir() { mode_alone(self.source.as_ref(), mode) } else { 0 };
        file.set_mode(present.mode() & (0o7700 | allowed))
    }

    pub fn set_on_volume(&self, node: &Node) -> Result<()> {
        if node.is_root() {
            return Ok(());
        }
        let times = self.modified.into_iter().fold(FileTimes::new(), FileTimes::set_modified);
        node.set_times(self.created.into_iter().fold(times, FileTimes::set_created))?;
        self.attributes.map_or(Ok(()), |attributes| node.set_attributes(|_| attributes))
    }

    pub fn set_on_host(&self, file: HostEntry<'_>) -> Result<Losses> {
        let mut losses = Losses::default();
        self.set_xattrs(file, &mut losses);
        self.set_owner(file, &mut losses);
        self.set_permissions(file, &mut losses).map_err(host_error)?;
        match self.modified.map(|time| file.set_modified(time)) {
            // Only its owner may set the time of a file, and others can still write to it.
            Some(Err(cause)) if is_refusal(&cause) && !self.preserved.creation => {}
            Some(set) => drop(losses.unless(set.map_err(host_error), "its time")),
            None => {}
        }
        Ok(losses)
    }

    fn set_xattrs(&self, file: HostEntry<'_>, losses: &mut Losses) {
        let Some(source) = self.source.as_ref().filter(|_| self.preserved.xattrs) else { return };
        let names = losses.unless(source.xattr_names(), "its extended attributes");
        for name in names.iter().flatten().filter(|name| *name != ACL && *name != DEFAULT_ACL) {
            if name == CAPABILITIES {
                losses.0.push(format!("its capabilities, {CAPABILITIES}"));
            } else {
                let what = format!("its extended attribute {}", name.display());
                losses.unless(copy_xattr(source, name, file), &what);
            }
        }
    }

    /// As with `cp -p`, only root is expected to give files away. Others can keep a group of theirs.
    fn set_owner(&self, file: HostEntry<'_>, losses: &mut Losses) {
        let Some((uid, gid)) = self.owner else { return };
        let given = file.set_owner(Some(uid), gid);
        if geteuid().is_root() {
            losses.unless(given.map_err(host_error), &format!("its owner {uid}:{gid}"));
        } else if given.is_err() {
            file.set_owner(None, gid).ok();
        }
    }

    fn set_permissions(&self, file: HostEntry<'_>, losses: &mut Losses) -> io::Result<()> {
        let is_read_only = self.attributes.is_some_and(|it| it.contains(Attributes::READ_ONLY));
        let taken = match self.mode {
            // A link has no permissions of its own, and setting them would reach its target.
            _ if matches!(file, HostEntry::At(path) if path.is_symlink()) => 0,
            // The read-only attribute forbids nothing on a directory.
            Mode::Usual if is_read_only && matches!(file, HostEntry::Open(_)) => 0o222,
            Mode::Usual => 0,
            Mode::Masked(mode) => !mode & 0o700,
            Mode::Kept(mode) => return self.keep_permissions(file, mode, losses),
        };
        if taken == 0 {
            return Ok(());
        }
        let present = file.metadata()?.mode() & 0o7777;
        match (present & taken != 0).then(|| file.set_mode(present & !taken)) {
            // A mounted card has only the modes that its mount gives it.
            Some(Err(cause)) if !is_refusal(&cause) => Err(cause),
            _ => Ok(()),
        }
    }

    fn keep_permissions(
        &self,
        file: HostEntry<'_>,
        stored: u32,
        losses: &mut Losses,
    ) -> io::Result<()> {
        let Some(source) = &self.source else { return Ok(()) };
        let dropped = SET_ID_BITS.iter().filter(|(bit, _)| stored & bit != 0);
        losses.0.extend(dropped.map(|(_, name)| format!("its {name} bit")));
        let mut mode = stored & 0o1777;
        if losses.unless(copy_xattr(source, ACL.as_ref(), file), "its ACL").is_none() {
            // One that the folder has handed down would come to life with the mode.
            file.remove_xattr(ACL.as_ref())?;
            mode = mode_alone(Some(source), mode);
        }
        if file.metadata()?.is_dir() {
            losses.unless(copy_xattr(source, DEFAULT_ACL.as_ref(), file), "its default ACL");
        }
        let set = file.set_mode(mode).map_err(host_error);
        let outcome = set.and_then(|()| match file.metadata().map_err(host_error)?.mode() {
            present if present & 0o777 == mode & 0o777 => Ok(()),
            _ => Err(ErrorKind::Unsupported.into()),
        });
        losses.unless(outcome, &format!("its mode {mode:04o}"));
        Ok(())
    }
}

/// The `mode` of `source` for a copy that has no ACL. One that cannot be read may deny anything.
fn mode_alone(source: Option<&Node>, mode: u32) -> u32 {
    match source.map_or(Ok(None), |node| node.xattr(ACL.as_ref())) {
        Ok(acl) => acl.map_or(mode, |acl| mode_without(&acl, mode)),
        Err(_) => mode & !0o77,
    }
}

/// Makes `file` have this attribute as `source` has it, or lack it.
fn copy_xattr(source: &Node, name: &OsStr, file: HostEntry<'_>) -> Result<()> {
    let copied = match source.xattr(name)? {
        Some(value) => file.set_xattr(name, &value),
        None => file.remove_xattr(name),
    };
    copied.map_err(host_error)
}

impl Losses {
    /// The extended attributes of the `item` at `path`, none of which a volume can store. A label
    /// that the host gives to each of its files belongs to the place, and is not missed.
    pub fn on_volume(item: &Item, path: &Path) -> Self {
        let names = match item {
            Item::Host(_) => xattr_names(path).map_err(host_error),
            Item::Volume(node, _) => node.xattr_names(),
        };
        let mut losses = Self::default();
        let is_its_own = |name: &OsString| {
            let prefixes = ["user.", "trusted.", ACL, DEFAULT_ACL, CAPABILITIES];
            prefixes.iter().any(|it| name.as_encoded_bytes().starts_with(it.as_bytes()))
        };
        let names = losses.unless(names, "its extended attributes").unwrap_or_default();
        let names = Vec::from_iter(names.into_iter().filter(is_its_own));
        if !names.is_empty() {
            let names = names.join(OsStr::new(", "));
            let why = "FAT and exFAT store no extended attributes, ACLs or streams";
            losses.0.push(format!("{} ({why})", names.display()));
        }
        losses
    }

    pub fn into_result(self) -> Result<()> {
        if self.0.is_empty() {
            return Ok(());
        }
        let message = format!("is copied without {}", self.0.join(", and without "));
        Err(Error::new(ErrorKind::Unsupported, message))
    }

    /// Notes `what` as lost, unless the `outcome` is good.
    fn unless<T>(&mut self, outcome: Result<T>, what: &str) -> Option<T> {
        outcome.map_err(|error| self.0.push(format!("{what} ({error})"))).ok()
    }
}

fn is_refusal(cause: &io::Error) -> bool {
    matches!(cause.raw_os_error(), Some(libc::EPERM | libc::EINVAL | libc::EOPNOTSUPP))
}
