//! What `info` shows of one volume. Each format fills in as much as it has.

use std::ops::Range;

#[derive(Default)]
pub(crate) struct Description {
    /// The serial number, as `blkid` writes it.
    pub serial: Option<String>,
    pub label: Option<String>,
    /// `None` if the record of free space cannot be read.
    pub clusters: Option<ClusterCounts>,
    /// The format's own facts for people, each under its caption.
    pub summary: Vec<(&'static str, String)>,
    /// The same facts for programs.
    pub details: Fields,
    /// The fields of the boot sector, in the order in which they are stored.
    pub boot_sector: Fields,
    /// What the format calls that structure, if not "Boot sector".
    pub superblock_name: Option<&'static str>,
    /// What people should know about those fields.
    pub remark: Option<&'static str>,
    pub sector_size: u32,
    /// The name and the bytes of each part of the volume. One part may lie within another. There are
    /// none if only the boot sector is known.
    pub regions: Vec<(String, Range<u64>)>,
    /// What is wrong with the volume, or kept a part of it from being read.
    pub problems: Vec<String>,
}

#[derive(Clone, Copy)]
pub(crate) struct ClusterCounts {
    pub cluster_size: u64,
    pub total: u64,
    pub used: u64,
    pub free: u64,
    pub bad: u64,
}

/// Values under their JSON keys.
pub(crate) type Fields = Vec<(&'static str, Field)>;

pub(crate) enum Field {
    Absent,
    Flag(bool),
    Number(u64),
    /// A number that people read in hexadecimal.
    Code(u64),
    Text(String),
    Group(Fields),
}

impl Field {
    pub fn number(value: impl Into<u64>) -> Self {
        Self::Number(value.into())
    }

    pub fn code(value: impl Into<u64>) -> Self {
        Self::Code(value.into())
    }

    /// Bytes in hexadecimal, with spaces between them.
    pub fn bytes(bytes: &[u8]) -> Self {
        Self::Text(bytes.iter().map(|byte| format!("{byte:02X}")).collect::<Vec<_>>().join(" "))
    }
}

/// A serial number as DOS and `blkid` write it.
pub(crate) fn serial_text(serial: u32) -> String {
    format!("{:04X}-{:04X}", serial >> 16, serial & 0xFFFF)
}
