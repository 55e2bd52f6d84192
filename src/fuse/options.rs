//! The words after `-o`. Where two disagree the later one wins, as in `mount`.

use std::collections::BTreeSet;
use std::time::Duration;

use nix::unistd::{Group, User};
use rustix::mount::MountFlags;
use rustix::process::getuid;

use super::option_values::{
    Parsed, Refusal, boolean, id, is_among, mask, one_of, split, zone_of_offset,
};
use super::ownership::Ownership;
use crate::device::{Access, Selector};
use crate::driver::values::{
    parse_codepage, parse_count, parse_duration, parse_offset, parse_size,
};
use crate::driver::{Durability, ShortNameStyle, Streams, VolumeOptions};
use crate::error::Result;

/// Accepted so that existing fstab lines work. None of them guards anything: they speak to `mount`
/// itself, or ask for what is always so, or, like `suid` and `dev`, for what is never allowed. The
/// last two lines are those of Linux vfat and exfat, ntfs-3g and ext4.
const FLAGS_WITHOUT_EFFECT: &str = "_netdev auto defaults dev diratime group iversion lazytime loop \
    loud mand noauto nodev nodiratime noiversion nolazytime nomand nonempty norelatime nosuid nouser \
    owner seclabel silent suid \
    debug dos1xfloppy dots nfs nodots usefree \
    zero_size_dir big_writes user_xattr";

/// The same for options with a value. The last four are what the mount table shows of a FUSE mount.
const VALUES_WITHOUT_EFFECT: &str = "blocksize comment conv cvf_format cvf_option cvf_options dotsOK \
    fat helper locale uhelper user blksize group_id max_read user_id";

/// These limit who gets at what. `mount` carries them out itself, and does not pass them to us.
const GUARDS_OF_MOUNT: &str =
    "X-mount.group X-mount.idmap X-mount.mode X-mount.owner X-mount.subdir loop sizelimit";

/// The options that make up an owner or permissions.
const PERMISSIONS: &str = "uid gid umask dmask fmask";

#[derive(Clone, Debug)]
pub(crate) struct MountOptions {
    pub(super) volume: VolumeOptions,
    pub(super) ownership: Ownership,
    /// What the kernel enforces or shows.
    pub(super) flags: MountFlags,
    allow_other: bool,
    /// Whether only root gets in besides the user who mounts. It outweighs `allow_other`.
    allow_root: bool,
    pub(super) auto_unmount: bool,
    /// What the mount table shows in place of the image.
    pub(super) fsname: Option<String>,
    pub(super) default_permissions: bool,
    pub(super) writeback: bool,
    pub(super) keep_last_dots: bool,
    /// Whether an image that does not exist is no error.
    pub(super) nofail: bool,
    /// The only format to be mounted, where we stand in for a driver of the kernel.
    pub(super) format: Option<&'static str>,
    /// Equal for two mounts that differ only in the flags that the kernel keeps for each.
    pub(super) fingerprint: u32,
    /// Whether the volume is on a device that may be pulled before we learn of its unmount.
    pub(super) may_be_pulled: bool,
    /// Whether an existing mount is to get these flags.
    pub(super) remount: bool,
    /// SELinux's `context=` and its like, as they were given.
    pub(super) security_labels: Vec<String>,
    /// The words as they were given.
    text: String,
    flush: Option<bool>,
    barrier: Option<bool>,
    /// Whether the volume has owners and permissions of its own.
    has_stored_permissions: bool,
    /// As on Linux, `nfs=nostale_ro` outweighs `rw`.
    nfs_read_only: bool,
    utf8: Option<bool>,
    iocharset: Option<String>,
}

impl MountOptions {
    #[cfg(fuzzing)]
    pub fn parse(text: &str) -> Result<Self> {
        Self::parse_onto(VolumeOptions::new(), text)
    }

    /// Starts from `volume`. An unknown option is refused, since it might be meant as a guard.
    pub fn parse_onto(volume: VolumeOptions, text: &str) -> Result<Self> {
        let mut options = Self::new(volume, text);
        for option in split(text) {
            options.set(option).map_err(|refusal| refusal.of(option))?;
        }
        options.finish()
    }

    /// The flags among the options that the mount table shows.
    pub(super) fn flags_among(text: &str) -> MountFlags {
        let mut options = Self::new(VolumeOptions::new(), "");
        // The table has no word for `strictatime`.
        split("strictatime").chain(split(text)).for_each(|option| drop(options.set(option)));
        options.flags
    }

    /// Mounts only `format`, and as the kernel's driver would: root's mount is for all users.
    pub fn stand_in_for_kernel(&mut self, format: &'static str) {
        self.format = Some(format);
        self.allow_other |= getuid().is_root();
        self.fingerprint = self.take_fingerprint();
    }

    fn new(mut volume: VolumeOptions, text: &str) -> Self {
        volume.streams = Streams::Xattr;
        Self {
            volume,
            ownership: Ownership::of_this_process(),
            // Without a flag about times of access, a remount would keep the old one.
            flags: MountFlags::NOSUID | MountFlags::NODEV | MountFlags::RELATIME,
            allow_other: false,
            allow_root: false,
            auto_unmount: false,
            fsname: None,
            default_permissions: false,
            writeback: false,
            keep_last_dots: false,
            nofail: false,
            format: None,
            fingerprint: 0,
            may_be_pulled: false,
            text: text.to_owned(),
            flush: None,
            remount: false,
            security_labels: Vec::new(),
            barrier: None,
            has_stored_permissions: false,
            nfs_read_only: false,
            utf8: None,
            iocharset: None,
        }
    }

    fn set(&mut self, option: &str) -> Parsed<()> {
        match option.split_once('=') {
            Some((name, _)) if is_among(GUARDS_OF_MOUNT, name) => {
                Err(Refusal::Value("only mount(8) can do that; use `mount -t userfat`".into()))
            }
            _ if option.starts_with("x-") || option.starts_with("X-") => Ok(()),
            Some((name, value)) => self.set_value(name, value),
            None => self.set_flag(option),
        }
    }

    fn set_flag(&mut self, name: &str) -> Parsed<()> {
        match name {
            "ro" | "rw" => self.flags.set(MountFlags::RDONLY, name == "ro"),
            "noexec" | "exec" => self.flags.set(MountFlags::NOEXEC, name == "noexec"),
            // As in fstab, these imply it. `mount` adds a later `exec` if that is wanted.
            "user" | "users" => self.flags.insert(MountFlags::NOEXEC),
            "nostrictatime" => self.flags.remove(MountFlags::STRICTATIME),
            "noatime" | "atime" | "relatime" | "strictatime" => {
                self.flags.set(MountFlags::NOATIME, name == "noatime");
                self.flags.set(MountFlags::STRICTATIME, name == "strictatime");
            }
            "sync" | "async" => self.flags.set(MountFlags::SYNCHRONOUS, name == "sync"),
            "nosymfollow" | "symfollow" => {
                self.flags.set(MountFlags::NOSYMFOLLOW, name == "nosymfollow")
            }
            "dirsync" => self.flags.insert(MountFlags::DIRSYNC),
            "barrier" | "nobarrier" => self.barrier = Some(name == "barrier"),
            "allow_other" => self.allow_other = true,
            "allow_root" => self.allow_root = true,
            "auto_unmount" => self.auto_unmount = true,
            "noload" | "norecovery" => self.volume.replays_journal = false,
            "default_permissions" => self.default_permissions = true,
            "writeback" => self.writeback = true,
            "quiet" => self.ownership.quiet = true,
            "showexec" => self.ownership.showexec = true,
            "rodir" => self.ownership.rodir = true,
            "sys_immutable" => self.ownership.sys_immutable = true,
            "flush" | "noflush" => self.flush = Some(name == "flush"),
            "keep_last_dots" => self.keep_last_dots = true,
            "mapposix" | "nomapposix" => _ = self.volume.mapposix(name == "mapposix"),
            "repaired" => self.volume.as_repaired = true,
            "nofail" => self.nofail = true,
            "wait" => self.volume.wait = Duration::MAX,
            "posix" => return Err(cannot_tell_case()),
            // Whether these can be honoured depends on the format.
            "acl" | "windows_names" => {}
            "discard" | "nodiscard" => self.volume.discard = name == "discard",
            "nocase" => self.volume.short_names = ShortNameStyle::Win95,
            "sys_tz" => self.volume.time_zone = None,
            "show_sys_files" | "showmeta" => self.volume.show_system_files = true,
            "remount" => self.remount = true,
            "utf8" | "nonumtail" | "uni_xlate" => return self.set_value(name, "1"),
            _ if is_among(FLAGS_WITHOUT_EFFECT, name) => {}
            // One that needs a value says so.
            _ => return self.set_value(name, ""),
        }
        Ok(())
    }

    fn set_value(&mut self, name: &str, value: &str) -> Parsed<()> {
        let (volume, ownership) = (&mut self.volume, &mut self.ownership);
        match name {
            "uid" => ownership.uid = id(value, |it| Some(User::from_name(it).ok()??.uid.as_raw()))?,
            "gid" => {
                ownership.gid = id(value, |it| Some(Group::from_name(it).ok()??.gid.as_raw()))?
            }
            "umask" => (ownership.dmask, ownership.fmask) = (mask(value)?, mask(value)?),
            "dmask" => ownership.dmask = mask(value)?,
            "fmask" => ownership.fmask = mask(value)?,
            "allow_utime" => ownership.allow_utime = Some(mask(value)?),
            "partition" => _ = volume.partition(parse_count(value)?),
            "offset" => _ = volume.offset(parse_offset(value)?),
            "cache" => _ = volume.cache_size(parse_size(value)?),
            "wait" => volume.wait = parse_duration(value)?,
            "codepage" => _ = volume.codepage(parse_codepage(value)?),
            "tz" => _ = volume.time_zone(value),
            "time_offset" => _ = volume.time_zone(&zone_of_offset(value)?),
            "shortname" => {
                use ShortNameStyle::{Lower, Mixed, Win95, WinNt};
                let styles =
                    [("lower", Lower), ("win95", Win95), ("winnt", WinNt), ("mixed", Mixed)];
                volume.short_names = one_of(value, &styles)?;
            }
            "streams_interface" => {
                let ways = [
                    ("xattr", Streams::Xattr),
                    ("windows", Streams::Windows),
                    ("none", Streams::None),
                ];
                volume.streams = one_of(value, &ways)?;
            }
            "errors" => {
                let policies = [("continue", false), ("remount-ro", true), ("panic", true)];
                volume.read_only_after_damage = one_of(value, &policies)?;
            }
            "nonumtail" => volume.numeric_tails = !boolean(value)?,
            "nfs" => {
                self.nfs_read_only = one_of(value, &[("stale_rw", false), ("nostale_ro", true)])?;
            }
            "utf8" => self.utf8 = Some(boolean(value)?),
            "fsname" => match value.trim_matches('"') {
                "" => return Err(Refusal::Value("the value must be a name".into())),
                name => self.fsname = Some(name.to_owned()),
            },
            "iocharset" => self.iocharset = Some(value.to_owned()),
            "context" | "fscontext" | "defcontext" | "rootcontext" => {
                self.security_labels.push(format!("{name}={value}"));
            }
            "uni_xlate" => _ = boolean(value)?,
            "check" if matches!(value, "s" | "strict") => return Err(cannot_tell_case()),
            "check" => one_of(value, &["r", "relaxed", "n", "normal"].map(|it| (it, ())))?,
            "namecase" if boolean(value)? => return Err(cannot_tell_case()),
            "namecase" => {}
            _ if is_among(VALUES_WITHOUT_EFFECT, name) => {}
            _ => return Err(Refusal::Unknown),
        }
        Ok(())
    }

    /// The character set that was asked for, unless it is UTF-8. As in vfat, `utf8` overrides it.
    pub(super) fn other_character_set(&self) -> Option<&str> {
        let is_other = |name: &&str| !name.replace('-', "").eq_ignore_ascii_case("utf8");
        self.iocharset.as_deref().filter(is_other).filter(|_| self.utf8 != Some(true))
    }

    /// The first option that was given under one of `names`.
    fn given(&self, names: &str) -> Option<&str> {
        split(&self.text).find(|it| is_among(names, it.split_once('=').map_or(it, |it| it.0)))
    }

    /// Refuses the guards that cannot be kept on this volume, and settles who gets in.
    pub(super) fn settle_permissions(
        &mut self,
        are_stored: bool,
        is_immutable: bool,
    ) -> Result<()> {
        let refuse = |names, why: &str| match self.given(names) {
            Some(option) => Err(Refusal::Value(format!("{why}; leave it out")).of(option)),
            None => Ok(()),
        };
        if are_stored {
            let why = "the volume has owners and permissions of its own";
            refuse(PERMISSIONS, why).and(refuse("showexec", why))?;
        } else if is_immutable {
            refuse("acl", "the ACLs of Windows are not enforced")?;
        } else {
            refuse("windows_names", "names that Windows reserves, such as CON, are allowed here")?;
        }
        self.has_stored_permissions = are_stored;
        // Permissions that root has chosen are meant for others. FUSE would keep them all out.
        self.allow_other |= self.given(PERMISSIONS).is_some() && getuid().is_root();
        // Where there is nothing to enforce the kernel is not asked to, since its rules would keep
        // all but the owner from setting times, and would overrule `quiet`.
        self.default_permissions |=
            self.admits_all_users() && (are_stored || !self.ownership.is_open_to_all());
        Ok(())
    }

    pub(super) fn admits_all_users(&self) -> bool {
        self.allow_other && !self.allow_root
    }

    /// The kernel admits one user or all. So for a user's `allow_root`, the daemon has to turn the
    /// others away.
    pub(super) fn screens_users(&self) -> bool {
        self.allow_root && !getuid().is_root()
    }

    /// Whether `close` waits until the file is on the medium.
    pub(super) fn flushes_at_close(&self) -> bool {
        self.flush.unwrap_or(self.may_be_pulled)
    }

    /// Whether the calls on names and attributes do so too.
    pub(super) fn flushes_each_change(&self) -> bool {
        self.flushes_at_close() && self.may_be_pulled
    }

    /// The words that were given, and those that the mount has come to have without them.
    pub(super) fn words(&self) -> String {
        let selector = match self.volume.selector {
            Selector::Automatic => String::new(),
            Selector::Partition(number) => format!("partition={number}"),
            Selector::Offset(offset) => format!("offset={offset}"),
        };
        let flush = if self.flushes_at_close() { "flush" } else { "noflush" };
        let VolumeOptions { codepage, time_zone, maps_posix, .. } = &self.volume;
        let mut words = vec![self.text.clone(), selector, format!("{flush},codepage={codepage}")];
        words.extend(time_zone.iter().map(|zone| format!("tz={zone}")));
        words.extend(maps_posix.then(|| "mapposix".to_owned()));
        words.extend(self.kernel_words().into_iter().map(String::from));
        words.join(",")
    }

    /// The options that the kernel acts on, besides the flags and SELinux's labels.
    pub(super) fn kernel_words(&self) -> Vec<&str> {
        let words = [
            (self.admits_all_users() || self.screens_users(), "allow_other"),
            (self.default_permissions, "default_permissions"),
        ];
        words.into_iter().filter_map(|(is_set, word)| is_set.then_some(word)).collect()
    }

    /// Whether a remount with these options asks nothing new of the daemon that has `words`.
    pub(super) fn changes_only_flags_of(&self, words: &str) -> Result<bool> {
        let fingerprint =
            |text| Self::parse_onto(VolumeOptions::new(), text).map(|it| it.fingerprint);
        Ok(fingerprint(words)? == fingerprint(&format!("{words},{}", self.text))?)
    }

    pub(super) fn enforces_stored_permissions(&self) -> bool {
        self.has_stored_permissions && self.default_permissions
    }

    /// Settles what depends on more than one option.
    fn finish(mut self) -> Result<Self> {
        if self.nfs_read_only {
            self.flags.insert(MountFlags::RDONLY);
        }
        // A remount gets the same words, and the daemon refuses `rw`.
        if self.volume.as_repaired && !self.flags.contains(MountFlags::RDONLY) && !self.remount {
            let why = "it only shows a repair; give `ro,repaired`, or run `userfat check --repair`";
            return Err(Refusal::Value(why.into()).of("repaired"));
        }
        self.volume.read_only(self.flags.contains(MountFlags::RDONLY));
        self.volume.durability = match self.barrier {
            _ if self.flags.intersects(MountFlags::SYNCHRONOUS | MountFlags::DIRSYNC) => {
                Some(Durability::Sync)
            }
            Some(true) => Some(Durability::Barrier),
            Some(false) => Some(Durability::HandOver),
            None => None,
        };
        self.volume.validate()?;
        self.fingerprint = self.take_fingerprint();
        Ok(self)
    }

    fn take_fingerprint(&self) -> u32 {
        let volume =
            VolumeOptions { access: Access::Write, wait: Duration::ZERO, ..self.volume.clone() };
        let labels = BTreeSet::from_iter(self.security_labels.iter().map(|it| it.replace('"', "")));
        let switches = [
            self.admits_all_users(),
            self.allow_root,
            self.auto_unmount,
            self.default_permissions,
            self.writeback,
            self.keep_last_dots,
        ];
        let all = (volume, self.ownership, switches, self.flush, labels, self.format, &self.fsname);
        crc32fast::hash(format!("{all:?}").as_bytes())
    }
}

fn cannot_tell_case() -> Refusal {
    let why =
        "names that differ only in case are always one file here; leave it out to accept that";
    Refusal::Value(why.into())
}
