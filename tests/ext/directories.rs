//! Finding a name: by its hash, in any case, and with a damaged index.

use userfat::ErrorKind;

use crate::build::*;
use crate::support::*;

/// A lookup without a cache reads the i-nodes on its way with their descriptors, and a few blocks
/// of each directory. A scan of these directories reads a hundred blocks on average.
const FEW_READS: usize = 30;

/// Makes files in the directory `d`, and has `e2fsck` index that after `settings` for `debugfs`.
fn indexed(flags: &str, names: &[String], settings: &str) -> Image {
    let prepare = format!("mkdir d; cd d; xargs touch <<END\n{}\nEND", names.join("\n"));
    let image = volume(&format!("-t ext4 -b 1024 {flags}"), &prepare);
    debugfs(&image, settings);
    image.sh("e2fsck -fyD disk.img || [ $? = 1 ]");
    image
}

/// So many, and so long, that the index has two levels. Their lengths end a hash's input anywhere.
fn names() -> Vec<String> {
    (0..500)
        .map(|number| format!("É{number}ß{}", "x".repeat(if number < 40 { number } else { 240 })))
        .collect()
}

#[track_caller]
fn assert_found_by_hash(image: &Image, names: &[String]) {
    let (device, volume) = Counting::open(image);
    for name in names {
        device.take_reads();
        assert!(volume.metadata(format!("d/{name}")).unwrap().is_file());
        assert!(device.take_reads() < FEW_READS, "{name}");
    }
}

#[test]
fn each_hash_leads_to_each_name() {
    for hash in ["legacy", "half_md4", "tea"] {
        for (flags, seed) in [(1, "random"), (2, "null")] {
            let settings =
                format!("ssv def_hash_version {hash}\nssv flags {flags}\nssv hash_seed {seed}");
            let image = indexed("", &names(), &settings);
            assert_contains(&debugfs(&image, "htree_dump d"), "Indirect levels: 1");
            assert_found_by_hash(&image, &names());

            let (device, volume) = Counting::open(&image);
            // The first miss makes sure of the whole index.
            assert!(!volume.exists("d/none").unwrap());
            device.take_reads();
            assert_eq!(volume.metadata("d/É0SS").unwrap_err().kind(), ErrorKind::NotFound);
            assert!(device.take_reads() < FEW_READS);
            assert_eq!(names_in(&volume, "d").len(), names().len());
        }
    }
}

#[test]
fn either_form_of_the_hash_is_tried_if_the_superblock_names_none() {
    let image = indexed("", &names(), "ssv flags 2");
    debugfs(&image, "ssv flags 0");
    assert_found_by_hash(&image, &names());
}

#[test]
fn names_with_one_hash_are_found_on_both_sides_of_a_split() {
    let pairs =
        [346_056, 346_156, 290_916, 290_949, 344_534, 344_561, 364_801, 364_810, 98_013, 98_102];
    let names = pairs.map(|number| format!("{number:0250}"));
    let image = indexed("", &names, "ssv def_hash_version legacy");
    assert_contains(&debugfs(&image, "htree_dump d"), "(**)");
    assert_found_by_hash(&image, &names);
}

#[test]
fn a_damaged_index_is_done_without() {
    let image = indexed("", &names(), "");
    flip(&image, block_of(&image, "d", 0) * 1024 + 42);
    let volume = image.open();
    assert!(names().iter().step_by(20).all(|name| volume.exists(format!("d/{name}")).unwrap()));
    let (listed, errors): (Vec<_>, Vec<_>) = volume.read_dir("d").unwrap().partition(Result::is_ok);
    assert_eq!((listed.len(), errors.len()), (names().len(), 1));
}

#[test]
fn only_a_directory_with_the_flag_ignores_case() {
    let mut names = names();
    names.extend(
        ["ΣΊΣΥΦΟΣ", "ﬁle", "İstanbul", "한글", "ᾼ\u{301}", "Love❤\u{FE0F}"].map(String::from),
    );
    let image = indexed("-O casefold", &names, "sif d flags 0x40080000");
    assert_found_by_hash(&image, &names);
    let volume = image.open();
    for other_spelling in ["é0ss", "E\u{301}0SS", "σίσυφος", "FILE", "love❤"] {
        assert!(volume.exists(format!("d/{other_spelling}")).unwrap(), "{other_spelling}");
    }
    assert!(!volume.exists("d/E0ss").unwrap() && !volume.exists("D").unwrap());
}

#[test]
fn the_exact_spelling_comes_first() {
    let image = volume("-t ext4 -O casefold", "mkdir d; echo 1 >d/ab; echo 2 >d/AB");
    debugfs(&image, "sif d flags 0x40080000");
    assert_eq!(["d/ab", "d/AB"].map(|path| image.open().read(path).unwrap()), [b"1\n", b"2\n"]);
}

#[test]
fn case_counts_in_a_wildcard_on_a_volume_with_casefold() {
    let image = volume("-t ext4 -O casefold", "touch Ab ac");
    assert_eq!(image.sh("userfat ls 'disk.img::/a*'"), "disk.img::/ac\n");
}

#[test]
fn with_large_dir_a_hole_in_a_directory_is_no_damage() {
    let image = volume("-t ext2 -b 1024 -O large_dir", "mkdir d; touch d/$(printf %0240d 0){1..9}");
    debugfs(&image, "punch d 1 1");
    assert!(block_of(&image, "d", 1) == 0 && block_of(&image, "d", 2) != 0);
    let linux = mount_with_linux(&image, "disk.img", "ro");
    let expected = sh(linux.path(), "ls d");
    linux.unmount();
    assert_eq!(image.sh("userfat ls disk.img::/d | sort"), expected);
}
