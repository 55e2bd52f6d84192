//! Cards that other drivers have filled, with a snapshot after each round.

use std::collections::BTreeMap;
use std::fmt::Write;
use std::path::Path;

use fastrand::Rng;

use crate::content::{content, owner};
use crate::history::{History, Step};
use crate::reader::{Entry, Tree, set_checksum};
use crate::shape::{Format, Shape};
use crate::support::{Image, under_linux};

pub struct Card {
    pub shape: Shape,
    pub description: String,
    pub image: Vec<u8>,
    pub tree: Tree,
    /// The image after formatting, and after each round but the last.
    pub older: Vec<Vec<u8>>,
    contents: Vec<Vec<u8>>,
    /// Where each file is that was not removed.
    pub paths: BTreeMap<usize, String>,
}

/// How well a file has survived, from the worst to the best.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Survival {
    /// All of its bytes and then some more, as a saved chain has them.
    Padded,
    Exact,
    InPlace,
}

/// The files that can be read whole, by their numbers.
pub type Survivors = BTreeMap<usize, Survival>;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Driver {
    Mtools,
    Linux,
    ExfatFuse,
}

impl Card {
    /// The same arguments give the same card.
    pub fn fill(format: Format, number: u64) -> Self {
        let mut random = Rng::with_seed(number ^ seed_of(format));
        let driver = match format {
            Format::Exfat => Driver::ExfatFuse,
            _ if number % 8 == 7 => Driver::Linux,
            _ => Driver::Mtools,
        };
        let disk = formatted(format, number, &mut random);
        let shape = Shape::of(&disk.bytes());
        assert_eq!(shape.format, format);
        let percent = [8, 90, 40, 99][(number + number / 8) as usize % 4];
        // The bitmap and the up-case table take some, and the largest card would be slow to fill.
        let clusters = (shape.end - 6 - 8192 / shape.cluster_size).min(5000) * percent / 100;
        let history = History::new(random.fork(), shape.cluster_size, clusters);
        let mut older = carry_out(&history, driver, &disk);
        let has_clock = random.u32(..4) != 0;
        older.iter_mut().for_each(|image| set_times(image, shape, has_clock));
        let image = older.pop().unwrap();
        std::fs::write(disk.path(), &image).unwrap();
        disk.assert_clean_to_fsck();
        let (kib, cluster_size) = (image.len() >> 10, shape.cluster_size);
        let card = Self {
            description: format!("{kib} KiB in clusters of {cluster_size}, filled by {driver:?}"),
            tree: Tree::read(&image, shape, 0),
            paths: history.files.into_iter().map(|(path, id)| (id, path)).collect(),
            contents: history.contents,
            shape,
            image,
            older,
        };
        let written = card.paths.keys().filter(|&&id| !card.contents[id].is_empty());
        let written = Survivors::from_iter(written.map(|&id| (id, Survival::InPlace)));
        assert_eq!(card.survivors(&card.image, &card.tree), written, "{}", card.description);
        card
    }

    pub fn survivors(&self, image: &[u8], tree: &Tree) -> Survivors {
        let mut survivors = Survivors::new();
        for (id, survival) in tree.files().filter_map(|entry| self.identify(image, entry)) {
            let best = survivors.entry(id).or_insert(survival);
            *best = survival.max(*best);
        }
        survivors
    }

    fn identify(&self, image: &[u8], entry: &Entry) -> Option<(usize, Survival)> {
        let id = owner(&image[self.shape.cluster(*entry.clusters.first()?)])?;
        let wanted = self.contents.get(id).filter(|it| !it.is_empty() && it.len() <= entry.size)?;
        let clusters = entry.clusters.get(..entry.size.div_ceil(self.shape.cluster_size))?;
        let mut pieces = wanted.chunks(self.shape.cluster_size).zip(clusters);
        let survival = match self.paths.get(&id) {
            _ if entry.size > wanted.len() => Survival::Padded,
            Some(path) if *path == entry.path => Survival::InPlace,
            _ => Survival::Exact,
        };
        let is_whole = pieces.all(|(piece, &it)| image[self.shape.cluster(it)].starts_with(piece));
        is_whole.then_some((id, survival))
    }
}

/// What sets one type's random numbers apart from another's.
pub fn seed_of(format: Format) -> u64 {
    match format {
        Format::Fat(bits) => (bits as u64) << 48,
        Format::Exfat => 1 << 60,
    }
}

/// The cards are as small as their types allow. Most FAT32 ones have fewer clusters than the
/// specification asks for, which Linux and `fsck.fat` accept.
fn formatted(format: Format, number: u64, random: &mut Rng) -> Image {
    let (sectors, kib) = match format {
        Format::Fat(12) => random.choice([(1, 720), (1, 1440), (2, 1440), (4, 1440), (8, 2048)]),
        Format::Fat(16) => random.choice([(1, 2200), (1, 2200), (1, 2600), (2, 4300)]),
        Format::Fat(_) if number % 32 == 10 => Some((1, 33 << 10 | 512)),
        Format::Fat(_) => random.choice([(1, 1024), (1, 2048), (2, 1536), (8, 2048)]),
        Format::Exfat => random.choice([(1, 1024), (1, 3072), (2, 2048), (8, 2048), (16, 3072)]),
    }
    .unwrap();
    let disk = Image::blank();
    let earlier = match random.u32(..6) {
        0 => content(0, kib << 10),
        1 | 2 => vec![0xFF; kib << 10],
        _ => vec![0; kib << 10],
    };
    std::fs::write(disk.path(), earlier).unwrap();
    let label = if random.bool() { "CARD" } else { "" };
    disk.sh(&match format {
        Format::Fat(bits) => {
            format!("mkfs.fat -a --invariant -F {bits} -s {sectors} -n '{label}' disk.img")
        }
        Format::Exfat => format!("mkfs.exfat -c {} -b 8192 -L '{label}' disk.img", sectors * 512),
    });
    disk
}

/// Returns the image as it was, and after each round.
fn carry_out(history: &History, driver: Driver, disk: &Image) -> Vec<Vec<u8>> {
    let folder = disk.folder();
    let script = |steps: &Vec<Step>| {
        String::from_iter(steps.iter().map(|step| command(step, history, driver, folder) + "\n"))
    };
    let (scripts, mut images) = (history.rounds.iter().map(script), vec![disk.bytes()]);
    if driver == Driver::Linux {
        // One boot serves all rounds. The guest's own view of the host is read-only.
        let mut all = format!("mount -n -t hostfs -o {folder:?} none {folder:?}\n");
        for (round, script) in scripts.enumerate() {
            let remount = "mount -n -i /mnt/volume -o remount";
            let snapshot = format!("cat /dev/ubda >{folder:?}/{round}.img");
            writeln!(all, "{script}{remount},ro; {snapshot}; {remount},rw").unwrap();
        }
        if under_linux(&disk.path(), "utf8", &all).is_none() {
            return carry_out(history, Driver::Mtools, disk);
        }
        let read = |round| std::fs::read(folder.join(format!("{round}.img"))).unwrap();
        images.extend((0..history.rounds.len()).map(read));
        return images;
    }
    for script in scripts {
        match driver {
            Driver::Mtools => under_mtools(disk, &script),
            _ => drop(disk.under_exfat_fuse(&script)),
        }
        images.push(disk.bytes());
    }
    images
}

/// mtools takes no FAT32 with few clusters. So it is shown one with more, of which the rest are bad.
fn under_mtools(disk: &Image, script: &str) {
    const ENTRIES: usize = 66 << 10;
    let mut image = disk.bytes();
    let small = Shape::of(&image);
    if small.bits != 32 || small.end > 0xFFF6 {
        return drop(disk.sh(script));
    }
    let (head, used) = (small.fat(0).start, 4 * small.end);
    let bad = (small.bad() as u32).to_le_bytes().repeat(ENTRIES - small.end);
    let fat = [&image[head..][..used], &bad].concat();
    let mut wide = [&image[..head], &fat, &fat, &image[small.data..]].concat();
    let (data, length) = (head + 2 * fat.len(), wide.len());
    wide[19..21].fill(0);
    for (at, bytes) in [(32, data + (ENTRIES - 2) * small.cluster_size), (36, fat.len())] {
        wide[at..at + 4].copy_from_slice(&(bytes as u32 / 512).to_le_bytes());
    }
    std::fs::write(disk.path(), wide).unwrap();
    disk.sh(script);
    let wide = disk.bytes();
    image[512..head].copy_from_slice(&wide[512..head]);
    (0..2).for_each(|copy| image[small.fat(copy)][..used].copy_from_slice(&wide[head..][..used]));
    image[small.data..].copy_from_slice(&wide[data..length]);
    std::fs::write(disk.path(), image).unwrap();
}

/// The shell command for a step. The files that it copies are put in `folder`.
fn command(step: &Step, history: &History, driver: Driver, folder: &Path) -> String {
    let is_mtools = driver == Driver::Mtools;
    let inside = |path: &String| format!(" '{}{path}'", if is_mtools { "::" } else { "." });
    let (mtool, program, operands) = match step {
        Step::MakeDirectory(path) => ("mmd", "mkdir", inside(path)),
        Step::Remove(paths) => ("mdel", "rm", paths.iter().map(inside).collect()),
        Step::RemoveTree(path) => ("mdeltree", "rm -r", inside(path)),
        Step::Rename(_, old, new) if !is_mtools => return format!("mv '.{old}' '.{new}'"),
        // `mmove` fails an assertion of its own on some directories.
        Step::Rename(id, old, new) => {
            let (directory, name) = new.rsplit_once('/').unwrap();
            let add = Step::Add(directory.to_owned(), vec![(*id, name.to_owned())]);
            let steps = [Step::Remove(vec![old.clone()]), add];
            return steps.map(|step| command(&step, history, driver, folder)).join("; ");
        }
        Step::Add(directory, files) => {
            let source = folder.join(format!("from-{}", files[0].0));
            std::fs::create_dir_all(&source).unwrap();
            let mut operands = String::new();
            for (id, name) in files {
                std::fs::write(source.join(name), &history.contents[*id]).unwrap();
                write!(operands, " '{}'", source.join(name).display()).unwrap();
            }
            ("mcopy", "cp", operands + &inside(&format!("{directory}/")))
        }
    };
    if is_mtools {
        format!("{mtool} -i disk.img{operands}")
    } else {
        format!("{program}{operands}")
    }
}

/// A repair may go by times of creation, so the real clock must not show. Each file gets a time of
/// its own, or all get the same, as in a camera whose clock was never set.
fn set_times(image: &mut [u8], shape: Shape, has_clock: bool) {
    for Entry { path, is_directory, clusters, slots, .. } in Tree::read(image, shape, 0).entries {
        let in_content = clusters.first().and_then(|&it| owner(&image[shape.cluster(it)]));
        let id =
            in_content.unwrap_or_else(|| path.rsplit_once('/').unwrap().1[..4].parse().unwrap());
        let ticks = if has_clock { id as u32 } else { 0 };
        let stamp = (0x5021_0000 | (ticks / 1800) << 11 | (ticks / 30 % 60) << 5 | (ticks % 30))
            .to_le_bytes();
        if shape.format == Format::Exfat {
            image[slots[0] + 8..][..12].copy_from_slice(&stamp.repeat(3));
            image[slots[0] + 20..][..2].fill(0);
            let sum = set_checksum(image, &slots);
            image[slots[0] + 2..][..2].copy_from_slice(&sum.to_le_bytes());
            continue;
        }
        let first = clusters.first().filter(|_| is_directory).map(|&it| shape.cluster(it).start);
        for at in first.into_iter().flat_map(|dot| [dot, dot + 32]).chain(slots) {
            image[at + 13..at + 20].copy_from_slice(&[&[0], &stamp[..], &stamp[2..]].concat());
            image[at + 22..at + 26].copy_from_slice(&stamp);
        }
    }
}
