//! How to open a volume.

use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use jiff::tz::TimeZone;

use super::clock::Clock;
use super::values::parse_zone;
use crate::device::{Access, Selector};
use crate::error::{Error, ErrorKind, Result};

/// The original IBM PC's, and Linux's default.
const DEFAULT_CODE_PAGE: u16 = 437;
const SYSTEM_ZONE: &str = "/etc/localtime";
/// Containers set these without having a database of zones.
const NAMES_OF_UTC: [&str; 5] = ["", "UTC", "Etc/UTC", "GMT", "Etc/GMT"];
/// What glibc takes for a zone that has summer time and no rule, such as `CET-1CEST`.
const USUAL_SUMMER: &str = "M3.2.0,M11.1.0";

/// When changes are written, and what they survive.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Durability {
    /// Each call is written before it returns, so the image is ready for other programs and a
    /// killed process loses no closed file. A flush follows within a second, and a power cut spares
    /// what was synced. The default for image files and a [`crate::BlockDevice`].
    HandOver,
    /// Changes are written in groups, at most a second apart, with flushes between dependent steps.
    /// A power cut spares what was synced, and spoils no other file. The default for the host's
    /// block devices.
    Barrier,
    /// Each call, and each write to a file, is written with those flushes and on the medium before
    /// it returns.
    Sync,
}

/// Linux's `shortname=`: how to show a name that has no long form, and when to write one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum ShortNameStyle {
    /// Show it in lower case; write a long name unless it is all upper case.
    Lower,
    /// Show it in upper case; write as `Lower` does.
    Win95,
    /// Show it by its case flags; use those flags in place of a long name where they suffice.
    WinNt,
    /// Show as `WinNt` does, and write as `Win95` does.
    #[default]
    Mixed,
}

/// ntfs-3g's `streams_interface=`: how a file's named streams are reached.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Streams {
    None,
    /// As the extended attributes `user.NAME`.
    Xattr,
    /// As the files `file:NAME`, which are not listed.
    Windows,
    /// In both ways, as a copy needs them.
    Both,
}

/// Where a repair saves what it overwrites.
#[derive(Clone, Debug)]
pub(crate) enum UndoPlace {
    Nowhere,
    File(PathBuf),
    StateFolder,
}

/// Options for opening a [`Volume`](crate::Volume).
#[derive(Clone, Debug)]
pub struct VolumeOptions {
    pub(crate) access: Access,
    pub(crate) selector: Selector,
    pub(crate) cache_size: u64,
    pub(crate) durability: Option<Durability>,
    /// Whether the volume is being built, so that a crash can cost nobody anything.
    pub(crate) is_new_volume: bool,
    /// Whether a new file has the earliest time of modification until it is given one. A copy that
    /// was cut off then never looks newer than its source.
    pub(crate) leaves_files_undated: bool,
    pub(crate) short_names: ShortNameStyle,
    pub(crate) read_only_after_damage: bool,
    pub(crate) numeric_tails: bool,
    pub(crate) maps_posix: bool,
    pub(crate) discard: bool,
    pub(crate) clock: Clock,
    pub(crate) codepage: u16,
    pub(crate) time_zone: Option<String>,
    /// Whether the files that hold the format's own structures are listed.
    pub(crate) show_system_files: bool,
    pub(crate) streams: Streams,
    /// Whether a volume that was not unmounted is shown with what its journal holds.
    pub(crate) replays_journal: bool,
    /// How long to wait for whoever is using the volume.
    pub(crate) wait: Duration,
    /// Whether to show the volume as a repair would leave it. It is then only read.
    pub(crate) as_repaired: bool,
    /// Whether damage is logged and described. Only a reader may do without.
    pub(crate) logs_damage: bool,
    pub(crate) undo: UndoPlace,
}

impl Default for VolumeOptions {
    fn default() -> Self {
        Self {
            access: Access::Write,
            selector: Selector::Automatic,
            cache_size: 8 << 20,
            durability: None,
            is_new_volume: false,
            leaves_files_undated: false,
            short_names: ShortNameStyle::default(),
            read_only_after_damage: true,
            numeric_tails: true,
            maps_posix: false,
            discard: false,
            clock: Clock::default(),
            codepage: DEFAULT_CODE_PAGE,
            time_zone: None,
            show_system_files: false,
            streams: Streams::Both,
            replays_journal: true,
            wait: Duration::ZERO,
            as_repaired: false,
            logs_damage: true,
            undo: UndoPlace::Nowhere,
        }
    }
}

impl VolumeOptions {
    /// For reading and writing the image's only volume, in code page 437 and local time.
    pub fn new() -> Self {
        Self::default()
    }

    /// Never writes, and shares the image with other readers.
    pub fn read_only(&mut self, read_only: bool) -> &mut Self {
        self.access = if read_only { Access::Read } else { Access::Write };
        self
    }

    /// Chooses a partition, numbered as Linux numbers them. Replaces an [`offset`](Self::offset).
    pub fn partition(&mut self, number: u32) -> &mut Self {
        self.selector = Selector::Partition(number);
        self
    }

    /// Chooses the volume that starts at this byte. Replaces a [`partition`](Self::partition).
    pub fn offset(&mut self, bytes: u64) -> &mut Self {
        self.selector = Selector::Offset(bytes);
        self
    }

    /// The code page of short names and the label, such as 850, 932 or 1252.
    pub fn codepage(&mut self, number: u16) -> &mut Self {
        self.codepage = number;
        self
    }

    /// Lets FAT and exFAT store names with `" * : < > ? \ |` or a final space or dot, by the
    /// characters for private use that Macs and Linux's cifs put in their place.
    pub fn mapposix(&mut self, mapposix: bool) -> &mut Self {
        self.maps_posix = mapposix;
        self
    }

    /// The zone of the volume's times: `local`, `UTC`, a name such as `Europe/Berlin`, or an offset
    /// such as `+05:30`.
    pub fn time_zone(&mut self, zone: &str) -> &mut Self {
        self.time_zone = Some(zone.to_owned());
        self
    }

    /// Takes each time that is written from `now`, in a repair too, so that the same calls make the
    /// same bytes. The default zone is then UTC, and no copy gets a time that is later than `now`.
    ///
    /// Nothing then goes by the host's clock, not even the flush that would follow a change within
    /// a second. Call [`sync_all`](crate::Volume::sync_all) where you need one before the close.
    pub fn clock(&mut self, now: impl Fn() -> SystemTime + Send + Sync + 'static) -> &mut Self {
        self.clock = Clock::given(now);
        self
    }

    /// The most bytes of metadata to cache. The default is 8 MiB.
    pub fn cache_size(&mut self, bytes: u64) -> &mut Self {
        self.cache_size = bytes;
        self
    }

    /// When changes are written.
    pub fn durability(&mut self, durability: Durability) -> &mut Self {
        self.durability = Some(durability);
        self
    }

    /// Has a [`repair`](crate::repair) first save what it overwrites in this new file, for
    /// [`undo`](crate::undo). A repair that writes nothing makes none.
    pub fn undo_file(&mut self, path: impl AsRef<Path>) -> &mut Self {
        self.undo = UndoPlace::File(path.as_ref().to_owned());
        self
    }

    pub(crate) fn require_writing(&self, job: &str) -> Result<()> {
        let refusal = || Error::new(ErrorKind::InvalidInput, format!("{job} cannot be read-only"));
        (self.access == Access::Write).then_some(()).ok_or_else(refusal)
    }

    pub(crate) fn zone(&self) -> Result<TimeZone> {
        let Some(name) = &self.time_zone else {
            return if self.clock.is_given() { Ok(TimeZone::UTC) } else { local_zone() };
        };
        let zone = parse_zone(name).map_err(|why| Error::new(ErrorKind::InvalidInput, why))?;
        zone.map_or_else(local_zone, Ok)
    }
}

/// The zone that the host's clock is shown in. Unlike glibc, this does not take UTC for one that it
/// cannot read, since every time would then be stored hours off.
fn local_zone() -> Result<TimeZone> {
    if let Ok(zone) = TimeZone::try_system() {
        return Ok(zone);
    }
    let setting = std::env::var_os("TZ").map(|it| it.to_string_lossy().into_owned());
    let name = setting.as_deref().map_or(SYSTEM_ZONE, |it| it.strip_prefix(':').unwrap_or(it));
    let is_unset = name == SYSTEM_ZONE && Path::new(name).symlink_metadata().is_err();
    if is_unset || NAMES_OF_UTC.contains(&name) {
        return Ok(TimeZone::UTC);
    }
    TimeZone::posix(name).or_else(|_| TimeZone::posix(&format!("{name},{USUAL_SUMMER}"))).map_err(
        |_| {
            let source = setting.as_ref().map_or(SYSTEM_ZONE.to_owned(), |it| format!("TZ={it}"));
            let message = format!(
                "cannot read the time zone {source}; install tzdata, or set TZ to UTC, a name \
                 such as Europe/Berlin, or a rule such as JST-9"
            );
            Error::new(ErrorKind::InvalidInput, message)
        },
    )
}
