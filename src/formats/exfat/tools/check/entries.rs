//! Going through the slots of one directory, and handing each kind to its check.

use zerocopy::IntoBytes;

use super::plausibility::is_sound_benign;
use super::sets::rebuild;
use super::tables::ExFatTables;
use crate::cluster::Step;
use crate::cluster::survey::{DirectoryId, ROOT, Stage, Survey, Trust, fingerprint};
use crate::device::counted;
use crate::driver::why_windows_cannot_open;
use crate::error::Result;
use crate::formats::exfat::layout::entry::{EntryType, LabelEntry};
use crate::formats::exfat::layout::name::{MAX_LABEL_UNITS, is_legal_name};
use crate::formats::exfat::layout::records::{Kind, Record, Records};
use crate::formats::exfat::layout::set::{EntrySet, is_split};
use crate::jobs::{Finding, FindingKind, Severity};

/// What has been seen so far in one directory.
#[derive(Default)]
struct Seen {
    fingerprints: Vec<u64>,
    has_label: bool,
    junk_slots: u64,
}

impl Survey<ExFatTables> {
    pub(super) fn read_records(&mut self, directory: DirectoryId, slots: &[u8]) -> Result<u32> {
        let (mut seen, mut records) = (Seen::default(), Records::new(slots));
        let is_root = directory == ROOT;
        for record in &mut records {
            match &record.kind {
                Kind::Set(set) => {
                    self.read_set(directory, &record, (set, Trust::Sound), None, &mut seen)?
                }
                Kind::Deleted(_) | Kind::Unused => {}
                Kind::WrongChecksum(set) => {
                    let (trust, finding) = self.wrong_checksum(&record, set);
                    self.read_set(directory, &record, (set, trust), Some(finding), &mut seen)?;
                }
                Kind::Bitmap(_) | Kind::Upcase(_)
                    if is_root && self.format.has_entry_in(record.slot) => {}
                Kind::Bitmap(other) if is_root && self.disk.geometry.is_texfat() => {
                    self.directories[directory]
                        .notes
                        .push((record.slots(), vec![other.allocation()]));
                }
                Kind::Label(label) if is_root && !seen.has_label => {
                    seen.has_label = true;
                    self.check_label(&record, *label)?;
                }
                Kind::Benign(owned) if is_sound_benign(record.bytes) => {
                    self.directories[directory]
                        .notes
                        .extend((!owned.is_empty()).then(|| (record.slots(), owned.clone())));
                }
                _ => self.read_malformed(directory, &record, &mut seen)?,
            }
        }
        self.compare_names(directory, seen.fingerprints);
        self.report_junk(directory, seen.junk_slots).map(|()| records.next_slot().0)
    }

    /// A set that comes with a `fault` is reported and rewritten.
    fn read_set(
        &mut self,
        directory: DirectoryId,
        record: &Record<'_>,
        (set, trust): (&EntrySet, Trust),
        fault: Option<Finding>,
        seen: &mut Seen,
    ) -> Result<()> {
        let id = self.add_set(directory, record.slots(), set, trust);
        if fault.is_some() {
            self.set_record(id, set.to_bytes());
        }
        let mut name = set.name_units();
        self.check_name_fields(id, set, &mut name)?;
        fault.into_iter().try_for_each(|finding| self.report(id, finding))?;
        if !is_legal_name(&name) {
            self.directories[directory].has_suspect_names = true;
        } else if let Some(why) = why_windows_cannot_open(&name) {
            self.report(id, Severity::Note.finding(FindingKind::NotPortable, why))?;
        }
        name.iter_mut().for_each(|unit| *unit = self.disk.upcase.upper(*unit));
        seen.fingerprints.push(fingerprint(&name));
        self.check_lengths(id, set)
    }

    /// A crash explains a wrong checksum only in a split set.
    fn wrong_checksum(&self, record: &Record<'_>, set: &EntrySet) -> (Trust, Finding) {
        let (trust, severity) = match is_split(record.slot) && self.may_have_crashed {
            true => (Trust::Torn, Severity::Leftover),
            false => (Trust::Doubtful, Severity::Damage),
        };
        let (stored, right) = (set.file.set_checksum.get(), set.checksum());
        let text = format!("its entry set has the checksum {stored:#06X}, not {right:#06X}");
        (trust, severity.finding(FindingKind::BadEntrySet, text).mended_by("correct the checksum"))
    }

    /// Deals with slots that are in use, and are no sound set or entry.
    fn read_malformed(
        &mut self,
        directory: DirectoryId,
        record: &Record<'_>,
        seen: &mut Seen,
    ) -> Result<()> {
        let (slot, count) = (record.slot.0, record.bytes.len() as u64);
        let problem = match record.kind {
            Kind::Damaged(flaw) => flaw.to_string(),
            _ => format!("starts with the type {:#04X}", record.bytes[0][0]),
        };
        if let Some((set, trust)) = rebuild(record.bytes) {
            let finding = Severity::Damage
                .finding(FindingKind::BadEntrySet, format!("its entry set {problem}"));
            let finding = finding.mended_by("rebuild the set from its entries");
            return self.read_set(directory, record, (&set, trust), Some(finding), seen);
        }
        self.remove_slots(directory, record.slots());
        // Clearing its top bit would make an end mark of it.
        for span in self
            .spans(directory, slot..slot + u32::from(record.bytes[0][0] == EntryType::INVALID.0))
        {
            self.plan(Stage::Entries).mark_slots(Step::Removals, span, EntryType::FILLER.0);
        }
        let finding = match record.kind {
            Kind::Strays => {
                let entries = counted(count, "secondary entry");
                let text = format!("no set has the {entries} from slot {slot}");
                Severity::Leftover.finding(FindingKind::OrphanedEntries, text)
            }
            Kind::Damaged(_) => {
                let text = format!("the entry set in slot {slot} {problem}");
                Severity::Damage.finding(FindingKind::BadEntrySet, text)
            }
            _ => {
                seen.junk_slots += count;
                return Ok(());
            }
        };
        self.report_slot(directory, slot, finding.mended_by("mark the slots as deleted"))
    }

    fn check_label(&mut self, record: &Record<'_>, label: LabelEntry) -> Result<()> {
        if usize::from(label.character_count) <= label.units.len() {
            return Ok(());
        }
        let text = format!("its label has a length of {} units", label.character_count);
        let finding = Severity::Leftover.finding(FindingKind::BadLabel, text);
        let units = label.units.iter().take(MAX_LABEL_UNITS).map(|unit| unit.get());
        let mended = LabelEntry::new(&Vec::from_iter(units.take_while(|&unit| unit != 0)));
        self.write_slots(ROOT, record.slot.0, mended.as_bytes());
        self.report_slot(ROOT, record.slot.0, finding.mended_by("correct the length"))
    }
}
