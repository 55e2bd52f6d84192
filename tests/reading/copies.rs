//! On cards that are damaged at random, a copy that exits 0 has every file that a lenient reader gets.

use std::collections::{BTreeMap, BTreeSet};
use std::io::Write;
use std::path::Path;

use userfat::{Volume, VolumeOptions};

use crate::card::{Card, Survival};
use crate::content::{content, owner};
use crate::damage::Damage;
use crate::reader::Tree;
use crate::recorder::Medium;
use crate::shape::Format;
use crate::support::Image;

/// How many cards of each type an ordinary run tries.
const SAMPLE: u64 = 40;

#[test]
fn a_copy_of_a_damaged_fat_card_is_whole_or_says_so() {
    [12, 16, 32].into_iter().for_each(|bits| try_cards(Format::Fat(bits)));
}

#[test]
fn a_copy_of_a_damaged_exfat_card_is_whole_or_says_so() {
    try_cards(Format::Exfat);
}

fn try_cards(format: Format) {
    let variable = |name| std::env::var(name).ok().map(|it| it.parse::<u64>().expect(name));
    let seeds = match variable("USERFAT_CARD_SEED") {
        Some(seed) => seed..seed + 1,
        None => 0..variable("USERFAT_CARDS").unwrap_or(SAMPLE),
    };
    // Filling is costly, so each hundred seeds share two filled cards.
    let mut pool = BTreeMap::<u64, Vec<u64>>::new();
    seeds.clone().for_each(|seed| pool.entry(seed / 100 * 2 + seed % 2).or_default().push(seed));
    let (mut silent, mut whole, mut told) = (Vec::new(), 0, 0);
    for (number, seeds) in pool {
        let card = Card::fill(format, number);
        for seed in seeds {
            let (damage, _) = Damage::of_seed(&card, seed);
            let mut damaged = Medium(card.image.clone().into());
            damaged.apply(&damage.sectors);
            match left_out(&card, &damaged.0) {
                None => told += 1,
                Some(files) if files.is_empty() => whole += 1,
                Some(files) => {
                    silent.push(format!("seed {seed}: {files:?}: {}", damage.description))
                }
            }
        }
    }
    // Straight to the descriptor, which the test runner does not capture.
    let tally = format!("{format}: {whole} whole, {told} exit 1, {} silent\n", silent.len());
    std::io::stderr().write_all(tally.as_bytes()).unwrap();
    assert!(silent.is_empty(), "{format}:\n{}", silent.join("\n"));
    assert!(seeds.count() < 20 || (whole > 0 && told > 0), "the sample shows only one outcome");
}

/// The numbers of the files that a copy of `image` lacks, or `None` if it says that it lacks some.
fn left_out(card: &Card, image: &[u8]) -> Option<Vec<usize>> {
    let disk = Image::blank();
    std::fs::write(disk.path(), image).unwrap();
    let copy = disk.try_sh("userfat cp -r disk.img:: copy");
    if let Ok(volume) = VolumeOptions::new().read_only(true).open(disk.path()) {
        assert_listed_names_are_found(&volume, Path::new("/"));
    }
    if copy.status != 0 {
        assert!(copy.status == 1 && copy.stderr.starts_with("userfat: "), "{copy:?}");
        return None;
    }
    let mut copied = BTreeSet::new();
    add_whole_files(&disk.folder().join("copy"), &mut copied);
    let tree = Tree::read(image, card.shape, 0);
    let sizes = card.tree.files().map(|it| (&it.path, it.size)).collect::<BTreeMap<_, _>>();
    let readable = card.survivors(image, &tree).into_iter().filter(|it| it.1 >= Survival::Exact);
    let live = readable.filter_map(|(id, _)| Some((id, sizes[card.paths.get(&id)?])));
    Some(live.filter(|file| !copied.contains(file)).map(|(id, _)| id).collect())
}

/// Adds the number and the size of each file below `folder` that holds only its own bytes.
fn add_whole_files(folder: &Path, found: &mut BTreeSet<(usize, usize)>) {
    for path in std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
        if path.is_dir() {
            add_whole_files(&path, found);
            continue;
        }
        let bytes = std::fs::read(path).unwrap();
        let id = bytes.get(..6).and_then(owner).filter(|&id| bytes == content(id, bytes.len()));
        found.extend(id.map(|id| (id, bytes.len())));
    }
}

fn assert_listed_names_are_found(volume: &Volume, directory: &Path) {
    for entry in volume.read_dir(directory).into_iter().flatten().flatten() {
        let found = volume.metadata(entry.path()).unwrap();
        assert_eq!(found.len(), entry.metadata().len(), "{:?}", entry.path());
        if found.is_dir() {
            assert_listed_names_are_found(volume, &entry.path());
        }
    }
}
