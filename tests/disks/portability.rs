//! Volumes that are legal, but that other systems refuse.

use crate::build::*;
use crate::support::*;

/// The warnings of `info`, which `check` must give as its only findings.
#[track_caller]
fn warnings(image: &Image) -> Vec<String> {
    let shown = info(image, "")["volumes"][0]["warnings"].clone();
    let report: serde_json::Value =
        serde_json::from_str(&image.sh("userfat check --json disk.img")).unwrap();
    let findings = report["findings"].as_array().unwrap().iter();
    let noted = findings.filter(|it| it["kind"] == "not_portable").map(|it| &it["description"]);
    assert_eq!(Vec::from_iter(noted), Vec::from_iter(shown.as_array().unwrap()));
    serde_json::from_value(shown).unwrap()
}

#[track_caller]
fn assert_one_warning(image: &Image, part: &str) {
    let all = warnings(image);
    assert!(matches!(&all[..], [only] if only.contains(part)), "{part}: {all:?}");
}

#[test]
fn format_check_and_info_give_the_same_warning() {
    for (command, part) in [
        ("./mkfs.fat -C -F 32 disk.img 8192", "FAT32 with only"),
        ("./mkfs.fat -C -f 3 disk.img 8192", "3 FATs"),
        ("./mkfs.fat -C -M 0xFA disk.img 8192", "media byte is 0xfa"),
        ("userfat format disk.img --size 8M --cluster-size 64K", "at most 32 KiB"),
        ("userfat format disk.img --size 8M --sector-size 4096", "sectors have 4096 bytes"),
        ("userfat format disk.img --size 8M --table gpt --partition-type esp", "wants FAT32"),
        ("userfat format disk.img --size 8M --table mbr --partition-type 83", "the type 83"),
        (
            "userfat format disk.img --size 8M --table mbr --partition-type 0c --type exfat",
            "cameras",
        ),
        (
            "userfat format disk.img --size 8M --table mbr --partition-type esp --type exfat",
            "firmware",
        ),
        ("userfat format disk.img --size 256M --type exfat --cluster-size 32M", "65536 sectors"),
        ("userfat format disk.img --size 9G --type exfat --cluster-size 512", "more than 16777214"),
    ] {
        let image = Image::blank();
        let said = image.sh(&format!("ln -s {USERFAT} mkfs.fat; {command} 2>&1 >out"));
        assert_one_warning(&image, part);
        assert_eq!(said, format!("userfat: disk.img: {}\n", warnings(&image)[0]));
    }
}

#[test]
fn each_field_that_another_driver_insists_on_is_named() {
    let fat32 = || Image::sparse("-F 32 -s 1 -b 0", 40 << 10);
    for (image, offset, bytes, part) in [
        (Image::sparse("", 1440), 0, &[0][..], "no jump"),
        (Image::sparse("", 1440), 17, &[220], "220 root entries"),
        (fat32(), 40, &[0x80], "not mirrored"),
        (fat32(), 42, &[1], "version"),
        (fat32(), 82, b"X", "lacks the name"),
    ] {
        assert_eq!(warnings(&image), [""; 0]);
        patch(&image, offset, bytes);
        assert_one_warning(&image, part);
    }
    let image = partitioned(4, "2048,2048,1,*");
    put_volume(&image, MIB, 1024, "", "BOOT");
    assert_one_warning(&image, "at sector 0 of the disk, not 2048");
}

#[test]
fn the_advice_for_a_partition_of_another_type_ends_the_warning() {
    for table in ["2048,,83", "label: gpt;2048,,L"] {
        let image = partitioned(8, table);
        let device = LoopDevice::new(&image.path(), "--partscan");
        let disk = device.0.display();
        let said =
            image.sh(&format!("partx --update {disk}; userfat format {disk}p1 --type exfat 2>&1"));
        assert_one_warning(&image, "Windows");
        image.sh(said.split('`').nth(1).unwrap());
        assert_eq!(warnings(&image), [""; 0]);
    }
}

#[test]
fn format_chooses_nothing_that_it_would_warn_of() {
    let image = Image::blank();
    image.sh("mkdir small; echo a >small/a; truncate -s 100M esp.img
              echo ,,ef | sfdisk -q esp.img");
    for arguments in [
        "a.img --size 160K",
        "a.img --size 600M --table gpt",
        "a.img --size 3T --type exfat --table gpt",
        "a.img --size 100M --table mbr --partition-type esp --bootable",
        "a.img --table gpt --partition-type esp --from small",
        "a.img --from small --spare 3G",
        "a.img --from small --spare 5G --type fat32",
        "a.img --from small --spare 9G --type exfat",
        "esp.img@1",
    ] {
        assert_eq!(
            image.sh(&format!("userfat format {arguments} 2>&1 >out; rm -f a.img")),
            "",
            "{arguments}"
        );
    }
}
