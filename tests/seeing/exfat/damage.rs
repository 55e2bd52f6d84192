//! Volumes that contradict themselves, or are built to take all time or memory.

use super::*;
use crate::damage::says_what_is_missing;
use crate::support::assert_contains;

#[test]
fn a_directory_that_holds_itself_is_read_once_live_or_deleted() {
    let image = new_volume();
    image.under_exfat_fuse("mkdir -p Outer/Inner");
    patch_set(&image, "/Outer/Inner", FIRST_CLUSTER, &6u32.to_le_bytes());
    assert_eq!(report(&image, "map disk.img")["damaged_chains"], 1);
    mark_deleted(&image, "/Outer");
    assert_eq!(report(&image, "undelete --scan disk.img")[0]["path"], "/Outer");
}

#[test]
fn a_length_that_no_volume_holds_stops_no_command() {
    let image = volume_with_a_split_file();
    for name in ["/Split.bin", "/Whole.bin"] {
        patch_set(&image, name, DATA_LENGTH, &[0xFF; 8]);
        assert_contains(&image.sh(&format!("userfat inspect disk.img::{name}")), "Damage");
    }
    assert_eq!(report(&image, "map disk.img")["damaged_chains"], 2);
    mark_deleted(&image, "/Whole.bin");
    assert_eq!(report(&image, "undelete disk.img")[0]["content"], "lost");
}

#[test]
fn two_tebibytes_take_little_memory_and_too_many_runs_are_refused() {
    // The bitmap of this volume has 2 MiB.
    let image = Image::sparse_exfat("-c 128K", "2T");
    image.sh("ulimit -v 100000; userfat inspect disk.img; userfat map disk.img
              userfat undelete --scan disk.img");
    write(&image, regions(&image)[1] + 64, &vec![0x55; (2 << 20) - 1024]);
    let refusal = image.sh_fails("ulimit -v 500000; userfat map disk.img");
    assert_contains(&refusal, "too many to show");
}

#[test]
fn random_damage_to_the_fat_the_bitmap_and_the_sets_stops_no_command() {
    let image = new_volume();
    image.under_exfat_fuse("mkdir Live Dead; for n in $(seq 50); do seq ${n}0 | tee {Live,Dead}/File$n > /dev/null; done
         rm -r Dead",
    );
    let (heap, mut random) = (regions(&image)[1], fastrand::Rng::with_seed(3));
    for _ in 0..25 {
        for _ in 0..8 {
            let values = [0, u32::MAX, u32::MAX - 8, random.u32(..120), random.u32(..120)];
            set_fat(&image, random.u32(6..120), values[random.usize(..values.len())]);
            set_in_use(&image, random.u32(2..120), random.bool());
            // The two directories start in clusters 6 and 7, with sets of three slots.
            let at = heap + random.u64(4..6) * CLUSTER as u64 + random.u64(..42) * 96;
            let mut set = read(&image, at, 96);
            let marks = [0, 32, 64].map(|slot| set[slot] & 0x80);
            let field = [4, 33, FIRST_CLUSTER, DATA_LENGTH + 1, random.usize(1..96)];
            set[field[random.usize(..field.len())]] = random.u8(..);
            (0..3).for_each(|slot| set[32 * slot] |= 0x80);
            set_checksum(&mut set);
            (0..3).for_each(|slot| set[32 * slot] &= 0x7F | marks[slot]);
            write(&image, at, &set);
        }
        let found = report(&image, "map disk.img");
        let sum: u64 = found["bytes"].as_object().unwrap().values().map(number).sum();
        assert_eq!(sum, heap + number(&found["clusters"]) * CLUSTER as u64);
        image.sh("userfat inspect -a disk.img::/Live; userfat undelete --scan disk.img");
        let outcome = image.try_sh("rm -rf out; userfat undelete disk.img --to out");
        assert!(outcome.status == 0 || says_what_is_missing(&outcome.stderr), "{outcome:?}");
    }
}
