//! Volumes that contradict themselves, or are built to make a walk go on for ever.

use userfat::FatType;

use crate::support::{Image, Raw, WIDTHS, assert_contains};
use crate::{floppy_with_a_split_file, recover_with_doubts, report};

const DIRECTORY: u8 = 0x10;

pub fn says_what_is_missing(complaint: &str) -> bool {
    complaint.contains("nothing was recovered")
        || complaint.contains("may not have come back whole")
}

fn put_entry(raw: &Raw, at: u64, name: &[u8], attributes: u8, cluster: u32, size: u32) {
    let mut entry = [0; 32];
    entry[..11].fill(b' ');
    entry[..name.len()].copy_from_slice(name);
    entry[11] = attributes;
    entry[28..].copy_from_slice(&size.to_le_bytes());
    raw.write(at, &entry);
    raw.set_first_cluster(at, cluster);
}

#[test]
fn many_entries_into_one_chain_count_its_clusters_once() {
    let image = Image::sparse("-F 16 -s 1 -r 16000", 30 << 10);
    let raw = image.raw();
    // Backwards, so that each cluster is a run.
    (2..50_002)
        .for_each(|cluster| raw.set_fat(cluster, if cluster == 2 { 0xFFFF } else { cluster - 1 }));
    for slot in 0..16_000 {
        let at = raw.root_offset + u64::from(slot) * 32;
        put_entry(&raw, at, format!("F{slot}").as_bytes(), 0, 50_001 - slot, 50_000 * 512);
    }
    let found = report(&image, "map disk.img");
    assert_eq!(found["bytes"]["fragmented"], 50_000 * 512);
    assert_eq!(found["damaged_chains"], 15_999);
}

/// Directories from cluster 2 on, each holding the next one twice, and the last the first.
fn nested(count: u32, name: &[u8], are_live: bool) -> Image {
    let image = Image::sparse("-F 16 -s 1", 4096);
    let raw = image.raw();
    put_entry(&raw, raw.root_offset, name, DIRECTORY, 2, 0);
    for cluster in 2..2 + count {
        let (at, next) = (raw.cluster_offset(cluster), 2 + (cluster - 1) % count);
        for (slot, name, target) in [(0, &b"."[..], cluster), (1, name, next), (2, name, next)] {
            put_entry(&raw, at + slot * 32, name, DIRECTORY, target, 0);
        }
        raw.set_fat(cluster, if are_live { raw.end_mark() } else { 0 });
    }
    image
}

#[test]
fn directories_that_lead_into_each_other_are_read_once() {
    let found = report(&nested(100, b"D", true), "map disk.img");
    assert_eq!(found["bytes"]["directories"], 100 * 512);
    assert_eq!(found["damaged_chains"], 101);
    let deleted = report(&nested(100, b"\xE5", false), "undelete disk.img");
    assert_eq!(deleted.as_array().unwrap().len(), 100);
}

#[test]
fn a_deep_tree_is_recovered_with_few_descriptors_and_a_deeper_one_is_refused() {
    let image = nested(1500, b"\xE5", false);
    let script =
        "ulimit -n 32; userfat undelete disk.img --to out | tail -1; find out | wc -l; rm -r out";
    assert_eq!(image.sh(script), "Recovered 1500 of 1500 deleted entries.\n1501\n");
    for (image, command) in
        [(nested(4200, b"D", true), "map"), (nested(4200, b"\xE5", false), "undelete")]
    {
        assert_contains(
            &image.sh_fails(&format!("userfat {command} disk.img")),
            "more than 4096 deep",
        );
    }
}

#[test]
fn an_image_that_is_cut_short_shows_what_is_left() {
    let image = floppy_with_a_split_file();
    image.sh(
        "mmd -i disk.img ::D; mdel -i disk.img ::SPLIT.BIN; truncate -s $((40 * 512)) disk.img",
    );
    assert_contains(&image.sh("userfat inspect disk.img::/D"), "ends before cluster 11 does");
    assert_eq!(report(&image, "map disk.img")["fragmentation"]["directories"], 2);
    assert_contains(&recover_with_doubts(&image), "partial");
    image.sh("cmp out/_PLIT.BIN <(head -c 1536 SPLIT.BIN)");
}

#[test]
fn random_damage_to_the_fat_and_the_directories_stops_no_command() {
    for width in WIDTHS {
        let image = Image::new(width);
        image.sh("mkdir -p T/{Live,Dead}; for n in $(seq 12); do seq ${n}00 | tee T/{Live,Dead}/File$n; done
                  mcopy -s -i disk.img T/* ::; mdeltree -i disk.img ::Dead");
        let (raw, mut random) = (image.raw(), fastrand::Rng::with_seed(3));
        let clusters = if width == FatType::Fat32 { 3..90 } else { 2..90 };
        for _ in 0..15 {
            for _ in 0..10 {
                let value =
                    [0, raw.end_mark(), raw.end_mark() - 8, random.u32(..100), random.u32(..100)];
                raw.set_fat(random.u32(clusters.clone()), value[random.usize(..value.len())]);
                let start = raw.cluster_offset(random.u32(clusters.clone()));
                (0..8).for_each(|_| raw.write(start + random.u64(..512), &[random.u8(..)]));
            }
            let found = report(&image, "map disk.img");
            let sum: u64 = found["bytes"].as_object().unwrap().values().map(crate::number).sum();
            assert_eq!(sum, raw.cluster_offset(raw.cluster_count + 2));
            image.sh("userfat inspect -a disk.img::/Live; userfat map disk.img; userfat undelete --scan disk.img");
            let outcome = image.try_sh("userfat undelete disk.img --to out");
            assert!(outcome.status == 0 || says_what_is_missing(&outcome.stderr), "{outcome:?}");
        }
    }
}
