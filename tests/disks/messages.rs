//! A refusal or a warning states only what is so, and the option that it names works.

use crate::build::*;
use crate::support::*;

#[test]
fn a_sound_volume_with_large_sectors_is_not_said_to_be_damaged() {
    for size in [8192, 32_768] {
        let whole = Image::sparse(&format!("-S {size}"), 8192);
        let disk = partitioned(10, "2048,");
        put_volume(&disk, MIB, 8192, &format!("-S {size}"), "LARGE");
        for message in [refusal(&whole, ""), refusal(&disk, ""), refusal(&disk, "--partition 1")] {
            assert_contains(&message, &format!("holds FAT with {size} bytes a sector"));
            assert!(!message.contains("testdisk") && !message.contains("format"), "{message}");
        }
        assert_eq!(
            refusal(&whole, "").contains("mtools"),
            whole.try_sh("mdir -i disk.img").status == 0
        );
        assert_contains(&whole.sh_fails("userfat format disk.img"), "--force");
    }
}

#[test]
fn a_volume_behind_a_header_is_named_with_the_offset_that_opens_it() {
    for (header, flags) in [(84, ""), (512, ""), (4096, "-S 4096"), (20 << 10, "-F 32 -s 1")] {
        for filler in [0, 0xFF] {
            let image = Image::blank();
            std::fs::write(image.path(), vec![filler; header]).unwrap();
            put_volume(&image, header as u64, 1024, flags, "INNER");
            image.sh(&format!("truncate -s {} disk.img", header as u64 + MIB));
            let advice = format!("write `--offset {header} disk.img`");
            assert_contains(&refusal(&image, ""), &advice);
            assert_eq!(label(&image, &format!("--offset {header}")), "INNER");
        }
    }
}

#[test]
fn an_image_among_the_files_is_not_taken_for_the_volume() {
    let image = Image::sparse("", 4096);
    image.sh("mkfs.fat -C inner.img 360; mcopy -i disk.img inner.img ::");
    patch(&image, 0, &[0; 512]);
    assert_contains(&refusal(&image, ""), "the allocation table of a volume");
}

#[test]
fn an_offset_is_not_advised_where_it_would_be_refused() {
    let image = Image::blank();
    image.sh("truncate -s 4M part; mkswap part; dd if=part of=disk.img bs=1M seek=1");
    let message = refusal(&image, "");
    assert_contains(&message, "holds Linux swap further in, at byte 1048576");
    assert!(!message.contains("--offset"), "{message}");
}

#[test]
fn a_volume_that_a_newer_partition_cuts_short_does_not_blame_the_image() {
    let image = filled(Image::sparse("-n OLD", 8192));
    add_table(&image, "--wipe never", "2048,,c");
    put_volume(&image, MIB, 7168, "", "NEW");
    assert_contains(&refusal(&image, ""), "`disk.img@1`");
    let output = label(&image, "--offset 0");
    assert_contains(&output, "cut at byte 1048576, the edge of a partition");
    assert!(output.ends_with("\nOLD") && !output.contains("image is shorter"), "{output}");
    assert_eq!(label(&image, "--partition 1"), "NEW");
}

#[test]
fn every_warning_about_a_table_names_the_image() {
    let image = partitioned(4, "label: gpt;2048,2048");
    put_volume(&image, MIB, 1024, "", "CUT");
    image.sh("truncate -s 1536K disk.img");
    let warnings = image.try_sh("userfat label disk.img").stderr;
    assert_eq!(
        warnings.lines().map(|it| it.contains("disk.img@1: ")).collect::<Vec<_>>(),
        [true; 2]
    );
}

#[test]
fn formatting_is_not_advised_for_a_partition_that_may_hold_files() {
    let image = partitioned(4, "2048,2048;4096,2048");
    put_volume(&image, MIB, 1024, "", "BROKEN");
    patch(&image, MIB + 13, &[3]);
    assert!(!refusal(&image, "").contains("format"));
    assert_contains(&refusal(&image, "--partition 1"), "3 sectors a cluster");
    assert_contains(&refusal(&image, "--partition 2"), "`userfat format disk.img@2`");
}

#[test]
fn a_fat_with_room_is_not_called_too_small() {
    let image = Image::sparse("-F 16 -s 1 -a", 32 << 10);
    patch(&image, 19, &[0, 0, 0xF8, 0, 2]);
    patch(&image, 32, &80_000_u32.to_le_bytes());
    image.sh("truncate -s 40M disk.img");
    assert_contains(&label(&image, ""), "FAT16 has numbers for only 65524 of");
}
