//! Which partition opens, and what `info` says.

use crate::build::*;
use crate::support::*;

/// A GPT disk with a partition of 4 MiB for each command, which formats the file `part`.
fn disk(commands: &[&str]) -> Image {
    let image = Image::blank();
    let table = ",4M\n".repeat(commands.len());
    image.sh(&format!(
        "truncate -s 16M disk.img; printf 'label: gpt\n{table}' | sfdisk -q disk.img"
    ));
    for (index, command) in commands.iter().enumerate() {
        image.sh(&format!(
            "rm -f part; truncate -s 4M part; {command} part
             dd if=part of=disk.img bs=1M seek={} conv=notrunc",
            1 + 4 * index
        ));
    }
    image
}

const WINDOWS: &str = "mkntfs -FQq -L WINDOWS";

#[test]
fn an_ntfs_partition_opens_unnamed_only_if_there_is_no_other_volume() {
    assert_eq!(disk(&["mkswap", WINDOWS]).sh("userfat label disk.img"), "WINDOWS\n");
    for other in ["mkfs.ext2 -q", "mkfs.fat", "mkfs.exfat", "mkntfs -FQq"] {
        let image = disk(&[other, WINDOWS]);
        let refusal = image.sh_fails("userfat label disk.img");
        assert_contains(&refusal, "`disk.img@2` is 4 MiB at byte 5242880, and holds NTFS");
        assert_eq!(
            image.sh("userfat label disk.img@2; userfat label --offset 5M disk.img"),
            "WINDOWS\nWINDOWS\n"
        );
        let info = image.sh("userfat info disk.img");
        assert_contains(&info, "NTFS\n  Opens                as disk.img@2");
    }
}

#[test]
fn a_volume_behind_a_wiped_table_is_found() {
    let image = disk(&[WINDOWS]);
    image.sh("dd if=/dev/zero of=disk.img count=64 conv=notrunc; truncate -s 8M disk.img");
    assert_contains(
        &image.sh_fails("userfat ls disk.img::/"),
        "to open that, write `--offset 1048576 disk.img`",
    );
}

#[test]
fn a_stale_backup_boot_sector_outvotes_neither_a_table_nor_another_filesystem() {
    for (replace, content) in [
        (
            "dd if=/dev/zero of=disk.img count=1 conv=notrunc; echo 2048, | sfdisk -q disk.img",
            "MBR",
        ),
        ("mkfs.fat -C new 1440; dd if=new of=disk.img count=20 conv=notrunc", "FAT12"),
    ] {
        let image = ntfs(":");
        image.sh(replace);
        assert_eq!(json(&image, "info disk.img")["content"], content);
    }
}

#[test]
fn bitlocker_is_named_although_the_old_backup_is_there() {
    let image = ntfs(":");
    image.poke(3, b"-FVE-FS-");
    let message = image.sh_fails("userfat ls disk.img::/");
    assert_contains(&message, "BitLocker");
    assert_contains(&message, "cryptsetup open");
}

#[test]
fn info_agrees_with_ntfsinfo() {
    let image = ntfs_with("8M", "-c 4096 -L Étiquette", "seq 99999 >file");
    let volume = &json(&image, "info disk.img")["volumes"][0];
    assert!(
        volume["type"] == "NTFS" && volume["label"] == "Étiquette" && volume["version"] == "3.1"
    );
    assert!(volume["default"] == true && volume["dirty"] == false && volume["hibernated"] == false);
    assert_eq!(volume["problems"], serde_json::json!([]));
    assert_eq!(volume["space"]["free_clusters"], ntfsinfo(&image, "-m", "Free Clusters:"));
    assert_eq!(volume["space"]["clusters"], ntfsinfo(&image, "-m", "Volume Size in Clusters:"));
    let mft = volume["regions"].as_array().unwrap().iter().find(|it| it["name"] == "$MFT").unwrap();
    assert_eq!(mft["offset"], RawRecord::numbered(&image, 0).offset);
}
