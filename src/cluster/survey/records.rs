//! Reading and changing an item's record, and reporting on it.

use std::ops::Range;

use foldhash::HashSet;

use super::items::{Content, DirectoryId, ItemId, SharedFile};
use super::state::{Stage, Survey, SurveyFormat};
use crate::cluster::commit::ClusterDisk;
use crate::cluster::extents::Extents;
use crate::cluster::plan::Step;
use crate::cluster::run::Run;
use crate::cluster::slot::{SLOT_SIZE, Slot};
use crate::device::counted;
use crate::error::Result;
use crate::jobs::{Finding, FindingKind, Severity};

impl<F: SurveyFormat> Survey<F> {
    /// Where some slots of a directory lie on the volume.
    pub fn spans(&self, directory: DirectoryId, slots: Range<u32>) -> Vec<Range<u64>> {
        let bytes = Slot(slots.start).position()..Slot(slots.end).position();
        self.disk.spans_of_directory(&self.directories[directory].extents, bytes)
    }

    pub fn read_slots(&self, directory: DirectoryId, slots: Range<u32>) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        for span in self.spans(directory, slots) {
            let filled = bytes.len();
            bytes.resize(filled + (span.end - span.start) as usize, 0);
            self.disk.read(&mut bytes[filled..], span.start)?;
        }
        Ok(bytes)
    }

    /// Plans to write whole slots of a directory, from slot `first` on.
    pub fn write_slots(&mut self, directory: DirectoryId, first: u32, bytes: &[u8]) {
        let spans = self.spans(directory, first..first + (bytes.len() / SLOT_SIZE) as u32);
        self.plan(Stage::Entries).write_across(Step::Entries, &spans, bytes);
    }

    pub fn remove_slots(&mut self, directory: DirectoryId, slots: Range<u32>) {
        let spans = self.spans(directory, slots);
        F::plan_removal(self.plan(Stage::Entries), &spans);
    }

    /// An item's record, as it will be once the planned changes are written.
    pub fn record(&self, id: ItemId) -> Result<Vec<u8>> {
        match self.changed.get(&id) {
            Some(record) => Ok(record.clone()),
            None => self.read_slots(self.items[id].parent, self.items[id].slots.clone()),
        }
    }

    /// Plans to rewrite an item's record, which must not get longer. It keeps its first slot.
    pub fn set_record(&mut self, id: ItemId, record: Vec<u8>) {
        let (parent, slots) = (self.items[id].parent, self.items[id].slots.clone());
        let end = slots.start + (record.len() / SLOT_SIZE) as u32;
        self.items[id].slots.end = end;
        self.remove_slots(parent, end..slots.end);
        self.changed.insert(id, record);
    }

    /// Plans to give an item other clusters, or another size.
    pub fn set_content(&mut self, id: ItemId, content: Content) -> Result<()> {
        self.items[id].content = content;
        if !self.items[id].slots.is_empty() {
            let mut record = self.record(id)?;
            self.format.set_content(&mut record, content);
            self.set_record(id, record);
        }
        Ok(())
    }

    /// Plans to remove an item's record. Its clusters are not touched.
    pub fn remove(&mut self, id: ItemId) {
        self.items[id].is_removed = true;
        self.remove_slots(self.items[id].parent, self.items[id].slots.clone());
    }

    /// Plans the writes of all changed records, after the last change. A cut may tear one that lies
    /// in two sectors, and the next repair keeps such a record.
    pub(super) fn plan_changed_records(&mut self) {
        // The record of a file that gets a new first cluster is written with that.
        let moves = |file: &&SharedFile| file.own.is_empty() || self.items[file.id].content.is_run;
        let moving = HashSet::from_iter(self.shared_files.iter().filter(moves).map(|file| file.id));
        for (id, record) in self.changed.clone() {
            if !self.items[id].is_removed && !moving.contains(&id) {
                self.write_slots(self.items[id].parent, self.items[id].slots.start, &record);
            }
        }
    }

    fn name(&self, id: ItemId) -> Result<String> {
        if let Some(name) = self.directory_names.borrow().get(&id) {
            return Ok(name.clone());
        }
        let name = self.mapping.swap(&self.format.name(&self.record(id)?)).into_owned();
        if self.items[id].is_directory {
            self.directory_names.borrow_mut().insert(id, name.clone());
        }
        Ok(name)
    }

    pub fn path(&self, id: ItemId) -> Result<String> {
        let mut names = self.ancestry(id).map(|id| self.name(id)).collect::<Result<Vec<_>>>()?;
        names.reverse();
        Ok(match names.join("/") {
            path if !self.is_lost(id) => format!("/{path}"),
            path if path.is_empty() => "a lost directory".to_owned(),
            path => format!("{path} in a lost directory"),
        })
    }

    /// The path for a finding. It is not worked out once the list of findings is full.
    pub(super) fn path_if_listed(&self, id: ItemId) -> Result<String> {
        if self.findings.is_full() { Ok(String::new()) } else { self.path(id) }
    }

    /// Reports a finding about an item. A lost tree is reported as a whole, so its items are not.
    pub fn report(&mut self, id: ItemId, mut finding: Finding) -> Result<()> {
        if !self.is_lost(id) {
            finding.path = Some(self.path_if_listed(id)?);
            self.findings.push(finding);
        }
        Ok(())
    }

    /// Notes a file that is cut or guessed, and its size. One in a lost tree gets no finding.
    pub(super) fn note_patched(&mut self, chain: &Extents, size: u64) {
        let start = chain.first().map(|first| self.heap.cluster_offset(first));
        self.findings.patched_files.extend(start.map(|start| (start, size)));
    }

    /// The cluster that a slot is in. The root of FAT12 and FAT16 has no clusters.
    pub fn cluster_of_slot(&self, directory: DirectoryId, slot: u32) -> Option<Run> {
        let index = slot / self.heap.slots_per_cluster();
        self.directories[directory].extents.cluster(index).map(Run::single)
    }

    /// Reports a finding about a slot of a directory.
    pub fn report_slot(&mut self, directory: DirectoryId, slot: u32, it: Finding) -> Result<()> {
        let finding = it.over(self.cluster_of_slot(directory, slot));
        self.report(self.directories[directory].item, finding)
    }

    /// Reports the slots of a directory that its format has planned to remove as junk.
    pub fn report_junk(&mut self, directory: DirectoryId, slots: u64) -> Result<()> {
        if slots == 0 {
            return Ok(());
        }
        let text = format!("it has junk in {}", counted(slots, "slot"));
        let finding = Severity::Damage.finding(FindingKind::BadDirectory, text);
        let finding = finding.over(self.directories[directory].extents.runs());
        self.report(self.directories[directory].item, finding.mended_by("mark the junk as deleted"))
    }
}
