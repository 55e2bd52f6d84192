//! What a scan finds of a volume whose layout nothing records any more.

use serde_json::{Value, json};

use crate::support::{Image, assert_contains, random_bytes};
use crate::{column, listed};

const FAT16: &str = "mkfs.fat -F 16 -s 4";
const FAT32: &str = "mkfs.fat -F 32 -s 1";
const EXFAT: &str = "mkfs.exfat -c 4K";

/// A card with `DCIM` beside it and on it, behind a file of 9 MiB that is in the root.
fn card(format: &str, size_of: impl Fn(u64) -> usize) -> Image {
    let image = Image::blank();
    image.sh("mkdir -p DCIM/{100CAM,'101 Summer'}");
    for number in 0..20 {
        let (start, name) = match number % 2 {
            0 => (&b"\xFF\xD8\xFF"[..], format!("100CAM/IMG_{number:04}.JPG")),
            _ => (&b""[..], format!("101 Summer/Notes of day {number}.bin")),
        };
        let bytes = [start, &random_bytes(number, size_of(number) - start.len())].concat();
        std::fs::write(image.folder().join("DCIM").join(name), bytes).unwrap();
    }
    image.sh(&format!(
        "truncate -s 48M disk.img; {format} disk.img; head -c 9M <(yes filler) >FILLER
         userfat cp FILLER disk.img::/; userfat cp -r DCIM disk.img::/"
    ));
    image
}

fn various_sizes(number: u64) -> usize {
    9001 + 2311 * number as usize
}

/// The ratings of the files, once each.
fn ratings(found: &Value) -> Value {
    let files = found.as_array().unwrap().iter().filter(|row| row["type"] == "file");
    let mut ratings = Vec::from_iter(files.map(|row| row["content"].as_str().unwrap()));
    ratings.dedup();
    json!(ratings)
}

#[track_caller]
fn assert_the_tree_comes_back(image: &Image, mishap: &str) {
    image.sh(&format!("rm -rf out; cp disk.img hit.img; {mishap} hit.img"));
    let found = listed(image, "undelete --scan hit.img --to out");
    let difference = image.try_sh("diff -r DCIM $(dirname $(find out -name 100CAM))");
    assert_eq!((difference.status, ratings(&found)), (0, json!(["likely"])), "{mishap}: {found:#}");
}

#[test]
fn any_format_is_found_under_any_other() {
    for old in [FAT16, FAT32, EXFAT] {
        let image = card(old, various_sizes);
        for new in [old, "mkfs.fat -F 16 -s 16", "mkfs.fat -F 32 -s 2", "mkfs.exfat -c 32K"] {
            assert_the_tree_comes_back(&image, new);
        }
    }
}

#[test]
fn a_volume_is_found_with_no_partition_table_boot_sector_or_fat() {
    for old in [FAT16, FAT32, EXFAT] {
        let image = card(old, various_sizes);
        image
            .sh("dd if=disk.img of=moved.img bs=1M seek=$((63 * 512)) oflag=seek_bytes conv=sparse
                  mv moved.img disk.img");
        assert_the_tree_comes_back(&image, "fallocate -p -l 8M");
    }
}

#[test]
fn files_of_one_size_do_not_shift_the_layout() {
    for size in [30_000, 32_768] {
        let image = card(EXFAT, |_| size);
        image.sh("mkfs.exfat -c 16K disk.img");
        listed(&image, "undelete --scan disk.img --to out");
        image.sh("diff -r DCIM $(dirname $(find out -name 100CAM))");
    }
}

#[test]
fn a_layout_with_too_few_ties_is_said_to_be_a_guess() {
    let image = Image::blank();
    std::fs::write(image.folder().join("only"), random_bytes(1, 4096)).unwrap();
    image.sh(&format!(
        "truncate -s 16M disk.img; {EXFAT} disk.img; head -c 3M <(yes) >FILLER
         userfat cp FILLER disk.img::/; userfat mkdir disk.img::/D; userfat cp only disk.img::/D/
         fallocate -p -l 4M disk.img"
    ));
    assert_eq!(ratings(&listed(&image, "undelete --scan disk.img")), json!(["guess"]));
    let outcome = image.try_sh("userfat rescue disk.img");
    assert_contains(&(outcome.stdout + &outcome.stderr), "is only a guess");
}

/// FAT16 with `D/SPLIT.BIN` in two runs, around a file in the root.
fn card_with_a_split_file() -> Image {
    let image = Image::sparse("-F 16 -s 1", 8192);
    for (name, size) in [("GAP", 40_000), ("ROOT.BIN", 7000), ("SPLIT.BIN", 90_001)] {
        crate::host_file(&image, name, size);
    }
    image.sh("mmd -i disk.img ::D; mcopy -i disk.img GAP ROOT.BIN ::; mdel -i disk.img ::GAP
              mcopy -i disk.img SPLIT.BIN ::D");
    image
}

#[test]
fn the_copy_of_an_old_fat_gives_the_runs_of_a_fragmented_file() {
    let image = card_with_a_split_file();
    image.sh("fallocate -p -l 20K disk.img");
    let found = listed(&image, "undelete --scan disk.img --to out '*.bin'");
    assert_eq!(column(&found, "path"), json!(["/D/SPLIT.BIN", "/ROOT.BIN"]));
    assert_eq!(ratings(&found), json!(["likely"]));
    image.sh("cmp SPLIT.BIN out/D/SPLIT.BIN");
}

#[test]
fn with_no_fat_a_fragmented_file_is_a_guess_that_goes_around_a_file_with_no_entry() {
    let image = card_with_a_split_file();
    image.sh("mkfs.fat -F 16 -s 1 disk.img");
    let found = listed(&image, "undelete --scan disk.img --to out");
    assert_eq!(ratings(&found), json!(["guess"]));
    image.sh("cmp SPLIT.BIN out/*/SPLIT.BIN");
}

#[test]
fn files_that_the_new_volume_has_written_over_are_not_likely() {
    for (old, new) in [(FAT32, EXFAT), (EXFAT, FAT16), (FAT16, FAT16)] {
        let image = card(old, various_sizes);
        image.sh(&format!("{new} disk.img; userfat cp -r DCIM/100CAM disk.img::/"));
        // This hits the middle of one old file, as a file that has come and gone again would.
        let photo =
            std::fs::read(image.folder().join("DCIM/101 Summer/Notes of day 19.bin")).unwrap();
        let sectors = image.bytes();
        let at = 512 * sectors.chunks(512).position(|it| photo.starts_with(it)).unwrap();
        image.poke((at + photo.len() / 512 * 512) as u64, &[b'x'; 512]);
        let found = listed(&image, "undelete --scan disk.img '*day 19*'");
        assert_eq!(ratings(&found), json!(["guess"]), "{old}, then {new}");
    }
}

#[test]
fn a_disk_image_on_the_card_comes_back_as_one_file() {
    for (outer, inner) in [(FAT16, "mkfs.fat"), (FAT16, EXFAT), (EXFAT, EXFAT), (EXFAT, "mkfs.fat")]
    {
        let image = card(outer, various_sizes);
        image.sh(&format!(
            "truncate -s 4M inner.img; {inner} inner.img; userfat cp -r DCIM inner.img::/Inner
             userfat cp inner.img disk.img::/DCIM/; cp disk.img formatted.img
             userfat rm disk.img::/DCIM/inner.img; mkfs.fat -F 32 -s 2 formatted.img"
        ));
        for name in ["disk", "formatted"] {
            let found = listed(&image, &format!("undelete --scan {name}.img --to {name}"));
            assert!(!found.to_string().contains("/Inner"), "{inner} in {outer}: {found:#}");
            image.sh(&format!("cmp inner.img $(find {name} -name '?nner.img')"));
        }
    }
}

#[test]
fn a_device_that_is_full_of_directories_takes_little_memory_and_says_what_it_leaves_out() {
    let image = Image::blank();
    let slot = |name: &[u8; 11], attributes: u8, cluster: u32| {
        let [low, high] = [cluster as u16, (cluster >> 16) as u16].map(u16::to_le_bytes);
        [&name[..], &[attributes], &[0; 8], &high, &[0, 0, 0x21, 0x50], &low, &[0; 4]].concat()
    };
    let directory = |cluster| {
        let dots = [slot(b".          ", 0x10, cluster), slot(b"..         ", 0x10, 0)];
        [dots.concat(), slot(b"FILE    TXT", 0, 0).repeat(125), vec![0; 32]].concat()
    };
    std::fs::write(image.path(), Vec::from_iter((2..3200).flat_map(directory))).unwrap();
    image.sh("truncate -s 2T disk.img");
    let complaint = image.sh_fails("ulimit -d 262144; userfat undelete --scan disk.img >/dev/null");
    assert_contains(&complaint, "some are left out");
}
