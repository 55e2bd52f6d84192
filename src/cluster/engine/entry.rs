//! What the engine needs to know of a file's entry in its directory. On FAT that is the short entry,
//! and on exFAT the entry set.

use std::ops::Range;
use std::time::SystemTime;

use jiff::tz::TimeZone;

use crate::cluster::slot::Slot;
use crate::cluster::timestamp::Stamp;
use crate::driver::{AccessRule, Attributes, FileTimes};
use crate::error::Result;

pub(crate) struct Times {
    pub created: Option<SystemTime>,
    pub modified: SystemTime,
    pub accessed: SystemTime,
}

pub(crate) trait StoredEntry: Clone + PartialEq + Send {
    /// What a volume needs in order to compare names.
    type Rules: Clone + Send;
    /// What a directory holds besides its files.
    type Others: Default + Send;

    /// Whether a new record must lie within one sector, as far as it can.
    const STAYS_IN_SECTOR: bool;
    /// How many slots, from the main one on, change when a record gets another file's content.
    const CONTENT_SLOTS: u32;

    /// Stands in for the entry that the root directory lacks.
    fn root() -> Self;

    /// Of a record's slots, the one that makes it exist or not.
    fn main_slot(slots: &Range<u32>) -> Slot;

    /// What all spellings of a name have in common.
    fn fold(name: &str, rules: &Self::Rules) -> String;

    /// The folded form of a second name that the entry answers to.
    fn folded_alias(&self, _: &Self::Rules) -> Option<String> {
        None
    }

    fn is_directory(&self) -> bool;

    /// Whether DOS would run it.
    fn is_program(&self) -> bool {
        false
    }

    fn size(&self) -> u64;

    /// How much of the file has been written. The rest reads as zeros.
    fn valid_size(&self) -> u64;

    fn settable_attributes(&self) -> Attributes;

    fn set_settable_attributes(&mut self, attributes: Attributes);

    /// The time of creation as it is stored. Two entries of one file agree in it.
    fn created_stamp(&self) -> Stamp;

    fn has_access_time(&self) -> bool;

    /// Whether a read at `now` is to be recorded.
    fn is_access_time_stale(&self, rule: AccessRule, now: SystemTime, zone: &TimeZone) -> bool;

    fn times(&self, zone: &TimeZone) -> Times;

    fn set_times(&mut self, times: FileTimes, zone: &TimeZone);

    /// Whether this entry can take the slots of `other`, under its name.
    fn fits_slots_of(&self, _other: &Self) -> bool {
        true
    }

    /// This entry's file under the name of `other`.
    fn with_name_of(&self, other: &Self, rules: &Self::Rules) -> Self;

    /// Fails if the format forbids changing the entry.
    fn check_changeable(&self) -> Result<()> {
        Ok(())
    }
}
