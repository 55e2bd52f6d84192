//! Tables whose entries share bytes with each other, or with the table.

use userfat::{ErrorKind, VolumeOptions};

use crate::build::*;
use crate::support::*;

/// Partition `number` is read, and is named as overlapping `other`. Nothing writes to it.
#[track_caller]
fn assert_only_read(image: &Image, number: u32, other: &str) {
    let (before, overlap) = (image.bytes(), format!("partition {number} overlaps {other}"));
    let volume = &info(image, &format!("--partition {number}"))["volumes"][0];
    assert_contains(&volume["problems"].to_string(), &overlap);
    assert_contains(&info(image, "")["table"]["problems"].to_string(), &overlap);
    assert_contains(&image.sh(&format!("userfat check disk.img@{number}")), &overlap);
    for command in ["format --force", "format --force --quick", "check --repair", "defrag"] {
        for name in
            [format!("disk.img@{number}"), format!("--offset {} disk.img", volume["offset"])]
        {
            assert_contains(&image.sh_fails(&format!("userfat {command} {name}")), &overlap);
        }
    }
    let error = VolumeOptions::new().partition(number).open(image.path()).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::ReadOnlyFilesystem);
    let mount = image.mount(&format!("partition={number}"));
    assert_contains(&mount.sh_fails("touch new"), "Read-only file system");
    mount.sh("mount -i -o remount,rw \"$PWD\"");
    assert_contains(&mount.sh_fails("touch new"), "Read-only file system");
    mount.unmount();
    assert!(image.bytes() == before);
}

#[test]
fn neither_of_two_partitions_is_written_where_one_lies_in_the_other() {
    let image = partitioned(8, "label: dos");
    put_entry(&image, 0, 0, 0x01, 2048, 8192);
    put_entry(&image, 0, 1, 0x01, 4096, 2048);
    put_volume(&image, MIB, 4096, "", "OUTER");
    put_volume(&image, 2 * MIB, 1024, "", "INNER");
    assert_only_read(&image, 1, "partition 2 in bytes 2097152 to 3145727");
    assert_only_read(&image, 2, "partition 1");
}

#[test]
fn a_partition_is_not_written_over_an_ebr_or_a_gpt() {
    let image = partitioned(8, "label: dos");
    put_entry(&image, 0, 0, 0x05, 100, 10_000);
    put_entry(&image, 100, 0, 0x01, 1948, 2048);
    put_entry(&image, 100, 1, 0x05, 3900, 4000);
    put_volume(&image, MIB, 1024, "", "LONG");
    put_entry(&image, 4000, 0, 0x01, 2144, 2048);
    assert_only_read(&image, 5, "an EBR");

    let image = partitioned(4, "label: gpt;2048,2048");
    let mut table = image.bytes()[512..34 * 512].to_vec();
    table[512 + 40..][..8].copy_from_slice(&8190_u64.to_le_bytes());
    let entries = crc32fast::hash(&table[512..]);
    table[88..92].copy_from_slice(&entries.to_le_bytes());
    table[16..20].fill(0);
    let header = crc32fast::hash(&table[..92]);
    table[16..20].copy_from_slice(&header.to_le_bytes());
    patch(&image, 512, &table);
    put_volume(&image, MIB, 3071, "-a", "LONG");
    assert_only_read(&image, 1, "a GPT's entries");
}

#[test]
fn a_volume_that_ends_before_the_overlap_is_written_but_its_partition_is_not_formatted() {
    let image = partitioned(4, "label: dos");
    put_entry(&image, 0, 0, 0x01, 2048, 2100);
    put_entry(&image, 0, 1, 0x01, 4096, 2048);
    put_volume(&image, MIB, 1024, "", "FIRST");
    assert_contains(&image.sh_fails("userfat format --force disk.img@1"), "overlaps partition 2");
    assert_writes_stay_in(&image, VolumeOptions::new().partition(1), MIB..2 * MIB);
}

#[test]
fn a_partition_that_holds_the_table_is_not_formatted() {
    let hybrid = partitioned(4, "label: dos");
    put_entry(&hybrid, 0, 0, 0x17, 0, 2048);
    put_entry(&hybrid, 0, 1, 0x01, 4096, 2048);
    put_volume(&hybrid, 2 * MIB, 1024, "", "DATA");
    for image in [hybrid, Image::sparse("--mbr=y", 2048)] {
        let before = image.bytes();
        assert_contains(&image.sh_fails("userfat format --force disk.img@1"), "overlaps the MBR");
        assert!(image.bytes() == before);
    }
}

#[test]
fn a_volume_at_an_offset_stops_at_the_backup_gpt() {
    let image = partitioned(4, "label: gpt;2048,2048");
    image.sh("userfat format disk.img --offset 2M --force --full");
    assert_writes_stay_in(
        &image,
        VolumeOptions::new().offset(2 * MIB),
        2 * MIB..4 * MIB - 33 * 512,
    );
    assert_eq!(info(&image, "")["table"]["problems"].to_string(), "[]");
}

#[test]
fn a_partition_of_half_a_mirror_is_only_read() {
    let image = partitioned(4, "2048,2048");
    put_volume(&image, MIB, 1024, "", "HALF");
    patch(&image, 4 * MIB - 1024, b"Intel Raid ISM Cfg Sig. ");
    assert_eq!(label(&image, ""), "HALF");
    assert_contains(&image.sh_fails("userfat mkdir disk.img::/new"), "a firmware RAID array");
}
