//! Files that say in each sector who they are.

use crate::recorder::SECTOR;

/// The length of the line that fills a sector, and of the least file that can be known by it.
pub const LINE: usize = 32;

/// The content of file number `id`. Number 0 is what the card held before it was formatted.
pub fn content(id: usize, size: usize) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(size + SECTOR);
    for sector in 0..size.div_ceil(SECTOR) {
        let line = format!("file {id:05}, sector {sector:06} of it\n");
        assert_eq!(line.len(), LINE);
        bytes.extend_from_slice(line.repeat(SECTOR / LINE).as_bytes());
    }
    bytes.truncate(size);
    bytes
}

/// The file that a sector says it belongs to.
pub fn owner(sector: &[u8]) -> Option<usize> {
    let digits = sector.strip_prefix(b"file ").filter(|rest| rest[5] == b',')?;
    str::from_utf8(&digits[..5]).ok()?.parse().ok()
}

/// Whether `bytes` are all zeros or all ones.
pub fn is_blank(bytes: &[u8]) -> bool {
    [0, 0xFF].contains(&bytes[0]) && bytes[1..] == bytes[..bytes.len() - 1]
}
