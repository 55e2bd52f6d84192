//! A strict exFAT reader that shares nothing with the library. It names each harmless leftover that
//! it meets, and fails on anything else.

use std::collections::BTreeSet;

use super::reading::{Content, Entry, Leftover, Reading};
use super::recorder::SECTOR;
use super::shape::{Shape, number};

pub const BAD: usize = 0xFFFF_FFF7;
pub const END: usize = 0xFFFF_FFFF;

/// As an entry's type it is critical and unknown, so no reader can overlook it.
pub const JUNK: u8 = 0x87;

pub fn set_checksum(set: &[u8]) -> u16 {
    sum(set[..2].iter().chain(&set[4..]).copied())
}

/// The workloads' names are ASCII, which every up-case table folds alike.
pub fn name_hash(name: &str) -> u16 {
    sum(name.to_ascii_uppercase().encode_utf16().flat_map(u16::to_le_bytes))
}

fn sum(bytes: impl Iterator<Item = u8>) -> u16 {
    bytes.fold(0, |sum: u16, byte| sum.rotate_right(1).wrapping_add(byte.into()))
}

/// Whether a set's File entry is in another sector than its Stream entry.
pub fn is_split(slots: &[usize]) -> bool {
    slots[0] % SECTOR == SECTOR - 32
}

pub fn read(image: &[u8], is_lenient: bool) -> Result<Reading, String> {
    let shape = Shape::of(image);
    let owners = vec![None; shape.end];
    Reader { image, shape, is_lenient, owners, bitmap: &[], leftovers: BTreeSet::new() }.volume()
}

pub fn boot_checksum(region: &[u8]) -> u32 {
    let covered =
        [&region[..106], &region[108..112], &region[113..11 * SECTOR]].into_iter().flatten();
    covered.fold(0, |sum: u32, &byte| sum.rotate_right(1).wrapping_add(byte.into()))
}

fn has_boot_checksum(region: &[u8]) -> bool {
    let sum = boot_checksum(region);
    region[11 * SECTOR..12 * SECTOR].chunks(4).all(|it| it == sum.to_le_bytes())
}

struct Reader<'a> {
    image: &'a [u8],
    shape: Shape,
    is_lenient: bool,
    /// For each cluster, the first of its chain and the slot that leads there.
    owners: Vec<Option<(u32, u32)>>,
    bitmap: &'a [u8],
    leftovers: BTreeSet<Leftover>,
}

impl Reader<'_> {
    fn note(&mut self, leftover: Leftover, is_there: bool) {
        self.leftovers.extend(is_there.then_some(leftover));
    }

    fn link(&self, cluster: usize) -> usize {
        number(self.image, self.shape.fat(0).start + 4 * cluster, 4)
    }

    fn is_allocated(&self, cluster: usize) -> bool {
        self.bitmap[(cluster - 2) / 8] >> ((cluster - 2) % 8) & 1 == 1
    }

    /// A lenient reader goes on past an entry that makes no sense.
    fn forgive<T>(&mut self, outcome: Result<T, String>) -> Result<Option<T>, String> {
        self.note(Leftover::Spoiled, outcome.is_err());
        outcome.map(Some).or_else(|problem| if self.is_lenient { Ok(None) } else { Err(problem) })
    }

    fn volume(mut self) -> Result<Reading, String> {
        self.boot_regions()?;
        self.find_bitmap()?;
        let chain = self.clusters(number(self.image, 96, 4), 0, None)?;
        let root = self.directory(&chain, &mut vec![chain[0]])?;
        let (mut used, mut lost) = (0, false);
        for cluster in (2..self.shape.end).filter(|&it| self.is_allocated(it)) {
            used += 1;
            lost |= self.owners[cluster].is_none() && self.link(cluster) != BAD;
        }
        let percent = usize::from(self.image[112]);
        let is_stale = percent != 0xFF && percent != used * 100 / (self.shape.end - 2);
        self.note(Leftover::LostClusters, lost);
        self.note(Leftover::StalePercentInUse, is_stale);
        self.note(Leftover::DirtyFlag, self.image[106] & 2 != 0);
        Ok(Reading { root, leftovers: self.leftovers })
    }

    fn boot_regions(&mut self) -> Result<(), String> {
        let (main, backup) = (self.image, &self.image[12 * SECTOR..]);
        let [is_main_sound, is_backup_sound] = [main, backup].map(has_boot_checksum);
        self.note(Leftover::TornBootRegion, !is_main_sound);
        self.note(Leftover::StaleBackup, !is_backup_sound || main[72..100] != backup[72..100]);
        let is_sound = is_main_sound || is_backup_sound;
        is_sound.then_some(()).ok_or_else(|| "neither boot region has its checksum".to_owned())
    }

    /// Like Linux, this takes the bitmap for one run, which may be longer than it need be.
    fn find_bitmap(&mut self) -> Result<(), String> {
        let (image, shape) = (self.image, self.shape);
        let mut slots =
            shape.cluster(number(image, 96, 4)).step_by(32).take_while(|&at| image[at] != 0);
        let entry = slots.find(|&at| image[at] == 0x81).ok_or("the bitmap's entry is gone")?;
        let (first, length) = (number(image, entry + 20, 4), number(image, entry + 24, 8));
        self.bitmap = &image[shape.cluster(first).start..][..length];
        let last = first + (length - 1) / shape.cluster_size;
        self.note(Leftover::LongBitmap, self.link(last) != END);
        let is_usable =
            8 * length >= shape.end - 2 && (first..last).all(|it| self.link(it) == it + 1);
        is_usable.then_some(()).ok_or_else(|| "the bitmap is too short, or in pieces".to_owned())
    }

    /// Takes a run of `run_length` clusters, or else follows a chain to its end.
    fn clusters(
        &mut self,
        first: usize,
        slot: usize,
        run_length: Option<usize>,
    ) -> Result<Vec<usize>, String> {
        let (mut chain, mut cluster) = (Vec::new(), first);
        while run_length.map_or(cluster != END, |length| chain.len() < length) {
            if !(2..self.shape.end).contains(&cluster) || chain.len() > self.shape.end {
                return Err(format!("the chain {chain:?} goes on to {cluster:#x}"));
            } else if !self.is_allocated(cluster) {
                return Err(format!("the chain {chain:?} leads to {cluster}, a free cluster"));
            } else if self.link(cluster) == BAD {
                return Err(format!("the chain {chain:?} leads to {cluster}, a bad cluster"));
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
            cluster = if run_length.is_some() { cluster + 1 } else { self.link(cluster) };
        }
        Ok(chain)
    }

    /// The clusters that the entry in `slot` needs for its length.
    fn allocation(&mut self, slot: usize) -> Result<Vec<usize>, String> {
        let (first, length) = (number(self.image, slot + 20, 4), number(self.image, slot + 24, 8));
        let (needed, is_run) = (length.div_ceil(self.shape.cluster_size), self.image[slot + 1] & 2);
        if (first, needed, is_run) == (0, 0, 0) {
            return Ok(Vec::new());
        } else if needed == 0 {
            return Err(format!("it is empty, but has NoFatChain or cluster {first}"));
        }
        let mut chain = self.clusters(first, slot, (is_run != 0).then_some(needed))?;
        if chain.len() < needed {
            return Err(format!("the chain {chain:?} is too short for its size"));
        }
        self.note(Leftover::LongChain, chain.len() > needed);
        chain.truncate(needed);
        Ok(chain)
    }

    /// `path` has the first cluster of this directory and of those above.
    fn directory(&mut self, chain: &[usize], path: &mut Vec<usize>) -> Result<Vec<Entry>, String> {
        let (image, shape, mut entries) = (self.image, self.shape, Vec::<Entry>::new());
        let mut slots = chain.iter().flat_map(|&cluster| shape.cluster(cluster).step_by(32));
        while let Some(at) = slots.next() {
            match image[at] {
                0x00 => break,
                0x01..=0x7F => {}
                0x81..=0x82 if path.len() == 1 => drop(self.allocation(at)?),
                0x83 if path.len() == 1 => {}
                0x85 => {
                    let secondaries = slots.by_ref().take(image[at + 1].into());
                    let entry = self.entry([at].into_iter().chain(secondaries).collect(), path);
                    let Some(entry) = self.forgive(entry)? else { continue };
                    for other in
                        entries.iter().filter(|it| it.name.eq_ignore_ascii_case(&entry.name))
                    {
                        self.note_same_name(other, &entry);
                    }
                    entries.push(entry);
                }
                0xC0 | 0xC1 | 0xE1 => self.note(Leftover::OrphanedSlots, true),
                other => return Err(format!("the slot at byte {at} has the type {other:#x}")),
            }
        }
        // Linux goes read-only when it meets such an entry.
        if let Some(at) = slots.find(|&at| image[at] >= 0x80 && image[at] != JUNK) {
            self.forgive::<()>(Err(format!("the entry at byte {at} is behind an end mark")))?;
        }
        Ok(entries)
    }

    fn note_same_name(&mut self, one: &Entry, other: &Entry) {
        let is_move = one.name == other.name
            && one.chain.first() == other.chain.first()
            && (is_split(&one.slots) || is_split(&other.slots));
        self.note(Leftover::MovedSet, is_move);
        self.note(if is_move { Leftover::Twins } else { Leftover::DuplicateName }, true);
    }

    fn entry(&mut self, slots: Vec<usize>, path: &mut Vec<usize>) -> Result<Entry, String> {
        let set: Vec<u8> = slots.iter().flat_map(|&at| &self.image[at..at + 32]).copied().collect();
        let broken = || format!("the entry at byte {} has a broken long name", slots[0]);
        let name = name(&set).ok_or_else(broken)?;
        let about = |problem: String| format!("{name}: {problem}");
        let is_torn = usize::from(set_checksum(&set)) != number(&set, 2, 2);
        if is_torn && !is_split(&slots) {
            return Err(about("its checksum is wrong".to_owned()));
        }
        self.note(Leftover::TornSet, is_torn);
        for &vendor in slots.iter().filter(|&&at| self.image[at] == 0xE1).collect::<Vec<_>>() {
            self.allocation(vendor).map_err(about)?;
        }
        let chain = self.allocation(slots[1]).map_err(about)?;
        let (valid, size) = (number(&set, 40, 8), number(&set, 56, 8));
        let is_file = set[4] & 0x10 == 0;
        if valid > size || (!is_file && valid != chain.len() * self.shape.cluster_size) {
            return Err(about(format!("{valid} of its {size} bytes are valid")));
        }
        let content = if is_file {
            let parts: Vec<_> =
                chain.iter().map(|&it| &self.image[self.shape.cluster(it)]).collect();
            let mut bytes = parts.concat();
            bytes.truncate(valid);
            bytes.resize(size, 0);
            Content::File(bytes)
        } else {
            Content::Directory(self.subdirectory(&chain, path).map_err(about)?)
        };
        let (no_fat_chain, has_unwritten_bytes) = (set[33] & 2 != 0, valid < size);
        Ok(Entry { name, slots, chain, no_fat_chain, has_unwritten_bytes, content })
    }

    fn subdirectory(
        &mut self,
        chain: &[usize],
        path: &mut Vec<usize>,
    ) -> Result<Vec<Entry>, String> {
        let Some(&own) = chain.first() else { return Ok(Vec::new()) };
        if path.contains(&own) {
            return Err("it is inside itself".to_owned());
        }
        path.push(own);
        let entries = self.directory(chain, path);
        path.pop();
        entries
    }
}

/// The name in a set, if the set has all its entries and the name fits its hash.
fn name(set: &[u8]) -> Option<String> {
    let [file, stream, rest @ ..] = set.as_chunks::<32>().0 else { return None };
    let length = usize::from(stream[3]);
    let (names, others) = rest.split_at_checked(length.div_ceil(15))?;
    let units = names.iter().flat_map(|entry| entry[2..].as_chunks().0).take(length);
    let name = String::from_utf16_lossy(&Vec::from_iter(units.map(|&it| u16::from_le_bytes(it))));
    let is_whole = usize::from(file[1]) == 1 + rest.len()
        && (stream[0], stream[1] & 1) == (0xC0, 1)
        && names.iter().all(|entry| entry[0] == 0xC1)
        && others.iter().all(|entry| entry[0] == 0xE1)
        // A repair may save a name of any characters from a lost cluster that was half used again.
        && (!name.is_ascii() || usize::from(name_hash(&name)) == number(stream, 4, 2));
    (is_whole && length > 0).then_some(name)
}
