//! Mounting and unmounting, in each of the ways there are.

use userfat::FatType;

use crate::support::*;

fn with_mount_point() -> (Image, Unmounter) {
    let image = Image::new(FatType::Fat16);
    image.sh("mkdir mnt");
    let guard = Unmounter(image.folder().join("mnt"));
    (image, guard)
}

#[test]
fn each_way_to_mount_works_with_each_way_to_unmount() {
    let (image, guard) = with_mount_point();
    image.sh(
        "ln -s $(command -v userfat) mount.userfat; ln -s $(command -v userfat) umount.userfat",
    );
    let ways = [
        ("userfat mount disk.img mnt", "umount mnt"),
        ("userfat disk.img mnt -o rw,dev,suid", "fusermount3 -u mnt"),
        ("mount.fuse3 disk.img mnt -t userfat", "userfat unmount mnt/"),
        ("./mount.userfat disk.img mnt -n -s -o nofail", "./umount.userfat mnt -n"),
        ("userfat -o noatime disk.img mnt", "userfat unmount disk.img"),
    ];
    for (round, (mount, unmount)) in ways.into_iter().enumerate() {
        let shown = image.sh(&format!(
            "{mount}; echo {round} >>mnt/log; findmnt -rno SOURCE,FSTYPE,OPTIONS mnt"
        ));
        assert_contains(
            &shown,
            &format!("{} fuse.userfat rw,nosuid,nodev,", image.path().display()),
        );
        image.sh(unmount);
        assert!(!is_mounted(&guard.0));
        image.assert_clean();
    }
    assert_eq!(image.sh("mtype -i disk.img ::log"), "0\n1\n2\n3\n4\n");
}

#[test]
fn a_mount_that_fails_names_the_cause_and_leaves_nothing() {
    let (image, guard) = with_mount_point();
    let before = image.bytes();
    for (arguments, cause) in [
        ("none.img mnt", "none.img: cannot open: No such file"),
        ("disk.img nowhere", "cannot mount on nowhere: No such file"),
        ("disk.img disk.img", "cannot mount on disk.img: Not a directory"),
        ("disk.img mnt -o ro,colour=red", "unknown mount option \"colour=red\""),
        ("disk.img mnt -o umask=9", "\"umask=9\": the value must be an octal mask"),
        ("disk.img mnt -o shortname", "one of lower, win95, winnt, mixed"),
        ("disk.img mnt -o codepage=1", "unknown code page 1"),
        ("disk.img mnt -o tz=Mars/Olympus", "unknown time zone \"Mars/Olympus\""),
        ("disk.img mnt -o check=loose", "one of r, relaxed, n, normal"),
        ("disk.img mnt -o discrad", "unknown mount option \"discrad\""),
    ] {
        assert_contains(&image.sh_fails(&format!("userfat mount {arguments}")), cause);
    }
    assert!(!is_mounted(&guard.0) && image.bytes() == before);
    assert_contains(&image.sh_fails("userfat unmount mnt"), "mnt: is not a userfat mount");
    assert_contains(&image.sh_fails("userfat mont disk.img mnt"), "'mount'");
}

#[test]
fn a_signal_unmounts_cleanly_even_with_a_file_open() {
    for (signal, options) in [("INT", "writeback"), ("TERM", "barrier")] {
        let image = Image::new(FatType::Fat32);
        let mut mount = image.mount(options);
        let mut open = std::fs::File::create(mount.path("open")).unwrap();
        std::io::Write::write_all(&mut open, b"written").unwrap();
        mount.signal(signal);
        assert_eq!(mount.wait(), Some(0));
        assert!(!is_mounted(&image.folder().join("mnt")));
        image.assert_clean();
        assert_eq!(image.sh("mtype -i disk.img ::open"), "written");
    }
}

#[test]
fn a_writer_excludes_all_others_and_readers_share() {
    let image = Image::new(FatType::Fat16);
    let _guard = Unmounter(image.folder().join("second"));
    let writer = image.mount("");
    for options in ["rw", "ro"] {
        let refusal =
            image.sh_fails(&format!("mkdir -p second; userfat mount -o {options} disk.img second"));
        assert_contains(&refusal, &format!("process {} (userfat), mounted at", writer.pid()));
    }
    writer.unmount();
    let _reader = image.mount("ro");
    image.sh("userfat mount -o ro disk.img second; userfat unmount second");
    assert_contains(&image.sh_fails("userfat mount disk.img second"), "is in use");
}

#[test]
fn a_command_waits_for_a_daemon_that_is_finishing() {
    let image = Image::new(FatType::Fat16);
    let mount = image.mount("barrier");
    mount.sh("echo late >file");
    mount.signal("STOP");
    let mut waiting =
        shell(image.folder(), "umount -ic $PWD/mnt; userfat label disk.img NEW 2>said")
            .spawn()
            .unwrap();
    wait_until("it says so", || image.try_sh("grep 'waiting for it' said").status == 0);
    mount.signal("CONT");
    assert!(waiting.wait().unwrap().success());
    image.assert_clean();
    assert_eq!(image.sh("mtype -i disk.img ::file"), "late\n");
}

#[test]
fn roots_umount_of_an_absolute_path_hands_over_even_with_barriers() {
    let image = Image::new(FatType::Fat16);
    let mount = image.mount("barrier");
    // The daemon is stopped as soon as `umount` has returned.
    image.sh(&format!("echo late >mnt/file; umount $PWD/mnt; kill -STOP {} || true", mount.pid()));
    image.assert_clean();
    assert_eq!(image.sh("mtype -i disk.img ::file"), "late\n");
}

#[test]
fn the_log_goes_to_stderr_in_the_foreground() {
    let (image, _guard) = with_mount_point();
    image.sh("RUST_LOG=userfat=info timeout --foreground 60 userfat mount -f disk.img mnt 2>log &
        until grep -q 'INFO.*is mounted at' log; do kill -0 $!; done; kill $!; wait $!");
}

#[test]
fn an_idle_daemon_sleeps() {
    let image = Image::new(FatType::Fat16);
    let mount = image.mount("barrier");
    mount.sh("touch {1..100}");
    let switches = || image.sh(&format!("cat /proc/{}/task/*/schedstat", mount.pid()));
    wait_until("no thread runs between two looks", || {
        let before = switches();
        std::thread::sleep(std::time::Duration::from_millis(1100));
        before == switches()
    });
}

#[test]
fn a_signal_loses_no_file_that_a_busy_writer_has_closed() {
    let image = Image::new(FatType::Fat32);
    let mut mount = image.mount("barrier");
    let script =
        "cd mnt; for ((n = 0; ; n++)); do echo $n | dd of=$((n % 50)) status=none; echo $n; done";
    let writer = shell(image.folder(), script)
        .stdout(std::process::Stdio::piped())
        .stderr(std::process::Stdio::null())
        .spawn()
        .unwrap();
    wait_until("it is writing", || mount.path("1").exists());
    mount.signal("TERM");
    let closed = String::from_utf8(writer.wait_with_output().unwrap().stdout).unwrap();
    assert_eq!(mount.wait(), Some(0));
    let last: u32 = closed.lines().last().unwrap().parse().unwrap();
    assert_eq!(image.sh(&format!("mtype -i disk.img ::{}", last % 50)), format!("{last}\n"));
    image.assert_clean();
}

#[test]
fn a_mounted_image_is_refused_under_any_other_name() {
    let image = Image::new(FatType::Fat16);
    let (_mount, device) = (image.mount(""), LoopDevice::new(&image.path(), ""));
    let on_loop_device = format!("userfat label {:?} NEW", device.0);
    for script in [
        &*on_loop_device,
        "ln disk.img link; userfat label link NEW",
        "mv link moved; userfat label moved NEW",
    ] {
        assert_contains(&image.sh_fails(script), "is in use: locked by process");
    }
}

#[test]
fn a_daemon_keeps_no_descriptor_of_its_caller_and_follows_its_directory() {
    let image = Image::new(FatType::Fat16);
    let guards = ["old/mnt", "new/mnt"].map(|name| Unmounter(image.folder().join(name)));
    image.sh("mkdir -p old/mnt; flock lock userfat mount disk.img old/mnt; flock -w 60 lock true; mv old new");
    let report: serde_json::Value =
        serde_json::from_str(&image.sh("userfat status --json new/mnt")).unwrap();
    image.sh(&format!("kill {}", report["pid"]));
    wait_until("it has unmounted", || !is_mounted(&guards[1].0));
}

#[test]
fn unmounting_one_of_two_views_leaves_the_daemon_to_the_other() {
    let image = Image::new(FatType::Fat16);
    let (mount, _guard) = (image.mount(""), Unmounter(image.folder().join("view")));
    let calls = image
        .sh("mkdir view; mount --bind mnt view; strace -fo calls userfat unmount view; cat calls");
    assert!(!calls.split_once("umount2(").unwrap().1.contains("poll("), "it waits:\n{calls}");
    assert_eq!(mount.sh("touch file; ls"), "file\n");
    mount.unmount();
}

#[test]
fn a_name_stays_text_in_the_log_whatever_rust_log_says() {
    let image = Image::new(FatType::Fat16);
    let name = "mnt\u{1b}]0;x\u{7}\u{9b}\u{202e}\nFORGED";
    std::fs::create_dir(image.folder().join(name)).unwrap();
    image.sh(
        "touch log; RUST_LOG=trace timeout --foreground 60 userfat mount -f disk.img mnt* 2>>log &
        until grep -q 'is mounted at' log; do kill -0 $!; done
        userfat status mnt* >>log; kill $!; wait $!",
    );
    let log = image.sh("cat log");
    assert_contains(&log, r"mnt\u{1b}]0;x\u{7}\u{9b}\u{202e}\nFORGED");
    assert!(!log.contains(['\u{1b}', '\u{7}', '\u{9b}', '\u{202e}']) && !log.contains("\nFORGED"));
}
