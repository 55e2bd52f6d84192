//! Illegal and duplicate names, and the choice of new ones. An entry is renamed where it is.

use foldhash::HashSet;
use zerocopy::{FromBytes, FromZeros, IntoBytes};

use super::tables::FatTables;
use crate::cluster::Run;
use crate::cluster::survey::{DirectoryId, ItemId, Key, Survey, numbered};
use crate::driver::why_windows_cannot_open;
use crate::error::Result;
use crate::formats::fat::engine::names::is_legal;
use crate::formats::fat::layout::entry::{ShortEntry, ShortName};
use crate::formats::fat::layout::long_name::{self, LongSlot, UNITS_PER_SLOT};
use crate::formats::fat::layout::records::{Record, Records};
use crate::jobs::{Finding, FindingKind, Severity};

/// The last slot of a record. It is all zeros for an item that has none.
pub(super) fn short_entry(record: &[u8]) -> ShortEntry {
    ShortEntry::read_from_suffix(record).map_or(ShortEntry::new_zeroed(), |(_, entry)| entry)
}

/// A record's long name, if it has one that can be used, and its short name.
pub(super) fn names_of(record: &[u8]) -> (Option<String>, ShortName) {
    let long_name = Records::new(record).last().and_then(|record| record.long_name()?.ok());
    (long_name, short_entry(record).name)
}

/// Only ASCII is folded: Linux writes names that differ in no more than the case of other letters,
/// and what a short name's other bytes mean depends on the code page.
pub(super) fn keys(long_name: Option<&str>, short_name: ShortName) -> [Option<Key>; 2] {
    [long_name.map(long_key), Some(short_key(short_name))]
}

fn long_key(name: &str) -> Key {
    let upper =
        |unit: u16| u8::try_from(unit).map_or(unit, |byte| byte.to_ascii_uppercase().into());
    let mut key = Key::with_capacity(name.len());
    key.extend(name.encode_utf16().map(upper));
    key
}

fn short_key(name: ShortName) -> Key {
    let (base, extension) = name.0.split_at(ShortName::BASE_LENGTH);
    let (base, extension) = (base.trim_ascii_end(), extension.trim_ascii_end());
    let dot: &[u8] = if extension.is_empty() { b"" } else { b"." };
    // No long name has a NUL.
    let (is_ascii, bytes) = (name.0.is_ascii(), base.iter().chain(dot).chain(extension));
    let unit = |&byte: &u8| u16::from(if is_ascii { byte.to_ascii_uppercase() } else { byte });
    bytes.map(unit).chain((!is_ascii).then_some(0)).collect()
}

/// Whether the long name is legal, and whether the short one is.
pub(super) fn are_legal(long_name: Option<&str>, short_name: ShortName) -> [bool; 2] {
    [long_name.is_none_or(|name| name.chars().all(is_legal)), is_legal_short_name(short_name)]
}

/// Why Linux or Windows cannot open the file of a record by the name that we show.
pub(super) fn why_unportable(record: &Record<'_>, long_name: Option<&str>) -> Option<&'static str> {
    let Some(name) = long_name else {
        let text = record.entry.name.text();
        // A letter can be the second byte of a character.
        let is_lower =
            |at: usize| text[at].is_ascii_lowercase() && (at == 0 || text[at - 1].is_ascii());
        return match (0..text.len()).any(is_lower) {
            true => Some("its short name is stored in lower case, so Windows may not find it"),
            false => why_windows_cannot_open(text[..ShortName::BASE_LENGTH].trim_ascii_end())
                .filter(|_| is_legal_short_name(record.entry.name)),
        };
    };
    let last_part = record.bytes.first().filter(|slot| slot.ends_with(&[0xFF; 2]));
    match last_part.and_then(LongSlot::recognize).is_some_and(|it| it.units().all(|unit| unit != 0))
    {
        true => Some("its long name lacks the NUL at its end, so Linux shows it with U+FFFF there"),
        false => why_windows_cannot_open(name.as_bytes()),
    }
}

/// `\` and `|` can be the second byte of a character, so they pass after one that can be a first.
fn is_legal_byte(text: &[u8], index: usize) -> bool {
    match text[index] {
        b' ' => index > 0,
        b'\\' | b'|' => index > 0 && text[index - 1] > 0x80,
        b'"' | b'*' | b'.' | b'/' | b':' | b'<' | b'>' | b'?' | 0x7F => false,
        byte => byte > b' ',
    }
}

pub(super) fn is_legal_short_name(name: ShortName) -> bool {
    let text = name.text();
    (0..text.len()).all(|index| is_legal_byte(&text, index))
}

fn legalized(name: ShortName) -> ShortName {
    let text = name.text();
    ShortName::from_text(std::array::from_fn(|index| match text[index] {
        _ if is_legal_byte(&text, index) => text[index],
        0 if index > 0 => b' ',
        _ => b'_',
    }))
}

/// Clears the flag by which `fsck.fat` takes a short name for a dummy that needs a long one. In an
/// encrypted file's entry the same bit means something else.
pub(super) fn needs_no_long_name(entry: &mut ShortEntry) {
    const DUMMY_NAME: u8 = 0x20;
    const ENCRYPTED: u8 = 0x01;
    if entry.flags & ENCRYPTED == 0 || entry.is_directory() {
        entry.flags &= !DUMMY_NAME;
    }
}

/// The names of a directory, and counters for new ones. Its counters never go back, so that a
/// directory of nothing but duplicates takes linear time.
#[derive(Default)]
struct Names {
    taken: HashSet<Key>,
    short_tails: u64,
    long_tails: u32,
}

impl Names {
    /// An unused name like `old`. With the same checksum its long name stays valid, so that one
    /// write renames the entry, even if the long name lies in another sector.
    fn short_like(&mut self, old: ShortName, keeps_checksum: bool) -> ShortName {
        let legal = legalized(old);
        let mut name = legal;
        while keeps_checksum && name.checksum() != old.checksum()
            || !self.taken.insert(short_key(name))
        {
            self.short_tails += 1;
            name = with_tail(legal, self.short_tails);
        }
        name
    }

    /// An unused name like `old` that needs no more slots.
    fn long_like(&mut self, old: &str) -> String {
        let legal: String = old.chars().map(|it| if is_legal(it) { it } else { '_' }).collect();
        let (units, mut name) = (Vec::from_iter(legal.encode_utf16()), legal);
        while !self.taken.insert(long_key(&name)) {
            self.long_tails += 1;
            name = String::from_utf16_lossy(&numbered(&units, self.long_tails, UNITS_PER_SLOT));
        }
        name
    }
}

/// `name` with `~` and a number, in base 36, at the end of its base.
fn with_tail(name: ShortName, number: u64) -> ShortName {
    let rests = std::iter::successors(Some(number), |rest| Some(rest / 36).filter(|&it| it > 0));
    let digits = rests.map(|rest| b"0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZ"[(rest % 36) as usize]);
    let tail: Vec<_> = digits.take(ShortName::BASE_LENGTH - 1).chain([b'~']).collect();
    let mut text = name.text();
    let base = &mut text[..ShortName::BASE_LENGTH];
    let mut kept = base.trim_ascii_end().len().min(base.len() - tail.len());
    // A cut after a byte that is not ASCII could split a character.
    while kept > 0 && !base[kept - 1].is_ascii() {
        kept -= 1;
    }
    let rest = tail.into_iter().rev().chain(std::iter::repeat(b' '));
    base[kept..].iter_mut().zip(rest).for_each(|(byte, new)| *byte = new);
    ShortName::from_text(text)
}

impl Survey<FatTables> {
    pub(super) fn check_names(&mut self, directory: DirectoryId) -> Result<()> {
        if !self.directories[directory].has_suspect_names {
            return Ok(());
        }
        let all = self.items_of(directory).map(|id| Ok((id, names_of(&self.record(id)?))));
        let all = all.collect::<Result<Vec<_>>>()?;
        let taken = all
            .iter()
            .flat_map(|(_, (long, short))| keys(long.as_deref(), *short))
            .flatten()
            .collect();
        let (mut names, mut earlier) = (Names { taken, ..Names::default() }, HashSet::default());
        for (id, (long, short)) in all {
            let (keys, legal) = (keys(long.as_deref(), short), are_legal(long.as_deref(), short));
            let is_new =
                keys.each_ref().map(|key| key.as_ref().is_none_or(|it| !earlier.contains(it)));
            earlier.extend(keys.into_iter().flatten());
            let duplicate = |text| Severity::Damage.finding(FindingKind::DuplicateName, text);
            let illegal = |text| Severity::Leftover.finding(FindingKind::IllegalName, text);
            let finding =
                match (is_new, long.iter().flat_map(|it| it.chars()).find(|&it| !is_legal(it))) {
                    ([false, _], _) => duplicate("an earlier entry has the same name".to_owned()),
                    ([_, false], _) => duplicate(format!(
                        "an earlier entry has its short name, {}",
                        self.format.rules.alias_text(short)
                    )),
                    _ if !legal[1] => illegal(format!(
                        "its short name, \"{}\", is not legal",
                        short.0.escape_ascii()
                    )),
                    (_, Some(it)) => {
                        illegal(format!("its name has {it:?}, which FAT does not allow"))
                    }
                    _ => continue,
                };
            self.rename(
                id,
                [0, 1].map(|index| !(is_new[index] && legal[index])),
                &mut names,
                finding,
            )?;
        }
        Ok(())
    }

    fn rename(
        &mut self,
        id: ItemId,
        [long, short]: [bool; 2],
        names: &mut Names,
        why: Finding,
    ) -> Result<()> {
        let (mut record, item) = (self.record(id)?, self.items[id].clone());
        let ((old_name, old_alias), mut entry) = (names_of(&record), short_entry(&record));
        entry.name =
            if short { names.short_like(old_alias, item.slots.len() > 1) } else { old_alias };
        record.truncate(record.len() - size_of::<ShortEntry>());
        let repair = match &old_name {
            Some(old) if long => {
                let name = names.long_like(old);
                record = long_name::encode(&name, entry.name).as_bytes().to_vec();
                format!("rename it to {name}")
            }
            Some(_) => {
                format!("give it the short name {}", self.format.rules.alias_text(entry.name))
            }
            None => format!("rename it to {}", self.format.rules.shown(&entry)),
        };
        self.report(id, why.over(item.content.first.map(Run::single)).mended_by(repair))?;
        // The short entry stays in its slot.
        let first = item.slots.end - 1 - (record.len() / size_of::<ShortEntry>()) as u32;
        self.remove_slots(item.parent, item.slots.start..first);
        self.items[id].slots.start = first;
        self.set_record(id, [&record, entry.as_bytes()].concat());
        Ok(())
    }
}
