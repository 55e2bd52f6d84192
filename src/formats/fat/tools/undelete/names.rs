//! What a deleted record still tells. Deleting overwrites the first byte of each slot: the first
//! letter of the short name, and the numbers of the long-name slots.

use crate::driver::fold;
use crate::formats::fat::engine::names::NameRules;
use crate::formats::fat::layout::entry::{DELETED_MARK, ShortName};
use crate::formats::fat::layout::long_name::{self, LongSlot, MAX_SLOTS};
use crate::formats::fat::layout::records::{Kind, Record};
use crate::jobs::deleted::NameState;

/// Stands for a first letter that nothing can restore.
const LOST_LETTER: u8 = b'_';

pub(super) fn is_name_byte(byte: u8) -> bool {
    byte >= b' ' && !byte.is_ascii_lowercase() && !b"\"*+,./:;<=>?[\\]|".contains(&byte)
}

/// The best name for a record. In a deleted directory it may not be marked as deleted itself.
pub(super) fn restore(record: &Record<'_>, rules: &NameRules) -> (String, NameState) {
    if record.kind != Kind::Deleted {
        return (rules.name_of(record), NameState::Whole);
    }
    long_name_of(record, rules).unwrap_or_else(|| {
        let mut entry = record.entry;
        entry.name.0[0] = LOST_LETTER;
        (rules.shown(&entry), NameState::FirstLetterLost)
    })
}

fn long_name_of(record: &Record<'_>, rules: &NameRules) -> Option<(String, NameState)> {
    let (name, alias, has_end) = surviving_name(record)?;
    // A name that fills its last slot has no NUL either, so only the extension can tell.
    Some(match rules.alias_text(alias).split_once('.') {
        Some((_, extension)) if !has_end && !has_extension(&name, extension) => {
            (format!("{name}.{extension}"), NameState::CutShort)
        }
        _ => (name, NameState::Whole),
    })
}

/// The text in a deleted record's long slots, its whole short name, and whether a NUL ends the text.
fn surviving_name(record: &Record<'_>) -> Option<(String, ShortName, bool)> {
    let all = record.long_slots();
    let checksum = all.last()?.checksum;
    // The name runs backwards from the short entry to the slot in which it ends. Slots before that,
    // or with another checksum, are left from other names.
    let ends_name = |slot: &LongSlot| slot.units().any(|unit| unit == 0);
    let mine = all.iter().rev().take(MAX_SLOTS).take_while(|slot| slot.checksum == checksum);
    let up_to_end = mine.clone().position(ends_name).map(|index| index + 1);
    let name = long_name::text(&all[all.len() - up_to_end.unwrap_or(mine.count())..])?;
    let alias = with_checksum(record.entry.name, checksum)?;
    starts_alike(&name, alias).then_some((name, alias, up_to_end.is_some()))
}

/// Puts back the first byte. Exactly one gives each checksum.
fn with_checksum(deleted: ShortName, checksum: u8) -> Option<ShortName> {
    let candidate = |first| {
        let mut name = deleted;
        name.0[0] = first;
        name
    };
    let found = (0..=u8::MAX).map(candidate).find(|name| name.checksum() == checksum);
    found.filter(|name| name.0[0] != DELETED_MARK)
}

/// Whether `alias` can have been made from `name`. If not, the long slots are another file's.
fn starts_alike(name: &str, alias: ShortName) -> bool {
    let first = alias.text()[0];
    match name.chars().find(|it| !matches!(it, '.' | ' ')) {
        Some(letter) if letter.is_ascii_alphanumeric() => {
            first == letter.to_ascii_uppercase() as u8
        }
        Some(sign) if sign.is_ascii() => first == sign as u8 || first == b'_',
        // Systems differ in what they make of other letters.
        _ => is_name_byte(first),
    }
}

fn has_extension(name: &str, short: &str) -> bool {
    let Some((_, long)) = name.rsplit_once('.') else { return false };
    let long = fold(&long.replace(' ', ""));
    let agree = |(long, short): (char, char)| long == short || !long.is_ascii_alphanumeric();
    long.chars().count() >= short.chars().count() && long.chars().zip(short.chars()).all(agree)
}

/// Whether the record's last long-name slot was made for its short entry.
pub(super) fn has_long_name(record: &Record<'_>) -> bool {
    match record.kind {
        Kind::Deleted => surviving_name(record).is_some(),
        _ => record.long_name().is_some_and(|name| name.is_ok()),
    }
}
