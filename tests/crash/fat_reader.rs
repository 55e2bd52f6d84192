//! A strict FAT reader that shares nothing with the library. It names each harmless leftover that
//! it meets, and fails on anything else.

use std::collections::{BTreeMap, BTreeSet};

use super::reading::{Content, Entry, Leftover, Reading};
use super::recorder::SECTOR;
use super::shape::{Shape, number};

/// The volume as seen through each FAT that differs from the others.
pub fn read(image: &[u8], is_lenient: bool) -> Result<Vec<Reading>, String> {
    let shape = Shape::of(image);
    let entries = |copy| &image[shape.fat(copy)][..(shape.end * shape.bits).div_ceil(8)];
    let differ = entries(0) != entries(shape.fat_count - 1);
    let through = |copy| {
        let mut reader = Reader {
            image,
            shape,
            is_lenient,
            fat: &image[shape.fat(copy)],
            owners: vec![None; shape.end],
            parents: BTreeMap::new(),
            leftovers: BTreeSet::new(),
        };
        reader.note(Leftover::FatsDiffer, differ);
        reader.volume().map_err(|problem| format!("in FAT {copy}, {problem}"))
    };
    (0..1 + usize::from(differ)).map(through).collect()
}

struct Reader<'a> {
    image: &'a [u8],
    shape: Shape,
    is_lenient: bool,
    fat: &'a [u8],
    /// For each cluster, the first of its chain and the slot that leads there.
    owners: Vec<Option<(u32, u32)>>,
    /// For each directory, what its `..` says and the directories that it is in.
    parents: BTreeMap<usize, (usize, Vec<usize>)>,
    leftovers: BTreeSet<Leftover>,
}

impl Reader<'_> {
    fn note(&mut self, leftover: Leftover, is_there: bool) {
        self.leftovers.extend(is_there.then_some(leftover));
    }

    /// A lenient reader goes on past an entry that makes no sense.
    fn forgive<T>(&mut self, outcome: Result<T, String>) -> Result<Option<T>, String> {
        self.note(Leftover::Spoiled, outcome.is_err());
        outcome.map(Some).or_else(|problem| if self.is_lenient { Ok(None) } else { Err(problem) })
    }

    fn volume(mut self) -> Result<Reading, String> {
        let (shape, image) = (self.shape, self.image);
        let slots = match shape.bits {
            32 => self.chain(number(image, 44, 4), 0, None).map(|it| self.slots_of(&it))?,
            _ => (shape.fat(shape.fat_count - 1).end..shape.data).step_by(32).collect(),
        };
        let root = self.directory(&slots, &mut vec![0])?;
        let (mut free, mut lost) = (0, false);
        for cluster in 2..shape.end {
            match shape.entry(self.fat, cluster) {
                0 => free += 1,
                value => lost |= value != shape.bad() && self.owners[cluster].is_none(),
            }
        }
        self.note(Leftover::LostClusters, lost);
        self.note(Leftover::DirtyFlag, image[if shape.bits == 32 { 65 } else { 37 }] & 1 == 1);
        if shape.bits == 32 {
            self.note(Leftover::StaleFsInfo, number(image, SECTOR + 488, 4) != free);
            self.note(Leftover::StaleBackup, image[11..48] != image[6 * SECTOR..][11..48]);
        }
        for (own, (said, found)) in std::mem::take(&mut self.parents) {
            let is_lost = self.owners.get(said) == Some(&None) && shape.entry(self.fat, said) != 0;
            if !found.contains(&said) && (said == 0 || !is_lost) {
                let problem = format!("the `..` at cluster {own} is {said}, not one of {found:?}");
                self.forgive::<()>(Err(problem))?;
            }
            self.note(Leftover::StaleDotDot, !found.contains(&said));
        }
        Ok(Reading { root, leftovers: self.leftovers })
    }

    /// Follows a chain to its end. A file's must have at least `needed` clusters.
    fn chain(
        &mut self,
        first: usize,
        slot: usize,
        needed: Option<usize>,
    ) -> Result<Vec<usize>, String> {
        let (shape, mut chain, mut cluster) = (self.shape, Vec::new(), first);
        while cluster <= shape.bad() && (first, needed) != (0, Some(0)) {
            if !(2..shape.end).contains(&cluster) || chain.len() > shape.end {
                return Err(format!("the chain {chain:?} goes on to {cluster:#x}"));
            }
            match self.owners[cluster].replace((first as u32, slot as u32)) {
                Some((other, _)) if other != first as u32 => {
                    return Err(format!(
                        "cluster {cluster} is in the chains of {first} and {other}"
                    ));
                }
                Some((_, other)) => self.note(Leftover::Twins, other != slot as u32),
                None => {}
            }
            chain.push(cluster);
            let next = shape.entry(self.fat, cluster);
            if next == 0 {
                return Err(format!("the chain {chain:?} ends in a free cluster"));
            }
            let is_torn = shape.straddles(cluster) && (0xF00..=0xFF7).contains(&next);
            if is_torn && needed.is_some_and(|needed| chain.len() >= needed) {
                self.note(Leftover::TornLink, true);
                break;
            }
            cluster = next;
        }
        if chain.len() < needed.unwrap_or(1) {
            return Err(format!("the chain {chain:?} is too short for its size"));
        }
        self.note(Leftover::LongChain, needed.is_some_and(|needed| chain.len() > needed));
        Ok(chain)
    }

    fn slots_of(&self, chain: &[usize]) -> Vec<usize> {
        chain.iter().flat_map(|&cluster| self.shape.cluster(cluster).step_by(32)).collect()
    }

    /// `path` has the first cluster of this directory and of those above, with 0 for the root.
    fn directory(&mut self, slots: &[usize], path: &mut Vec<usize>) -> Result<Vec<Entry>, String> {
        let (image, mut entries) = (self.image, Vec::<Entry>::new());
        let mut long = Vec::new();
        for &at in slots.iter().take_while(|&&at| image[at] != 0) {
            let (is_deleted, is_long) = (image[at] == 0xE5, image[at + 11] == 0x0F);
            if is_deleted || (is_long && image[at] & 0x40 != 0) {
                self.note(Leftover::OrphanedSlots, !std::mem::take(&mut long).is_empty());
            }
            if is_deleted || (!is_long && image[at + 11] & 0x08 != 0) {
                continue;
            }
            long.push(at);
            if !is_long {
                let entry = self.entry(std::mem::take(&mut long), path);
                let Some(entry) = self.forgive(entry)? else { continue };
                let alias = |entry: &Entry| &image[*entry.slots.last().unwrap()..][..11];
                let is_same = |it: &Entry| {
                    it.name.eq_ignore_ascii_case(&entry.name) || alias(it) == alias(&entry)
                };
                self.note(Leftover::DuplicateName, entries.iter().any(is_same));
                entries.push(entry);
            }
        }
        self.note(Leftover::OrphanedSlots, !long.is_empty());
        Ok(entries)
    }

    fn entry(&mut self, slots: Vec<usize>, path: &mut Vec<usize>) -> Result<Entry, String> {
        let (at, long_name) = (*slots.last().unwrap(), name(self.image, &slots));
        let name = self.forgive(long_name)?.map_or_else(|| name(self.image, &[at]), Ok)?;
        let (first, size) = (self.first_cluster(at), number(self.image, at + 28, 4));
        let about = |problem| format!("{name}: {problem}");
        let is_file = self.image[at + 11] & 0x10 == 0;
        let needed = is_file.then(|| size.div_ceil(self.shape.cluster_size));
        let chain = self.chain(first, at, needed).map_err(about)?;
        let content = if is_file {
            let parts: Vec<_> =
                chain.iter().map(|&it| &self.image[self.shape.cluster(it)]).collect();
            let mut bytes = parts.concat();
            bytes.truncate(size);
            Content::File(bytes)
        } else {
            Content::Directory(self.subdirectory(&chain, path).map_err(about)?)
        };
        Ok(Entry { name, slots, chain, no_fat_chain: false, has_unwritten_bytes: false, content })
    }

    fn subdirectory(
        &mut self,
        chain: &[usize],
        path: &mut Vec<usize>,
    ) -> Result<Vec<Entry>, String> {
        let (own, slots) = (chain[0], self.slots_of(chain));
        let names = [0, 1].map(|index| &self.image[slots[index]..][..11]);
        if names != [b".          ", b"..         "] || self.first_cluster(slots[0]) != own {
            return Err("its dot entries are wrong".to_owned());
        } else if path.contains(&own) {
            return Err("it is inside itself".to_owned());
        }
        let said = self.first_cluster(slots[1]);
        self.parents.entry(own).or_insert((said, Vec::new())).1.extend(path.last());
        path.push(own);
        let entries = self.directory(&slots[2..], path);
        path.pop();
        entries
    }

    fn first_cluster(&self, slot: usize) -> usize {
        number(self.image, slot + 20, 2) << 16 | number(self.image, slot + 26, 2)
    }
}

/// The name in a record's slots, which must be a whole set.
fn name(image: &[u8], slots: &[usize]) -> Result<String, String> {
    let (&at, long) = slots.split_last().unwrap();
    let short = &image[at..at + 32];
    if long.is_empty() {
        let part = |bytes: &[u8], flag: u8| {
            let text = String::from_utf8_lossy(bytes.trim_ascii_end());
            if short[12] & flag == 0 { text.into_owned() } else { text.to_lowercase() }
        };
        let name = format!("{}.{}", part(&short[..8], 0x08), part(&short[8..11], 0x10));
        return Ok(name.trim_end_matches('.').to_owned());
    }
    let checksum = short[..11].iter().fold(0_u8, |sum, &it| sum.rotate_right(1).wrapping_add(it));
    let mut units = Vec::new();
    for (order, &slot) in (1..).zip(long.iter().rev()) {
        let last = if usize::from(order) == long.len() { 0x40 } else { 0 };
        if image[slot] != order | last || image[slot + 13] != checksum {
            return Err(format!("the entry at byte {at} has a broken long name"));
        }
        let places = [1, 3, 5, 7, 9, 14, 16, 18, 20, 22, 24, 28, 30];
        units.extend(places.map(|place| number(image, slot + place, 2) as u16));
    }
    Ok(String::from_utf16_lossy(units.split(|&unit| unit == 0).next().unwrap()))
}
