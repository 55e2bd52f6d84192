//! One writer for a volume, by whichever way it is reached and whoever else is using it.

use std::io::{BufRead, BufReader, Write};
use std::process::{Child, Stdio};

use userfat::{ErrorKind, Volume, VolumeOptions};

use crate::build::*;
use crate::support::*;

fn two_volumes() -> Image {
    let image = partitioned(4, "2048,2048,1;4096,2048,1");
    put_volume(&image, MIB, 1024, "", "FIRST");
    put_volume(&image, 2 * MIB, 1024, "", "SECOND");
    image
}

/// The image as a disk whose partitions have devices, and the name of that disk.
fn attached(image: &Image) -> (LoopDevice, String) {
    let device = LoopDevice::new(&image.path(), "--partscan");
    let disk = device.0.display().to_string();
    image.sh(&format!("partx --update {disk}"));
    (device, disk)
}

/// A program that runs beside the test, and is ended with it.
struct Running(Child);

impl Running {
    fn start(image: &Image, command: &str) -> Self {
        let mut shell = shell(image.folder(), &format!("exec {command}"));
        Self(shell.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap())
    }

    /// Starts a command, and returns when it sleeps between two tries for a lock.
    fn waiting(image: &Image, command: &str) -> Self {
        let running = Self::start(image, command);
        let place = format!("/proc/{}/wchan", running.0.id());
        wait_until("it waits", || std::fs::read_to_string(&place).unwrap().contains("nanosleep"));
        running
    }

    fn status(mut self) -> Option<i32> {
        wait_until("it ends", || self.0.try_wait().unwrap().is_some());
        self.0.wait().unwrap().code()
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        self.0.kill().ok();
        self.0.wait().ok();
    }
}

#[test]
fn a_lock_is_met_through_the_file_the_disk_the_partition_and_another_node() {
    let image = two_volumes();
    let (_device, disk) = attached(&image);
    let other_node = format!("mknod node b $(stat -c '%Hr %Lr' {disk}p1)");
    image.sh(&format!("{other_node}; ln disk.img twin"));
    let ways = ["disk.img@1", "twin@1", &format!("{disk}@1"), &format!("{disk}p1"), "node"];
    // Once the file has no name, the loop device is a disk like any other.
    for ways in [&ways[..], &ways[2..]] {
        for (held, way) in ways.iter().flat_map(|held| ways.iter().map(move |way| (held, way))) {
            let open = |way, only_read| {
                let opened =
                    VolumeOptions::new().read_only(only_read).open(image.folder().join(way));
                opened.map_err(|error| error.kind())
            };
            let reader = open(held, true).unwrap();
            open(way, true).unwrap();
            assert_eq!(open(way, false).err(), Some(ErrorKind::ResourceBusy), "{held}, {way}");
            drop(reader);
            let _writer = open(held, false).unwrap();
            assert_eq!(open(way, true).err(), Some(ErrorKind::ResourceBusy), "{held}, {way}");
            image.sh(&format!("userfat ls {disk}@2; userfat ls {disk}p2"));
        }
        image.sh("rm -f disk.img twin");
    }
}

#[test]
fn a_reader_with_its_own_dev_keeps_off_a_writer_s_device() {
    let image = Image::sparse("", 1440);
    let device = LoopDevice::new(&image.path(), "");
    let disk = device.0.display();
    image.sh(&format!("mknod node b $(stat -c '%Hr %Lr' {disk}); rm disk.img"));
    let contained = "unshare -m sh -c 'mount -t tmpfs none /dev && userfat ls node'";
    let writer = Volume::open(&device.0).unwrap();
    assert_contains(&image.sh_fails(contained), "holds the device exclusively");
    drop(writer);
    image.sh(contained);
}

#[test]
fn a_volume_that_the_kernel_has_mounted_for_writing_is_not_read() {
    let image = two_volumes();
    let (_device, disk) = attached(&image);
    image.sh(&format!("mkfs.ext2 -qF {disk}p2; mkdir mnt; ln disk.img twin"));
    let ways = ["disk.img@2", "twin@2", &format!("{disk}@2"), &format!("{disk}p2")].join(" ");
    // The namespace takes the mount with it, however the script ends.
    let script = format!(
        "mount {disk}p2 mnt
         for way in {ways}; do
             if userfat cp -r $way:: out; then exit 1; fi
             userfat info $way | grep Problem >&2
         done
         userfat ls {disk}@1; userfat ls disk.img@1; userfat mkdir {disk}p1::/free
         mount -o remount,ro mnt
         for way in {ways}; do userfat ls $way; done"
    );
    std::fs::write(image.folder().join("script"), script).unwrap();
    let Outcome { status, stdout, stderr } = image.try_sh("unshare -m bash -euo pipefail script");
    assert_eq!((status, &*stdout), (0, &*"lost+found\n".repeat(4)), "{stderr}");
    let mount = format!("{disk}p2 is mounted at {}", image.folder().join("mnt").display());
    assert_eq!(stderr.matches(&format!("is in use: {mount}")).count(), 4, "{stderr}");
    assert_eq!(stderr.matches(&format!("{mount} for writing")).count(), 4, "{stderr}");
}

#[test]
fn nothing_is_read_from_a_cache_that_another_way_has_left_stale() {
    let image = two_volumes();
    let (device, disk) = attached(&image);
    // The kernel keeps a device's cache while anybody has it open.
    let _open =
        [device.0.clone(), format!("{disk}p1").into()].map(|it| std::fs::File::open(it).unwrap());
    let ways = [format!("{disk}@1"), format!("{disk}p1"), "disk.img@1".to_owned()];
    for (count, way) in (1..).zip(ways.iter().cycle().take(6)) {
        image.sh(&format!("userfat mkdir {way}::/{count}"));
        for way in &ways {
            assert_eq!(image.sh(&format!("userfat ls {way}")).lines().count(), count, "{way}");
        }
    }
}

#[test]
fn qemu_and_userfat_keep_off_each_other_s_image() {
    let qemu = |flags: &str| format!("qemu-io -f raw {flags} disk.img");
    for (image, name) in [(two_volumes(), "disk.img@2"), (Image::sparse("", 1440), "disk.img")] {
        for (flags, may_read) in [("", false), ("-r", true)] {
            let mut guest = Running::start(&image, &qemu(flags));
            writeln!(guest.0.stdin.as_ref().unwrap(), "length").unwrap();
            BufReader::new(guest.0.stdout.as_mut().unwrap()).read_line(&mut String::new()).unwrap();
            assert_contains(&image.sh_fails(&format!("userfat mkdir {name}::/new")), "(qemu-io)");
            assert_eq!(image.try_sh(&format!("userfat ls {name}")).status == 0, may_read);
        }
        for only_read in [false, true] {
            let path = image.folder().join(name);
            let _volume = VolumeOptions::new().read_only(only_read).open(path).unwrap();
            assert_contains(&image.sh_fails(&qemu("-c length")), "lock");
            assert_eq!(image.try_sh(&qemu("-r -c length")).status == 0, only_read);
        }
    }
}

#[test]
fn another_reader_s_lock_on_the_whole_file_keeps_off_only_writers() {
    let image = two_volumes();
    let file = std::fs::File::open(image.path()).unwrap();
    rustix::fs::fcntl_lock(&file, rustix::fs::FlockOperation::NonBlockingLockShared).unwrap();
    image.sh("userfat ls disk.img@2");
    let holder = format!("locked by process {}", std::process::id());
    assert_contains(&image.sh_fails("userfat mkdir disk.img@2::/new"), &holder);
}

#[test]
fn partitions_that_are_4_gib_apart_have_locks_of_their_own() {
    let image = partitioned(9 << 10, "2048,2048;8390656,2048;16779264,2048");
    let open = |number| VolumeOptions::new().partition(number).open(image.path());
    image.sh("for number in 1 2 3; do userfat format disk.img@$number; done");
    let _all = [1, 2, 3].map(|number| open(number).unwrap());
    assert_eq!(open(3).unwrap_err().kind(), ErrorKind::ResourceBusy);
}

#[test]
fn a_waiting_command_works_on_what_the_path_names_when_its_turn_comes() {
    for change in [
        "userfat format new.img --size 3M; mv new.img disk.img",
        "userfat format new.img --size 3M --type exfat --table mbr; cat new.img >disk.img",
    ] {
        let image = Image::sparse("", 1440);
        let holder = image.open();
        assert_contains(&image.sh_fails("userfat ls --wait=0.1 disk.img"), "is in use");
        let waiter = Running::waiting(&image, "userfat mkdir --wait disk.img::/late");
        image.sh(change);
        drop(holder);
        assert_eq!(waiter.status(), Some(0));
        assert_eq!(image.sh("userfat check disk.img >&2; userfat ls disk.img"), "late\n");
    }
}

#[test]
fn each_command_waits_if_asked_to_and_a_signal_ends_the_wait() {
    let image = Image::sparse("", 1440);
    image.sh(&format!("echo a >a; for name in fsck.fat mkfs.fat; do ln -s {USERFAT} $name; done"));
    for command in [
        "userfat cp --wait a disk.img::",
        "userfat info --wait disk.img",
        "userfat check --wait disk.img",
        "userfat format --wait --force disk.img",
        "./fsck.fat -n --wait disk.img",
        "./mkfs.fat --wait=100 disk.img",
    ] {
        let holder = image.open();
        let [stopped, waiter] = [(); 2].map(|()| Running::waiting(&image, command));
        image.sh(&format!("kill -TERM {}", stopped.0.id()));
        assert_ne!(stopped.status(), Some(0), "{command}");
        drop(holder);
        assert_eq!(waiter.status(), Some(0), "{command}");
    }
}

#[test]
fn parallel_commands_that_wait_all_succeed_even_crosswise() {
    let image = two_volumes();
    image.sh("echo 1 >one; userfat cp one disk.img@1::; userfat cp one disk.img@2::");
    let holders = [1, 2].map(|it| VolumeOptions::new().partition(it).open(image.path()).unwrap());
    let copy = |number: u32| {
        let (from, to) = (1 + number % 2, 2 - number % 2);
        Running::waiting(
            &image,
            &format!("userfat cp --wait disk.img@{from}::/one disk.img@{to}::/{number}"),
        )
    };
    let copies = Vec::from_iter((0..8).map(copy));
    drop(holders);
    copies.into_iter().for_each(|copy| assert_eq!(copy.status(), Some(0)));
    assert_eq!(image.sh("userfat ls disk.img@1; userfat ls disk.img@2").lines().count(), 10);
}

#[test]
fn a_table_is_written_under_the_lock_that_udev_honours() {
    let image = two_volumes();
    let (device, disk) = attached(&image);
    let (udev, before) = (std::fs::File::open(&device.0).unwrap(), image.bytes());
    let command = format!("userfat format {disk} --force --table gpt");
    let mut looker = Running::start(&image, &format!("flock -s -F {disk} cat"));
    wait_until("the disk is locked", || udev.try_lock().map(|()| udev.unlock()).is_err());
    let format = Running::waiting(&image, &command);
    assert!(image.bytes() == before);
    drop(looker.0.stdin.take());
    assert_eq!((format.status(), blkid(&image, "PTTYPE")), (Some(0), "gpt".to_owned()));
    image.sh(&format!("flock {disk} {command}"));
}

#[test]
fn a_device_that_is_pulled_or_shrinks_is_not_called_full() {
    for (size, cause) in [(0, "has been removed"), (4096, "shrunk from 4194304 to 4096 bytes")] {
        let image = Image::sparse("", 4096);
        let device = LoopDevice::new(&image.path(), "");
        let volume = Volume::open(&device.0).unwrap();
        volume.write("before", random_bytes(1, 9000)).and_then(|()| volume.sync_all()).unwrap();
        image.sh(&format!("truncate -s {size} disk.img; losetup -c {}", device.0.display()));
        for error in
            [volume.read("before").unwrap_err(), volume.write("after", [1; 9000]).unwrap_err()]
        {
            assert_contains(&error.to_string(), cause);
            assert_eq!((error.kind(), error.raw_os_error()), (ErrorKind::Io, None));
        }
    }
}
