//! New partition tables, and partitions that exist.

use crate::support::*;
use crate::{formatted, probe};

/// Checks the volume in a partition, which is cut out by what `sfdisk` says of it.
#[track_caller]
fn assert_partition_clean(image: &Image, number: u32) {
    let place =
        image.sh(&format!("sfdisk -q -l -o start,sectors disk.img | sed -n {}p", number + 1));
    let [start, length] = place.split_whitespace().collect::<Vec<_>>()[..] else {
        panic!("{place}")
    };
    image.sh(&format!("dd if=disk.img of=part.img bs=64K conv=sparse status=none \
                       iflag=skip_bytes,count_bytes skip=$(({start} * 512)) count=$(({length} * 512))"));
    assert_fsck_clean(&image.folder().join("part.img"));
    assert_eq!(Raw::open(&image.folder().join("part.img")).number(28, 4).to_string(), start);
}

#[test]
fn a_table_holds_one_partition_of_the_given_type_at_1_mib() {
    let custom = "0FC63DAF-8483-4772-8E79-3D69D8477DE4";
    for (arguments, entry) in [
        ("--size 4M --table mbr", "type=1\n"),
        ("--size 64M --table mbr", "type=e\n"),
        ("--size 64M --table mbr --type fat32 --bootable", "type=c, bootable"),
        ("--size 20000001 --table mbr --partition-type esp", "type=ef"),
        ("--size 8M --table mbr --partition-type 0x1b", "type=1b"),
        ("--size 2M --table gpt", "type=EBD0A0A2-B9E5-4433-87C0-68B6B72699C7"),
        ("--size 20000001 --table gpt --partition-type esp", "type=C12A7328-F81F-11D2-BA4B"),
        ("--size 8M --table gpt --bootable --label BOOT", "\"BOOT\", attrs=\"LegacyBIOSBootable"),
        (&format!("--size 8M --table gpt --partition-type {custom}"), custom),
    ] {
        let image = formatted(arguments);
        let verdict = image.sh("sfdisk --verify disk.img 2>&1");
        assert!(verdict.starts_with("disk.img:\nNo errors detected"), "{verdict}");
        let dump = image.sh("sfdisk -d disk.img");
        assert_contains(&dump, entry);
        assert_contains(&dump, "disk.img1 : start=        2048,");
        assert_eq!(probe(&image, "PTTYPE"), if arguments.contains("gpt") { "gpt" } else { "dos" });
        image.sh("userfat mkdir disk.img::/EFI; mdir -i disk.img@@1M ::EFI");
        assert_partition_clean(&image, 1);
    }
}

#[test]
fn senseless_tables_are_refused() {
    let image = Image::blank();
    for (arguments, advice) in [
        ("--size 1M --table mbr", "the partition starts at 1 MiB"),
        ("--size 3T --table mbr --sector-size 4K", "use a GPT"),
        ("--size 8M --table mbr --partition-type 05", "no type for a FAT or exFAT partition"),
        ("--size 8M --table gpt --partition-type 0c", "a GUID"),
        ("--size 8M --partition-type esp", "--table"),
        ("--size 8M --table gpt --partition 1", "whole image"),
    ] {
        assert_contains(&image.sh_fails(&format!("userfat format disk.img {arguments}")), advice);
    }
    assert_eq!(image.sh("ls -A"), "");
}

#[test]
fn formatting_a_partition_touches_nothing_outside_it() {
    let image = Image::blank();
    std::fs::write(image.path(), vec![JUNK; 12 << 20]).unwrap();
    image.sh("printf '2048,4096,c\n6207,8000,c\n16384,,c\n' | sfdisk -q disk.img");
    let (before, (start, end)) = (image.bytes(), (6207 * 512, 14207 * 512));
    image.sh("userfat format disk.img --partition 2 --full --force");
    assert_contains(
        &image.sh_fails("userfat format disk.img --partition 2"),
        "disk.img@2: holds FAT12",
    );
    assert_contains(
        &image.sh_fails("userfat format disk.img --partition 1 --size 3M --force"),
        "2 MiB",
    );
    assert_contains(&image.sh_fails("userfat format disk.img --partition 4"), "partition 4");
    assert_contains(&image.sh_fails("userfat format disk.img --offset 4M"), "--force");
    assert_contains(&image.sh_fails("userfat format disk.img"), "--partition N");
    image.sh("userfat mkdir disk.img::/old; userfat format disk.img --quick --force");
    assert_eq!(image.sh("userfat ls disk.img"), "");
    let after = image.bytes();
    assert!(before[..start] == after[..start] && before[end..] == after[end..]);
    assert_partition_clean(&image, 2);
    assert_eq!((start as u64 + Raw::open(&image.folder().join("part.img")).data_offset) % 4096, 0);
}

#[test]
fn a_device_gives_its_sector_size_to_the_table_and_the_volume() {
    let image = Image::blank();
    image.sh("truncate -s 32M disk.img");
    let device = LoopDevice::new(&image.path(), "--sector-size 4096");
    let device = device.0.display();
    let refusal = image.sh_fails(&format!("userfat format {device} --sector-size 512"));
    assert_contains(&refusal, "has sectors of 4096 bytes");
    image.sh(&format!("userfat format {device} --table gpt --size 16M"));
    let verdict = image.sh(&format!("sfdisk --verify {device} 2>&1; sfdisk -d {device}"));
    assert!(verdict.starts_with(&format!("{device}:\nNo errors detected")), "{verdict}");
    assert_contains(&verdict, "start=         256,");
    assert_eq!(image.sh("blkid -p -O 1048576 -o value -s BLOCK_SIZE disk.img"), "4096\n");
}

#[test]
fn a_blank_partition_is_found_by_the_sector_size_of_its_device() {
    let image = Image::blank();
    image.sh("truncate -s 32M disk.img");
    let device = LoopDevice::new(&image.path(), "--sector-size 4096");
    let device = device.0.display();
    image.sh(&format!("echo 2048,4096,c | sfdisk --quiet --no-reread --no-tell-kernel {device}"));
    let (start, end) = (8 << 20, 24 << 20);
    let before = image.bytes();
    image.sh(&format!("userfat format {device} --partition 1"));
    let after = image.bytes();
    assert!(before[..start] == after[..start] && before[end..] == after[end..]);
    assert_eq!(image.sh(&format!("blkid -p -O {start} -o value -s BLOCK_SIZE disk.img")), "4096\n");
}

/// A kernel may be built to read no tables. Rereading then only drops the partitions that it had.
#[test]
fn the_kernel_rereads_a_table_that_is_written_or_overwritten() {
    let image = formatted("--size 32M --table mbr");
    let device = LoopDevice::new(&image.path(), "--partscan");
    let name = device.0.file_name().unwrap().display();
    let sizes = format!("shopt -s nullglob; cat /dev/null /sys/block/{name}/{name}p*/size");
    for flags in ["--table mbr --size 9M", "--table gpt", ""] {
        let before = image.sh(&format!("partx --update /dev/{name}; {sizes}"));
        assert_eq!(image.sh(&format!("userfat format /dev/{name} --force {flags} 2>&1 >out")), "");
        let after = image.sh(&sizes);
        assert_ne!(after, before, "{flags}");
        assert_eq!(after, image.sh(&format!("blockdev --rereadpt /dev/{name}; {sizes}")));
    }
}
