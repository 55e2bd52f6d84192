//! Sizes, serials, types, code pages and zones.

use userfat::FatType;

use crate::support::*;

#[test]
fn each_spelling_formats_the_same_bytes_as_the_clean_one() {
    let image = Image::blank();
    image.sh("mkdir tree; touch -d 2001-02-03 tree/Größe.txt");
    for (clean, typed) in [
        ("--size 2000000", "--size 2MB"),
        ("--size 2097152 --cluster-size 2048", "--size '2 MiB' --cluster-size 2k"),
        ("--size 2M", "--size 0x200000 --type VFAT"),
        ("--size 2M --type fat12", "--size 2M --type FAT-12"),
        ("--size 2M --table mbr", "--size 2M --table msdos"),
        ("--size 2M --serial 12abcd", "--size 2M --serial 0012-ABCD"),
        ("--size 2M --codepage 1252", "--size 2M --codepage Windows-1252"),
        ("--size 2M --tz +09:00", "--size 2M --tz local"),
    ] {
        image.sh(&format!(
            "export SOURCE_DATE_EPOCH=1000000000 TZ=JST-9; rm -f *.img
             userfat format a.img --from tree {clean}; userfat format b.img --from tree {typed}
             cmp a.img b.img"
        ));
    }
}

#[test]
fn an_image_ends_with_a_whole_sector() {
    let image = Image::blank();
    for (flags, length) in [
        ("100.1M --table gpt", 104_962_048),
        ("100MB --table gpt", 99_999_744),
        ("10.1M --sector-size 4K", 10_588_160),
    ] {
        image.sh(&format!("rm -f disk.img; userfat format disk.img --size {flags}"));
        assert_eq!(image.path().metadata().unwrap().len(), length, "{flags}");
    }
    image
        .sh("rm disk.img; userfat format disk.img --size 20M; userfat resize disk.img --size 30MB");
    assert_eq!(image.path().metadata().unwrap().len(), 29_999_616);
}

#[test]
fn a_flag_and_a_mount_option_are_refused_with_the_same_cause() {
    let image = Image::new(FatType::Fat12);
    for (option, cause) in [
        ("offset=1MB", "write 1MiB"),
        ("offset=2048s", "sectors differ in size"),
        ("codepage=utf8", "never UTF-8"),
        ("tz=UTC+2", "the opposite"),
        ("partition=p1", "a whole number"),
        ("wait=soon", "a number of seconds"),
    ] {
        for command in ["ls disk.img --", "trim disk.img --", "mount disk.img mnt -o "] {
            assert_contains(&image.sh_fails(&format!("userfat {command}{option}")), cause);
        }
    }
}

#[test]
fn vfat_is_never_exfat() {
    let image = Image::blank();
    image.sh("userfat format disk.img --size 4M --type exfat");
    assert_contains(&image.sh("userfat format disk.img --quick --force --type vfat"), "FAT12");
    let refusal = |flags| image.sh_fails(&format!("userfat format new.img {flags}"));
    assert_contains(&refusal("--sd --size 64G --type vfat"), "leave out --type or --sd");
    assert_contains(&refusal("--size 4M --type ext4"), "only read");
}

#[test]
fn format_takes_a_random_serial_as_label_does() {
    let image = Image::blank();
    let format = "SOURCE_DATE_EPOCH=1000000000 userfat format disk.img --force --size 1M";
    let make = || image.sh(&format!("{format} --serial random"));
    assert_ne!(make(), make());
}

#[test]
fn the_stand_ins_keep_the_meanings_of_their_originals() {
    let image = Image::blank();
    image.sh("for it in mkfs.exfat mkfs.fat; do ln -s $(command -v userfat) $it; done
              truncate -s 8M disk.img");
    assert_contains(&image.sh("./mkfs.exfat -c 32KB disk.img"), "clusters of 32 KiB");
    for flags in ["-i random", "-F vfat"] {
        image.sh_fails(&format!("./mkfs.fat {flags} disk.img"));
    }
}

#[test]
fn short_names_and_labels_are_in_the_code_pages_of_windows() {
    let words = ["ŁÓDŹ", "ЖУК", "ŒUF€", "ΩΜΈΓΑ", "İŞĞ", "שלום", "سلام", "ĄŽUOL", "ĐƯƠ"];
    for (page, word) in (1250..).zip(words) {
        let image = Image::blank();
        image.sh(&format!(
            "userfat format disk.img --size 64K --codepage cp{page} --label {word}
             userfat mkdir --codepage {page} disk.img::/{word}; printf {word} | iconv -t cp{page} >word"
        ));
        let stored = std::fs::read(image.folder().join("word")).unwrap();
        // The label is in the boot sector and in the root, and then comes the short name.
        assert_eq!(image.bytes().windows(stored.len()).filter(|it| **it == stored).count(), 3);
        let read = format!("userfat label --codepage {page} disk.img");
        assert_eq!(image.sh(&read).trim(), word);
    }
}

#[test]
fn format_makes_volumes_as_small_as_mkfs_fat_does() {
    let image = Image::blank();
    image.sh("mkdir tree; seq 2000 >tree/code.py; mkfs.fat -C -a -r 16 -f 1 -s 1 least.img 34");
    image.sh_fails("mkfs.fat -C -a -r 16 -f 1 -s 1 less.img 33");
    for flags in ["50K", "64K", "128K", "159K", "64K --sector-size 4K", "34K"] {
        image.sh(&format!(
            "rm -f disk.img; userfat format disk.img --from tree --size {flags}
             mtype -i disk.img ::code.py | cmp - tree/code.py; userfat check disk.img"
        ));
        image.assert_clean();
    }
    assert_eq!(
        image.sh("userfat format fit.img --from tree 2>&1 >out; stat -c %s fit.img"),
        "65536\n"
    );
    if under_linux_each(&[&image.path()], "", "echo hi >new").is_some() {
        assert_eq!(image.sh("userfat cat disk.img::/new"), "hi\n");
    }
}
