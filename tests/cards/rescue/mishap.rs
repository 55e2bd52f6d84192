//! What happens to a card before someone wants its files back.

use std::fmt::Write;

use fastrand::Rng;

use super::files::Files;
use crate::card::{Card, seed_of};
use crate::damage::Damage;
use crate::reader::sectors;
use crate::recorder::SECTOR;
use crate::shape::Format;
use crate::support::Image;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Kind {
    /// The damage that the repair is tried on.
    Damage,
    SameFormat,
    OtherClusters,
    /// FAT becomes exFAT, and exFAT FAT.
    OtherFormat,
    ZeroedStart,
    Cut,
    Unreadable,
}

impl Kind {
    pub const ALL: [Self; 7] = [
        Self::Damage,
        Self::SameFormat,
        Self::OtherClusters,
        Self::OtherFormat,
        Self::ZeroedStart,
        Self::Cut,
        Self::Unreadable,
    ];
}

pub struct Mishap {
    pub kind: Kind,
    pub description: String,
    pub sound: Vec<u8>,
    pub image: Vec<u8>,
    /// GNU ddrescue's map, if some sectors could not be read. Those are zeros in the image.
    pub mapfile: Option<String>,
}

impl Mishap {
    pub fn of_seed(card: &Card, files: &Files, seed: u64) -> Self {
        let mut random = Rng::with_seed(seed ^ seed_of(card.shape.format)).fork();
        let (kind, shape) = (Kind::ALL[seed as usize % Kind::ALL.len()], card.shape);
        let mut sound = card.image.clone();
        files.mark_starts(&mut sound);
        let (mut image, mut mapfile) = (sound.clone(), None);
        let last_used = card.tree.files().flat_map(|it| &it.clusters).max().unwrap();
        let used = shape.data / SECTOR..shape.cluster(*last_used).end / SECTOR;
        let description = match kind {
            Kind::Damage => {
                let (damage, _) = Damage::of_seed(card, seed);
                damage
                    .sectors
                    .iter()
                    .for_each(|(at, it)| image[*at..][..SECTOR].copy_from_slice(&**it));
                files.mark_starts(&mut image);
                damage.description
            }
            Kind::SameFormat | Kind::OtherClusters | Kind::OtherFormat => {
                let (disk, command) = (Image::blank(), format_command(card, kind, &mut random));
                std::fs::write(disk.path(), &image).unwrap();
                disk.sh(&command);
                image = disk.bytes();
                command
            }
            Kind::ZeroedStart => {
                let end = SECTOR
                    * match random.u32(..4) {
                        0 => random.usize(shape.fat(0).start / SECTOR..used.start),
                        _ => random.usize(used.start..used.start + used.len() / 4 + 1),
                    };
                image[..end].fill(0);
                format!("zeros up to {end:#x}")
            }
            Kind::Cut => {
                image.truncate(random.usize(used.start * SECTOR..used.end * SECTOR));
                format!("cut at {:#x}", image.len())
            }
            Kind::Unreadable => {
                let directories = Vec::from_iter(card.tree.metadata());
                let directories =
                    Vec::from_iter(sectors(shape, &directories).map(|it| it / SECTOR));
                let mut is_bad = vec![false; image.len() / SECTOR];
                for _ in 0..random.usize(1..=6) {
                    let first = match random.u32(..3) {
                        0 => random.usize(..used.start),
                        1 => *random.choice(&directories).unwrap(),
                        _ => random.usize(used.clone()),
                    };
                    is_bad
                        .iter_mut()
                        .skip(first)
                        .take(random.usize(1..=8))
                        .for_each(|it| *it = true);
                }
                let (mut map, mut notes, mut at) =
                    ("0 + 1\n".to_owned(), "unreadable".to_owned(), 0);
                for row in is_bad.chunk_by(|one, other| one == other) {
                    let length = row.len() * SECTOR;
                    writeln!(map, "{at:#x} {length:#x} {}", if row[0] { '-' } else { '+' })
                        .unwrap();
                    if row[0] {
                        image[at..at + length].fill(0);
                        write!(notes, " {at:#x}+{length:#x}").unwrap();
                    }
                    at += length;
                }
                mapfile = Some(map);
                notes
            }
        };
        Self { kind, description, sound, image, mapfile }
    }
}

fn format_command(card: &Card, kind: Kind, random: &mut Rng) -> String {
    let old = card.shape.cluster_size / SECTOR;
    let others = Vec::from_iter([1, 2, 4, 8, 16].into_iter().filter(|&it| it != old));
    let sectors = match kind {
        Kind::SameFormat => old,
        Kind::OtherFormat if random.u32(..4) == 0 => old,
        _ => random.choice(others).unwrap(),
    };
    let is_exfat = (card.shape.format == Format::Exfat) != (kind == Kind::OtherFormat);
    let width = match card.shape.format {
        _ if is_exfat && card.image.len() >= 1 << 20 => {
            return format!("mkfs.exfat -c {} -b 8192 disk.img", sectors * SECTOR);
        }
        Format::Fat(bits) if kind == Kind::SameFormat => format!("-F {bits}"),
        Format::Fat(32) | Format::Exfat => "-F 32".to_owned(),
        // These are too small for every size of cluster, or for exFAT.
        Format::Fat(_) if is_exfat => "-F 32".to_owned(),
        Format::Fat(_) => String::new(),
    };
    format!("mkfs.fat -a --invariant {width} -s {sectors} disk.img")
}
