//! How one file or directory is stored: the records that describe it, and the runs of its content.

use std::ops::Range;

use serde::{Serialize, Serializer};

use crate::device::SECTOR_SIZE;
use crate::driver::NodeKind;

#[derive(Serialize)]
pub(crate) struct Inspection {
    /// The path with each name as it is stored.
    pub path: String,
    #[serde(rename = "type", serialize_with = "as_kind")]
    pub kind: NodeKind,
    pub size: u64,
    #[serde(serialize_with = "as_volume")]
    pub volume: VolumeLayout,
    /// The records that describe it. A root directory may have none.
    #[serde(rename = "slots")]
    pub records: Vec<RecordReport>,
    /// How the format finds its content, such as `Chain: 3 clusters in 1 run`.
    #[serde(skip)]
    pub runs_heading: String,
    pub runs: Vec<RunReport>,
    /// Where a root directory lies that is in no cluster.
    pub fixed_root: Option<Area>,
    /// Sentences that say what else a reader must know to make sense of the runs.
    #[serde(skip)]
    pub notes: Vec<String>,
    /// The records inside a directory.
    #[serde(serialize_with = "as_list")]
    pub contents: Option<Box<dyn Contents>>,
    pub problems: Vec<String>,
}

/// A directory can hold millions of records, so each is decoded only while it is shown.
pub(crate) trait Contents {
    fn records(&self) -> Box<dyn Iterator<Item = RecordReport> + '_>;
}

#[derive(Clone, Serialize)]
pub(crate) struct VolumeLayout {
    /// The format's name, such as `FAT16`.
    #[serde(rename = "type")]
    pub format: String,
    pub offset: u64,
    /// The unit of all sector numbers; see [`sector_unit`](Self::sector_unit).
    pub sector_size: u64,
    pub cluster_size: u64,
    /// What the format calls the unit that its runs count in: `cluster` or `block`.
    #[serde(skip)]
    pub cluster_noun: &'static str,
    #[serde(flatten, serialize_with = "as_offsets")]
    pub structures: Vec<Structure>,
    /// Where the first cluster starts, and its number.
    pub data_offset: u64,
    #[serde(skip)]
    pub first_cluster: u64,
}

/// Where one of the volume's own structures starts, such as its boot sector or its FAT.
#[derive(Clone)]
pub(crate) struct Structure {
    pub name: &'static str,
    /// It is left out of the JSON if it has no key.
    pub key: Option<&'static str>,
    pub offset: u64,
}

impl VolumeLayout {
    /// The volume's own sector size, or 512 if its `start` is not on such a boundary.
    pub fn sector_unit(start: u64, own: u64) -> u64 {
        if start.is_multiple_of(own) { own } else { SECTOR_SIZE as u64 }
    }

    pub fn area(&self, offset_in_volume: u64, length: u64) -> Area {
        let offset = self.offset.saturating_add(offset_in_volume);
        let last = offset.saturating_add(length.saturating_sub(1));
        let [first_sector, last_sector] = [offset, last].map(|byte| byte / self.sector_size);
        Area { offset, length, first_sector, last_sector }
    }

    /// Describes `clusters`, which hold a file's bytes from `file_offset` on.
    pub fn run(&self, clusters: Range<u64>, file_offset: u64) -> RunReport {
        let bytes_in = |count: u64| count.saturating_mul(self.cluster_size);
        let before = bytes_in(clusters.start.saturating_sub(self.first_cluster));
        let area = self.area(
            (self.data_offset - self.offset).saturating_add(before),
            bytes_in(clusters.end.saturating_sub(clusters.start)),
        );
        let place = Place {
            first_cluster: clusters.start,
            last_cluster: clusters.end.saturating_sub(1),
            offset: area.offset,
            first_sector: area.first_sector,
            last_sector: area.last_sector,
        };
        RunReport { place: Some(place), state: None, ..RunReport::hole(file_offset, area.length) }
    }

    /// Describes the record whose `bytes` lie at byte `offset` of the volume.
    pub fn record(
        &self,
        (noun, number): (&'static str, u64),
        offset: u64,
        bytes: &[u8],
        decoded: Box<dyn Decoded>,
    ) -> RecordReport {
        let Area { offset, first_sector: sector, .. } = self.area(offset, 1);
        let (bytes, runs, parts) = (bytes.to_vec(), Vec::new(), Vec::new());
        RecordReport {
            noun,
            number,
            offset,
            sector,
            bytes,
            is_deleted: false,
            decoded,
            runs,
            parts,
        }
    }
}

/// Some bytes of the image, and the sectors that hold them.
#[derive(Serialize)]
pub(crate) struct Area {
    pub offset: u64,
    pub length: u64,
    pub first_sector: u64,
    pub last_sector: u64,
}

#[derive(Serialize)]
pub(crate) struct RunReport {
    /// A hole has none.
    #[serde(flatten)]
    pub place: Option<Place>,
    /// Where the run's bytes come in the file.
    pub file_offset: u64,
    pub length: u64,
    /// What the run is, if not the file's bytes as they read: `hole`, `unwritten` or `compressed`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub state: Option<&'static str>,
    /// Only a format with a FAT has this.
    #[serde(flatten)]
    pub link: Option<Link>,
}

/// If a run is part of a chain: its last FAT entry, where that is, and what it means.
#[derive(Default, Serialize)]
pub(crate) struct Link {
    #[serde(rename = "link")]
    pub value: Option<u32>,
    #[serde(rename = "link_offset")]
    pub offset: Option<u64>,
    #[serde(skip)]
    pub meaning: String,
}

impl RunReport {
    pub fn hole(file_offset: u64, length: u64) -> Self {
        Self { place: None, file_offset, length, state: Some("hole"), link: None }
    }
}

/// Where a run lies.
#[derive(Clone, Copy, Serialize)]
pub(crate) struct Place {
    pub first_cluster: u64,
    pub last_cluster: u64,
    pub offset: u64,
    pub first_sector: u64,
    pub last_sector: u64,
}

/// One structure on the disk, such as a directory's slot, an attribute in the MFT, or an i-node.
#[derive(Serialize)]
pub(crate) struct RecordReport {
    /// What the format calls such a record, such as `Slot`, and the number of this one.
    #[serde(skip)]
    pub noun: &'static str,
    #[serde(rename = "slot")]
    pub number: u64,
    pub offset: u64,
    pub sector: u64,
    #[serde(rename = "hex", serialize_with = "as_hex")]
    pub bytes: Vec<u8>,
    pub is_deleted: bool,
    #[serde(flatten, serialize_with = "as_values")]
    pub decoded: Box<dyn Decoded>,
    /// The clusters that this record alone leads to, as an attribute in the MFT does.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub runs: Vec<RunReport>,
    /// The records inside this one or below it, such as its attributes or the nodes of its tree.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub parts: Vec<RecordReport>,
}

/// What the bytes of a record mean, in each of the forms in which they are shown.
pub(crate) trait Decoded {
    /// What kind of record it is.
    fn title(&self) -> String;

    /// Its fields, in order from its first byte. One without a name is a gap, and is not shown.
    fn fields(&self) -> Vec<Field>;

    /// Two short lines to stand beside its bytes in a list.
    fn summary(&self) -> [String; 2];

    /// A JSON object of its values, starting with its `kind`.
    fn values(&self) -> serde_json::Value;
}

/// A field's length in bytes, its name, and what it says.
pub(crate) type Field = (usize, &'static str, String);

/// A record that was decoded when it was read.
pub(crate) struct Explained {
    pub title: String,
    pub fields: Vec<Field>,
    /// What stands under the title in a list.
    pub detail: String,
    pub values: serde_json::Value,
}

impl Decoded for Explained {
    fn title(&self) -> String {
        self.title.clone()
    }

    fn fields(&self) -> Vec<Field> {
        self.fields.clone()
    }

    fn summary(&self) -> [String; 2] {
        [self.title.clone(), self.detail.clone()]
    }

    fn values(&self) -> serde_json::Value {
        self.values.clone()
    }
}

type Written<S> = std::result::Result<<S as Serializer>::Ok, <S as Serializer>::Error>;

fn as_kind<S: Serializer>(kind: &NodeKind, serializer: S) -> Written<S> {
    serializer.serialize_str(match kind {
        NodeKind::File => "file",
        NodeKind::Directory => "directory",
        NodeKind::Symlink => "symlink",
        NodeKind::Fifo => "fifo",
        NodeKind::Socket => "socket",
        NodeKind::CharDevice => "character_device",
        NodeKind::BlockDevice => "block_device",
    })
}

/// Where clusters count from the start of the volume, there is no data area to tell of.
pub(super) fn as_volume<S: Serializer>(volume: &VolumeLayout, serializer: S) -> Written<S> {
    let mut values = serde_json::json!(volume);
    if let Some(values) = values.as_object_mut().filter(|_| volume.first_cluster == 0) {
        values.shift_remove("data_offset");
    }
    values.serialize(serializer)
}

fn as_list<S: Serializer>(contents: &Option<Box<dyn Contents>>, serializer: S) -> Written<S> {
    serializer.collect_seq(contents.iter().flat_map(|contents| contents.records()))
}

fn as_offsets<S: Serializer>(structures: &[Structure], serializer: S) -> Written<S> {
    serializer.collect_map(structures.iter().filter_map(|it| Some((it.key?, it.offset))))
}

pub(super) fn as_hex<S: Serializer>(bytes: &[u8], serializer: S) -> Written<S> {
    serializer.serialize_str(&bytes.iter().map(|byte| format!("{byte:02X}")).collect::<String>())
}

fn as_values<S: Serializer>(decoded: &impl AsRef<dyn Decoded>, serializer: S) -> Written<S> {
    decoded.as_ref().values().serialize(serializer)
}
