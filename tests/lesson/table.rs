//! `userfat inspect --fat`

use userfat::FatType;

use crate::support::*;
use crate::{assert_stored_at, list, number, partitioned_disk, report, text};

fn entries_shown(image: &Image, arguments: &str) -> Vec<u64> {
    let found = report(image, &format!("inspect {arguments}"));
    list(&found["entries"]).iter().map(|it| number(&it["entry"])).collect()
}

#[test]
fn each_entry_has_the_value_and_the_bytes_that_are_stored() {
    for image in WIDTHS.map(Image::new) {
        image.sh("head -c 200000 /dev/zero >file; mcopy -i disk.img file ::");
        let (found, raw, disk) =
            (report(&image, "inspect --fat=0-700 disk.img"), image.raw(), image.bytes());
        assert_eq!(list(&found["entries"]).len(), 701);
        for (cluster, entry) in (0..).zip(list(&found["entries"])) {
            assert_eq!(entry["value"], raw.fat(cluster));
            assert_stored_at(&disk, number(&entry["offset"]), entry);
        }
    }
}

#[test]
fn fat12_shows_how_two_entries_share_three_bytes() {
    let image = Image::new(FatType::Fat12);
    for (cluster, value) in [(2, 0x123), (3, 0xABC), (4, 0xFFF), (5, 0xFF7), (7, 0xF00)] {
        image.raw().set_fat(cluster, value);
    }
    let rows = " 2 0x203 23 C1 23 .1 0xC123 & 0xFFF 0x123 on to 291
 3 0x204 C1 AB C. AB 0xABC1 >> 4 0xABC on to 2748
 4 0x206 FF 7F FF .F 0x7FFF & 0xFFF 0xFFF end
 5 0x207 7F FF 7. FF 0xFF7F >> 4 0xFF7 bad
 6 0x209 00 00 00 .0 0x0000 & 0xFFF 0x000 free
 7 0x20a 00 F0 0. F0 0xF000 >> 4 0xF00 on to 3840, which is NO cluster of this volume\n";
    assert_contains(&text(&image, "inspect --fat 2-7 disk.img"), rows);
}

#[test]
fn a_range_is_taken_as_people_type_it() {
    let image = Image::new(FatType::Fat12);
    for typed in [
        "--fat=16-18 disk.img",
        "--fat 16-18 disk.img",
        "disk.img --fat 0x10-0X12",
        "--fat ' 16 - 18' disk.img::/",
    ] {
        assert_eq!(entries_shown(&image, typed), [16, 17, 18]);
    }
    assert_eq!(entries_shown(&image, "--fat=7 disk.img"), [7]);
    assert_eq!(entries_shown(&image, "--fat=2847- disk.img"), [2847, 2848]);
    assert_eq!(entries_shown(&image, "--fat disk.img"), Vec::from_iter(0..32));
    assert_eq!(entries_shown(&image, "disk.img --fat"), Vec::from_iter(0..32));
    for (typed, answer) in [
        ("--fat=2849 disk.img", "has entries 0-2848, and no 2849"),
        ("--fat=9-2 disk.img", "FIRST-LAST"),
        ("--fat=2,3 disk.img", "FIRST-LAST"),
        ("--fat=2-9", "give an image"),
        ("--fat", "give an image"),
        ("--fat=2 disk.img::/file", "not a path"),
        ("--fat disk.img::/none", "disk.img::/none: no \"none\""),
    ] {
        assert_contains(&image.sh_fails(&format!("userfat inspect {typed}")), answer);
    }
    let too_many =
        Image::sparse("-F 32 -s 1", 34 << 10).sh_fails("userfat inspect --fat=0- disk.img");
    assert_contains(&too_many, "--fat=0-65535");
}

#[test]
fn a_path_gives_the_entries_of_its_chain_in_order() {
    let image = Image::new(FatType::Fat16);
    image.sh("head -c 1500 /dev/zero >file; mcopy -i disk.img file ::");
    [(2, 9), (3, 0), (9, 4)].into_iter().for_each(|(at, next)| image.raw().set_fat(at, next));
    assert_eq!(entries_shown(&image, "--fat disk.img::/file"), [2, 9, 4]);
    image.raw().set_fat(4, 9);
    assert_contains(&text(&image, "inspect --fat disk.img::/file"), "Damage\n the chain loops");
}

#[test]
fn exfat_has_a_fat_too_and_ext_has_none() {
    let shown = text(&Image::exfat(4096, 4096), "inspect --fat disk.img");
    assert_contains(&shown, " F8 FF FF FF 0xFFFFFFF8 reserved: the media byte 0xF8\n");
    assert_contains(&shown, " FF FF FF FF 0xFFFFFFFF end\n");
    assert_contains(&shown, "The bitmap says what is free.");
    let disk = partitioned_disk();
    assert_contains(&text(&disk, "inspect --fat=0 disk.img@6"), " 0 0x700200 F8 FF");
    assert_contains(
        &disk.sh_fails("userfat inspect --fat disk.img@5"),
        "holds ext, which has no FAT",
    );
}
