//! The short entry, as the engine sees it.

use std::ops::Range;
use std::time::SystemTime;

use jiff::tz::TimeZone;
use zerocopy::FromZeros;

use super::names::NameRules;
use crate::cluster::engine::{StoredEntry, Times};
use crate::cluster::{Slot, Stamp};
use crate::driver::{AccessRule, Attributes, FileTimes, fold};
use crate::formats::fat::layout::entry::{ShortEntry, ShortName};

/// The entries of a directory that are not files.
#[derive(Default)]
pub(crate) struct Others {
    pub(super) dot_dot: Option<(Slot, ShortEntry)>,
    pub(super) label: Option<(Slot, ShortEntry)>,
}

impl StoredEntry for ShortEntry {
    type Rules = NameRules;
    type Others = Others;

    const STAYS_IN_SECTOR: bool = false;
    const CONTENT_SLOTS: u32 = 1;

    fn root() -> Self {
        let mut root = Self::new_zeroed();
        root.set_attributes(Attributes::DIRECTORY);
        root
    }

    /// The short entry comes after the slots of its long name.
    fn main_slot(slots: &Range<u32>) -> Slot {
        Slot(slots.end - 1)
    }

    fn fold(name: &str, _: &NameRules) -> String {
        fold(name)
    }

    fn folded_alias(&self, rules: &NameRules) -> Option<String> {
        Some(rules.folded_alias(self.name))
    }

    fn is_directory(&self) -> bool {
        Self::is_directory(self)
    }

    fn is_program(&self) -> bool {
        matches!(&self.name.0[ShortName::BASE_LENGTH..], b"EXE" | b"COM" | b"BAT")
    }

    fn size(&self) -> u64 {
        self.size.get().into()
    }

    fn valid_size(&self) -> u64 {
        self.size()
    }

    fn settable_attributes(&self) -> Attributes {
        self.attributes().settable()
    }

    fn set_settable_attributes(&mut self, attributes: Attributes) {
        self.set_attributes(self.attributes().with(Attributes::SETTABLE, false) | attributes);
    }

    fn created_stamp(&self) -> Stamp {
        self.created()
    }

    fn has_access_time(&self) -> bool {
        self.accessed().date != 0
    }

    /// FAT keeps only the day.
    fn is_access_time_stale(&self, _: AccessRule, now: SystemTime, zone: &TimeZone) -> bool {
        self.accessed().date != Stamp::from_system_time(now, zone).date
    }

    fn times(&self, zone: &TimeZone) -> Times {
        Times {
            created: Some(self.created())
                .filter(|it| it.date != 0)
                .map(|it| it.to_system_time(zone)),
            modified: self.modified().to_system_time(zone),
            accessed: self.accessed().to_system_time(zone),
        }
    }

    fn set_times(&mut self, times: FileTimes, zone: &TimeZone) {
        let [created, modified, accessed] = [times.created, times.modified, times.accessed]
            .map(|time| time.map(|time| Stamp::from_system_time(time, zone)));
        self.set_created(created.unwrap_or(self.created()));
        self.set_modified(modified.unwrap_or(self.modified()));
        self.set_accessed(accessed.unwrap_or(self.accessed()));
    }

    fn with_name_of(&self, other: &Self, _: &Self::Rules) -> Self {
        self.renamed(other.name, other.flags)
    }
}
