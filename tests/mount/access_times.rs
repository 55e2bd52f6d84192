//! Which reads set the time of last access. exFAT stores it to two seconds, so the files get their
//! times from the past, and nothing has to wait.

use userfat::FatType;

use crate::support::*;

/// Runs `read` on a file in the page cache that was modified an hour ago and accessed `minutes` ago.
/// Returns whether that sets its time of access, which must be all that changes, and must be stored.
fn sets_access_time(options: &str, minutes: u32, read: &str) -> bool {
    let image = Image::exfat(4096, 2 << 10);
    let times = "stat -c '%X %.Y %.Z' dir/file; stat -c '%X %.Y %.Z' dir";
    let mount = image.mount(options);
    let before = mount.sh(&format!(
        "mkdir dir; head -c 100k /dev/zero >dir/file; cat dir/file >/dev/null; now=$((EPOCHSECONDS / 2 * 2))
         touch -md @$((now - 3600)) dir/file; touch -ad @$((now - 60 * {minutes})) dir/file; {times}"
    ));
    let after = mount.sh(&format!("{{ {read}; }} >/dev/null; {times}"));
    mount.unmount();
    assert_eq!(
        image.mount("ro,strictatime").sh(&format!("cat dir/file >/dev/null; {times}")),
        after
    );
    let (before, after) = (before.split_once(' ').unwrap(), after.split_once(' ').unwrap());
    assert_eq!(before.1, after.1);
    before.0 != after.0
}

#[test]
fn relatime_notes_the_first_read_after_a_change_and_strictatime_each() {
    for (options, first, later) in [
        ("", true, false),
        ("relatime,nodiratime", true, false),
        ("strictatime", true, true),
        ("noatime", false, false),
    ] {
        let seen = [60, 10].map(|minutes| sets_access_time(options, minutes, "cat dir/file"));
        assert_eq!(seen, [first, later], "{options}");
    }
}

#[test]
fn o_noatime_and_a_remount_are_followed() {
    assert!(!sets_access_time("", 60, "dd if=dir/file iflag=noatime,direct bs=4k status=none"));
    let after = |flag| format!("mount -i -o remount,{flag} $PWD; cat dir/file");
    assert!(!sets_access_time("", 60, &after("noatime")));
    assert!(sets_access_time("noatime", 10, &after("atime,strictatime")));
}

#[test]
fn a_change_sets_no_time_of_access() {
    let image = Image::exfat(4096, 2 << 10);
    let years = image.mount("").sh("mkdir dir; echo old >file; touch -d 2001-06-01 dir file
        echo new >file; touch dir/new; stat -c %x dir file | cut -c -4; find dir file -prune -mmin -60");
    assert_eq!(years, "2001\n2001\ndir\nfile\n");
}

#[test]
fn a_read_that_sets_no_time_does_not_read_the_mount_table() {
    for options in ["noatime", "ro"] {
        let image = Image::new(FatType::Fat16);
        image.mount("").sh("head -c 1M /dev/zero >file; touch -d 2001-01-01 file");
        let mount = image.mount(options);
        let calls = || {
            let io = std::fs::read_to_string(format!("/proc/{}/io", mount.pid())).unwrap();
            io.lines().find_map(|it| it.strip_prefix("syscr: ")).unwrap().parse::<u64>().unwrap()
        };
        let before = calls();
        mount.sh("dd if=file of=/dev/null iflag=direct bs=1k count=1000 status=none");
        // Each costs a read of the request and one of the image, and the table at least two more.
        assert!(calls() - before < 3500, "{options}: {}", calls() - before);
    }
}
