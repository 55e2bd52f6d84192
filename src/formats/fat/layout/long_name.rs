//! Long names: 13 UTF-16 units a slot, in slots before the short entry, the last part first.

use zerocopy::little_endian::U16;
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned, transmute};

use super::entry::ShortName;
use crate::cluster::SLOT_SIZE;

/// The most UTF-16 units in a name.
pub(crate) const MAX_UNITS: usize = 255;
pub(crate) const UNITS_PER_SLOT: usize = 13;
pub(crate) const MAX_SLOTS: usize = MAX_UNITS.div_ceil(UNITS_PER_SLOT);

#[derive(Clone, Copy, Debug, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
pub(crate) struct LongSlot {
    /// `LDIR_Ord` numbers the parts of a name from 1. The highest also has [`Self::LAST`] set.
    pub sequence: u8,
    /// `LDIR_Name1`
    head: [U16; 5],
    /// `LDIR_Attr`
    attributes: u8,
    /// `LDIR_Type` is 0.
    pub kind: u8,
    /// `LDIR_Chksum` is the [checksum](ShortName::checksum) of the short name that follows.
    pub checksum: u8,
    /// `LDIR_Name2`
    middle: [U16; 6],
    /// `LDIR_FstClusLO` is 0. It lies where a short entry has its first cluster.
    pub cluster: U16,
    /// `LDIR_Name3`
    tail: [U16; 2],
}

const _: () = assert!(size_of::<LongSlot>() == SLOT_SIZE);

impl LongSlot {
    /// `LAST_LONG_ENTRY`
    pub const LAST: u8 = 0x40;
    /// `ATTR_LONG_NAME` is read-only, hidden, system and label at once, which old systems skip.
    const ATTRIBUTES: u8 = 0x0F;

    /// The slot as a part of a long name, live or deleted, if it is one.
    pub fn recognize(slot: &[u8; SLOT_SIZE]) -> Option<Self> {
        let slot: Self = transmute!(*slot);
        (slot.attributes & 0x3F == Self::ATTRIBUTES).then_some(slot)
    }

    pub fn units(&self) -> impl Iterator<Item = u16> {
        self.head.iter().chain(&self.middle).chain(&self.tail).map(|unit| unit.get())
    }
}

/// How many slots `name` takes before its short entry.
pub(crate) fn slot_count(name: &str) -> usize {
    name.encode_utf16().count().div_ceil(UNITS_PER_SLOT)
}

/// The slots for `name`, in disk order.
pub(crate) fn encode(name: &str, alias: ShortName) -> Vec<LongSlot> {
    let count = slot_count(name);
    // A NUL ends a name that leaves room for it, and 0xFFFF fills the rest.
    let mut units = name.encode_utf16().chain([0]);
    let mut next = |_| U16::new(units.next().unwrap_or(0xFFFF));
    let mut slots: Vec<_> = (1..=count)
        .map(|number| LongSlot {
            sequence: number as u8 | if number == count { LongSlot::LAST } else { 0 },
            head: std::array::from_fn(&mut next),
            attributes: LongSlot::ATTRIBUTES,
            kind: 0,
            checksum: alias.checksum(),
            middle: std::array::from_fn(&mut next),
            cluster: U16::ZERO,
            tail: std::array::from_fn(&mut next),
        })
        .collect();
    slots.reverse();
    slots
}

/// Why the slots before a short entry do not give it a name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Flaw {
    Sequence,
    Checksum,
    /// The text is empty, too long, not UTF-16, or cannot be part of a path.
    Text,
}

/// The name in `slots`, which are in disk order and directly precede the entry named `alias`.
pub(crate) fn decode(slots: &[LongSlot], alias: ShortName) -> Result<String, Flaw> {
    let in_sequence = slots.iter().rev().zip(1..=MAX_SLOTS).all(|(slot, number)| {
        slot.sequence == number as u8 | if number == slots.len() { LongSlot::LAST } else { 0 }
    });
    if !in_sequence || slots.len() > MAX_SLOTS {
        return Err(Flaw::Sequence);
    }
    let checksum = alias.checksum();
    if slots.iter().any(|slot| slot.checksum != checksum) {
        return Err(Flaw::Checksum);
    }
    text(slots).ok_or(Flaw::Text)
}

/// The text of `slots`, which are in disk order, if it can be a name.
pub(crate) fn text(slots: &[LongSlot]) -> Option<String> {
    let mut units = Vec::with_capacity(slots.len() * UNITS_PER_SLOT);
    slots.iter().rev().for_each(|slot| units.extend(slot.units()));
    let length = match units.iter().rposition(|&unit| unit != 0 && unit != 0xFFFF)? + 1 {
        // Some writers pad the last slot with junk. As in Linux, its first NUL ends the name.
        full if full == units.len() => {
            let last_slot = full - UNITS_PER_SLOT;
            units[last_slot..].iter().position(|&unit| unit == 0).map_or(full, |at| last_slot + at)
        }
        length => length,
    };
    let name = &units[..length];
    let name = String::from_utf16(name).ok()?;
    let is_dots = name.bytes().all(|byte| byte == b'.');
    (length <= MAX_UNITS && !is_dots && !name.contains(['/', '\0'])).then_some(name)
}

#[cfg(test)]
mod tests {
    use super::*;

    const ALIAS: ShortName = ShortName(*b"READBI~1C  ");

    #[test]
    fn slots_carry_the_checksum_of_the_alias() {
        let slots = encode("ReadBiosSector.c", ALIAS);
        assert_eq!(slots.iter().map(|slot| slot.checksum).collect::<Vec<_>>(), [0x43, 0x43]);
        assert_eq!(decode(&slots, ShortName(*b"READBI~2C  ")), Err(Flaw::Checksum));
    }

    #[test]
    fn slots_are_numbered_downwards() {
        let slots = encode("This is a very long file name.docx", ALIAS);
        assert_eq!(slots.iter().map(|slot| slot.sequence).collect::<Vec<_>>(), [0x43, 2, 1]);
        assert_eq!(decode(&slots[1..], ALIAS), Err(Flaw::Sequence));
    }

    #[test]
    fn every_length_comes_back_even_with_a_pair_split_between_slots() {
        for length in 0..=253 {
            let name = "x".repeat(length) + "😀";
            assert_eq!(decode(&encode(&name, ALIAS), ALIAS), Ok(name));
        }
    }

    #[test]
    fn text_that_cannot_be_a_name_is_refused() {
        for name in ["a/b", "..", ".", "a\0b", "ab\0defghijkl", "a\0 name of two slots"] {
            assert_eq!(decode(&encode(name, ALIAS), ALIAS), Err(Flaw::Text), "{name:?}");
        }
    }
}
