//! A lenient reader that shares nothing with userfat. It reads what the most forgiving driver would:
//! it looks behind end marks, ignores the bitmap, and follows a chain for as long as it can.

use std::collections::HashMap;
use std::ops::Range;

use crate::content::owner;
use crate::recorder::SECTOR;
use crate::shape::{Format, Shape, number};

const SLOT: usize = 32;

pub struct Entry {
    pub path: String,
    pub is_directory: bool,
    pub size: usize,
    /// All that it leads to, which may be more or less than its size calls for.
    pub clusters: Vec<usize>,
    /// The offsets of its short entry on FAT, and of its whole set on exFAT.
    pub slots: Vec<usize>,
}

#[derive(Default)]
pub struct Tree {
    pub entries: Vec<Entry>,
    /// The clusters of the root, and of exFAT's bitmap and up-case table.
    pub root: Vec<usize>,
    pub bitmap: Vec<usize>,
    pub upcase: Vec<usize>,
}

impl Tree {
    /// Reads by one copy of the FAT.
    pub fn read(image: &[u8], shape: Shape, copy: usize) -> Self {
        let fat = &image[shape.fat(copy)];
        let mut reader = Reader { image, shape, fat, tree: Self::default(), visits: [].into() };
        reader.tree.root = match shape.format {
            Format::Exfat => reader.chain(number(image, 96, 4)),
            Format::Fat(32) => reader.chain(number(image, 44, 4)),
            Format::Fat(_) => Vec::new(),
        };
        reader.directory("", &reader.tree.root_sectors(shape), &mut Vec::new());
        reader.tree
    }

    pub fn root_sectors(&self, shape: Shape) -> Vec<usize> {
        match shape.format {
            Format::Fat(12 | 16) => (shape.fat(1).end..shape.data).step_by(SECTOR).collect(),
            _ => sectors(shape, &self.root).collect(),
        }
    }

    pub fn files(&self) -> impl Iterator<Item = &Entry> {
        self.entries.iter().filter(|entry| !entry.is_directory)
    }

    pub fn directories(&self) -> impl Iterator<Item = &Entry> {
        self.entries.iter().filter(|entry| entry.is_directory)
    }

    pub fn named<'a>(&'a self, path: &'a str) -> impl Iterator<Item = &'a Entry> {
        self.entries.iter().filter(move |entry| entry.path == path)
    }

    /// The clusters of all that is no file.
    pub fn metadata(&self) -> impl Iterator<Item = usize> {
        let below = self.directories().flat_map(|entry| &entry.clusters);
        below.chain(&self.root).chain(&self.bitmap).chain(&self.upcase).copied()
    }

    /// Whether the first FAT, or this tree's bitmap, has a cluster as free.
    pub fn is_free(&self, image: &[u8], shape: Shape, cluster: usize) -> bool {
        if shape.format != Format::Exfat {
            return shape.entry(&image[shape.fat(0)], cluster) == 0;
        }
        let (byte, bit) = ((cluster - 2) / 8, (cluster - 2) % 8);
        let home = self.bitmap.get(byte / shape.cluster_size);
        home.is_some_and(|&it| image[shape.cluster(it)][byte % shape.cluster_size] >> bit & 1 == 0)
    }
}

/// The offsets of the sectors of `clusters`.
pub fn sectors(shape: Shape, clusters: &[usize]) -> impl Iterator<Item = usize> {
    clusters.iter().flat_map(move |&cluster| shape.cluster(cluster).step_by(SECTOR))
}

pub fn set_checksum(image: &[u8], slots: &[usize]) -> u16 {
    let mut sum = 0_u16;
    for &slot in slots {
        for (at, &byte) in (slot..).zip(&image[slot..slot + SLOT]) {
            if at != slots[0] + 2 && at != slots[0] + 3 {
                sum = sum.rotate_right(1).wrapping_add(byte.into());
            }
        }
    }
    sum
}

struct Reader<'a> {
    image: &'a [u8],
    shape: Shape,
    fat: &'a [u8],
    tree: Tree,
    /// How often each directory was entered, since stale entries give it several names.
    visits: HashMap<usize, u32>,
}

impl Reader<'_> {
    fn chain(&self, mut cluster: usize) -> Vec<usize> {
        let mut chain = Vec::new();
        while (2..self.shape.end).contains(&cluster) {
            if chain.len() == self.shape.end {
                // It is a loop, which is kept for one turn.
                let mut seen = vec![false; self.shape.end];
                chain.retain(|&it: &usize| !std::mem::replace(&mut seen[it], true));
                break;
            }
            chain.push(cluster);
            cluster = match self.shape.format {
                Format::Exfat => number(self.fat, 4 * cluster, 4),
                Format::Fat(_) => self.shape.entry(self.fat, cluster),
            };
        }
        chain
    }

    fn directory(&mut self, path: &str, place: &[usize], ancestors: &mut Vec<usize>) {
        let slots = place.iter().flat_map(|&at| (at..at + SECTOR).step_by(SLOT));
        let slots = Vec::from_iter(slots.filter(|&at| owner(&self.image[at..]).is_none()));
        let entries = match self.shape.format {
            Format::Exfat => self.exfat_entries(path, &slots),
            Format::Fat(_) => self.fat_entries(path, &slots),
        };
        for entry in entries {
            if let Some(&first) = entry.clusters.first().filter(|_| entry.is_directory) {
                let visits = self.visits.entry(first).or_default();
                *visits += 1;
                if *visits <= 4 && !ancestors.contains(&first) {
                    ancestors.push(first);
                    let place = Vec::from_iter(sectors(self.shape, &entry.clusters));
                    self.directory(&entry.path, &place, ancestors);
                    ancestors.pop();
                }
            }
            self.tree.entries.push(entry);
        }
    }

    fn fat_entries(&self, parent: &str, slots: &[usize]) -> Vec<Entry> {
        let mut entries = Vec::new();
        for (index, &at) in slots.iter().enumerate() {
            let slot = &self.image[at..at + SLOT];
            if [0, 0xE5, b'.'].contains(&slot[0]) || slot[11] & 0xC8 != 0 {
                continue;
            }
            let name = self.long_name(slot, &slots[..index]).unwrap_or_else(|| short_name(slot));
            let high = if self.shape.bits == 32 { number(slot, 20, 2) } else { 0 };
            entries.push(Entry {
                path: format!("{parent}/{name}"),
                is_directory: slot[11] & 0x10 != 0,
                size: number(slot, 28, 4),
                clusters: self.chain(high << 16 | number(slot, 26, 2)),
                slots: vec![at],
            });
        }
        entries
    }

    fn long_name(&self, short: &[u8], earlier: &[usize]) -> Option<String> {
        let sum = short[..11].iter().fold(0_u8, |sum, &it| sum.rotate_right(1).wrapping_add(it));
        let mut units = Vec::new();
        for (&at, order) in earlier.iter().rev().zip(1..=20) {
            let slot = &self.image[at..at + SLOT];
            if slot[0] & !0x40 != order || slot[11] != 0x0F || slot[13] != sum {
                break;
            }
            [1..11, 14..26, 28..32].into_iter().for_each(|it| push_units(&mut units, slot, it));
            if slot[0] & 0x40 != 0 {
                return units.split(|&unit| unit == 0).next().map(String::from_utf16_lossy);
            }
        }
        None
    }

    fn exfat_entries(&mut self, parent: &str, slots: &[usize]) -> Vec<Entry> {
        let (image, mut entries) = (self.image, Vec::new());
        for (index, &at) in slots.iter().enumerate() {
            match image[at] {
                0x81 if parent.is_empty() => {
                    self.tree.bitmap = self.chain(number(image, at + 20, 4))
                }
                0x82 if parent.is_empty() => {
                    self.tree.upcase = self.chain(number(image, at + 20, 4))
                }
                0x85 => {
                    let set = slots.get(index..=index + usize::from(image[at + 1]));
                    entries.extend(set.and_then(|set| self.entry_set(parent, set)));
                }
                _ => {}
            }
        }
        entries
    }

    fn entry_set(&self, parent: &str, set: &[usize]) -> Option<Entry> {
        let (file, stream) = (&self.image[set[0]..], &self.image[*set.get(1)?..]);
        if stream[0] != 0xC0 || usize::from(set_checksum(self.image, set)) != number(file, 2, 2) {
            return None;
        }
        let mut units = Vec::new();
        set[2..].iter().for_each(|&at| push_units(&mut units, self.image, at + 2..at + SLOT));
        let name = String::from_utf16_lossy(units.get(..usize::from(stream[3]))?);
        let (first, length) = (number(stream, 20, 4), number(stream, 24, 8));
        let (count, is_directory) = (length.div_ceil(self.shape.cluster_size), file[4] & 0x10 != 0);
        let mut clusters = match stream[1] & 2 != 0 && first >= 2 {
            true => (first..self.shape.end).take(count).collect(),
            false => self.chain(first),
        };
        if is_directory {
            clusters.truncate(count);
        }
        // What lies past the valid length reads as zeros, which no file here holds.
        let size = length.min(number(stream, 8, 8));
        let path = format!("{parent}/{name}");
        Some(Entry { path, is_directory, size, clusters, slots: set.to_vec() })
    }
}

fn push_units(units: &mut Vec<u16>, bytes: &[u8], range: Range<usize>) {
    units.extend(bytes[range].as_chunks().0.iter().map(|&pair| u16::from_le_bytes(pair)));
}

fn short_name(slot: &[u8]) -> String {
    let part = |range: Range<usize>, lower_case: u8| {
        let text = String::from_utf8_lossy(slot[range].trim_ascii_end());
        if slot[12] & lower_case != 0 { text.to_lowercase() } else { text.into_owned() }
    };
    let (base, extension) = (part(0..8, 0x08), part(8..11, 0x10));
    if extension.is_empty() { base } else { format!("{base}.{extension}") }
}
