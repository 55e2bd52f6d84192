//! Finding an exFAT volume on a disk, and what `info` says of it.

use serde_json::{Value, json};
use userfat::{ErrorKind, VolumeOptions};

use crate::build::*;
use crate::exercises::exfat_image::{ExFatImage, sample};
use crate::exfat_volumes::{saved, with_files};
use crate::support::*;

/// Puts a volume of `mib` MiB at byte `offset`. Its label tells it from others.
fn put_exfat(image: &Image, offset: u64, mib: u64, label: &str) {
    image.sh(&format!(
        "truncate -s {mib}M part.img; mkfs.exfat -L {label} part.img
         dd if=part.img of=disk.img bs=64K seek={offset} oflag=seek_bytes conv=notrunc,sparse
         rm part.img"
    ));
}

fn defaults(image: &Image) -> Vec<Value> {
    info(image, "")["volumes"].as_array().unwrap().iter().map(|it| it["default"].clone()).collect()
}

/// Opens the volume for writing, and sees it read, refuse a change for `reason`, and stay as it is.
#[track_caller]
fn assert_opens_read_only(image: &Image, reason: &str) {
    let before = image.bytes();
    assert_has_files(&image.open());
    let error = image.open().write("new", "").unwrap_err();
    assert_eq!(error.kind(), ErrorKind::ReadOnlyFilesystem);
    assert_contains(&error.to_string(), reason);
    let mount = image.mount("rw");
    assert_contains(&mount.sh_fails("touch new"), "Read-only file system");
    assert_contains(&mount.log(), reason);
    mount.unmount();
    assert!(image.bytes() == before);
}

#[test]
fn a_volume_opens_by_default_only_while_it_is_the_only_one() {
    let image = partitioned(12, "2048,8192,7;10240,8192,7;18432,2048,ef");
    put_exfat(&image, MIB, 4, "FIRST");
    assert_eq!((label(&image, ""), defaults(&image)), ("FIRST".into(), vec![json!(true)]));
    put_exfat(&image, 5 * MIB, 4, "SECOND");
    for part in ["has 2 volumes", "`disk.img@1`", "`disk.img@2`"] {
        assert_contains(&refusal(&image, ""), part);
    }
    assert_eq!(defaults(&image), [false, false]);
    put_volume(&image, 9 * MIB, 1024, "", "EFI");
    assert_eq!(defaults(&image), [false, false, false]);
    let labels =
        ["--partition 3", "--partition 2", "--offset 1M"].map(|flags| label(&image, flags));
    assert_eq!(labels, ["EFI", "SECOND", "FIRST"]);
    let ways = image.sh("userfat info disk.img | grep Opens | tr -s ' '");
    assert_eq!(ways, " Opens as disk.img@1\n Opens as disk.img@2\n Opens as disk.img@3\n");
}

#[test]
fn a_volume_longer_than_its_partition_warns_and_stays_inside() {
    let image = partitioned(2, "2048,160,7");
    patch(&image, MIB, &with_files(ExFatImage::new(512, 1)).0.bytes);
    let warning = "partition 1 is shorter than its volume";
    assert_contains(&image.sh("userfat ls disk.img::/ 2>&1"), warning);
    assert_contains(&info(&image, "")["volumes"][0]["problems"].to_string(), warning);
    assert_writes_stay_in(&image, &VolumeOptions::new(), MIB..MIB + 160 * 512);
    assert_has_files(&image.open());
}

#[test]
fn texfat_is_read_by_its_active_fat_and_never_written() {
    let image = saved(&with_files(ExFatImage::new(512, 2)).0);
    assert_opens_read_only(&image, "TexFAT");
    let volume = &info(&image, "")["volumes"][0];
    assert!(volume["active_fat"] == 1 && volume["boot_sector"]["fat_count"] == 2);
    assert_eq!(volume["space"]["used_clusters"], 20);
}

#[test]
fn the_backup_stands_in_for_a_ruined_boot_region() {
    for (sector_size, offset, ruin) in
        [(512, 0, &[0; 512][..]), (4096, 0, &[0; 512]), (512, 600, &[1])]
    {
        let image = saved(&with_files(ExFatImage::new(sector_size, 1)).0);
        patch(&image, offset, ruin);
        assert_opens_read_only(&image, "check --repair");
        let volume = &info(&image, "")["volumes"][0];
        assert!(volume["type"] == "exFAT" && volume["serial"] == "1234-5678");
        assert_contains(&volume["problems"].to_string(), "what its backup says");
    }
}

#[test]
fn without_a_sound_boot_region_the_flaw_is_named() {
    for (offset, value, flaw) in
        [(100, 9, "wrong checksum"), (108, 13, "2^13 bytes a sector"), (105, 2, "revision 2")]
    {
        let image = saved(&sample());
        patch(&image, offset, &[value]);
        patch(&image, 12 * 512 + offset, &[value]);
        let message = refusal(&image, "");
        assert!(message.contains("holds exFAT") && message.contains(flaw), "{message}");
        let volume = &info(&image, "")["volumes"][0];
        assert_eq!(volume["boot_sector"]["cluster_count"], 200);
        assert_contains(&volume["problems"].to_string(), flaw);
    }
}

#[test]
fn a_stale_backup_outranks_neither_a_table_nor_another_filesystem() {
    for (replace, content) in [
        ("echo 2048, | sfdisk --quiet --wipe always disk.img", "MBR"),
        (
            "truncate -s 2M new; mkfs.ext2 -q new; dd if=new of=disk.img count=4 conv=notrunc",
            "ext2",
        ),
        ("mkfs.fat -C new 1440; dd if=new of=disk.img count=12 conv=notrunc", "FAT12"),
    ] {
        let image = Image::blank();
        image.sh(&format!("truncate -s 4M disk.img; mkfs.exfat disk.img; {replace}"));
        assert_eq!(image.bytes()[12 * 512 + 3..][..5], *b"EXFAT");
        assert_eq!(info(&image, "")["content"], content);
    }
}

#[test]
fn a_member_of_an_array_is_read_but_neither_written_nor_repaired() {
    let mut built = with_files(ExFatImage::new(512, 1)).0;
    built.bytes.resize(256 << 10, 0);
    built.put(192 << 10, b"\xFC\x4E\x2B\xA9");
    let image = saved(&built);
    for command in ["mkdir disk.img::new", "check --repair disk.img"] {
        assert_contains(&image.sh_fails(&format!("userfat {command}")), "Linux RAID");
    }
    assert_has_files(&VolumeOptions::new().read_only(true).open(image.path()).unwrap());
}

#[test]
fn space_regions_and_label_agree_with_dump_exfat() {
    let image = Image::sparse_exfat("-c 4K -L Kärtchen", "8M");
    let (volume, dump) =
        (&info(&image, "")["volumes"][0], image.sh("dump.exfat disk.img | tr -d ' \t'"));
    assert!(volume["label"] == "Kärtchen" && volume["dirty"] == false);
    assert_contains(&dump, &format!("FreeClusters:{}\n", volume["space"]["free_clusters"]));
    let regions = volume["regions"].as_array().unwrap();
    let offset = |name: &str| {
        regions.iter().find(|it| it["name"] == name).unwrap()["offset"].as_u64().unwrap()
    };
    let cluster = |name| (offset(name) - offset("data")) / 4096 + 2;
    assert_contains(&dump, &format!("FATOffset(sectoroffset):{}\n", offset("FAT 0") / 512));
    assert_contains(&dump, &format!("Bitmapstartcluster:{}\n", cluster("allocation bitmap")));
    assert_contains(&dump, &format!("Upcasetablestartcluster:{}\n", cluster("up-case table")));
    assert_contains(&dump, &format!("RootCluster(clusteroffset):{}\n", cluster("root directory")));
    let keys = |volume: &Value| Vec::from_iter(volume.as_object().unwrap().keys().cloned());
    let fat = info(&Image::sparse("", 1440), "");
    let only_fat = keys(&fat["volumes"][0]).into_iter().filter(|key| !keys(volume).contains(key));
    assert_eq!(
        Vec::from_iter(only_fat),
        ["fsinfo", "mirrored", "dirty_in_boot_sector", "dirty_in_fat"]
    );
}

#[test]
fn flags_and_bad_clusters_are_shown() {
    let mut built = ExFatImage::new(512, 1);
    built.put(106, &[6]);
    built.mark(100, true);
    // The second is stale, since the bitmap says that its cluster is free.
    [100, 101].into_iter().for_each(|cluster| built.set_fat(cluster, 0xFFFF_FFF7));
    let volume = &info(&saved(&built), "")["volumes"][0];
    assert!(volume["dirty"] == true && volume["media_failure"] == true);
    let counts =
        ["used_clusters", "bad_clusters", "free_clusters"].map(|key| &volume["space"][key]);
    assert_eq!(counts, [6, 1, 193]);
}
