//! The options that people know from FUSE and from `mount`.

use userfat::FatType;

use crate::support::*;

#[test]
fn mount_r_never_writes() {
    let image = Image::new(FatType::Fat12);
    let (before, _guard) = (image.bytes(), Unmounter(image.folder().join("mnt")));
    image.sh("mkdir mnt; ln -s $(command -v userfat) mount.userfat");
    for command in ["userfat mount -r -o rw", "userfat mount -w --read-only", "./mount.userfat -r"]
    {
        image.sh(&format!("{command} disk.img mnt -o 'loop, noload'"));
        assert_contains(&image.sh_fails("touch mnt/file"), "Read-only file system");
        image.sh("userfat unmount mnt");
    }
    assert!(image.bytes() == before);
    image.sh("userfat mount -rw -o loop disk.img mnt; touch mnt/file; userfat unmount mnt");
}

#[test]
fn fsname_is_what_others_show_and_the_image_still_finds_its_mount() {
    let image = Image::blank();
    image.sh("userfat format disk.img --size 4M --table mbr; cp disk.img other.img");
    let other = image.folder().join("other.img").display().to_string();
    let mut mount = image.mount(&format!("fsname={other}"));
    assert_eq!(
        mount.sh("findmnt -no SOURCE .; df --output=source . | tail -1"),
        format!("{other}\n{other}\n")
    );
    assert_contains(&image.sh("userfat status disk.img@1"), "disk.img@1 on");
    assert_contains(&image.sh_fails("userfat mkdir disk.img::/new"), "mounted at");
    image
        .sh("userfat info disk.img; userfat mkdir other.img::/new; mount -i -o remount,noexec mnt");
    assert_contains(&image.sh_fails("userfat unmount other.img"), "is not a userfat mount");
    image.sh("userfat unmount disk.img");
    assert_eq!(mount.wait(), Some(0));
}

#[test]
fn fsname_names_a_block_device_too() {
    let image = Image::new(FatType::Fat12);
    let device = LoopDevice::new(&image.path(), "");
    let mount = Mount::new(&device.0, &image.folder().join("mnt"), "fsname=my card");
    assert_eq!(mount.sh("echo text >file; findmnt -no SOURCE ."), "my card\n");
    image.sh(&format!("userfat unmount {:?}", device.0));
    assert_eq!(image.sh("mtype -i disk.img ::file"), "text\n");
}

#[test]
fn auto_unmount_removes_the_mount_of_a_daemon_that_is_killed() {
    let image = Image::new(FatType::Fat12);
    image.sh("mke2fs -q -t ext4 ext.img 4M");
    let (device, directory) = (LoopDevice::new(&image.path(), ""), image.folder().join("mnt"));
    for source in [image.path(), image.folder().join("ext.img"), device.0.clone()] {
        let mut mount = Mount::new(&source, &directory, "auto_unmount");
        mount.sh("ls");
        mount.kill();
        wait_until("the mount is gone", || !is_mounted(&directory));
    }
    image.mount("auto_unmount").unmount();
}
