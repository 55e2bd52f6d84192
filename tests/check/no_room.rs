//! Repairs on volumes that lack free clusters, vacant slots, or their own end.

use userfat::{FatType, FindingKind};

use crate::faults::assert_same;
use crate::interrupted::cut_at_every_write;
use crate::sample::*;
use crate::support::*;

/// Makes every free cluster a lost chain of its own, and returns how many there were.
fn lose_all_free_clusters(raw: &Raw) -> usize {
    let free = (2..raw.cluster_count + 2).filter(|&cluster| raw.fat(cluster) == 0);
    free.inspect(|&cluster| raw.set_fat(cluster, raw.end_mark())).count()
}

fn saved_bytes(tree: &Tree) -> usize {
    let saved = tree.iter().filter(|(path, _)| path.ends_with(".CHK"));
    saved.filter_map(|(_, content)| content.as_ref()).map(Vec::len).sum()
}

fn with_full_root(directories: usize) -> Image {
    let image = Image::with("-F 12 -s 1 -r 16", 360);
    let volume = image.open();
    (0..directories).for_each(|number| volume.create_dir(format!("D{number}")).unwrap());
    (directories..16).for_each(|number| volume.write(format!("F{number}"), "data").unwrap());
    image.raw().set_fat(300, 0xFFF);
    image
}

#[test]
fn found_000_is_used_again_and_what_it_holds_stays() {
    let image = sample(FatType::Fat32);
    let raw = image.raw();
    for cluster in [far_cluster(&raw), far_cluster(&raw) + 2] {
        raw.write(raw.cluster_offset(cluster), &random_bytes(cluster.into(), CLUSTER));
        raw.set_fat(cluster, raw.end_mark());
        repair_fully(&image);
    }
    let tree = tree(&image);
    for (number, cluster) in [(0, far_cluster(&raw)), (1, far_cluster(&raw) + 2)] {
        let saved = content(&tree, &format!("/FOUND.000/FILE000{number}.CHK"));
        assert_eq!(saved, random_bytes(cluster.into(), CLUSTER));
    }
}

#[test]
fn a_file_named_found_000_is_passed_over() {
    let image = small(FatType::Fat16);
    image.open().write("found.000", "mine").unwrap();
    image.raw().set_fat(300, 0xFFFF);
    repair_fully(&image);
    assert_eq!(
        Vec::from_iter(tree(&image).keys()),
        ["/FOUND.001", "/FOUND.001/FILE0000.CHK", "/found.000"]
    );
}

#[test]
fn very_many_lost_chains_go_on_in_found_001() {
    let image = Image::sparse("-F 16 -s 1", 8192);
    let raw = image.raw();
    (2..10_052).for_each(|cluster| raw.set_fat(cluster, 0xFFFF));
    repair_fully(&image);
    let volume = image.open();
    assert_eq!(["FOUND.000", "FOUND.001"].map(|it| names_in(&volume, it).len()), [10_000, 50]);
}

#[test]
fn a_full_volume_keeps_every_lost_cluster() {
    for width in WIDTHS {
        let image = sample(width);
        let (before, lost) = (tree(&image), lose_all_free_clusters(&image.raw()));
        repair_fully(&image);
        let mut after = tree(&image);
        assert_eq!(saved_bytes(&after), lost * CLUSTER);
        after.retain(|path, _| !path.ends_with(".CHK"));
        assert_same(&after, &before);
    }
}

#[test]
fn with_a_full_root_found_000_goes_into_a_directory() {
    let image = with_full_root(1);
    repair_fully(&image);
    assert_eq!(content(&tree(&image), "/D0/FOUND.000/FILE0000.CHK"), [JUNK; CLUSTER]);
}

#[test]
fn with_no_slot_at_all_lost_clusters_stay_until_there_is_one() {
    let image = with_full_root(0);
    let bytes = image.bytes();
    for is_dirty in [false, true] {
        is_dirty.then(|| set_dirty(&image.raw()));
        let outcome = image.try_sh("userfat check --repair disk.img");
        assert!(outcome.status == 4 && image.bytes() == bytes);
        assert_contains(&outcome.stderr, "remove or move off a file, and repair again");
    }
    image.open().remove_file("F0").unwrap();
    repair_fully(&image);
    assert_eq!(content(&tree(&image), "/FOUND.000/FILE0000.CHK"), [JUNK; CLUSTER]);
}

#[test]
fn with_no_slot_at_all_the_rest_of_a_broken_file_is_not_freed() {
    let image = with_full_root(0);
    image.open().write("F0", [1; 3 * CLUSTER]).unwrap();
    let raw = image.raw();
    let chain = chain_of(&raw, b"F0         ");
    raw.set_fat(chain[0], raw.end_mark());
    set_dirty(&raw);
    for _ in 0..2 {
        assert!(repair(&image).remaining().all(|it| it.kind() == FindingKind::LostChain));
        assert_eq!(raw.chain(chain[1]), chain[1..]);
    }
}

#[test]
fn a_second_run_completes_the_copies_that_took_the_last_room() {
    let image = small(FatType::Fat12);
    let volume = image.open();
    for (name, clusters) in [("A.BIN", 10), ("B.BIN", 30)] {
        volume.write(name, random_bytes(clusters as u64, clusters * CLUSTER)).unwrap();
    }
    volume.write("FILLER", vec![1; volume.space().unwrap().free as usize - 45 * CLUSTER]).unwrap();
    volume.close().unwrap();
    let (mut expected, raw) = (tree(&image), image.raw());
    for (name, second, paths) in
        [(A, b"A2      BIN", ["/A.BIN", "/A2.BIN"]), (B, b"B2      BIN", ["/B.BIN", "/B2.BIN"])]
    {
        add_second_entry(&raw, raw.entry(name), raw.root_offset, second);
        expected.insert(paths[1].to_owned(), expected[paths[0]].clone());
    }
    cut_at_every_write(&image, 1, |tree| assert_same(&tree, &expected));
}

#[test]
fn a_cross_link_stays_until_there_is_room_for_its_copy() {
    let image = sample(FatType::Fat16);
    let volume = image.open();
    volume.write("FILLER", vec![1; volume.space().unwrap().free as usize]).unwrap();
    volume.close().unwrap();
    let raw = image.raw();
    raw.set_fat(chain_of(&raw, B)[0], chain_of(&raw, A)[1]);
    let damaged = image.bytes();
    let copy = "userfat cp -r --repaired disk.img:: out || echo $?; stat -c %s out/B.BIN; cmp -i 512 -n 1024 out/B.BIN out/A.BIN";
    assert_eq!(image.sh(copy), "1\n2048\n");
    let outcome = image.try_sh("userfat cp --repaired out/A.BIN disk.img::/");
    assert_contains(&outcome.stderr, "--repaired is for sources");
    let outcome = image.try_sh("userfat check --repair disk.img");
    assert_eq!(outcome.status, 4);
    assert_contains(&outcome.stdout, "a copy of what /B.BIN shares needs 1536 free bytes");
    assert!(image.bytes() == damaged);

    image.open().remove_file("FILLER").unwrap();
    assert!(repair_fully(&image).contains(&FindingKind::CrossLink));
}

#[test]
fn a_volume_whose_missing_end_is_empty_is_shortened() {
    for (width, size) in [(FatType::Fat12, "1M"), (FatType::Fat16, "3M"), (FatType::Fat32, "1M")] {
        let image = sample(width);
        let before = tree(&image);
        image.sh(&format!("truncate -s {size} disk.img"));
        assert_eq!(repair_fully(&image), [FindingKind::VolumeTooLong]);
        assert_same(&tree(&image), &before);
    }
}

#[test]
fn a_volume_is_not_written_if_data_is_missing_or_its_type_would_change() {
    let image = sample(FatType::Fat16);
    let raw = image.raw();
    for size in [1 << 20, raw.cluster_offset(20), raw.cluster_offset(3), raw.root_offset + 64] {
        image.sh(&format!("truncate -s {size} disk.img"));
        let (bytes, report) = (image.bytes(), repair(&image));
        let finding =
            report.remaining().find(|it| it.kind() == FindingKind::VolumeTooLong).unwrap();
        assert_contains(report.obstacle().unwrap_or(finding.description()), "to 4194304 bytes");
        assert!(image.bytes() == bytes);
    }
}
