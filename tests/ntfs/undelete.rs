//! Recovering files from free MFT records.

use crate::build::*;
use crate::support::*;

/// Each path with what has become of its clusters.
fn listing(image: &Image, flags: &str) -> Vec<String> {
    let rows = json(image, &format!("undelete {flags} disk.img"));
    let line =
        |row: &serde_json::Value| format!("{} {}", row["path"], row["clusters"]).replace('"', "");
    rows.as_array().unwrap().iter().map(line).collect()
}

const TREE: &str = "
    mkdir -p kept/gone/z; cd kept; compress gone/z; echo alive >alive; echo small >small; : >empty
    seq 9000 >'gone/A long name.text'; seq 90000 >gone/z/packed; ln -s small link
    echo end | dd of=gone/sparse bs=1M seek=3; touch -d '2001-02-03 04:05:06' small
    cp -a . ../../before; rm ../../before/link";

#[test]
fn deleted_files_come_back_whole_with_their_paths_and_times() {
    let image = ntfs(&format!("{TREE}; rm -r gone small empty link ../../before/alive"));
    let expected = [
        "/kept/empty none",
        "/kept/gone resident",
        "/kept/gone/A long name.text free",
        "/kept/gone/sparse free",
        "/kept/gone/z resident",
        "/kept/gone/z/packed free",
        "/kept/small resident",
    ];
    assert_eq!(listing(&image, ""), expected);
    let before = image.bytes();
    image.sh("userfat undelete disk.img --to out; diff -r before out/kept");
    assert_eq!(image.sh("date -r out/kept/small '+%F %T'"), "2001-02-03 04:05:06\n");
    assert!(image.bytes() == before);
}

/// Marks `count` clusters as in use, from the one at byte `offset` on.
fn take_clusters(image: &Image, offset: u64, count: u64) {
    let bitmap = RawRecord::numbered(image, 6).first_run(DATA);
    for cluster in offset / 4096..offset / 4096 + count {
        let at = bitmap + cluster / 8;
        image.poke(at, &[peek(image, at, 1) as u8 | 1 << (cluster % 8)]);
    }
}

#[test]
fn clusters_that_are_in_use_again_are_never_given_as_content() {
    let image = ntfs(
        "mkdir z; compress z; seq 3000 >../text; for name in part all one other; do cp ../text $name; done; seq 30000 >z/packed",
    );
    let [part, all, packed, one, other] =
        ["part", "all", "z/packed", "one", "other"].map(|it| RawRecord::of(&image, it));
    change(&image, "rm part all z/packed one other");
    take_clusters(&image, part.first_run(DATA) + 4096, 1);
    take_clusters(&image, all.first_run(DATA), 4);
    take_clusters(&image, packed.first_run(DATA) + 4096, 1);
    other.set(other.mapping_pairs(DATA), &one.get(one.mapping_pairs(DATA), 8).to_le_bytes());
    let expected = [
        "/all reused",
        "/one shared",
        "/other shared",
        "/part partly_reused",
        "/z/packed partly_reused",
    ];
    assert_eq!(listing(&image, ""), expected);
    image.sh_fails("userfat undelete disk.img --to out");
    image.sh("test ! -e out/all");
    for (path, last, lost) in [("part", 3000, 4096..8192), ("z/packed", 30_000, 0..65_536)] {
        let mut expected = seq(last).into_bytes();
        expected[lost].fill(0);
        assert!(
            std::fs::read(image.folder().join("out").join(path)).unwrap() == expected,
            "{path}"
        );
    }
}

#[test]
fn a_file_is_not_put_in_a_later_directory_that_has_the_same_record() {
    let image = ntfs("mkdir old; echo text >old/file; rm -r old");
    change(&image, "mkdir new");
    assert_eq!(RawRecord::of(&image, "new").number, 64);
    assert_eq!(listing(&image, ""), ["/record-64 resident", "/record-64/file resident"]);
}

#[test]
fn a_file_whose_name_was_removed_is_named_after_its_record() {
    let image = ntfs("seq 3000 >file; : >empty");
    let records = ["file", "empty"].map(|it| RawRecord::of(&image, it));
    change(&image, "rm file empty");
    // As ntfs3 does, it moves the later attributes over `$FILE_NAME`.
    for record in records {
        let name = record.attribute(FILE_NAME);
        let later = name + record.get(name + 4, 4)..record.get(24, 4);
        record.set(name, &Vec::from_iter(later.map(|at| record.get(at, 1) as u8)));
    }
    assert_eq!(listing(&image, ""), ["/record-64 free"]);
    assert_contains(&image.sh("userfat undelete disk.img --to out"), "(name lost)");
    assert_eq!(image.sh("cat out/record-64"), seq(3000));
}

#[test]
fn a_time_in_the_hour_that_comes_twice_is_kept() {
    let image = ntfs("echo text >file; touch -d '2021-10-31 01:30 UTC' file; rm file");
    image.sh("TZ=CET-1CEST,M3.5.0,M10.5.0/3 userfat undelete disk.img --to out");
    assert_eq!(image.sh("date -ur out/file +%T"), "01:30:00\n");
}

#[test]
fn a_scan_finds_the_tree_that_a_format_has_left() {
    let image = ntfs_with("32M", "-c 4096", &format!("touch filler-{{1..20}}; {TREE}"));
    image.sh("mkntfs -FQq -c 4096 disk.img");
    assert_eq!(listing(&image, ""), [""; 0]);
    image.sh("userfat undelete --scan disk.img --to out /kept; diff -r before out/kept");
}

#[test]
fn the_files_that_windows_deleted_are_those_that_ntfsundelete_finds() {
    let Some(corpus) = Corpus::unpack(&["ntfs/compressed.img"]) else { return };
    let image = corpus.select("ntfs/compressed.img");
    let theirs = image.sh("(ntfsundelete -f disk.img || true) | grep -o 'File [0-9]*.txt' | sort");
    assert!(!theirs.is_empty());
    assert_eq!(image.sh("userfat undelete disk.img | grep -o 'File [0-9]*.txt' | sort"), theirs);
}

#[test]
fn named_streams_come_back_beside_their_file() {
    let image = ntfs("echo main >file; echo small >file:note; seq 9000 >file:long; rm file");
    assert_eq!(listing(&image, ""), ["/file resident", "/file:long free", "/file:note resident"]);
    let recovered = image.sh("userfat undelete disk.img --to out >&2; cat out/file{,:note,:long}");
    assert_eq!(recovered, format!("main\nsmall\n{}", seq(9000)));
}
