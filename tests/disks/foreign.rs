//! What cannot be opened is named, with the next step, and left as it is.

use userfat::{ErrorKind, Volume};

use crate::build::*;
use crate::support::*;

/// `make` turns the volume in `fat.img` into `disk.img`, or makes that from nothing.
#[track_caller]
fn assert_refused(make: &str, name: &str, next_step: &str) {
    let image = Image::blank();
    image.sh(&format!("mkfs.fat -C fat.img 1440; {make}"));
    let before = image.bytes();
    let message = refusal(&image, "");
    assert_contains(&message, name);
    assert_contains(&message, next_step);
    assert_eq!(Volume::open(image.path()).unwrap_err().kind(), ErrorKind::Unrecognized);
    assert!(image.bytes() == before);
}

#[test]
fn other_filesystems_are_named() {
    let swap = "truncate -s 8M disk.img; mkswap disk.img";
    assert_refused(swap, "holds Linux swap, which userfat cannot open", "no files");
    assert_refused("xorriso -as mkisofs -o disk.img fat.img", "holds ISO 9660", "iso9660");
    let hybrid = "xorriso -as mkisofs --protective-msdos-label -o disk.img fat.img";
    assert_refused(hybrid, "holds ISO 9660", "iso9660");
}

#[test]
fn virtual_machine_formats_are_named() {
    for (format, name) in [
        ("qcow2", "qcow2"),
        ("vpc", "VHD "),
        ("vhdx", "VHDX"),
        ("vmdk", "VMDK"),
        ("vmdk -o subformat=monolithicFlat", "VMDK"),
        ("vdi", "VDI"),
    ] {
        let make = format!("qemu-img convert -O {format} fat.img disk.img");
        assert_refused(&make, name, "qemu-img convert -O raw");
    }
    assert_refused(
        "qemu-img create -f vpc -o subformat=fixed disk.img 1M",
        "VHD",
        "userfat format",
    );
}

#[test]
fn packed_images_are_named() {
    for (pack, name, next_step) in [
        ("gzip -c", "gzip format", "gunzip"),
        ("xz -c", "xz format", "unxz"),
        ("zstd -c", "zstd format", "unzstd"),
        ("bzip2 -c", "bzip2 format", "bunzip2"),
        ("zip -0 -", "zip format", "unzip"),
        ("tar -c", "holds tar", "tar -x <disk.img"),
    ] {
        assert_refused(&format!("{pack} fat.img > disk.img"), name, next_step);
    }
}

#[test]
fn files_with_nothing_in_them_are_named() {
    assert_refused("touch disk.img", "is empty", "userfat format");
    assert_refused("truncate -s 9M disk.img", "is blank", "userfat format");
    assert_refused("truncate -s 1 disk.img", "all zeros", "userfat format");
    assert_refused("echo text > disk.img", "5 bytes, too few for a volume", "copy it again");
    assert_refused("seq 9999 > disk.img", "holds no known format", "--offset");
}

#[test]
fn an_image_that_ends_before_its_fats_do_is_refused() {
    let image = Image::sparse("", 1440);
    image.sh("truncate -s 100 disk.img");
    assert_contains(&refusal(&image, ""), "is cut off at byte 100");
}

#[test]
fn what_is_no_file_is_named() {
    for (make, name) in
        [("mkdir", "is a directory"), ("mkfifo", "neither a file nor a block device")]
    {
        let image = Image::blank();
        image.sh(&format!("{make} disk.img"));
        assert_contains(&refusal(&image, ""), name);
    }
}

#[test]
fn a_mount_and_info_refuse_in_the_same_words() {
    let image = Image::blank();
    image.sh("mkdir mnt; echo | gzip > disk.img");
    let _unmounter = Unmounter(image.folder().join("mnt"));
    for command in ["mount disk.img mnt", "info disk.img", "ls disk.img::/"] {
        assert_contains(&image.sh_fails(&format!("userfat {command}")), "is in gzip format");
    }
}

#[test]
fn what_is_left_behind_a_zeroed_first_sector_is_named() {
    for sector in [63, 2048] {
        let make = format!("dd if=fat.img of=disk.img seek={sector}; truncate -s 9M disk.img");
        assert_refused(&make, "holds FAT12 further in", &format!("--offset {}", sector * 512));
    }
    let make = "dd if=fat.img of=disk.img skip=1 seek=1";
    assert_refused(make, "the allocation table of a volume at byte 512", "userfat rescue");
}
