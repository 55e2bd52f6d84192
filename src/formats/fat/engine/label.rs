//! The volume label. It has two homes: an entry of the root directory, which counts, and a copy in
//! the boot sector, which we keep in step but do not read. The serial number lies beside that copy.

use std::mem::offset_of;

use zerocopy::IntoBytes;

use super::names::{NameRules, without_padding};
use super::state::Fat;
use crate::cluster::Slot;
use crate::cluster::engine::Engine;
use crate::cluster::engine::{Place, Unwritten};
use crate::cluster::{Stamp, Step};
use crate::driver::{Attributes, NodeId};
use crate::error::{Error, ErrorKind, Result};
use crate::formats::fat::layout::boot::ExtendedBpb;
use crate::formats::fat::layout::entry::{ShortEntry, ShortName};

/// The text of a stored label.
pub(crate) fn decode(label: ShortName, rules: &NameRules) -> String {
    rules.codepage.decode(without_padding(&label.text()), |character| !character.is_control())
}

/// The stored form of a label, or `None` for an empty one. Its case is kept, as `fatlabel` does.
pub(crate) fn encode(label: &str, rules: &NameRules) -> Result<Option<ShortName>> {
    let invalid =
        |why: String| Error::new(ErrorKind::InvalidName, format!("label {label:?} {why}"));
    let mut bytes = Vec::new();
    for character in label.trim_end_matches(' ').chars() {
        if character.is_control() || "*?.,;:/\\|+=<>[]\"".contains(character) {
            return Err(invalid(format!("cannot contain {character:?}")));
        }
        let missing = || invalid(format!("has {character:?}, which the code page lacks"));
        bytes.extend(rules.codepage.encode(character).ok_or_else(missing)?);
    }
    let mut text = ShortName::BLANK.0;
    let too_long = || invalid(format!("takes {} bytes, and FAT allows 11", bytes.len()));
    text.get_mut(..bytes.len()).ok_or_else(too_long)?.copy_from_slice(&bytes);
    match bytes.first() {
        Some(b' ') => Err(invalid("cannot start with a space".to_owned())),
        first => Ok(first.map(|_| ShortName::from_text(text))),
    }
}

impl Engine<Fat> {
    /// The present time, as an entry stores it.
    pub(super) fn stamp(&self) -> Stamp {
        Stamp::from_system_time(self.now(), &self.settings.zone)
    }

    pub fn label(&self) -> Result<Option<String>> {
        let stored = self.nodes.directory(NodeId::ROOT)?.others.label;
        let text = stored.map(|(_, entry)| decode(entry.name, &self.rules));
        Ok(text.filter(|text| !text.is_empty()))
    }

    /// Sets the label; an empty one removes it.
    fn set_label(&mut self, label: &str) -> Result<()> {
        let name = encode(label, &self.rules)?;
        self.prepare_directory(NodeId::ROOT)?;
        self.close_plan();
        self.set_label_entry(name)?;
        if self.disk.extended_bpb().and_then(ExtendedBpb::label).is_some() {
            let text = name.map_or(ExtendedBpb::NO_LABEL, ShortName::text);
            self.write_extended_bpb(offset_of!(ExtendedBpb, label), &text);
        }
        self.close_plan();
        Ok(())
    }

    pub fn set_identity(&mut self, label: Option<&str>, serial: Option<u32>) -> Result<()> {
        let Some(serial) = serial else { return label.map_or(Ok(()), |it| self.set_label(it)) };
        self.check_writable()?;
        if self.disk.extended_bpb().is_none() {
            let message = "has no place for a serial number: its boot sector has no extended BPB, \
                           and adding one could overwrite boot code";
            return Err(Error::new(ErrorKind::InvalidInput, message));
        }
        label.map_or(Ok(()), |label| self.set_label(label))?;
        self.write_extended_bpb(offset_of!(ExtendedBpb, serial), &serial.to_le_bytes());
        self.close_plan();
        Ok(())
    }

    /// Writes one field, in the boot sector and in its backup.
    fn write_extended_bpb(&mut self, field: usize, bytes: &[u8]) {
        let geometry = &self.disk.geometry;
        let offset = (ExtendedBpb::offset(geometry.fat_type) + field) as u64;
        for sector in geometry.backup_boot_offset.into_iter().chain([0]) {
            self.pending.plan.write(Step::Entries, sector + offset, bytes);
        }
    }

    fn set_label_entry(&mut self, name: Option<ShortName>) -> Result<()> {
        let parent = NodeId::ROOT;
        let entry = name.map(|name| ShortEntry::new(name, Attributes::LABEL, self.stamp()));
        let slot = match (self.nodes.directory(parent)?.others.label, entry) {
            (None, None) => return Ok(()),
            // The entry holds a time, which the same label must not move.
            (Some((_, old)), Some(entry)) if old.name == entry.name => return Ok(()),
            (None, Some(entry)) => {
                let slots = self.take_slots(parent, 1)?;
                let spans = self.slot_spans(parent, slots.clone())?;
                self.pending.plan.add_record(&spans, entry.as_bytes());
                Slot(slots.start)
            }
            (Some((slot, _)), Some(entry)) => {
                let offset = self.slot_offset(Place { parent, slot })?;
                self.pending.plan.update_entry(offset, entry.as_bytes());
                slot
            }
            (Some((slot, _)), None) => {
                let spans = self.slot_spans(parent, slot.0..slot.0 + 1)?;
                self.pending.plan.remove_record(&spans);
                self.nodes.directory_mut(parent)?.retire_slots(slot.0..slot.0 + 1);
                slot
            }
        };
        self.nodes.directory_mut(parent)?.others.label = entry.map(|entry| (slot, entry));
        self.changed(parent, Unwritten::Nothing)
    }
}
