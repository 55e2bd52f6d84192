//! exFAT volumes with files on them as other systems leave them. The library keeps a set within
//! one sector if it can, so only these have sets whose File entry is in a sector's last slot.

use std::collections::BTreeSet;
use std::sync::{Arc, LazyLock};

use crate::exfat_reader::{BAD, END, JUNK, name_hash, set_checksum};
use crate::recorder::{Medium, SECTOR};
use crate::shape::{Format, Shape, number};
use crate::support::{Image, random_bytes};
use crate::workload::random_name;

const VENDOR_GUID: &[u8; 16] = b"a camera's maker";

pub fn has_vendor_entries(image: &[u8]) -> bool {
    image.chunks(32).any(|slot| slot[0] == 0xE1 && slot[2..].starts_with(VENDOR_GUID))
}

/// A volume with a few files and directories, and little room for more. For odd seeds, its root
/// has junk behind the end mark. For one seed in five, some files have a vendor's entry.
pub fn volume(seed: u64) -> Medium {
    static BLANKS: LazyLock<[Vec<u8>; 3]> =
        LazyLock::new(|| [blank(512, 160), blank(1024, 300), blank(512, 2200)]);
    // Only the last has a bitmap of two sectors, and it takes the longest to judge.
    let image = BLANKS[if seed % 23 == 3 { 2 } else { usize::from(seed % 3 == 2) }].clone();
    let (shape, random) = (Shape::of(&image), fastrand::Rng::with_seed(!seed));
    let mut writer = Writer { image, shape, random, free: Vec::new(), has_vendor: seed % 5 == 4 };
    writer.fill_all_but_some();
    let root = number(&writer.image, 96, 4);
    let mut slots = writer.image[shape.cluster(root)][..3 * 32].to_vec();
    if seed % 2 == 1 {
        slots.extend(writer.set("C", true, 2));
        slots.push(0);
        slots.resize(shape.cluster_size, JUNK);
    } else {
        writer.add_sets(&mut slots, 2);
    }
    let mut chain = vec![root];
    chain.extend(writer.take(slots.len() / shape.cluster_size - 1));
    writer.store(&chain, &slots, true);
    let clusters = shape.end - 2;
    writer.image[112] = ((clusters - writer.free.len()) * 100 / clusters) as u8;
    Medium(Arc::new(writer.image))
}

fn blank(cluster_size: usize, kib: usize) -> Vec<u8> {
    Image::exfat(cluster_size, kib).bytes()
}

fn put(bytes: &mut [u8], offset: usize, length: usize, value: usize) {
    bytes[offset..offset + length].copy_from_slice(&value.to_le_bytes()[..length]);
}

struct Writer {
    image: Vec<u8>,
    shape: Shape,
    random: fastrand::Rng,
    free: Vec<usize>,
    has_vendor: bool,
}

impl Writer {
    /// Marks clusters bad, but for a few stretches, which get junk and stale entries in the FAT. Some
    /// of these lie where two sectors of the FAT or of the bitmap meet.
    fn fill_all_but_some(&mut self) {
        for cluster in number(&self.image, 96, 4) + 1..self.shape.end {
            if [40, 80, 128, 192, 256, 4098].iter().any(|it| cluster.abs_diff(*it) <= 9) {
                self.image[self.shape.cluster(cluster)].fill(JUNK);
                let stale = self.random.choice([0, END, cluster + 1, 130]).unwrap();
                self.link(cluster, stale);
                self.free.push(cluster);
            } else {
                self.link(cluster, BAD);
                self.allocate(cluster);
            }
        }
    }

    fn link(&mut self, cluster: usize, next: usize) {
        put(&mut self.image, self.shape.fat(0).start + 4 * cluster, 4, next);
    }

    fn allocate(&mut self, cluster: usize) {
        self.image[self.shape.data + (cluster - 2) / 8] |= 1 << ((cluster - 2) % 8);
    }

    /// Free clusters, which are mostly in a row.
    fn take(&mut self, count: usize) -> Vec<usize> {
        let spread = self.random.choice([1, 1, 3]).unwrap();
        (0..count).map(|_| self.free.remove(self.random.usize(..spread))).collect()
    }

    fn store(&mut self, chain: &[usize], bytes: &[u8], is_linked: bool) {
        for (index, (&cluster, part)) in
            chain.iter().zip(bytes.chunks(self.shape.cluster_size)).enumerate()
        {
            self.image[self.shape.cluster(cluster)][..part.len()].copy_from_slice(part);
            self.allocate(cluster);
            if is_linked {
                self.link(cluster, chain.get(index + 1).copied().unwrap_or(END));
            }
        }
    }

    /// Stores `bytes`, and returns a secondary entry that owns them.
    fn owner(&mut self, entry_type: u8, bytes: &[u8]) -> [u8; 32] {
        let chain = self.take(bytes.len().div_ceil(self.shape.cluster_size));
        let is_run = !chain.is_empty() && chain.windows(2).all(|pair| pair[1] == pair[0] + 1);
        let no_fat_chain = is_run && self.random.u32(..4) > 0;
        self.store(&chain, bytes, !no_fat_chain);
        let mut entry = [0; 32];
        (entry[0], entry[1]) = (entry_type, if no_fat_chain { 3 } else { 1 });
        put(&mut entry, 20, 4, chain.first().copied().unwrap_or(0));
        put(&mut entry, 24, 8, bytes.len());
        entry
    }

    /// Fills a directory with sets that follow each other closely, or start in a sector's last
    /// slot. `depth` more levels of directories may lie below it.
    fn add_sets(&mut self, slots: &mut Vec<u8>, depth: usize) {
        let mut names = BTreeSet::new();
        // Some directories are so full that a set cannot move without a new cluster.
        let is_packed = self.random.bool();
        for _ in 0..self.random.usize(2..6) {
            let name = random_name(Format::Exfat, &mut self.random);
            if self.free.len() < 60 || !names.insert(name.clone()) {
                continue;
            }
            // `fsck.exfat` cannot read a set that lies in three clusters.
            let start = if name.len() > 225 { SECTOR / 2 } else { SECTOR - 32 };
            if is_packed && start == SECTOR - 32 {
                self.pack(slots);
            } else {
                slots.resize(slots.len() + (SECTOR + start - slots.len() % SECTOR) % SECTOR, 0x41);
            }
            let is_directory = depth > 0 && self.random.u32(..3) == 0;
            slots.extend(self.set(&name, is_directory, depth.saturating_sub(1)));
        }
        if is_packed {
            self.pack(slots);
        }
        slots.resize(slots.len().max(1).next_multiple_of(self.shape.cluster_size), 0);
    }

    /// Adds empty files up to the last slot of the sector, or as near to it as they fit.
    fn pack(&mut self, slots: &mut Vec<u8>) {
        loop {
            let name = format!("empty {}", slots.len());
            let name = match (SECTOR - 32 - slots.len() % SECTOR) / 32 {
                0..3 => return,
                left @ 3..7 => format!("{name:-<0$}", 15 * (left - 2)),
                left => format!("{name:-<0$}", 15 * (left - 5)),
            };
            let stream = self.owner(0xC0, &[]);
            slots.extend(self.assemble(&name, 0x20, stream, None));
        }
    }

    fn set(&mut self, name: &str, is_directory: bool, depth: usize) -> Vec<u8> {
        let mut bytes = Vec::new();
        if !is_directory {
            let size = self.random.usize(..4 * self.shape.cluster_size).saturating_sub(200);
            bytes = random_bytes(self.random.u64(..), size);
        } else if self.random.u32(..8) > 0 {
            // The rest have no cluster, as Paragon's driver makes them.
            self.add_sets(&mut bytes, depth);
        }
        let is_written = is_directory || self.random.u32(..3) > 0;
        let valid = if is_written { bytes.len() } else { self.random.usize(..=bytes.len()) };
        let mut stream = self.owner(0xC0, &bytes);
        put(&mut stream, 8, 8, valid);
        let vendor = (self.has_vendor && self.random.bool()).then(|| self.owner(0xE1, b"index"));
        self.assemble(name, if is_directory { 0x10 } else { 0x20 }, stream, vendor)
    }

    fn assemble(
        &mut self,
        name: &str,
        attributes: u8,
        mut stream: [u8; 32],
        vendor: Option<[u8; 32]>,
    ) -> Vec<u8> {
        let mut set = vec![0; 32];
        (set[0], set[4], stream[3]) = (0x85, attributes, name.len() as u8);
        for time in [8, 12, 16] {
            put(
                &mut set,
                time,
                4,
                0x3EB1_0000 | self.random.usize(..24) << 11 | self.random.usize(..60) << 5,
            );
        }
        put(&mut stream, 4, 2, name_hash(name).into());
        set.extend(stream);
        for part in name.as_bytes().chunks(15) {
            set.extend([0xC1].iter().chain(part).flat_map(|&byte| [byte, 0]));
            set.resize(set.len().next_multiple_of(32), 0);
        }
        if let Some(mut vendor) = vendor {
            vendor[2..18].copy_from_slice(VENDOR_GUID);
            set.extend(vendor);
        }
        set[1] = (set.len() / 32 - 1) as u8;
        let checksum = set_checksum(&set);
        put(&mut set, 2, 2, checksum.into());
        set
    }
}

#[test]
fn the_volumes_that_workloads_start_from_are_sound() {
    for seed in 0..12 {
        let image = volume(seed).0;
        assert_eq!(crate::exfat_reader::read(&image, false).unwrap().leftovers, BTreeSet::new());
        if seed % 2 == 0 && !has_vendor_entries(&image) {
            let copy = Image::blank();
            std::fs::write(copy.path(), &*image).unwrap();
            copy.assert_clean();
        }
    }
}
