//! Some entries of a FAT, each with the bytes that hold it.

use serde::Serialize;

use super::file::{VolumeLayout, as_hex, as_volume};

#[derive(Serialize)]
pub(crate) struct TableReport {
    #[serde(serialize_with = "as_volume")]
    pub volume: VolumeLayout,
    /// 12, 16 or 32.
    pub entry_bits: u64,
    /// The entries in the whole table, with the two reserved ones.
    pub entry_count: u64,
    pub entries: Vec<TableEntry>,
    /// Sentences that say what else a reader must know to make sense of the entries.
    #[serde(skip)]
    pub notes: Vec<String>,
    pub problems: Vec<String>,
}

#[derive(Serialize)]
pub(crate) struct TableEntry {
    /// Its number, which is that of its cluster.
    pub entry: u64,
    pub offset: u64,
    /// On FAT12, half of one of these belongs to a neighbour.
    #[serde(rename = "hex", serialize_with = "as_hex")]
    pub bytes: Vec<u8>,
    pub value: u32,
    /// `reserved`, `free`, `next`, `end` or `bad`.
    pub kind: &'static str,
    pub meaning: String,
}
