//! What is refused, with not a byte changed.

use crate::disk::*;
use crate::support::*;

#[test]
fn the_nearest_size_that_a_refusal_names_works() {
    for (mkfs, size) in [(FAT16, "100K"), (FAT16, "1G"), (EXFAT, "0"), (EXFAT, "3T")] {
        let disk = Disk::new("5M", ",,7", 1, mkfs);
        let refusal = disk.refusal(&format!("disk.img --size {size}"));
        let nearest = refusal
            .rsplit("nearest size that works is ")
            .next()
            .unwrap()
            .split(['(', '\n'])
            .next()
            .unwrap();
        disk.image.sh(&format!("userfat resize disk.img --dry-run --size '{nearest}'"));
    }
}

#[test]
fn a_mounted_volume_or_neighbour_is_refused() {
    let disk = Disk::new("9M", ",4M,e|,,e", 2, FAT16);
    disk.image.sh("userfat format disk.img@1");
    for options in ["ro,partition=1", "ro,partition=2"] {
        let mount = disk.image.mount(options);
        assert_contains(&disk.refusal("disk.img@2 --size 8M"), "is in use");
        mount.unmount();
    }
}

#[test]
fn a_damaged_volume_or_table_is_refused() {
    for (table, number, offset, cause) in [
        (",4M,e", 1, MIB + 512 + 8, "run `userfat check --repair disk.img@1`"),
        ("label: gpt|,4M", 1, 512 + 16, "the primary GPT is damaged; correct it"),
        (
            "2048,,5|4096,4M,e|14336,,83",
            5,
            6 * MIB + 510,
            "finds no EBR at sector 12288; correct it",
        ),
    ] {
        let disk = Disk::new("9M", table, number, FAT16);
        disk.image.poke(offset, &[7; 2]);
        assert_contains(&disk.refusal(&format!("{} --size 3M", disk.name())), cause);
    }
}

#[test]
fn a_gpt_gets_no_backup_within_another_partition() {
    let disk = Disk::new("12M", "label: gpt|2048,4M|,", 1, FAT16);
    disk.image.sh("truncate -s 9M disk.img");
    assert_contains(&disk.refusal("disk.img@1 --size 3M"), "the disk ends before its partitions");
}

#[test]
fn what_follows_a_volume_without_a_table_is_neither_overwritten_nor_cut_off() {
    for (script, flags, cause) in [
        ("cat volume volume", "", "FAT16 follows it"),
        ("head -c 1M /dev/zero; cat volume; seq 999999", "--offset 1M", "unknown data follows it"),
        (
            "cat volume; qemu-img convert -O vpc -o subformat=fixed,force_size volume vhd; tail -c 512 vhd",
            "",
            "the virtual disk ends",
        ),
    ] {
        let disk = Disk::bare("4M", FAT16);
        disk.image.sh(&format!("mv disk.img volume; ({script}) >disk.img"));
        assert_contains(&disk.refusal(&format!("disk.img {flags} --size 5M")), cause);
        let (length, last) = (disk.length(), disk.read(disk.length() - 512, 512));
        disk.image.sh(&format!(
            "userfat resize disk.img {flags} --size 3M; userfat check disk.img {flags}"
        ));
        assert!(disk.read(length - 512, 512) == last);
    }
}

#[test]
fn a_filesystem_that_starts_on_the_next_boundary_is_a_neighbour() {
    let disk = Disk::bare("4000K", FAT16);
    disk.image.sh("mke2fs -q ext.img 1M; truncate -s 4M disk.img; cat ext.img >>disk.img");
    let refusal = disk.refusal("disk.img --size 5M");
    assert_contains(&refusal, "follows it; the nearest size that works is 4 MiB");
    for size in ["3500K", "max"] {
        disk.resize(size);
        disk.image.sh("cmp -i 4M:0 disk.img ext.img");
    }
    disk.assert_has_files();
}

#[test]
fn other_formats_are_left_to_their_own_tools() {
    let disk = Disk { image: Image::blank(), number: 0 };
    disk.image.sh("mke2fs -q disk.img 1M");
    assert_contains(&disk.refusal("disk.img --size 2M"), "to resize it, use `resize2fs`");
}
