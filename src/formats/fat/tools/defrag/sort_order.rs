//! The order of a sorted directory.

use std::ops::Range;

use crate::driver::{Attributes, fold};
use crate::formats::fat::engine::names::NameRules;
use crate::formats::fat::layout::records::{Kind, Record, Records};

/// A live record, and the slots that it should have.
pub(super) struct Sorted<'a> {
    pub record: Record<'a>,
    pub target: Range<u32>,
}

/// First come the dot entries, the label and system files, as they were: DOS boots only if its
/// files are the first. All else follows by name, with no gaps.
pub(super) fn sort<'a>(slots: &'a [u8], names: &NameRules) -> Vec<Sorted<'a>> {
    let mut records: Vec<_> = Records::new(slots).filter(|record| !record.is_vacant()).collect();
    records.sort_by_cached_key(|record| {
        let is_system = record.entry.attributes().contains(Attributes::SYSTEM);
        let name = (record.kind == Kind::Named && !is_system).then(|| names.name_of(record));
        name.map(|name| (natural_key(&name), name))
    });
    let mut end = 0;
    let place = |record: Record<'a>| {
        let start = end;
        end += record.bytes.len() as u32;
        Sorted { record, target: start..end }
    };
    records.into_iter().map(place).collect()
}

/// Orders names without regard to case, and the numbers in them by value.
fn natural_key(name: &str) -> Vec<u8> {
    let mut key = Vec::new();
    for part in fold(name).as_bytes().chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit()) {
        if part[0].is_ascii_digit() {
            let digits = &part[part.iter().take_while(|&&digit| digit == b'0').count()..];
            key.extend([b'0', u8::try_from(digits.len()).unwrap_or(u8::MAX)]);
            key.extend(digits);
        } else {
            key.extend(part);
        }
    }
    key
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_sort_by_value_and_letters_in_any_case() {
        let huge = format!("a{}", "9".repeat(40));
        let names =
            ["0", "02 b", "2 c", "10 a", "a", "A1", "a1b2", "a1B10", "a009", &huge, "ab", "B"];
        assert!(names.windows(2).all(|pair| natural_key(pair[0]) < natural_key(pair[1])));
    }
}
