//! A block device behaves as under Linux vfat. What has reached the medium is judged by the file
//! behind the loop device.

use std::fs;
use std::os::unix::fs::MetadataExt;

use userfat::FatType;

use crate::support::*;

/// A mounted loop device. The fields are dropped in this order.
struct Card {
    mount: Mount,
    device: LoopDevice,
    image: Image,
}

impl Card {
    fn new(options: &str) -> Self {
        let image = Image::new(FatType::Fat32);
        let device = LoopDevice::new(&image.path(), "");
        Self { mount: Mount::new(&device.0, &image.folder().join("mnt"), options), device, image }
    }

    /// Runs a script beside the mount, with the device in `$DEVICE`.
    fn sh(&self, script: &str) -> String {
        self.image.sh(&format!("DEVICE={:?}; {script}", self.device.0))
    }

    fn write_files(&self) {
        for number in 0..200 {
            fs::write(self.mount.path(&format!("{number}")), random_bytes(number, 20_000)).unwrap();
        }
    }

    /// Kills the daemon at once, and expects the medium to be clean and to have every file.
    #[track_caller]
    fn assert_complete(&mut self) {
        self.mount.kill();
        self.image.assert_clean();
        self.image.sh("mkdir out; mcopy -i disk.img '::*' out");
        for number in 0..200 {
            let stored = fs::read(self.image.folder().join(format!("out/{number}"))).unwrap();
            assert!(stored == random_bytes(number, 20_000), "file {number}");
        }
    }
}

#[test]
fn the_mount_has_the_number_of_its_device() {
    let card = Card::new("");
    assert_eq!(card.sh("findmnt -no FSTYPE mnt"), "fuseblk.userfat\n");
    let device = fs::metadata(&card.device.0).unwrap().rdev();
    assert_eq!(fs::metadata(card.mount.path(".")).unwrap().dev(), device);
    assert_contains(&card.sh("userfat status"), &format!("{} on ", card.device.0.display()));
    assert_contains(&card.sh("userfat status $DEVICE"), ", barrier, ");
    card.sh("userfat unmount $DEVICE; ! findmnt mnt");
}

#[test]
fn umount_without_a_helper_returns_only_when_all_is_on_the_medium() {
    let mut card = Card::new("");
    card.write_files();
    // A child that another test is starting has a copy of our open files for a moment.
    wait_until("it is unmounted", || nix::mount::umount(&card.mount.path("")).is_ok());
    card.assert_complete();
}

#[test]
fn sync_returns_only_when_all_is_on_the_medium() {
    // `sync` makes the same request as `sync -f`, but would wait for every other test's mount too.
    let mut card = Card::new("");
    card.write_files();
    nix::unistd::syncfs(fs::File::open(card.mount.path("")).unwrap()).unwrap();
    card.assert_complete();
}

#[test]
fn with_flush_a_file_is_on_the_medium_when_it_is_closed() {
    let mut card = Card::new("flush");
    card.write_files();
    card.assert_complete();
}

#[test]
fn after_remount_ro_all_is_on_the_medium() {
    for remount in ["mount -i -o remount,ro mnt", "userfat mount -o remount,ro $DEVICE mnt"] {
        let mut card = Card::new("");
        card.write_files();
        card.sh(&format!("until {remount}; do sleep 0.01; ((SECONDS < 60)); done"));
        card.assert_complete();
    }
}

#[test]
fn a_mount_right_after_umount_succeeds() {
    let image = Image::new(FatType::Fat16);
    let device = LoopDevice::new(&image.path(), "");
    let _guard = Unmounter(image.folder().join("mnt"));
    for source in [&device.0, &image.path()] {
        image.sh(&format!(
            "mkdir -p mnt; for flags in -i{{,l}}{{,,,,,,,,,}}; do
                userfat mount -o barrier {source:?} mnt; echo $flags >>mnt/log; umount $flags mnt
            done"
        ));
    }
    assert_eq!(image.sh("userfat cat disk.img::log | wc -l"), "40\n");
    image.sh("userfat check disk.img");
}

#[test]
fn a_second_mount_with_other_options_is_told_where_the_first_is_and_other_writers_are_kept_out() {
    let card = Card::new("");
    let first = format!("mounted at {}", card.image.folder().join("mnt").display());
    for command in
        ["mount -o umask=077 $DEVICE two", "mount -o ro $DEVICE two", "label $DEVICE NEW"]
    {
        assert_contains(&card.sh(&format!("mkdir -p two; ! userfat {command} 2>&1")), &first);
    }
    assert_contains(&card.sh("! mkfs.fat $DEVICE 2>&1"), "contains a mounted filesystem");
}

#[test]
fn two_readers_of_a_device_each_get_their_own_options() {
    let card = Card::new("ro");
    let second = Mount::new(&card.device.0, &card.image.folder().join("two"), "ro,uid=7");
    assert_eq!(card.sh("stat -c %u mnt two"), "0\n7\n");
    second.unmount();
}

#[test]
fn a_reader_of_one_partition_leaves_the_disk_free_for_a_writer_of_another() {
    let image = Image::blank();
    image.sh("truncate -s 9M disk.img; printf ',4M,1\\n,,1\\n' | sfdisk -q disk.img
        userfat format disk.img --partition 1; userfat format disk.img --partition 2");
    let device = LoopDevice::new(&image.path(), "");
    let _reader = Mount::new(&device.0, &image.folder().join("one"), "ro,partition=1");
    let writer = Mount::new(&device.0, &image.folder().join("two"), "partition=2");
    assert_eq!(image.sh("touch two/file; ls one two"), "one:\n\ntwo:\nfile\n");
    writer.unmount();
}

#[test]
fn the_last_sector_of_an_oddly_sized_device_is_within_reach() {
    let image = Image::blank();
    image.sh("userfat format disk.img --size 200192 --cluster-size 512");
    let device = LoopDevice::new(&image.path(), "");
    let mount = Mount::new(&device.0, &image.folder().join("mnt"), "");
    image.sh("head -c $(($(stat -fc '%a * %S' mnt))) /dev/urandom >data; cp data mnt/");
    mount.unmount();
    image.sh("mtype -i disk.img ::data | cmp - data");
}

#[test]
fn a_lazy_or_forced_unmount_does_not_wait_for_a_stopped_daemon() {
    for unmount in ["userfat unmount --lazy mnt", "./umount.userfat mnt -f"] {
        for is_device in [true, false] {
            let image = Image::new(FatType::Fat16);
            let device = is_device.then(|| LoopDevice::new(&image.path(), ""));
            let source = device.as_ref().map_or(image.path(), |device| device.0.clone());
            let mut mount = Mount::new(&source, &image.folder().join("mnt"), "barrier");
            image.sh("ln -s $(command -v userfat) umount.userfat; echo late >mnt/file");
            mount.signal("STOP");
            let mut command = shell(image.folder(), unmount).spawn().unwrap();
            wait_until("it returns", || command.try_wait().unwrap().is_some());
            assert!(command.wait().unwrap().success() && !is_mounted(&image.folder().join("mnt")));
            mount.signal("CONT");
            assert_eq!(mount.wait(), Some(0));
            assert_eq!(image.sh("mtype -i disk.img ::file"), "late\n");
        }
    }
}

#[test]
fn a_signal_unmounts_a_device_cleanly() {
    let mut card = Card::new("");
    card.write_files();
    card.mount.signal("TERM");
    assert_eq!(card.mount.wait(), Some(0));
    assert!(!is_mounted(&card.image.folder().join("mnt")));
    card.assert_complete();
}

#[test]
fn a_second_mount_with_the_same_options_is_another_view_with_its_own_flags() {
    let card = Card::new("umask=022");
    let _guard = Unmounter(card.image.folder().join("two"));
    let shown = card.sh("mkdir two; userfat mount -o umask=0022,noexec $DEVICE two
        mkdir mnt/{a,b}; echo text >mnt/a/file; mv mnt/a/file mnt/b; cat two/b/file
        mv two/b/file two/a; cat mnt/a/file; findmnt -no VFS-OPTIONS two; userfat unmount two; ls mnt/a");
    assert_eq!(shown, "text\ntext\nrw,nosuid,nodev,noexec,relatime\nfile\n");
}

#[test]
fn a_mount_waits_for_an_unmount_that_has_yet_to_leave_the_table() {
    let mut card = Card::new("");
    card.write_files();
    card.sh("strace -o calls -e trace=/nanosleep userfat mount $DEVICE mnt &
        until grep -qs sleep calls; do kill -0 $!; done
        until userfat unmount mnt; do kill -0 $!; done; wait $!");
    assert_eq!(card.mount.wait(), Some(0));
    assert_eq!(card.sh("ls mnt | wc -l; userfat unmount mnt"), "200\n");
}

#[test]
fn the_device_is_closed_when_umount_returns() {
    for options in ["rw", "ro"] {
        let card = Card::new(options);
        // After a burst of requests, most of the daemon's threads are standing by.
        (0..2000).for_each(|_| assert!(!card.mount.path("absent").exists()));
        wait_until("it is unmounted", || nix::mount::umount(&card.mount.path("")).is_ok());
        let descriptors =
            fs::read_dir(format!("/proc/{}/fd", card.mount.pid())).into_iter().flatten();
        let open = Vec::from_iter(descriptors.flatten().flat_map(|it| fs::read_link(it.path())));
        assert!(!open.contains(&card.device.0) && !open.contains(&card.image.path()), "{open:?}");
    }
}

#[test]
fn a_pulled_card_is_an_io_error_and_not_a_full_one() {
    let card = Card::new("");
    card.sh(
        "echo text >mnt/file; sync mnt; truncate -s 0 disk.img; losetup --set-capacity $DEVICE",
    );
    assert_contains(&card.mount.sh_fails("head -c 64k /dev/zero >>file"), "Input/output error");
}

#[test]
fn filefrag_counts_the_extents_and_no_other_program_is_told_a_wrong_place() {
    for format in
        ["fat12 --cluster-size 512", "fat16 --cluster-size 2K", "exfat --cluster-size 32K"]
    {
        let image = Image::blank();
        let size = if format.starts_with("fat12") { "1M" } else { "16M" };
        image.sh(&format!(
            "userfat format disk.img --size {size} --type {format}; head -c 128k /dev/urandom >data"
        ));
        let device = LoopDevice::new(&image.path(), "");
        let mount = Mount::new(&device.0, &image.folder().join("mnt"), "");
        image.sh("echo >mnt/first; head -c 64k data >mnt/file; cp data mnt/whole
            tail -c 64k data >>mnt/file; sync mnt; cp $(command -v filefrag) loader");
        let counts = image.sh("cd mnt; filefrag whole file");
        assert_eq!(counts, "whole: 1 extent found\nfile: 2 extents found\n", "{format}");
        let listing = image.sh("./loader -eb512 mnt/file");
        mount.unmount();
        let (disk, data) = (image.bytes(), fs::read(image.folder().join("data")).unwrap());
        for line in listing.lines().filter(|line| line.contains("..")) {
            let numbers = Vec::from_iter(line.split(['.', ':', ' ']).flat_map(str::parse::<usize>));
            let bytes = |first: usize| numbers[first] * 512..(numbers[first + 1] + 1) * 512;
            assert!(data[bytes(1)] == disk[bytes(3)], "{listing}");
        }
        assert!(!format.ends_with("32K") || listing.ends_with(" 2 extents found\n"), "{listing}");
    }
}
