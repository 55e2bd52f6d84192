//! The entry that holds the volume's label.

use super::entries::change_entry;
use super::tables::FatTables;
use crate::cluster::survey::{DirectoryId, ROOT, Survey};
use crate::driver::Attributes;
use crate::error::Result;
use crate::formats::fat::engine::label;
use crate::formats::fat::layout::entry::ShortName;
use crate::formats::fat::layout::records::Record;
use crate::jobs::{FindingKind, Severity};

impl Survey<FatTables> {
    /// Looks at a label entry that has no content. Only the first in the root counts.
    pub(super) fn check_label(
        &mut self,
        directory: DirectoryId,
        record: &Record<'_>,
    ) -> Result<()> {
        let (id, mut entry) = (self.directories[directory].item, record.entry);
        let is_blank = label::decode(entry.name, &self.format.rules).is_empty();
        let is_in_the_way = directory != ROOT && record.slots().start < 2;
        if is_blank || is_in_the_way {
            let text = match is_blank {
                true => format!("it has a blank label in slot {}", record.slot.0),
                false => format!(
                    "it has a label in slot {}, which a dot entry needs",
                    record.slots().start
                ),
            };
            let finding = Severity::Note.finding(FindingKind::BadLabel, text);
            self.remove_slots(directory, record.slots());
            return self.report(id, finding.mended_by("remove the label"));
        }
        let mut slots = record.bytes.as_flattened().to_vec();
        if record.long_name().is_some_and(|name| name.is_err()) {
            self.remove_slots(directory, record.slots().start..record.slot.0);
        } else {
            self.tidy_long_slots(id, (directory, record.slots().start), &mut slots)?;
        }
        entry.set_attributes(entry.attributes().with(Attributes::DIRECTORY, false));
        entry.set_first_cluster(self.disk.geometry.fat_type, None);
        entry.size.set(0);
        entry.name = legal_label(entry.name);
        if entry != record.entry {
            let stored = record.entry.name.0.escape_ascii();
            let text = match entry.name == record.entry.name {
                true => {
                    format!("its label, \"{stored}\", has a size, a cluster or a directory's mark")
                }
                false => format!("its label, \"{stored}\", is not legal"),
            };
            let finding = Severity::Note.finding(FindingKind::BadLabel, text);
            self.report(id, finding.mended_by("correct the label"))?;
            change_entry(&mut slots, |stored| *stored = entry);
        }
        if slots != record.bytes.as_flattened() {
            self.write_slots(directory, record.slots().start, &slots);
        }
        self.directories[directory].notes.label.get_or_insert([record.entry.name, entry.name]);
        Ok(())
    }
}

/// A label with `_` for what no label may hold. One that is not ASCII is in some code page, and is
/// left alone.
fn legal_label(name: ShortName) -> ShortName {
    if !name.text().is_ascii() {
        return name;
    }
    ShortName(std::array::from_fn(|index| match name.0[index] {
        0 => b' ',
        b' ' if index == 0 => b'_',
        byte if byte < b' ' || b"*?.,;:/\\|+=<>[]\"".contains(&byte) => b'_',
        byte => byte,
    }))
}
