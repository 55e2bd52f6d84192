//! `mount -o remount`, through our helper and by the system call alone.

use userfat::FatType;

use crate::support::*;

const BY_HELPER: &str = "remount() { userfat mount -o remount,$1 disk.img mnt; }";
const BY_KERNEL: &str = "remount() { mount -i -o remount,$1 mnt; }";

#[test]
fn a_mount_turns_read_only_and_writable_again() {
    for (way, options) in
        [(BY_HELPER, "rw"), (BY_HELPER, "ro"), (BY_KERNEL, "rw"), (BY_KERNEL, "ro")]
    {
        let image = Image::new(FatType::Fat32);
        let mount = image.mount(options);
        let sh = |script| image.sh(&format!("{way}; {script}"));
        sh("remount rw; echo one >mnt/file; touch -d 2001-01-01 mnt/file; remount ro");
        image.assert_clean();
        let before = image.bytes();
        sh("cat mnt/file; sync mnt/file");
        for change in ["touch new", "fatattr +h file", "fstrim ."] {
            assert_contains(&mount.sh_fails(change), "Read-only file system");
        }
        assert!(image.bytes() == before);
        assert_eq!(sh("userfat cat disk.img::file"), "one\n", "readers share it now");

        sh("remount rw; echo two >>mnt/file; mkdir mnt/new");
        assert_contains(&image.sh_fails("userfat ls disk.img"), "is in use");
        mount.unmount();
        image.assert_clean();
        assert_eq!(image.sh("mtype -i disk.img ::file"), "one\ntwo\n");
    }
}

#[test]
fn a_device_that_was_mounted_read_only_becomes_writable() {
    let image = Image::new(FatType::Fat16);
    let device = LoopDevice::new(&image.path(), "");
    let mount = Mount::new(&device.0, &image.folder().join("mnt"), "ro");
    image.sh("mount -i -o remount,rw mnt; echo text >mnt/file");
    assert_contains(&image.sh_fails("userfat ls disk.img"), "is in use");
    mount.unmount();
    assert_eq!(image.sh("mtype -i disk.img ::file"), "text\n");
}

#[test]
fn a_file_that_is_open_for_writing_keeps_the_mount_writable() {
    let image = Image::new(FatType::Fat16);
    let mount = image.mount("");
    let said = image
        .sh_fails(&format!("{BY_HELPER}; exec 3>mnt/file; trap 'echo text >&3' EXIT; remount ro"));
    assert_contains(&said, "is busy");
    assert_eq!(mount.sh("cat file"), "text\n");
}

#[test]
fn remount_rw_is_refused_with_its_cause_where_a_mount_would_not_write_either() {
    let image = Image::new(FatType::Fat16);
    let mount = image.mount("ro");
    let remount = format!("{BY_HELPER}; remount rw");
    let other_reader = Mount::new(&image.path(), &image.folder().join("two"), "ro");
    assert_contains(
        &image.sh_fails(&remount),
        &format!("locked by process {}", other_reader.pid()),
    );
    assert!(image.sh("findmnt -no OPTIONS mnt").starts_with("ro,"));
    other_reader.unmount();
    assert_contains(&image.sh_fails("userfat label disk.img NEW"), "is in use");
    mount.unmount();

    // A dirty volume is checked first, and this one has a file that leads to a free cluster.
    image.sh("echo text >FILE; mcopy -i disk.img FILE ::");
    image.raw().set_fat(2, 0);
    image.raw().write(37, &[1]);
    let mount = image.mount("ro");
    assert_contains(&image.sh_fails(&remount), "userfat check --repair");
    image.sh("mount -i -o remount,rw mnt");
    assert_contains(&mount.sh_fails("touch new"), "Read-only file system");
}

#[test]
fn an_image_that_its_own_mount_hides_becomes_writable() {
    let image = Image::new(FatType::Fat16);
    let mount = Mount::new(&image.path(), &image.folder().join("ro"), "ro");
    let _guard = Unmounter(image.folder().join("over"));
    image.sh("mkdir over; ln disk.img over/; userfat mount -o ro over/disk.img over");
    // The first try meets the other reader's lock, and the helper's finds it gone.
    image.sh("mount -i -o remount,rw over; ! mkdir over/refused");
    mount.unmount();
    image.sh("userfat mount -o remount,rw disk.img over; mkdir over/new; userfat unmount over");
    assert_eq!(image.sh("userfat ls disk.img"), "new\n");
}
