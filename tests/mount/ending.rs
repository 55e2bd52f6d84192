//! How a mount ends: by a signal, by its daemon's death, and by the name of its image.

use std::fs::File;
use std::io::Write;

use userfat::FatType;

use crate::support::*;

#[test]
fn after_a_signal_each_write_that_succeeded_is_in_the_file() {
    let run = |options| {
        let image = Image::new(FatType::Fat32);
        let mut mount = image.mount(options);
        let mut file = File::create(mount.path("log")).unwrap();
        let mut written = 0;
        mount.signal("TERM");
        let started = std::time::Instant::now();
        while file.write_all(b"x").is_ok() {
            written += 1;
            assert!(started.elapsed().as_secs() < 60, "writes go on succeeding");
        }
        drop(file);
        assert_eq!(mount.wait(), Some(0), "{}", mount.log());
        image.assert_clean();
        assert_eq!(
            image.sh("mtype -i disk.img ::log | wc -c"),
            format!("{written}\n"),
            "{options}"
        );
    };
    std::thread::scope(|scope| {
        for options in ["nobarrier", "barrier", "writeback"] {
            scope.spawn(move || run(options));
        }
    });
}

#[test]
fn unmount_clears_a_dead_mount_and_fails_if_that_was_writable() {
    let image = Image::new(FatType::Fat16);
    image.sh("mv disk.img \"it's a disk\"; mkdir 'a b'");
    let (source, directory) = (image.folder().join("it's a disk"), image.folder().join("a b"));
    let advice = |said: &str| said.rsplit('`').nth(1).unwrap().to_owned();
    for options in ["barrier", "ro"] {
        let mut mount = Mount::new(&source, &directory, options);
        mount.kill();
        let said = image.sh_fails("userfat status 'a b'");
        assert_contains(&said, "its daemon has died");
        let unmounted = image.try_sh(&advice(&said));
        assert!(!is_mounted(&directory));
        assert_eq!(unmounted.status, i32::from(options != "ro"), "{unmounted:?}");
        if options != "ro" {
            assert_contains(&unmounted.stderr, "the latest changes may be lost");
            assert_contains(&image.sh(&advice(&unmounted.stderr)), "clean");
        }
    }
}

#[test]
fn a_busy_mount_stays_and_the_advice_lists_its_files() {
    let image = Image::new(FatType::Fat16);
    let mount = Mount::new(&image.path(), &image.folder().join("a b"), "");
    let _open = File::create(mount.path("held")).unwrap();
    for command in ["unmount", "mount -o remount,ro disk.img"] {
        let said = image.sh_fails(&format!("userfat {command} 'a b'"));
        assert_contains(&said, "is busy");
        assert_contains(&image.sh(said.split('`').nth(1).unwrap()), "/held");
    }
    mount.sh("touch more");
}

#[test]
fn umount_r_leaves_a_busy_mount_read_only_with_its_other_flags() {
    let image = Image::new(FatType::Fat16);
    let _mount = image.mount("barrier,noexec,nosymfollow");
    let shown = image.sh("ln -s $(command -v userfat) umount.userfat; echo text >mnt/file
        exec 3<mnt; ./umount.userfat mnt -r 2>&1; findmnt -no VFS-OPTIONS mnt");
    assert!(shown.ends_with("read-only\nro,nosuid,nodev,noexec,relatime,nosymfollow\n"), "{shown}");
    image.assert_clean();
    assert_eq!(image.sh("mtype -i disk.img ::file"), "text\n");
}

fn two_partitions() -> (Image, [Unmounter; 3]) {
    let image = Image::blank();
    image.sh(
        "truncate -s 9M disk.img; printf ',4M,1\\n,,1\\n' | sfdisk -q disk.img; mkdir one two view
        userfat format disk.img --partition 1; userfat format disk.img --partition 2",
    );
    let guards = ["view", "one", "two"].map(|name| Unmounter(image.folder().join(name)));
    (image, guards)
}

#[test]
fn unmount_ends_all_that_its_operands_name_and_nothing_else() {
    let (image, guards) = two_partitions();
    let device = LoopDevice::new(&image.path(), "");
    image.sh("ln disk.img link");
    let left = || guards.each_ref().map(|guard| is_mounted(&guard.0));
    for second in ["disk.img", "link", device.0.to_str().unwrap()] {
        let mount = format!(
            "userfat mount disk.img@1 one; userfat mount -o partition=2 {second} two; mount --bind one view"
        );
        image.sh(&format!("{mount}; userfat unmount disk.img"));
        assert_eq!(left(), [false; 3], "{second}");
        image.sh(&format!("{mount}; userfat unmount disk.img@2"));
        assert_eq!(left(), [true, true, false], "{second}");
        assert_contains(&image.sh_fails("userfat unmount view two one"), "two: is not a userfat");
        assert_eq!(left(), [false; 3]);
    }
}

#[test]
fn unmount_of_an_image_leaves_a_mount_that_covers_it_alone() {
    let (image, _guards) = two_partitions();
    image.sh("userfat mount disk.img@1 one; mount -t tmpfs none one; touch one/kept");
    let refused = image.try_sh("userfat unmount disk.img");
    image.sh("rm one/kept; umount one; userfat unmount disk.img");
    assert_eq!(refused.status, 1);
    assert_contains(&refused.stderr, "disk.img@1: another mount covers");
}

#[test]
fn status_and_the_log_name_the_partition() {
    let (image, _guards) = two_partitions();
    let first = Mount::new(&image.path(), &image.folder().join("one"), "partition=1");
    image
        .sh("RUST_LOG=userfat=info timeout --foreground 60 userfat mount -f disk.img@2 two &>log &
        until grep -q 'disk.img@2: is mounted at' log; do kill -0 $!; done");
    first.signal("STOP");
    let list = image.sh("timeout 60 userfat status");
    first.signal("CONT");
    for line in ["@1 on {}/one (rw)", "@2 on {}/two (rw)"] {
        assert_contains(&list, &line.replace("{}", image.folder().to_str().unwrap()));
    }
    assert_contains(&image.sh("userfat status --json disk.img@2"), "\"partition\": 2,");
    assert_contains(&image.sh_fails("userfat status disk.img"), "is mounted more than once");
}
