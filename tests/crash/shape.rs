//! Where things are on a test volume, and volumes that are cheap to judge and quick to fill.

use std::fmt;
use std::ops::Range;
use std::process::Command;
use std::sync::Arc;

use super::recorder::{Medium, SECTOR};

pub fn number(bytes: &[u8], offset: usize, length: usize) -> usize {
    bytes[offset..offset + length].iter().rev().fold(0, |sum, &byte| sum << 8 | usize::from(byte))
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Format {
    /// With the bits of a FAT entry.
    Fat(usize),
    Exfat,
}

impl fmt::Display for Format {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Fat(bits) => write!(out, "FAT{bits}"),
            Self::Exfat => write!(out, "exFAT"),
        }
    }
}

/// The layout of a volume with 512-byte sectors.
#[derive(Clone, Copy)]
pub struct Shape {
    pub format: Format,
    pub bits: usize,
    pub cluster_size: usize,
    /// The offset of cluster 2, and the first number that is no cluster.
    pub data: usize,
    pub end: usize,
    pub size: usize,
    pub fat_count: usize,
    fat_offset: usize,
    fat_size: usize,
}

impl Shape {
    pub fn of(image: &[u8]) -> Self {
        if image[3..].starts_with(b"EXFAT") { Self::of_exfat(image) } else { Self::of_fat(image) }
    }

    fn of_exfat(image: &[u8]) -> Self {
        let [fat_offset, fat_size, data] = [80, 84, 88].map(|at| SECTOR * number(image, at, 4));
        let (cluster_size, end) = (SECTOR << image[109], 2 + number(image, 92, 4));
        let (format, size) = (Format::Exfat, SECTOR * number(image, 72, 8));
        Self { format, bits: 32, cluster_size, data, end, size, fat_count: 1, fat_offset, fat_size }
    }

    fn of_fat(image: &[u8]) -> Self {
        let is_fat32 = number(image, 22, 2) == 0;
        let fat_size = SECTOR * if is_fat32 { number(image, 36, 4) } else { number(image, 22, 2) };
        let (fat_offset, cluster_size) =
            (SECTOR * number(image, 14, 2), SECTOR * number(image, 13, 1));
        let fat_count = number(image, 16, 1);
        let data = fat_offset + fat_count * fat_size + 32 * number(image, 17, 2);
        let sectors = number(image, 19, 2).max(number(image, 32, 4));
        let end = 2 + (SECTOR * sectors - data) / cluster_size;
        let bits = if is_fat32 { 32 } else { [12, 16][usize::from(end - 2 >= 4085)] };
        let (format, size) = (Format::Fat(bits), SECTOR * sectors);
        Self { format, bits, cluster_size, data, end, size, fat_count, fat_offset, fat_size }
    }

    pub fn fat(&self, copy: usize) -> Range<usize> {
        self.fat_offset + copy * self.fat_size..self.fat_offset + (copy + 1) * self.fat_size
    }

    pub fn cluster(&self, cluster: usize) -> Range<usize> {
        let start = self.data + (cluster - 2) * self.cluster_size;
        start..start + self.cluster_size
    }

    /// The mark of a bad cluster on FAT. Higher values end a chain.
    pub fn bad(&self) -> usize {
        (1 << self.bits.min(28)) - 9
    }

    pub fn entry(&self, fat: &[u8], cluster: usize) -> usize {
        let (at, shift) = (cluster * self.bits / 8, cluster * self.bits % 8);
        let low = usize::from(fat[at]) | usize::from(fat[at + 1]) << 8;
        let high = if self.bits == 32 { number(fat, at + 2, 2) } else { 0 };
        (low | high << 16) >> shift & (self.bad() + 8)
    }

    /// Whether a cluster's FAT entry lies in two sectors.
    pub fn straddles(&self, cluster: usize) -> bool {
        self.bits == 12 && cluster * 3 / 2 % SECTOR == SECTOR - 1
    }

    fn mark_bad(&self, image: &mut [u8], cluster: usize) {
        let (at, shift) = (cluster * self.bits / 8, cluster * self.bits % 8);
        for copy in 0..2 {
            let field = image[self.fat(copy)][at..].iter_mut();
            field.zip((self.bad() << shift).to_le_bytes()).for_each(|(byte, bits)| *byte |= bits);
        }
    }
}

/// An empty volume with junk in its free space.
pub fn made_by(mkfs: &str, kib: usize) -> Vec<u8> {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, vec![b'G'; kib << 10]).unwrap();
    let script = format!("PATH=$PATH:/usr/sbin:/sbin {mkfs} {:?}", file.path());
    let made = Command::new("sh").args(["-c", &script]).output().unwrap();
    assert!(made.status.success(), "{made:?}");
    std::fs::read(&file).unwrap()
}

/// An empty volume from `mkfs.fat` with junk in its free space. Only the clusters within `reach`
/// of where two FAT sectors meet are good, so chains cross sectors and the volume soon fills.
pub fn small_volume(bits: usize, reach: usize) -> Medium {
    let (flags, kib, centres) = match bits {
        12 => ("-F 12 -s 1 -r 96", 900, [341, 682, 1365, 1706]),
        16 => ("-F 16 -s 1 -r 96", 2100, [256, 512, 768, 1024]),
        _ => ("-F 32 -s 2", 600, [2, 128, 256, 384]),
    };
    let mut image = made_by(&format!("mkfs.fat -a {flags}"), kib);
    let shape = Shape::of(&image);
    assert_eq!(shape.bits, bits);
    let is_good = |cluster: &usize| centres.iter().any(|it| cluster.abs_diff(*it) <= reach);
    let (good, bad): (Vec<_>, Vec<_>) = (2..shape.end).partition(is_good);
    bad.into_iter().for_each(|cluster| shape.mark_bad(&mut image, cluster));
    if bits == 32 {
        image[SECTOR + 488..][..4].copy_from_slice(&(good.len() as u32 - 1).to_le_bytes());
    }
    Medium(Arc::new(image))
}
