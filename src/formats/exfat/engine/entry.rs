//! The entry set, as the engine sees it.

use std::ops::Range;
use std::time::{Duration, SystemTime};

use jiff::tz::TimeZone;

use crate::cluster::engine::{StoredEntry, Times};
use crate::cluster::{Slot, Stamp};
use crate::driver::{AccessRule, Attributes, FileTimes};
use crate::error::{Error, ErrorKind, Result};
use crate::formats::exfat::layout::entry::{Allocation, FileEntry, LabelEntry, StreamEntry};
use crate::formats::exfat::layout::set::EntrySet;
use crate::formats::exfat::layout::time::Time;
use crate::formats::exfat::layout::upcase::UpcaseTable;

const DAY: Duration = Duration::from_secs(24 * 60 * 60);

#[derive(Clone, PartialEq)]
pub(crate) struct StoredSet {
    pub set: EntrySet,
    /// Such a file is listed, so that its loss shows, but nothing in its set is believed.
    pub has_wrong_checksum: bool,
}

/// What a directory holds besides its files.
#[derive(Default)]
pub(crate) struct Others {
    pub(super) label: Option<(Slot, LabelEntry)>,
    /// The clusters of the bitmap and the up-case table.
    pub(super) tables: Vec<Allocation>,
    /// The clusters of benign primary entries, which go when the directory does.
    pub(super) benign: Vec<Allocation>,
    pub(super) has_unknown_critical: bool,
}

impl StoredSet {
    /// A set with no name and no clusters yet.
    pub(super) fn unnamed(attributes: u16, now: Time) -> Self {
        let (file, stream) = (FileEntry::new(attributes, now), StreamEntry::empty());
        let set = EntrySet { file, stream, names: Vec::new(), extras: Vec::new() };
        Self { set, has_wrong_checksum: false }
    }

    /// Tells backup programs that a file has changed. On a directory, the bit has other meanings.
    pub(super) fn mark_for_archive(&mut self) {
        if !self.is_directory() {
            self.set.file.attributes |= FileEntry::ARCHIVE;
        }
    }
}

/// As on Linux, times are written in UTC.
pub(super) fn stored_time(time: SystemTime) -> Time {
    Time::from_system_time(time, &TimeZone::UTC)
}

impl StoredEntry for StoredSet {
    type Rules = UpcaseTable;
    type Others = Others;

    /// A set within one sector comes, changes and goes in one write.
    const STAYS_IN_SECTOR: bool = true;
    /// The File entry, and the Stream Extension.
    const CONTENT_SLOTS: u32 = 2;

    fn root() -> Self {
        Self::unnamed(FileEntry::DIRECTORY, Time::default())
    }

    /// The File entry comes first.
    fn main_slot(slots: &Range<u32>) -> Slot {
        Slot(slots.start)
    }

    fn fold(name: &str, upcase: &UpcaseTable) -> String {
        upcase.fold_text(name.trim_end_matches('.'))
    }

    fn is_directory(&self) -> bool {
        self.set.is_directory()
    }

    fn size(&self) -> u64 {
        self.set.stream.data_length.get()
    }

    fn valid_size(&self) -> u64 {
        self.set.stream.valid_data_length.get().min(self.size())
    }

    fn settable_attributes(&self) -> Attributes {
        Attributes(self.set.file.attributes.get() as u8).settable()
    }

    fn set_settable_attributes(&mut self, attributes: Attributes) {
        let kept = self.set.file.attributes.get() & !u16::from(Attributes::SETTABLE.0);
        self.set.file.attributes.set(kept | u16::from(attributes.0));
    }

    fn created_stamp(&self) -> Stamp {
        self.set.file.created().stamp
    }

    fn has_access_time(&self) -> bool {
        self.set.file.accessed_timestamp != 0
    }

    /// This is the rule of `relatime`: once after each change, and otherwise once a day.
    fn is_access_time_stale(&self, rule: AccessRule, now: SystemTime, zone: &TimeZone) -> bool {
        let Times { modified, accessed, .. } = self.times(zone);
        let is_due = rule == AccessRule::Strict || accessed <= modified || accessed + DAY <= now;
        is_due
            && stored_time(now).timestamp() != self.set.file.accessed_timestamp.get()
            && self.check_changeable().is_ok()
    }

    fn times(&self, zone: &TimeZone) -> Times {
        let file = &self.set.file;
        let created = Some(file.created()).filter(|it| it.stamp.date != 0);
        Times {
            created: created.map(|it| it.to_system_time(zone)),
            modified: file.modified().to_system_time(zone),
            accessed: file.accessed().to_system_time(zone),
        }
    }

    fn set_times(&mut self, times: FileTimes, _: &TimeZone) {
        let file = &mut self.set.file;
        file.set_created(times.created.map_or(file.created(), stored_time));
        file.set_modified(times.modified.map_or(file.modified(), stored_time));
        file.set_accessed(times.accessed.map_or(file.accessed(), stored_time));
    }

    /// Entries after the name belong to the file, and one write could not bring them along.
    fn fits_slots_of(&self, other: &Self) -> bool {
        self.set.extras.is_empty() && other.set.extras.is_empty()
    }

    /// The hash is worked out anew, since Linux cannot open a file under a wrong one.
    fn with_name_of(&self, other: &Self, upcase: &UpcaseTable) -> Self {
        let name_length = other.set.stream.name_length;
        let name_hash = upcase.name_hash(&other.set.name_units()).into();
        let mut renamed = self.clone();
        renamed.set.stream = StreamEntry { name_length, name_hash, ..self.set.stream };
        renamed.set.names.clone_from(&other.set.names);
        renamed.mark_for_archive();
        renamed
    }

    fn check_changeable(&self) -> Result<()> {
        if self.has_wrong_checksum {
            Err(Error::new(ErrorKind::Damaged, "its entry set has a wrong checksum"))
        } else if self.set.has_unknown_critical() {
            let message = "its entry set has a critical entry of an unknown type, which forbids \
                           changing it";
            Err(Error::new(ErrorKind::PermissionDenied, message))
        } else {
            Ok(())
        }
    }
}
