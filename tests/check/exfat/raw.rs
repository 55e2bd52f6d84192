//! An exFAT volume in memory, with a writer and a strict reader that share no code with the
//! library.

use std::collections::BTreeSet;
use std::sync::{Arc, LazyLock};

use userfat::{CheckReport, VolumeOptions, check_device, repair_device};

use crate::interrupted::Dying;
use crate::sample::{CLUSTER, Tree};
use crate::support::*;

pub const END: u32 = u32::MAX;
// Offsets within an entry set.
pub const ACCESSED: usize = 16;
pub const FLAGS: usize = 33;
pub const VALID_LENGTH: usize = 40;
pub const FIRST: usize = 52;
pub const LENGTH: usize = 56;

/// Each directory that the writer makes is one run, so a set is found by one offset.
#[derive(Clone)]
pub struct Exfat(pub Vec<u8>);

fn sum16(bytes: impl Iterator<Item = u8>) -> u16 {
    bytes.fold(0, |sum, byte| sum.rotate_right(1).wrapping_add(byte.into()))
}

fn set_checksum(set: &[u8]) -> [u8; 2] {
    sum16(set[..2].iter().chain(&set[4..]).copied()).to_le_bytes()
}

fn units(name: &str) -> Vec<u8> {
    name.encode_utf16().flat_map(u16::to_le_bytes).collect()
}

pub fn number(bytes: &[u8], offset: usize) -> u32 {
    u32::from_le_bytes(bytes[offset..][..4].try_into().unwrap())
}

impl Exfat {
    /// A little of everything. The File entry of `/dir/file 5` is in the last slot of a sector.
    pub fn sample() -> Self {
        static SAMPLE: LazyLock<Exfat> = LazyLock::new(|| {
            let image = Image::blank();
            image.sh("truncate -s 3M disk.img; mkfs.exfat -c 512 -b 4096 -L TEST disk.img");
            let mut it = Exfat(image.bytes());
            let root = it.root();
            let more = it.allocate(3, 1);
            it.link(&[&[root], &more[..]].concat());
            it.add_file(root, "run.bin", 5 * CLUSTER - 7, 1);
            it.add_file(root, "chain.bin", 4 * CLUSTER, 2);
            it.add_file(root, "row.bin", 3 * CLUSTER, 1);
            it.add_file(root, "empty", 0, 1);
            let dir = it.add_directory(root, "dir", 4);
            (0..8).for_each(|n| it.add_file(dir, &format!("file {n}"), 600 + n, 1));
            let sub = it.add_directory(dir, "sub", 1);
            it.add_file(sub, "A name of more than 15 units", 1500, 2);
            let (row, first) = (it.find("row.bin"), it.first("row.bin"));
            it.link(&[first, first + 1, first + 2]);
            it.change(row, FLAGS, &[1]);
            it
        });
        SAMPLE.clone()
    }

    pub fn root(&self) -> u32 {
        number(&self.0, 96)
    }

    pub fn clusters(&self) -> std::ops::Range<u32> {
        2..2 + number(&self.0, 92)
    }

    pub fn offset(&self, cluster: u32) -> usize {
        number(&self.0, 88) as usize * 512 + (cluster as usize - 2) * CLUSTER
    }

    pub fn fat_offset(&self, cluster: u32) -> usize {
        number(&self.0, 80) as usize * 512 + 4 * cluster as usize
    }

    pub fn write(&mut self, offset: usize, bytes: &[u8]) {
        self.0[offset..][..bytes.len()].copy_from_slice(bytes);
    }

    pub fn fat(&self, cluster: u32) -> u32 {
        number(&self.0, self.fat_offset(cluster))
    }

    pub fn set_fat(&mut self, cluster: u32, value: u32) {
        self.write(self.fat_offset(cluster), &value.to_le_bytes());
    }

    pub fn link(&mut self, chain: &[u32]) {
        let links = chain[1..].iter().chain([&END]);
        chain.iter().zip(links).for_each(|(&cluster, &next)| self.set_fat(cluster, next));
    }

    /// The bitmap is one run from cluster 2.
    fn bit(&self, cluster: u32) -> (usize, u8) {
        (self.offset(2) + (cluster as usize - 2) / 8, 1 << ((cluster - 2) % 8))
    }

    pub fn is_used(&self, cluster: u32) -> bool {
        let (offset, mask) = self.bit(cluster);
        self.0[offset] & mask != 0
    }

    pub fn mark(&mut self, cluster: u32, in_use: bool) {
        let (offset, mask) = self.bit(cluster);
        self.0[offset] = self.0[offset] & !mask | if in_use { mask } else { 0 };
    }

    pub fn set_dirty(&mut self) {
        self.0[106] |= 2;
    }

    /// Takes every `step`th cluster after the last one in use. What a repair took at the far end does not count.
    pub fn allocate(&mut self, count: usize, step: usize) -> Vec<u32> {
        let start =
            self.clusters().rfind(|&it| self.is_used(it) && it + 64 < self.clusters().end).unwrap()
                + 1;
        let chain = Vec::from_iter((start..).step_by(step).take(count));
        chain.iter().for_each(|&cluster| self.mark(cluster, true));
        chain
    }

    /// Allocates clusters, and fills them with bytes that no other file has.
    pub fn store(&mut self, length: usize, step: usize) -> (Vec<u32>, Vec<u8>) {
        let chain = self.allocate(length.div_ceil(CLUSTER), step);
        let data = random_bytes(chain.first().map_or(0, |&it| it.into()), length);
        chain
            .iter()
            .zip(data.chunks(CLUSTER))
            .for_each(|(&it, part)| self.write(self.offset(it), part));
        if step > 1 {
            self.link(&chain);
        }
        (chain, data)
    }

    pub fn add_file(&mut self, directory: u32, name: &str, length: usize, step: usize) {
        let first = self.store(length, step).0.first().copied().unwrap_or(0);
        let flags = if step == 1 && length > 0 { 3 } else { 1 };
        self.add(directory, name, 0x20, flags, first, length);
    }

    pub fn add_directory(&mut self, parent: u32, name: &str, clusters: usize) -> u32 {
        let first = self.allocate(clusters, 1)[0];
        self.add(parent, name, 0x10, 3, first, clusters * CLUSTER);
        first
    }

    fn add(
        &mut self,
        directory: u32,
        name: &str,
        attributes: u8,
        flags: u8,
        first: u32,
        length: usize,
    ) {
        let mut head = [0; 64];
        (head[0], head[4], head[32], head[FLAGS]) = (0x85, attributes, 0xC0, flags);
        // No two are made at the same time.
        let time = 0x5821_0000 + (self.end_of(directory) / 32 % 0x8000) as u32;
        let length = length as u32;
        for (offset, value) in [
            (8, time),
            (12, time),
            (ACCESSED, time),
            (VALID_LENGTH, length),
            (FIRST, first),
            (LENGTH, length),
        ] {
            head[offset..][..4].copy_from_slice(&value.to_le_bytes());
        }
        self.append(directory, &head, name);
    }

    pub fn end_of(&self, directory: u32) -> usize {
        (self.offset(directory)..).step_by(32).find(|&at| self.0[at] == 0).unwrap()
    }

    /// Adds a set with the File and Stream entries in `head`, and returns where it is.
    fn append(&mut self, directory: u32, head: &[u8], name: &str) -> usize {
        let (at, mut set) = (self.end_of(directory), head.to_vec());
        for part in units(name).chunks(30) {
            set.extend([0xC1, 0].iter().chain(part).chain(&[0; 30]).take(32));
        }
        (set[1], set[35]) = ((set.len() / 32 - 1) as u8, name.len() as u8);
        set[36..38].copy_from_slice(&sum16(units(&name.to_uppercase()).into_iter()).to_le_bytes());
        self.write(at, &set);
        self.change(at, 0, &[]);
        at
    }

    /// Gives a file a second set, and returns where that is.
    pub fn add_second_set(&mut self, of: &str, directory: u32, name: &str) -> usize {
        let head = self.0[self.find(of)..][..64].to_vec();
        self.append(directory, &head, name)
    }

    /// Where the first set is whose name starts with `name`, which has 15 units at most.
    pub fn find(&self, name: &str) -> usize {
        let entry = [&[0xC1, 0], &units(name)[..]].concat();
        let mut slots = (self.offset(2)..self.0.len()).step_by(32);
        slots.find(|&at| self.0[at..].starts_with(&entry)).unwrap() - 64
    }

    pub fn first(&self, name: &str) -> u32 {
        number(&self.0, self.find(name) + FIRST)
    }

    /// Changes a set, and keeps its checksum right.
    pub fn change(&mut self, set: usize, offset: usize, bytes: &[u8]) {
        self.write(set + offset, bytes);
        let checksum = set_checksum(&self.0[set..][..32 * (1 + usize::from(self.0[set + 1]))]);
        self.write(set + 2, &checksum);
    }

    pub fn set_length(&mut self, set: usize, length: usize) {
        [VALID_LENGTH, LENGTH]
            .into_iter()
            .for_each(|at| self.change(set, at, &length.to_le_bytes()));
    }

    /// Everything in the volume. It panics at any fault, a lost cluster included.
    pub fn tree(&self) -> Tree {
        let mut owned = BTreeSet::new();
        let mut read = |first: u32, length: Option<usize>, is_run: bool| {
            let count = length.map(|it| it.div_ceil(CLUSTER));
            let chain = match is_run || count == Some(0) {
                true => Vec::from_iter((first..).take(count.unwrap())),
                false => std::iter::successors(Some(first), |&it| {
                    Some(self.fat(it)).filter(|&it| it != END)
                })
                .take(self.clusters().len())
                .collect(),
            };
            assert!(count.is_none_or(|count| count == chain.len()), "chain from {first}");
            assert!(chain.iter().all(|&it| owned.insert(it)), "{chain:?} is shared");
            let bytes = chain.iter().flat_map(|&it| &self.0[self.offset(it)..][..CLUSTER]);
            Vec::from_iter(bytes.take(length.unwrap_or(usize::MAX)).copied())
        };
        let (mut tree, mut directories) =
            (Tree::new(), vec![(String::new(), read(self.root(), None, false))]);
        while let Some((parent, slots)) = directories.pop() {
            let mut rest = &slots[..];
            while let Some(&kind) = rest.first().filter(|&&kind| kind != 0) {
                let count = if matches!(kind, 0x85 | 0xA0..=0xBF) { rest[1] } else { 0 };
                let set;
                (set, rest) = rest.split_at(32 * (1 + usize::from(count)));
                assert!(kind < 0xC0, "a stray entry in {parent}/");
                let mut content = |at: &[u8], flags: u8| {
                    read(number(at, 20), Some(number(at, 24) as usize), flags & 2 != 0)
                };
                if matches!(kind, 0x81 | 0x82) {
                    content(set, 0);
                } else if kind == 0x85 {
                    assert_eq!(set[2..4], set_checksum(set));
                    let name = set[64..]
                        .chunks(32)
                        .flat_map(|it| it[2..].as_chunks().0)
                        .take(set[35].into());
                    let name = String::from_utf16_lossy(&Vec::from_iter(
                        name.copied().map(u16::from_le_bytes),
                    ));
                    let (path, bytes) =
                        (format!("{parent}/{name}"), content(&set[32..], set[FLAGS]));
                    set.chunks(32)
                        .filter(|it| it[0] == 0xE1)
                        .for_each(|it| drop(content(it, it[1])));
                    let is_file = set[4] & 0x10 == 0;
                    assert!(tree.insert(path.clone(), is_file.then(|| bytes.clone())).is_none());
                    directories.extend((!is_file).then_some((path, bytes)));
                }
            }
            assert!(rest.iter().step_by(32).all(|&kind| kind < 0x80), "junk in {parent}/");
        }
        let used = self
            .clusters()
            .filter(|&it| self.is_used(it) && (owned.contains(&it) || self.fat(it) != END - 8));
        assert_eq!(BTreeSet::from_iter(used), owned);
        tree
    }

    fn device(&self) -> Arc<Dying> {
        Dying::new(self.0.clone(), usize::MAX)
    }

    pub fn check(&self) -> CheckReport {
        check_device(Dying::new(self.0.clone(), 0), &VolumeOptions::new()).unwrap()
    }

    pub fn repair(&mut self) -> CheckReport {
        let device = self.device();
        let report = repair_device(device.clone(), &VolumeOptions::new()).unwrap();
        self.0 = device.bytes();
        report
    }

    pub fn image(&self) -> Image {
        let image = Image::blank();
        std::fs::write(image.path(), &self.0).unwrap();
        image
    }
}
