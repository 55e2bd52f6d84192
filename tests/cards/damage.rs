//! Random damage to the tables and directories of a card.

use std::collections::BTreeMap;
use std::sync::Arc;

use fastrand::Rng;

use crate::card::{Card, seed_of};
use crate::reader::sectors;
use crate::recorder::{SECTOR, Sector};
use crate::shape::Format;

pub struct Damage {
    pub sectors: Vec<Sector>,
    pub description: String,
}

impl Damage {
    /// Changes one to three places, and sets the dirty flag of every other card.
    /// The generator is returned for the other choices that belong to this seed.
    pub fn of_seed(card: &Card, seed: u64) -> (Self, Rng) {
        let mut random = Rng::with_seed(seed ^ seed_of(card.shape.format)).fork();
        let (mut changed, mut notes) = (BTreeMap::new(), Vec::new());
        let sound = |at: usize| *card.image[at..].first_chunk::<SECTOR>().unwrap();
        let count = random.usize(1..=3);
        while notes.len() < count {
            let (place, offsets) = place(card, &mut random);
            let (part, range) = match random.u32(..6) {
                0 => ("the first half of ", 0..SECTOR / 2),
                1 => ("the second half of ", SECTOR / 2..SECTOR),
                _ => ("", 0..SECTOR),
            };
            let round = random.usize(..card.older.len());
            let (what, bytes) = match random.u32(..5) {
                0 => ("zeros".to_owned(), &[0; SECTOR][..]),
                1 => ("ones".to_owned(), &[0xFF; SECTOR][..]),
                _ => (format!("round {round}'s copy"), &card.older[round][offsets[0]..]),
            };
            if bytes[range.clone()] == sound(offsets[0])[range.clone()] {
                continue;
            }
            for &at in &offsets {
                let sector = changed.entry(at).or_insert_with(|| sound(at));
                sector[range.clone()].copy_from_slice(&bytes[range.clone()]);
            }
            notes.push(format!("{what} in {part}the sector at {:#x} ({place})", offsets[0]));
        }
        if random.bool() {
            let (at, bit) = dirty_flag(card.shape.format);
            changed.entry(0).or_insert(sound(0))[at] |= bit;
            notes.push("the dirty flag".to_owned());
        }
        let sectors = changed.into_iter().map(|(at, bytes)| (at, Arc::new(bytes))).collect();
        (Self { sectors, description: notes.join("; ") }, random)
    }
}

/// Its offset and its bit.
pub fn dirty_flag(format: Format) -> (usize, u8) {
    match format {
        Format::Exfat => (106, 2),
        Format::Fat(32) => (65, 1),
        Format::Fat(_) => (37, 1),
    }
}

/// The name of a place, and its sector, or its sector in both FATs.
fn place(card: &Card, random: &mut Rng) -> (String, Vec<usize>) {
    let (shape, tree) = (card.shape, &card.tree);
    let fat = |copy| shape.fat(copy).step_by(SECTOR).collect();
    let choice = random.u32(..10);
    let (name, all): (&str, Vec<_>) = match (choice, shape.format) {
        (0 | 1, _) => ("FAT 0", fat(0)),
        (2 | 3, Format::Exfat) => {
            let count = (shape.end - 2).div_ceil(8 * SECTOR);
            ("the bitmap", sectors(shape, &tree.bitmap).take(count).collect())
        }
        (2, _) => ("FAT 1", fat(1)),
        (3 | 4, Format::Fat(_)) => ("both FATs", fat(0)),
        (5, _) => ("the root", tree.root_sectors(shape)),
        _ => {
            let directories = Vec::from_iter(tree.directories());
            let directory = random.choice(directories).unwrap();
            (&directory.path, sectors(shape, &directory.clusters).collect())
        }
    };
    // Most of a table or a directory may never have been used, and damage there tells little.
    let is_used = |at: &usize| card.image[*at..][..SECTOR] != [0; SECTOR];
    let used = Vec::from_iter(all.iter().copied().filter(is_used));
    let among = if used.is_empty() || random.u32(..10) == 0 { all } else { used };
    let at = random.choice(among);
    let twin = at.filter(|_| name == "both FATs").map(|at| at + shape.fat(0).len());
    (name.to_owned(), at.into_iter().chain(twin).collect())
}

/// The sector of `image` at an offset.
pub fn sector(image: &[u8], at: usize) -> Sector {
    (at, Arc::new(*image[at..].first_chunk().unwrap()))
}
