//! Chains that only one FAT has, or none: what is taken over, what is guessed, and what is not.

use userfat::{FatType, FindingKind, Severity};

use crate::faults::assert_same;
use crate::interrupted::cut_at_every_write;
use crate::sample::*;
use crate::support::*;

fn blank(raw: &Raw) {
    raw.write(raw.fat_offset, &vec![0; (raw.fat_count * raw.fat_size) as usize]);
}

fn guesses(image: &Image) -> Vec<String> {
    let report = check(image);
    let guessed =
        report.remaining().filter(|it| it.repair().is_some_and(|it| it.contains("guess")));
    guessed.map(|finding| finding.path().unwrap().to_owned()).collect()
}

/// Two files that take turns in pieces of three clusters, so that neither can be guessed.
fn interleaved(width: FatType) -> Image {
    let image = small(width);
    let volume = image.open();
    volume.write("A.BIN", random_bytes(1, 12 * CLUSTER)).unwrap();
    volume.write("B.BIN", random_bytes(2, 12 * CLUSTER)).unwrap();
    volume.close().unwrap();
    let raw = image.raw();
    let all = [chain_of(&raw, A), chain_of(&raw, B)].concat();
    for (name, skipped) in [(A, 0), (B, 1)] {
        let chain = Vec::from_iter(all.chunks(3).skip(skipped).step_by(2).flatten().copied());
        chain.windows(2).for_each(|pair| raw.set_fat(pair[0], pair[1]));
        raw.set_fat(chain[11], raw.end_mark());
        raw.set_first_cluster(raw.entry(name), chain[0]);
    }
    image
}

#[test]
fn any_link_that_one_fat_still_has_is_kept() {
    for width in WIDTHS {
        for sound in [sample(width), interleaved(width)] {
            let expected = tree(&sound);
            for seed in 0..10 {
                let (image, mut random) = (copy_of(&sound), fastrand::Rng::with_seed(seed));
                let raw = image.raw();
                (2..100).for_each(|cluster| raw.set_fat_in(random.u64(..2), cluster, 0));
                assert_eq!(guesses(&image), [""; 0], "{width}, seed {seed}");
                repair_fully(&image);
                assert_same(&tree(&image), &expected);
            }
        }
    }
}

#[test]
fn each_file_gets_its_chain_from_the_fat_that_has_it_whole() {
    for width in WIDTHS {
        let sound = interleaved(width);
        let (expected, raw) = (tree(&sound), sound.raw());
        let (a, b) = (chain_of(&raw, A), chain_of(&raw, B));
        for wrong in [0, raw.end_mark(), raw.cluster_count + 5, a[1], b[1], far_cluster(&raw)] {
            let image = copy_of(&sound);
            let raw = image.raw();
            raw.set_fat_in(0, a[2], wrong);
            raw.set_fat_in(1, b[2], wrong);
            a[3..].iter().for_each(|&cluster| raw.set_fat_in(0, cluster, 0));
            b[3..].iter().for_each(|&cluster| raw.set_fat_in(1, cluster, 0));
            assert!(repair_fully(&image).contains(&FindingKind::FatCopiesDiffer));
            assert_same(&tree(&image), &expected);
        }
    }
}

#[test]
fn a_lost_chain_that_only_the_other_fat_has_is_saved() {
    let image = interleaved(FatType::Fat16);
    let (data, raw) = (content(&tree(&image), "/B.BIN"), image.raw());
    chain_of(&raw, B).into_iter().for_each(|cluster| raw.set_fat_in(0, cluster, 0));
    raw.write(raw.entry(B), &[0xE5]);
    repair_fully(&image);
    assert!(content(&tree(&image), "/FOUND.000/FILE0000.CHK") == data);
}

#[test]
fn a_tree_that_mtools_wrote_survives_blank_fats() {
    for width in WIDTHS {
        let image = Image::new(width);
        image.sh("mkdir -p tree/one/two tree/three
             for n in {1..30}; do for d in . one one/two three; do
                 seq $((n * 37)) > \"tree/$d/File number $n\"
             done; done
             mcopy -s -i disk.img tree/* ::");
        let expected = tree(&image);
        blank(&image.raw());
        assert!(guesses(&image).contains(&"/one/two".to_owned()));
        if width == FatType::Fat12 {
            cut_at_every_write(&image, 1, |tree| assert_same(&tree, &expected));
        }
        repair_fully(&image);
        assert_same(&tree(&image), &expected);
    }
}

#[test]
fn a_guess_fills_a_gap_and_follows_the_links_after_it() {
    let image = interleaved(FatType::Fat16);
    let (expected, raw) = (tree(&image), image.raw());
    chain_of(&raw, A)[3..5].iter().for_each(|&cluster| raw.set_fat(cluster, 0));
    assert_eq!(guesses(&image), ["/A.BIN"]);
    repair_fully(&image);
    assert_same(&tree(&image), &expected);
}

#[test]
fn a_file_is_not_guessed_into_another_but_what_follows_it_is_saved() {
    let image = interleaved(FatType::Fat16);
    let (before, raw) = (tree(&image), image.raw());
    chain_of(&raw, A).into_iter().for_each(|cluster| raw.set_fat(cluster, 0));
    assert_eq!(guesses(&image), [""; 0]);
    repair_fully(&image);
    let after = tree(&image);
    assert!(content(&after, "/B.BIN") == content(&before, "/B.BIN"));
    let kept = [content(&after, "/A.BIN"), content(&after, "/FOUND.000/FILE0000.CHK")];
    assert!(kept.concat() == content(&before, "/A.BIN")[..3 * CLUSTER]);
}

#[test]
fn a_wrong_size_and_a_stale_entry_are_no_ground_for_a_guess() {
    let image = small(FatType::Fat16);
    let volume = image.open();
    volume.create_dir("DIR").unwrap();
    volume.write("B.BIN", [1; CLUSTER]).unwrap();
    volume.close().unwrap();
    let raw = image.raw();
    set_size(&raw, raw.entry(B), 9 * CLUSTER);
    let stale = add_second_entry(&raw, raw.entry(B), start_of(&raw, raw.entry(DIR)), A);
    raw.set_first_cluster(stale, far_cluster(&raw));
    raw.write(raw.entry(DIR), &[0xE5]);
    repair_fully(&image);
    let tree = tree(&image);
    assert_eq!(Vec::from_iter(tree.keys()), ["/B.BIN", "/FOUND.000", "/FOUND.000/DIR0000.CHK"]);
    assert_eq!(content(&tree, "/B.BIN"), [1; CLUSTER]);
}

#[test]
fn a_cut_off_image_with_blank_fats_is_not_shortened() {
    let image = small(FatType::Fat12);
    image.open().write("A.BIN", random_bytes(1, 1 << 20)).unwrap();
    blank(&image.raw());
    image.sh("truncate -s 512K disk.img");
    let (bytes, report) = (image.bytes(), repair(&image));
    assert_contains(report.obstacle().unwrap(), "cut off");
    assert!(image.bytes() == bytes);
}

#[test]
fn a_long_guess_survives_a_cut_at_every_write() {
    let image = small(FatType::Fat12);
    // It has the entries that lie in two sectors, those of clusters 341 and 682.
    image.open().write("A.BIN", random_bytes(1, 900 * CLUSTER)).unwrap();
    let expected = tree(&image);
    blank(&image.raw());
    for seed in 0..10 {
        cut_at_every_write(&image, seed, |tree| assert_same(&tree, &expected));
    }
}

/// A power cut leaves this while a directory grows: its links have reached one FAT, and its entries
/// are still to come.
#[test]
fn empty_clusters_that_one_fat_gives_a_directory_are_no_damage() {
    for (ahead, unused_slots) in [(0, 16), (0, 32), (1, 16), (1, 3)] {
        let image = small(FatType::Fat16);
        let volume = image.open();
        volume.create_dir("DIR").unwrap();
        (0..14).for_each(|number| volume.write(format!("DIR/{number}"), "").unwrap());
        volume.close().unwrap();
        let (raw, before) = (image.raw(), tree(&image));
        let (tail, new, end) = (chain_of(&raw, DIR)[0], far_cluster(&raw), raw.end_mark());
        // The lost cluster makes the other FAT look sounder.
        let links =
            [(tail, new), (new, new + 1), (new + 1, new + 2), (new + 2, end), (new + 9, end)];
        links.into_iter().for_each(|(cluster, next)| raw.set_fat_in(ahead, cluster, next));
        raw.write(raw.cluster_offset(new), &[0; 3 * CLUSTER]);
        (0..unused_slots).for_each(|slot| raw.write(raw.cluster_offset(new) + 32 * slot, &[0xE5]));
        set_dirty(&raw);
        let report = check(&image);
        assert!(
            report.findings().iter().all(|it| it.severity() != Severity::Damage),
            "{report:#?}"
        );
        repair_fully(&image);
        let mut after = tree(&image);
        after.retain(|path, _| !path.starts_with("/FOUND.000"));
        assert_same(&after, &before);
    }
}

#[test]
fn a_full_directory_among_end_marks_is_not_guessed_into_stale_entries() {
    let image = small(FatType::Fat16);
    let volume = image.open();
    (0..10).for_each(|number| volume.create_dir(format!("D{number}")).unwrap());
    // With `.` and `..`, these leave no end mark in the last directory's first cluster.
    (0..CLUSTER / 32 - 2).for_each(|number| volume.write(format!("D9/{number}"), "").unwrap());
    volume.close().unwrap();
    let raw = image.raw();
    let last = raw.first_cluster(raw.entry(b"D9         "));
    let stale = raw.read(raw.cluster_offset(last) + 64, 64);
    raw.write(raw.cluster_offset(last + 1), &[&stale[..], &[0; CLUSTER - 64]].concat());
    assert_eq!([last - 7, last, last + 1].map(|it| raw.fat(it)), [0xFFFF, 0xFFFF, 0]);
    assert!(check(&image).is_clean());
}
