//! The partition tables of other systems. They are known by the same marks as in `blkid`, and read
//! only as far as it takes to tell the user where a volume starts.

use crate::error::Result;
use crate::partition::Region;
use crate::partition::signature::Signature;

/// This many bytes hold each of the tables, and 30 entries or more of Apple's.
const HEAD: u64 = 64 << 10;
const SECTOR: u64 = 512;

pub(super) struct ForeignTable {
    pub signature: Signature,
    /// Where a partition may start in the region. A table that is only named gives none.
    pub starts: Vec<u64>,
}

/// Returns the starts of the partitions, if the head of the region is such a table.
type Reader = fn(&Head, Region) -> Option<Vec<u64>>;

const TABLES: &[(&str, Reader)] = &[
    ("an Apple partition map", apple),
    ("a Sun disk label", sun),
    ("an SGI disk label", sgi),
    ("a BSD disk label", bsd),
    ("an Atari partition table", atari),
    ("an AIX disk label", |head, _| head.has(0, b"\xC9\xC2\xD4\xC1").then(Vec::new)),
    ("a Solaris disk label", |head, _| head.has(524, b"\xEE\xDE\x0D\x60").then(Vec::new)),
    ("a UnixWare disk label", |head, _| head.has(14_852, b"\x0D\x60\x5E\xCA").then(Vec::new)),
    ("an Ultrix disk label", |head, _| {
        head.has(16_312, b"\x57\x29\x03\0\x01\0\0\0").then(Vec::new)
    }),
];

impl ForeignTable {
    pub fn detect(region: Region) -> Result<Option<Self>> {
        let head = Head(region.read(0, HEAD)?);
        Ok(TABLES.iter().find_map(|(name, read)| {
            let mut starts = read(&head, region)?;
            starts.retain(|start| (1..region.size).contains(start));
            starts.sort_unstable();
            starts.dedup();
            Some(Self { signature: Signature::table(name), starts })
        }))
    }
}

struct Head(Vec<u8>);

impl Head {
    fn bytes(&self, at: u64, length: u64) -> Option<&[u8]> {
        self.0.get(at as usize..(at + length) as usize)
    }

    fn has(&self, at: u64, mark: &[u8]) -> bool {
        self.bytes(at, mark.len() as u64) == Some(mark)
    }

    fn big_endian(&self, at: u64, length: u64) -> Option<u64> {
        Some(self.bytes(at, length)?.iter().fold(0, |number, &it| number << 8 | u64::from(it)))
    }
}

/// Block 0 gives the size of a block, and each block after it describes a partition.
fn apple(head: &Head, _: Region) -> Option<Vec<u64>> {
    let block = head.big_endian(2, 2).filter(|&size| size >= SECTOR && head.has(0, b"ER"))?;
    let entries = (1..).map(|number| number * block).take_while(|&at| head.has(at, b"PM"));
    let starts = Vec::from_iter(entries.filter_map(|at| Some(head.big_endian(at + 8, 4)? * block)));
    (!starts.is_empty()).then_some(starts)
}

/// Its mark has only two bytes, so its checksum counts too. Partitions start at cylinders.
fn sun(head: &Head, _: Region) -> Option<Vec<u64>> {
    let words = (0..SECTOR).step_by(2).filter_map(|at| head.big_endian(at, 2));
    if !head.has(508, b"\xDA\xBE") || words.fold(0, |sum, word| sum ^ word) != 0 {
        return None;
    }
    let cylinder = head.big_endian(436, 2)? * head.big_endian(438, 2)? * SECTOR;
    (0..8).map(|it| Some(head.big_endian(444 + 8 * it, 4)?.saturating_mul(cylinder))).collect()
}

fn sgi(head: &Head, _: Region) -> Option<Vec<u64>> {
    let starts = (0..16).map(|it| Some(head.big_endian(316 + 12 * it, 4)? * SECTOR));
    head.has(0, b"\x0B\xE5\xA9\x41").then(|| starts.collect())?
}

/// Inside a partition, some systems count sectors from there, and others from the disk's start.
fn bsd(head: &Head, region: Region) -> Option<Vec<u64>> {
    const MARK: &[u8] = b"\x57\x45\x56\x82";
    let label =
        [512, 64, 128].into_iter().find(|&at| head.has(at, MARK) && head.has(at + 132, MARK))?;
    let sectors = (0..16).filter_map(|it| head.bytes(label + 152 + 16 * it, 4)?.first_chunk());
    let starts = sectors.map(|&sector| u64::from(u32::from_le_bytes(sector)) * SECTOR);
    Some(starts.flat_map(|start| [start, start.saturating_sub(region.start)]).collect())
}

/// It has no mark, but each entry has a type of three letters.
fn atari(head: &Head, region: Region) -> Option<Vec<u64>> {
    const TYPES: [&[u8]; 7] = [b"GEM", b"BGM", b"XGM", b"F32", b"LNX", b"SWP", b"RAW"];
    let start_of = |at: u64| {
        let (start, count) = (head.big_endian(at + 4, 4)?, head.big_endian(at + 8, 4)?);
        let is_used =
            head.big_endian(at, 1)? & 1 == 1 && TYPES.iter().any(|it| head.has(at + 1, it));
        (is_used && (start + count) * SECTOR <= region.size).then_some(start * SECTOR)
    };
    let starts = Vec::from_iter((0..4).filter_map(|it| start_of(0x1C6 + 12 * it)));
    (!starts.is_empty()).then_some(starts)
}
