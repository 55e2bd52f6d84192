//! `fstrim` and `-o discard`, on an image file and through a loop device.

use std::os::fd::AsRawFd;
use std::os::unix::fs::MetadataExt;

use rustix::fs::{Mode, OFlags, open};
use userfat::FatType;

use crate::support::*;

/// Runs `test` on a mount with two files of 4 MiB, whose free space is not sparse. `kept` must
/// outlast it. Returns the MiB that the image has lost.
fn mib_freed(options: &str, is_device: bool, test: impl Fn(&Mount)) -> u64 {
    let image = Image::new(FatType::Fat32);
    image.sh("head -c 4194000 /dev/urandom >data; for name in gone kept; do mcopy -i disk.img data ::$name; done");
    let blocks = || image.path().metadata().unwrap().blocks();
    let (before, device) = (blocks(), is_device.then(|| LoopDevice::new(&image.path(), "")));
    let source = device.as_ref().map_or(image.path(), |device| device.0.clone());
    let mut mount = Mount::new(&source, &image.folder().join("mnt"), options);
    test(&mount);
    wait_until("it is unmounted", || image.try_sh("userfat unmount mnt").status == 0);
    assert_eq!(mount.wait(), Some(0));
    image.assert_clean();
    image.sh("mtype -i disk.img ::kept | cmp - data");
    (before.saturating_sub(blocks()) + 1024) >> 11
}

#[test]
fn discard_trims_what_is_freed_and_nothing_else_does() {
    for is_device in [false, true] {
        for script in ["rm gone", ": >gone", "touch new; mv new GONE"] {
            assert_eq!(mib_freed("discard", is_device, |mount| drop(mount.sh(script))), 4);
        }
        assert_eq!(mib_freed("", is_device, |mount| drop(mount.sh("rm gone"))), 0);
    }
}

#[test]
fn fstrim_trims_the_free_clusters_within_its_limits() {
    for is_device in [false, true] {
        for (limits, expected) in [("", 29), ("--minimum 5M", 25), ("--offset 20M --length 3M", 3)]
        {
            let trim = |mount: &Mount| {
                let said = mount.sh(&format!("rm gone; fstrim -v {limits} ."));
                let bytes = said.split(['(', ' ']).nth(4).and_then(|it| it.parse::<u64>().ok());
                assert_eq!(bytes.map(|bytes| bytes >> 20), Some(expected), "{said}");
            };
            assert_eq!(mib_freed("", is_device, trim), expected);
        }
    }
}

#[test]
fn trimming_spares_files_that_are_unlinked_but_open_or_still_being_written() {
    mib_freed("discard", true, |mount| {
        mount.sh("exec 3<gone 4>new; rm gone; cat kept >&4; fstrim .; cmp - kept <&3; sync new");
        mount.sh("dd if=new iflag=direct bs=1M status=none | cmp - kept");
    });
}

#[test]
fn nothing_is_discarded_once_umount_has_handed_the_image_over() {
    for free in ["rm old", "touch empty; mv empty old", "exec 3<old; rm old"] {
        let image = Image::new(FatType::Fat16);
        image.sh("head -c 3M /dev/urandom >data; mcopy -i disk.img data ::old");
        let mut mount = image.mount("discard");
        mount.sh(free);
        mount.signal("STOP");
        wait_until("it is unmounted", || image.try_sh("umount -ic $PWD/mnt").status == 0);
        image.sh("mcopy -i disk.img data ::new");
        mount.signal("CONT");
        assert_eq!(mount.wait(), Some(0));
        image.sh("mtype -i disk.img ::new | cmp - data");
    }
}

#[test]
fn a_file_that_is_held_by_its_path_alone_can_be_opened_after_its_unlink() {
    let image = Image::new(FatType::Fat16);
    let mount = image.mount("discard");
    mount.sh("echo content >file");
    let held = open(mount.path("file"), OFlags::PATH | OFlags::CLOEXEC, Mode::empty()).unwrap();
    mount.sh("rm file; touch other; rm other; sync .");
    let link = format!("/proc/self/fd/{}", held.as_raw_fd());
    assert_eq!(std::fs::read_to_string(link).unwrap(), "content\n");
}

#[test]
fn fstrim_spares_a_file_that_the_bitmap_or_the_fat_has_forgotten() {
    let data = random_bytes(1, 200_000);
    for (image, is_fat) in [(Image::exfat(4096, 4096), false), (Image::new(FatType::Fat16), true)] {
        image.open().write("PHOTO", &data).unwrap();
        if is_fat {
            let raw = image.raw();
            let chain = raw.chain(raw.first_cluster(raw.entry(b"PHOTO      ")));
            chain.into_iter().for_each(|cluster| raw.set_fat(cluster, 0));
        } else {
            // `mkfs.exfat` starts the cluster heap with the bitmap.
            let heap = u32::from_le_bytes(image.bytes()[88..92].try_into().unwrap());
            image.poke(512 * u64::from(heap) + 2, &[0; 3]);
        }
        let mut mount = Mount::new(&image.path(), &image.folder().join("mnt"), "");
        // A FAT that has lost a chain no longer says where the file is, so nothing is trimmed.
        assert_eq!(image.try_sh("fstrim mnt").status != 0, is_fat);
        wait_until("it is unmounted", || image.try_sh("userfat unmount mnt").status == 0);
        assert_eq!(mount.wait(), Some(0));
        let bytes = image.bytes();
        assert!(bytes.windows(data.len()).step_by(512).any(|it| it == data));
        assert_eq!(bytes[bytes.len() - 8192], if is_fat { JUNK } else { 0 });
    }
}
