//! The parts of an inspection that FAT and exFAT fill in alike: the layout, the runs, the FAT
//! and the times.

use std::ops::Range;

use serde::Serialize;

use super::chain::FatEntry;
use super::extents::Extents;
use super::heap::Heap;
use super::run::{Cluster, Run};
use super::slot::{SLOT_SIZE, Slot};
use super::timestamp::Stamp;
use crate::device::{Storage, counted};
use crate::error::{Error, ErrorKind, Result};
use crate::jobs::inspection::{
    Decoded, Field, Link, RecordReport, RunReport, Structure, TableEntry, TableReport, VolumeLayout,
};

/// The attributes by bit number.
const ATTRIBUTE_NAMES: [&str; 6] =
    ["read-only", "hidden", "system", "label", "directory", "archive"];

/// All of a FAT16's table. The entries are read before any is shown, so they must fit in memory.
const MOST_TABLE_ENTRIES: u64 = 1 << 16;

/// Describes a volume at byte `start` of its image, whose FAT in use is at `fat_offset` within it.
pub(crate) fn volume_layout(
    format: String,
    heap: &Heap,
    start: u64,
    sector_size: u32,
    fat_offset: u64,
) -> VolumeLayout {
    VolumeLayout {
        format,
        offset: start,
        sector_size: VolumeLayout::sector_unit(start, sector_size.into()),
        cluster_size: heap.cluster_size.into(),
        cluster_noun: "cluster",
        structures: vec![
            Structure { name: "boot sector", key: None, offset: start },
            Structure { name: "FAT", key: Some("fat_offset"), offset: start + fat_offset },
        ],
        data_offset: start + heap.data_offset,
        first_cluster: Cluster::FIRST.0.into(),
    }
}

/// Describes the slot that lies at byte `offset` of the volume.
pub(crate) fn slot_report(
    volume: &VolumeLayout,
    (slot, offset): (Slot, u64),
    bytes: &[u8; SLOT_SIZE],
    is_deleted: bool,
    decoded: Box<dyn Decoded>,
) -> RecordReport {
    RecordReport { is_deleted, ..volume.record(("Slot", slot.0.into()), offset, bytes, decoded) }
}

/// Describes each run, as yet without its FAT entry.
pub(crate) fn run_reports(
    volume: &VolumeLayout,
    heap: &Heap,
    extents: &Extents,
) -> impl Iterator<Item = (Run, RunReport)> {
    let mut passed = 0;
    extents.runs().map(move |run| {
        let first = u64::from(run.first.0);
        let report = volume.run(first..first + u64::from(run.count), passed);
        passed += heap.bytes_in(run.count);
        (run, RunReport { link: Some(Link::default()), ..report })
    })
}

pub(crate) fn link_meaning(entry: FatEntry) -> String {
    match entry {
        FatEntry::Next(next) => format!("on to {next}"),
        FatEntry::End => "end".to_owned(),
        FatEntry::Free => "free".to_owned(),
        FatEntry::Bad => "bad".to_owned(),
    }
}

/// Where a FAT is, and how its entries are stored.
pub(crate) struct StoredTable<'a> {
    pub storage: &'a Storage,
    pub heap: &'a Heap,
    /// Where it starts in the volume.
    pub offset: u64,
    pub bits: u64,
    /// The bits of an entry that count.
    pub mask: u32,
    pub decode: &'a dyn Fn(u32) -> FatEntry,
    /// What a 0 says.
    pub zero: &'static str,
    /// The bit of entry 1 that is clear while the volume is in use.
    pub clean_bit: Option<u32>,
}

impl StoredTable<'_> {
    /// Describes as many of the entries in `ranges` as there are.
    pub fn report(&self, volume: &VolumeLayout, ranges: &[Range<u64>]) -> Result<TableReport> {
        let entry_count = u64::from(self.heap.clusters().end);
        let ranges = Vec::from_iter(ranges.iter().map(|it| it.start..it.end.min(entry_count)));
        let refusal = |message| Err(Error::new(ErrorKind::InvalidInput, message));
        if let Some(Range { start, .. }) = ranges.iter().find(|it| it.is_empty()) {
            return refusal(format!("the FAT has entries 0-{}, and no {start}", entry_count - 1));
        }
        let count: u64 = ranges.iter().map(|it| it.end - it.start).sum();
        if count > MOST_TABLE_ENTRIES {
            let (first, last) = (ranges[0].start, ranges[0].start + MOST_TABLE_ENTRIES - 1);
            return refusal(format!(
                "that is {count} entries, and {MOST_TABLE_ENTRIES} are shown at once; \
                 give a range such as --fat={first}-{last}"
            ));
        }
        let mut entries = Vec::new();
        for range in ranges {
            let span = self.bytes_of(range.clone());
            let mut bytes = vec![0; (span.end - span.start) as usize];
            self.storage.read(&mut bytes, self.offset + span.start)?;
            entries.extend(range.map(|number| {
                let Range { start, end } = self.bytes_of(number..number + 1);
                let own = &bytes[(start - span.start) as usize..(end - span.start) as usize];
                self.entry(number, volume.offset + self.offset + start, own)
            }));
        }
        let (volume, notes, problems) = (volume.clone(), Vec::new(), Vec::new());
        Ok(TableReport { volume, entry_bits: self.bits, entry_count, entries, notes, problems })
    }

    fn bytes_of(&self, entries: Range<u64>) -> Range<u64> {
        entries.start * self.bits / 8..(entries.end * self.bits).div_ceil(8)
    }

    fn entry(&self, number: u64, offset: u64, bytes: &[u8]) -> TableEntry {
        let word = bytes.iter().rfold(0, |high, &byte| high << 8 | u32::from(byte));
        let value = word >> (number * self.bits % 8) & self.mask;
        let (kind, mut meaning) = match (number, (self.decode)(value)) {
            (0, _) => ("reserved", format!("reserved: the media byte {:#04X}", value & 0xFF)),
            (1, _) => match self.clean_bit.map(|bit| value & bit != 0) {
                Some(true) => ("reserved", "reserved: DOS's flag says clean".to_owned()),
                Some(false) => ("reserved", "reserved: DOS's flag says dirty".to_owned()),
                None => ("reserved", "reserved".to_owned()),
            },
            (_, FatEntry::Free) => ("free", self.zero.to_owned()),
            (_, FatEntry::Next(next)) if !self.heap.has_cluster(next) => {
                ("next", format!("on to {next}, which is NO cluster of this volume"))
            }
            (_, entry @ FatEntry::Next(_)) => ("next", link_meaning(entry)),
            (_, entry @ FatEntry::End) => ("end", link_meaning(entry)),
            (_, entry @ FatEntry::Bad) => ("bad", link_meaning(entry)),
        };
        if self.bits == 32 && word != value {
            meaning += "; the top four bits do not count";
        }
        TableEntry { entry: number, offset, bytes: bytes.to_vec(), value, kind, meaning }
    }
}

pub(crate) fn chain_heading(chain: &Extents) -> String {
    if chain.is_empty() {
        return "No clusters".to_owned();
    }
    let clusters = counted(chain.len().into(), "cluster");
    format!("Chain: {clusters} in {}", counted(chain.runs().len() as u64, "run"))
}

/// Says what is wrong if a chain does not have the length that `size` bytes need.
pub(crate) fn length_problem(heap: &Heap, chain: &Extents, size: u64) -> Option<String> {
    let (needed, length) = (size.div_ceil(heap.cluster_size.into()), u64::from(chain.len()));
    (needed != length)
        .then(|| format!("the chain's length is {length}, and {size} bytes need {needed}"))
}

/// Says what is wrong if the device ends before one of the clusters does.
pub(crate) fn cut_off_problem(heap: &Heap, extents: &Extents, device_size: u64) -> Option<String> {
    let present = heap.clusters_within(device_size);
    let run = extents.runs().find(|run| !present.contains(&run.last().0))?;
    let cluster = run.first.0.max(present.end);
    Some(format!("the image or partition ends before cluster {cluster} does"))
}

pub(crate) fn not_a_directory(name: &str) -> Error {
    Error::new(ErrorKind::NotADirectory, format!("{name:?} is not a directory"))
}

/// The error for a name that is not in `directory`. The root's name is empty.
pub(crate) fn not_found(name: &str, directory: &str) -> Error {
    let directory = if directory.is_empty() { "/" } else { directory };
    let message = format!("no {name:?} in {directory:?}; inspect that to see its slots");
    Error::new(ErrorKind::NotFound, message)
}

pub(crate) fn attribute_names(bits: u8) -> Vec<&'static str> {
    let set = ATTRIBUTE_NAMES.into_iter().enumerate().filter(|(bit, _)| bits >> bit & 1 == 1);
    set.map(|(_, name)| name).collect()
}

/// A date and a time exactly as stored, so an impossible date stays impossible.
#[derive(Serialize)]
pub(crate) struct TimeField {
    /// This is `None` if no date was recorded.
    pub date: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub time: Option<String>,
    /// Up to 199 hundredths of a second, to be added to the time.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub hundredths: Option<u8>,
}

impl TimeField {
    pub fn date(Stamp { date, .. }: Stamp) -> Self {
        let text = format!("{}-{:02}-{:02}", 1980 + (date >> 9), date >> 5 & 15, date & 31);
        Self { date: (date != 0).then_some(text), time: None, hundredths: None }
    }

    pub fn date_and_time(stamp: Stamp) -> Self {
        let Stamp { time, .. } = stamp;
        let text = format!("{:02}:{:02}:{:02}", time >> 11, time >> 5 & 63, (time & 31) * 2);
        Self { time: Some(text), ..Self::date(stamp) }
    }

    pub fn with_hundredths(stamp: Stamp) -> Self {
        Self { hundredths: Some(stamp.hundredths), ..Self::date_and_time(stamp) }
    }

    /// The date and time, without the hundredths.
    pub fn text(&self) -> String {
        match (&self.date, &self.time) {
            (None, _) => "not recorded".to_owned(),
            (Some(date), None) => date.clone(),
            (Some(date), Some(time)) => format!("{date} {time}"),
        }
    }

    /// The hundredths as seconds, such as `1.05 s`.
    pub fn increment(&self) -> String {
        let hundredths = self.hundredths.unwrap_or(0);
        format!("{}.{:02} s", hundredths / 100, hundredths % 100)
    }
}

/// The slot that ends a directory. Its first byte is 0.
pub(crate) struct EndMark;

impl Decoded for EndMark {
    fn title(&self) -> String {
        "end mark".to_owned()
    }

    fn fields(&self) -> Vec<Field> {
        vec![(1, "first byte", "this slot and all after it are unused".to_owned())]
    }

    fn summary(&self) -> [String; 2] {
        [self.title(), String::new()]
    }

    fn values(&self) -> serde_json::Value {
        serde_json::json!({ "kind": "end" })
    }
}
