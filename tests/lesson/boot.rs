//! `userfat inspect --boot`

use serde_json::{Value, json};

use crate::support::*;
use crate::{assert_stored_at, list, number, partitioned_disk, report, text};

/// The report, in which the fields of each sector are its bytes, all of them and in order.
#[track_caller]
fn decoded(image: &Image, volume: &str) -> Value {
    let (found, disk) = (report(image, &format!("inspect --boot {volume}")), image.bytes());
    for sector in
        list(&found["volumes"]).iter().chain([&found["table"]]).flat_map(|it| list(&it["sectors"]))
    {
        let end = list(&sector["fields"]).iter().fold(0, |at, field| {
            assert_eq!(field["offset"], at);
            at + assert_stored_at(&disk, number(&sector["offset"]) + at, field)
        });
        assert_eq!(end, 512);
    }
    found
}

#[track_caller]
fn field<'a>(sector: &'a Value, name: &str) -> &'a Value {
    list(&sector["fields"]).iter().find(|it| it["name"] == name).expect(name)
}

fn wrong_fields(sector: &Value) -> Vec<&str> {
    let is_wrong = |it: &&Value| it["meaning"].as_str().unwrap().starts_with("WRONG");
    list(&sector["fields"]).iter().filter(is_wrong).map(|it| it["name"].as_str().unwrap()).collect()
}

/// The number that `tool` prints after `caption`.
#[track_caller]
fn said(output: &str, caption: &str) -> u64 {
    let rest = output.split_once(caption).expect(caption).1;
    rest.split([' ', '\t', '\n', ':']).find(|it| !it.is_empty()).unwrap().parse().unwrap()
}

#[test]
fn the_fields_of_fat_are_those_that_minfo_reads() {
    let images =
        WIDTHS.map(Image::new).into_iter().chain([Image::sparse("-S 4096 -f 1 -h 63", 8192)]);
    for image in images {
        let (found, theirs) = (decoded(&image, "disk.img"), image.sh("minfo -i disk.img"));
        let (volume, theirs) = (&found["volumes"][0], theirs.split_once("bootsector").unwrap().1);
        for (name, caption) in [
            ("BPB_BytsPerSec", "sector size"),
            ("BPB_SecPerClus", "cluster size"),
            ("BPB_RsvdSecCnt", "reserved (boot) sectors"),
            ("BPB_NumFATs", "fats"),
            ("BPB_RootEntCnt", "root directory slots"),
            ("BPB_TotSec16", "small size"),
            ("BPB_FATSz16", "sectors per fat"),
            ("BPB_SecPerTrk", "sectors per track"),
            ("BPB_NumHeads", "heads"),
            ("BPB_HiddSec", "hidden sectors"),
        ] {
            assert_eq!(
                field(&volume["sectors"][0], name)["value"],
                said(theirs, caption),
                "{name}"
            );
        }
        if volume["type"] == "FAT32" {
            assert_eq!(
                field(&volume["sectors"][0], "BPB_FATSz32")["value"],
                said(theirs, "Big fatlen=")
            );
            assert_eq!(
                field(&volume["sectors"][1], "FSI_Free_Count")["value"],
                said(theirs, "free clusters=")
            );
        }
        assert_eq!(volume["problems"], json!([]));
        assert!(list(&volume["sectors"]).iter().all(|it| wrong_fields(it).is_empty()));
        let clusters =
            image.sh("fsck.fat -nv disk.img | grep -o '[0-9]* data clusters' | tr -dc 0-9");
        assert_contains(
            &text(&image, "inspect --boot disk.img"),
            &format!(" = {clusters} clusters."),
        );
    }
}

#[test]
fn the_fields_of_exfat_are_those_that_dump_exfat_reads() {
    let image = Image::exfat(4096, 4096);
    let (found, theirs) = (decoded(&image, "disk.img"), image.sh("dump.exfat disk.img"));
    let sector = &found["volumes"][0]["sectors"][0];
    for (name, caption) in [
        ("VolumeLength", "Volume Length(sectors)"),
        ("FatOffset", "FAT Offset(sector offset)"),
        ("FatLength", "FAT Length(sectors)"),
        ("ClusterHeapOffset", "Cluster Heap Offset (sector offset)"),
        ("ClusterCount", "Cluster Count"),
        ("FirstClusterOfRootDirectory", "Root Cluster (cluster offset)"),
    ] {
        assert_eq!(field(sector, name)["value"], said(&theirs, caption), "{name}");
    }
    assert_eq!(wrong_fields(sector), [""; 0]);
    assert_contains(
        &text(&image, "inspect --boot disk.img"),
        " 109 03 SectorsPerClusterShift 2^3 = 8 sectors",
    );
}

#[test]
fn a_disk_shows_its_mbr_its_ebrs_and_each_volume() {
    let image = partitioned_disk();
    let found = decoded(&image, "disk.img");
    let kinds = list(&found["table"]["sectors"]).iter().map(|it| it["kind"].as_str().unwrap());
    assert_eq!(Vec::from_iter(kinds), ["mbr", "ebr", "ebr"]);
    let shown = text(&image, "inspect --boot disk.img");
    for line in [
        " 440 CD AB 34 12 disk id 0x1234abcd\n",
        " 446 80 entry 1 status active",
        " 447 20 21 00 entry 1 first CHS cylinder 0, head 32, sector 33\n",
        " 454 00 08 00 00 entry 1 start sector 2048, at 0x100000\n",
        " 458 00 10 00 00 entry 1 length 4096 sectors (2 MiB)\n",
        "FAT boot sector at 0x700000, sector 14336\n",
        "Partition 5 at 0x400000 holds ext2.\n Only the boot sectors of FAT and exFAT",
    ] {
        assert_contains(&shown, line);
    }
    let chosen = decoded(&image, "disk.img@6");
    assert_eq!(
        (&chosen["table"], list(&chosen["volumes"])),
        (&found["table"], &list(&found["volumes"])[2..])
    );

    image.poke(510, &[0]);
    assert_eq!(wrong_fields(&decoded(&image, "disk.img")["table"]["sectors"][0]), ["signature"]);
    assert_contains(
        &text(&image, "inspect --boot disk.img"),
        "`userfat inspect --boot --offset 1048576 disk.img`",
    );
    assert_eq!(decoded(&image, "--offset 1048576 disk.img")["volumes"][0]["type"], "FAT12");
}

#[test]
fn a_damaged_field_is_pointed_out() {
    let fat = [
        (12, "BPB_BytsPerSec"),
        (13, "BPB_SecPerClus"),
        (14, "BPB_RsvdSecCnt"),
        (16, "BPB_NumFATs"),
    ];
    let exfat = [
        (3, "FileSystemName"),
        (105, "FileSystemRevision"),
        (108, "BytesPerSectorShift"),
        (110, "NumberOfFats"),
    ];
    let images =
        WIDTHS.map(|it| (Image::sparse(&format!("-F {}", &it.to_string()[3..]), 34 << 10), fat));
    for (image, cases) in images.into_iter().chain([(Image::exfat(4096, 4096), exfat)]) {
        let (sound, has_backup) = (image.bytes(), cases == exfat || image.raw().number(22, 2) == 0);
        for (offset, name) in cases {
            image.poke(offset, &[0]);
            let volume = &decoded(&image, "disk.img")["volumes"][0];
            assert_eq!(wrong_fields(&volume["sectors"][0]), [name]);
            assert_ne!(volume["problems"], json!([]));
            assert_eq!(volume["sectors"][1]["kind"] == "backup_boot_sector", has_backup);
            image.poke(0, &sound[..512]);
        }
    }
}

#[test]
fn a_boot_sector_of_zeros_or_noise_is_still_decoded() {
    for image in [Image::sparse("-F 16 -s 1", 4096), Image::exfat(4096, 4096)] {
        let sound = image.bytes();
        for seed in 0..20 {
            let (mut sector, mut random) = (sound[..512].to_vec(), fastrand::Rng::with_seed(seed));
            match seed {
                0 => sector.fill(0),
                1 => sector.fill(0xFF),
                2 => random.fill(&mut sector),
                _ => (0..seed).for_each(|_| sector[random.usize(..120)] = random.u8(..)),
            }
            image.poke(0, &sector);
            assert_eq!(
                decoded(&image, "disk.img")["volumes"][0]["sectors"][0]["kind"],
                "boot_sector"
            );
        }
    }
}

#[test]
fn what_has_no_such_sector_gets_a_clear_answer() {
    let image = Image::blank();
    image.sh(
        "truncate -s 4M disk.img zeros.img; mke2fs -qF ext.img 2M; gzip -k ext.img; echo x >tiny
              echo ,1M | sfdisk -q --label gpt disk.img",
    );
    let shown = text(&image, "inspect --boot disk.img");
    assert_contains(&shown, "entry 1 type GPT protective");
    assert_contains(&shown, "The real table is a GPT, which `userfat info disk.img` lists.");
    for (operand, answer) in [
        ("ext.img", "holds ext2 and no MBR"),
        ("ext.img.gz", "gzip"),
        ("zeros.img", "zeros"),
        ("tiny", "tiny: "),
        ("disk.img@3", "partition 3"),
        ("disk.img::/file", "takes an image"),
    ] {
        assert_contains(&image.sh_fails(&format!("userfat inspect --boot {operand}")), answer);
    }
}
