//! Entries of the FAT: which ones the user means, and those as text.

use std::io::{self, Write};
use std::ops::Range;

use super::records::{hex, write_problems};
use super::runs::write_columns;
use crate::cli::output::escaped;
use crate::driver::values::parse_count;
use crate::jobs::inspection::{TableEntry, TableReport};

/// Reads `N`, `FIRST-LAST` or `FIRST-`, in decimal or after `0x`.
pub(super) fn parse_entries(text: &str) -> Option<Range<u64>> {
    let number = |text| parse_count::<u64>(text).ok();
    let (first, last) = text.split_once('-').unwrap_or((text, text));
    let end = if last.is_empty() { u64::MAX } else { number(last)?.saturating_add(1) };
    Some(number(first)?..end).filter(|range| !range.is_empty())
}

pub(super) fn write(out: &mut dyn Write, table: &TableReport) -> io::Result<()> {
    let TableReport { entry_bits: bits, entry_count, .. } = *table;
    writeln!(out, "\nThe FAT has entries 0-{}, of {bits} bits each.", entry_count - 1)?;
    let is_packed = bits == 12;
    if is_packed {
        writeln!(out, "Two entries share three bytes, so entry N starts at byte N * 3 / 2.")?;
    }
    table.notes.iter().try_for_each(|note| writeln!(out, "{}", escaped(note)))?;
    let cells = |it: &TableEntry| {
        let [own, unpacked] = if is_packed { unpacking(it) } else { Default::default() };
        let value = format!("{:#0width$X}", it.value, width = 2 + bits as usize / 4);
        let (entry, offset) = (it.entry.to_string(), format!("{:#x}", it.offset));
        [entry, offset, hex(&it.bytes, 1), own, unpacked, value, it.meaning.clone()]
    };
    let [own, unpacked] = if is_packed { ["Its part", "Unpacked"] } else { ["", ""] };
    let heading = ["Entry", "Offset", "Bytes", own, unpacked, "Value", "Meaning"].map(String::from);
    if !table.entries.is_empty() {
        writeln!(out)?;
        write_columns(out, "", || {
            [heading.clone()].into_iter().chain(table.entries.iter().map(cells))
        })?;
    }
    write_problems(out, "Damage", &table.problems)
}

/// A FAT12 entry's bytes with a dot for its neighbour's half, and the way from them to its value.
fn unpacking(entry: &TableEntry) -> [String; 2] {
    let [low, high] = entry.bytes[..] else { return Default::default() };
    let word = u16::from_le_bytes([low, high]);
    match entry.entry % 2 {
        0 => [format!("{low:02X} .{:X}", high & 0xF), format!("{word:#06X} & 0xFFF")],
        _ => [format!("{:X}. {high:02X}", low >> 4), format!("{word:#06X} >> 4")],
    }
}
