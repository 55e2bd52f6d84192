//! Random damage: one repair ends clean for both checkers, and spares the files that were not hit.
//! `USERFAT_DAMAGE_SEEDS` sets how many volumes of each width are tried.

use fastrand::Rng;
use userfat::FatType;

use crate::sample::*;
use crate::support::*;

const ONCE_FAILED: [u64; 3] = [439, 516, 2726];

/// The entries and clusters that damage may hit. `SAFE.BIN` has the root's first slot, and the
/// clusters from `safe` on.
struct Target {
    slots: Vec<u64>,
    safe: u32,
}

fn hit(raw: &Raw, target: &Target, random: &mut Rng) {
    let slot = *random.choice(&target.slots).unwrap();
    let cluster = random.u32(2..target.safe);
    let link = match random.u8(..8) {
        0 => 0,
        1 => raw.end_mark() - random.u32(..10),
        2 => random.u32(..=raw.end_mark()),
        _ => random.u32(2..target.safe + 10),
    };
    match random.u8(..16) {
        0..4 => raw.set_fat(cluster, link),
        4 => raw.set_fat_in(random.u64(..2), cluster, link),
        5..7 => raw.set_first_cluster(slot, link),
        7 => set_size(raw, slot, random.usize(..5000)),
        8 => raw.write(slot, &[*random.choice(&[0, 0xE5, b'.', 0x41]).unwrap()]),
        9 => raw.write(slot + 11, &[raw.number(slot + 11, 1) as u8 ^ 1 << random.u8(..8)]),
        10..12 => raw.write(slot + random.u64(..32), &[random.u8(..)]),
        12 => raw.write(slot, &raw.read(*random.choice(&target.slots).unwrap(), 32)),
        13 => raw.write(slot, &random_bytes(random.u64(..), 32)),
        14 if raw.cluster_offset(cluster) != raw.root_offset => {
            let junk = if random.bool() {
                random_bytes(random.u64(..), CLUSTER)
            } else {
                vec![0; CLUSTER]
            };
            raw.write(raw.cluster_offset(cluster), &junk);
        }
        _ => set_dirty(raw),
    }
}

/// `fsck.fat` objects to two things that a repair has to keep: the flags of an encrypted file, and
/// `\` or `|` as the second byte of a character.
fn spare_fsck_fat(raw: &Raw, slot: u64) {
    let mut bytes = raw.read(slot, 13);
    bytes[12] &= !1;
    for index in 1..11 {
        if bytes[index - 1] > 0x80 && b"\\|".contains(&bytes[index]) {
            bytes[index] = b'?';
        }
    }
    raw.write(slot, &bytes);
}

fn one_repair_is_enough(width: FatType) {
    let (sound, safe_data) = (sample(width), random_bytes(99, 3 * CLUSTER));
    sound.open().write("SAFE.BIN", &safe_data).unwrap();
    let raw = sound.raw();
    let [first, own] =
        [raw.root_offset, raw.entry(b"SAFE    BIN")].map(|at| (at, raw.read(at, 32)));
    raw.write(first.0, &own.1);
    raw.write(own.0, &first.1);
    let sub = raw.first_cluster(raw.entry_in(start_of(&raw, raw.entry(DIR)), SUB));
    let clusters = [chain_of(&raw, DIR), chain_of(&raw, MANY), vec![sub]].concat();
    let starts = clusters.into_iter().map(|it| raw.cluster_offset(it)).chain([raw.root_offset]);
    let slots = starts.flat_map(|start| (start..start + CLUSTER as u64).step_by(32));
    let slots = slots.filter(|&at| at != raw.root_offset && raw.number(at, 1) != 0).collect();
    let target = Target { slots, safe: raw.first_cluster(raw.root_offset) };

    let seeds = std::env::var("USERFAT_DAMAGE_SEEDS").map_or(100, |it| it.parse().unwrap());
    for seed in (0..seeds).chain(ONCE_FAILED) {
        println!("{width}, seed {seed}");
        let (image, mut random) = (copy_of(&sound), Rng::with_seed(seed));
        let raw = image.raw();
        for _ in 0..1 << random.u8(..7) {
            hit(&raw, &target, &mut random);
        }
        target.slots.iter().for_each(|&slot| spare_fsck_fat(&raw, slot));
        // Notes alone would start no repair.
        raw.set_fat(far_cluster(&raw), raw.end_mark());
        repair_fully(&image);
        assert!(content(&tree(&image), "/SAFE.BIN") == safe_data);
    }
}

#[test]
fn one_repair_mends_random_damage_to_fat12() {
    one_repair_is_enough(FatType::Fat12);
}

#[test]
fn one_repair_mends_random_damage_to_fat16() {
    one_repair_is_enough(FatType::Fat16);
}

#[test]
fn one_repair_mends_random_damage_to_fat32() {
    one_repair_is_enough(FatType::Fat32);
}
