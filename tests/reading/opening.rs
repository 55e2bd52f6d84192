//! A volume opens by what is left of it, and what does not open is called by its right name.

use std::io;

use userfat::{BlockDevice, ErrorKind, Volume, VolumeOptions};

use crate::shape::Shape;
use crate::support::*;

/// An image in which the sectors at some offsets cannot be read, and nothing can be written.
struct Worn(Vec<u8>, Vec<usize>);

impl BlockDevice for Worn {
    fn size(&self) -> u64 {
        self.0.len() as u64
    }

    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        let bytes = offset as usize..offset as usize + buffer.len();
        if self.1.iter().any(|&bad| bytes.start < bad + 512 && bad < bytes.end) {
            return Err(io::Error::other("worn out"));
        }
        buffer.copy_from_slice(&self.0[bytes]);
        Ok(())
    }

    fn write_all_at(&self, _: &[u8], _: u64) -> io::Result<()> {
        panic!("a worn card is written")
    }

    fn flush(&self) -> io::Result<()> {
        Ok(())
    }
}

fn open_worn(image: &Image, bad: &[usize]) -> userfat::Result<Volume> {
    VolumeOptions::new().open_device(Worn(image.bytes(), bad.to_vec()))
}

fn photo() -> Vec<u8> {
    random_bytes(1, 200_000)
}

fn with_photo(image: Image) -> Image {
    let volume = image.open();
    volume.create_dir("DCIM").and(volume.write("DCIM/PHOTO", photo())).and(volume.close()).unwrap();
    image
}

#[track_caller]
fn assert_is_only_read(volume: Volume) {
    assert_eq!(names_in(&volume, "DCIM"), ["PHOTO"]);
    assert!(volume.read("DCIM/PHOTO").unwrap() == photo());
    assert_eq!(volume.write("new", "").unwrap_err().kind(), ErrorKind::ReadOnlyFilesystem);
}

#[test]
fn fat32_opens_read_only_by_its_backup_boot_sector() {
    // The last two make sense by themselves, but lead to no FAT and to no root.
    let ruins = [(0, vec![0; 512]), (0, random_bytes(1, 512)), (14, vec![9]), (44, vec![0; 4])];
    for (offset, bytes) in ruins {
        let image = with_photo(Image::sparse("-F 32 -s 1", 2048));
        image.poke(offset, &bytes);
        let before = image.bytes();
        assert_is_only_read(image.open());
        let said = image.sh("userfat cp disk.img::/DCIM/PHOTO . 2>&1");
        assert_contains(&said, "so the backup boot sector is used");
        for command in ["mkdir disk.img::/new", "defrag disk.img", "label disk.img NEW"] {
            let said = image.sh_fails(&format!("userfat {command}"));
            assert_contains(&said, "`userfat check --repair disk.img`");
        }
        let mount = image.mount("rw");
        mount.sh("cmp DCIM/PHOTO ../PHOTO");
        assert_contains(&mount.sh_fails("touch new"), "Read-only file system");
        mount.unmount();
        assert!(image.bytes() == before);
    }
}

#[test]
fn an_unreadable_boot_sector_is_replaced_by_its_backup() {
    for image in [Image::sparse("-F 32 -s 1", 2048), Image::exfat(512, 2048)] {
        assert_is_only_read(open_worn(&with_photo(image), &[0]).unwrap());
    }
    let error = open_worn(&Image::sparse("-F 12", 1440), &[0]).unwrap_err();
    assert_contains(&error.to_string(), "worn out");
    assert_contains(&error.to_string(), "userfat rescue");
}

#[test]
fn an_unreadable_sector_of_one_fat_is_taken_from_the_other() {
    for (flags, kib) in [("-F 12", 1440), ("-F 16", 4096), ("-F 32", 2048)] {
        let image = with_photo(Image::sparse(&format!("{flags} -s 1"), kib));
        let shape = Shape::of(&image.bytes());
        let [first, second] = [0, 1].map(|copy| shape.fat(copy).start);
        for bad in [&[first][..], &[first, first + 512], &[first, second + 512], &[second]] {
            let device = Worn(image.bytes(), bad.to_vec());
            let volume = VolumeOptions::new().read_only(true).open_device(device).unwrap();
            assert_is_only_read(volume);
        }
        let volume = open_worn(&image, &[first, second]).unwrap();
        assert_eq!(names_in(&volume, "/"), ["DCIM"]);
        assert_contains(&volume.read("DCIM/PHOTO").unwrap_err().to_string(), "worn out");
    }
}

#[test]
fn exfat_opens_without_its_fat_its_bitmap_or_its_upcase_table() {
    let image = with_photo(Image::exfat(8192, 2048));
    let shape = Shape::of(&image.bytes());
    for bad in [shape.fat(0).start, shape.cluster(2).start, shape.cluster(3).start] {
        assert_is_only_read(open_worn(&image, &[bad]).unwrap());
    }
}

#[test]
fn fat32_opens_even_if_no_boot_sector_leads_to_its_root() {
    let image = with_photo(Image::sparse("-F 32 -s 1", 2048));
    [44, 6 * 512 + 44].into_iter().for_each(|at| image.poke(at, &[0, 0, 9, 0]));
    let volume = image.open();
    assert_contains(&volume.read_dir("/").unwrap_err().to_string(), "out of range");
    assert!(volume.is_read_only());
}

#[test]
fn a_partition_opens_although_sectors_before_it_cannot_be_read() {
    let volume = with_photo(Image::sparse("", 2048));
    for (label, bad) in [("dos", 4096), ("gpt", 0), ("gpt", 40 << 10)] {
        let disk = Image::blank();
        disk.sh(&format!(
            "truncate -s 4M disk.img; echo 2048,4096 | sfdisk -q -X {label} disk.img"
        ));
        disk.poke(1 << 20, &volume.bytes());
        assert!(open_worn(&disk, &[bad]).unwrap().read("DCIM/PHOTO").unwrap() == photo());
    }
}

#[test]
fn a_disk_id_in_an_exfat_boot_sector_makes_no_partition_table() {
    let image = with_photo(Image::exfat(512, 2048));
    image.poke(440, b"disk");
    assert_is_only_read(image.open());
}

#[test]
fn another_systems_partition_table_is_named_with_the_offset_that_works() {
    const START: u32 = 16_065;
    let [start, count] = [START, 4096].map(u32::to_be_bytes);
    let apple = [&b"PM\0\0\0\0\0\x01"[..], &start, &count].concat();
    let bsd_mark = b"\x57\x45\x56\x82".to_vec();
    let bsd_entry = [4096, START, 0, 8].map(u32::to_le_bytes).concat();
    let volume = with_photo(Image::sparse("", 2048));
    for (blkid_type, name, script, patches) in [
        ("mac", "an Apple partition map", "", vec![(0, b"ER\x02\0".to_vec()), (512, apple)]),
        ("sun", "a Sun disk label", "echo 16065,16065 | sfdisk -q -X sun disk.img", vec![]),
        ("sgi", "an SGI disk label", "echo 16065,4096 | sfdisk -q -X sgi disk.img", vec![]),
        (
            "atari",
            "an Atari partition table",
            "",
            vec![(0x1C2, [&[0, 0, 0xA0, 0], b"\x01BGM", &start, &count].map(|it| *it).concat())],
        ),
        // `blkid` looks for this one only inside a partition.
        (
            "",
            "a BSD disk label",
            "",
            vec![(512, bsd_mark.clone()), (644, bsd_mark), (660, bsd_entry)],
        ),
    ] {
        let (disk, offset) = (Image::blank(), u64::from(START) * 512);
        disk.sh(&format!("truncate -s 32M disk.img; {script}"));
        patches.iter().for_each(|(at, bytes)| disk.poke(*at, bytes));
        disk.poke(offset, &volume.bytes());
        assert_contains(&disk.try_sh("blkid -p -s PTTYPE disk.img").stdout, blkid_type);
        let said = disk.sh_fails("userfat ls disk.img");
        assert_contains(&said, &format!("holds {name}, which userfat does not read"));
        assert_contains(&said, &format!("write `--offset {offset} disk.img`"));
        assert_eq!(disk.sh(&format!("userfat ls --offset {offset} disk.img 2>&1")), "DCIM\n");
        assert_contains(
            &disk.sh_fails("userfat format disk.img"),
            &format!("{name}; give --force"),
        );
    }
}

#[test]
fn a_table_that_is_only_named_is_known_as_blkid_knows_it() {
    for (blkid_type, name, offset, mark) in [
        ("aix", "an AIX disk label", 0, &b"\xC9\xC2\xD4\xC1"[..]),
        ("ultrix", "an Ultrix disk label", 16_312, b"\x57\x29\x03\0\x01\0\0\0"),
    ] {
        let disk = Image::blank();
        disk.sh("truncate -s 4M disk.img");
        disk.poke(offset, mark);
        assert_contains(&disk.sh("blkid -p -s PTTYPE disk.img"), blkid_type);
        assert_contains(&disk.sh_fails("userfat ls disk.img"), name);
    }
}

#[test]
fn a_device_that_holds_anything_is_sent_to_rescue_and_not_to_format() {
    let zero_start = "dd if=/dev/zero of=disk.img count=24 conv=notrunc";
    for (image, script) in [
        (with_photo(Image::sparse("-F 16", 34 << 10)), zero_start),
        (with_photo(Image::sparse_exfat("", "16M")), zero_start),
        (
            with_photo(Image::sparse_exfat("", "16M")),
            "printf X | dd of=disk.img bs=1 seek=108 conv=notrunc; dd if=/dev/zero of=disk.img seek=12 count=1 conv=notrunc",
        ),
        (
            Image::blank(),
            "truncate -s 4G disk.img; seq 500000 | dd of=disk.img bs=1M seek=90 conv=notrunc",
        ),
    ] {
        image.sh(script);
        for command in ["ls", "check"] {
            let said = image.sh_fails(&format!("userfat {command} disk.img"));
            assert_contains(&said, "`userfat rescue disk.img --to DIR`");
            assert!(!said.contains("userfat format"), "{said}");
        }
        assert_contains(&image.sh_fails("userfat format disk.img"), "--force");
    }
}

#[test]
fn a_whole_volume_behind_zeros_is_named_with_its_offset() {
    let disk = Image::blank();
    disk.sh("truncate -s 64M disk.img");
    disk.poke(37 << 20, &with_photo(Image::sparse("", 2048)).bytes());
    assert_contains(&disk.sh_fails("userfat ls disk.img"), "`--offset 38797312 disk.img`");
}

#[test]
fn what_is_left_of_another_format_is_not_called_fat() {
    for make in
        ["mke2fs -q -t ext4 -b 4096", "mke2fs -q -t ext2 -b 1024", "mkntfs -FQq", "mkfs.exfat"]
    {
        let disk = Image::blank();
        disk.sh(&format!(
            "truncate -s 7M disk.img; {make} disk.img; truncate -s -512 disk.img
             dd if=/dev/zero of=disk.img count=16 conv=notrunc"
        ));
        let said = disk.sh_fails("userfat ls disk.img");
        assert!(!said.contains("FAT"), "{make}: {said}");
    }
}
