//! Files that say in each sector who they are.

use crate::recorder::SECTOR;

/// The length of a line, and of the least file that can be known by it.
pub const LINE: usize = 32;

/// The content of file number `id`. Number 0 is what the card held before it was formatted.
pub fn content(id: usize, size: usize) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(size + SECTOR);
    for sector in 0..size.div_ceil(SECTOR) {
        // The first kind of line is near enough to a FAT entry to tempt a repair. There are few,
        // since `fsck.fat` takes minutes over a directory that leads into thousands of them.
        let tempting = format!("f{id:04}s{sector:05} tells file & sector\n");
        let plain = format!("f{id:04}s{sector:05}, a file and sector.\n");
        let rest = if sector < 4 { &tempting } else { &plain };
        bytes.extend_from_slice(tempting.as_bytes());
        bytes.extend_from_slice(rest.repeat(SECTOR / LINE - 1).as_bytes());
    }
    bytes.truncate(size);
    bytes
}

/// The file that a line says it belongs to.
pub fn owner(line: &[u8]) -> Option<usize> {
    let digits = line.strip_prefix(b"f").filter(|rest| rest[4] == b's')?;
    str::from_utf8(&digits[..4]).ok()?.parse().ok()
}

/// Whether `bytes` are all zeros or all ones.
pub fn is_blank(bytes: &[u8]) -> bool {
    [0, 0xFF].contains(&bytes[0]) && bytes[1..] == bytes[..bytes.len() - 1]
}
