//! `userfat status` and the open-file tables behind it.

use std::collections::BTreeSet;
use std::fs::File;

use serde_json::{Value, json};
use userfat::FatType;

use crate::support::*;

fn status(image: &Image) -> Value {
    serde_json::from_str(&image.sh("userfat status --json mnt")).unwrap()
}

fn column(rows: &Value, name: &str) -> Value {
    rows.as_array().unwrap().iter().map(|row| row[name].clone()).collect()
}

#[test]
fn both_tables_show_what_is_open_now() {
    let image = Image::new(FatType::Fat16);
    let mount = image.mount("");
    mount.sh("mkdir dir; touch dir/shared gone");
    wait_until("touch has closed them", || status(&image)["handles"] == json!([]));
    let reader = File::open(mount.path("dir/shared")).unwrap();
    let path = mount.path("DIR/SHARED");
    let writer = std::thread::spawn(move || File::create(path).unwrap()).join().unwrap();
    let unlinked = File::options().read(true).write(true).open(mount.path("gone")).unwrap();
    mount.sh("rm gone; mv dir moved");

    let report = status(&image);
    let (files, handles, pid) = (&report["open_files"], &report["handles"], std::process::id());
    assert_eq!(column(files, "path"), json!(["/moved/shared", "/gone"]));
    assert_eq!(column(files, "open_count"), json!([2, 1]));
    assert_eq!(column(files, "unlinked"), json!([false, true]));
    assert_eq!(column(handles, "mode"), json!(["r", "w", "rw"]));
    assert_eq!(column(handles, "pid"), json!([pid, pid, pid]), "the process, not its thread");
    assert!(report["cache"]["hit_rate"].as_f64().unwrap() > 0.5);
    assert_contains(&image.sh("userfat status mnt"), "rw    /gone (unlinked)");

    drop((reader, writer, unlinked));
    wait_until("the tables are empty", || status(&image)["open_files"] == json!([]));
}

#[test]
fn a_handle_outlives_its_opener() {
    let image = Image::new(FatType::Fat16);
    let _mount = image.mount("");
    let shown = image.sh(
        "mkfifo go; bash -c 'exec 3>mnt/file; (read -t 60 <>go; echo late >&3; echo >done) &' >/dev/null
        userfat status mnt; echo >go; until test -e done; do ((SECONDS < 60)); done; cat mnt/file",
    );
    assert!(
        shown.lines().any(|line| line.contains(" bash ") && line.ends_with("w     /file")),
        "{shown}"
    );
    assert!(shown.ends_with("late\n"));
}

#[test]
fn many_handles_take_several_pages() {
    let image = Image::new(FatType::Fat32);
    let mount = image.mount("");
    let _open: Vec<_> =
        (0..300).map(|n| File::create(mount.path(&format!("{n:0100}"))).unwrap()).collect();
    assert_eq!(status(&image)["handles"].as_array().unwrap().len(), 300);
}

#[test]
fn without_a_directory_it_lists_the_mounts() {
    let image = Image::new(FatType::Fat12);
    let _mount = image.mount("ro");
    let line = format!("{0}/disk.img on {0}/mnt (ro)\n", image.folder().display());
    assert_contains(&image.sh("userfat status"), &line);
}

#[test]
fn each_descriptor_of_a_handle_is_shown_with_its_process_and_offset() {
    let image = Image::new(FatType::Fat16);
    let _mount = image.mount("");
    image.sh("echo 0123456789 | tee mnt/file >elsewhere");
    wait_until("tee has closed it", || status(&image)["handles"] == json!([]));
    let shown = image
        .sh("exec 7<mnt/file 8<&7 9<mnt/file 6<elsewhere; read -n 3 <&7; read -n 5 <&9
        userfat status --json mnt >json 9<&- & wait $!; echo $$ $!; userfat status mnt | cat");
    let pids =
        Vec::from_iter(shown.split_whitespace().take(2).map(|it| it.parse::<u64>().unwrap()));
    let report: Value = serde_json::from_str(&image.sh("cat json")).unwrap();
    let rows = |handle: usize| {
        let rows = report["handles"][handle]["descriptors"].as_array().unwrap().iter();
        BTreeSet::from_iter(
            rows.map(|row| ["pid", "fd", "offset"].map(|key| row[key].as_u64().unwrap())),
        )
    };
    let shared = BTreeSet::from_iter(pids.iter().flat_map(|&pid| [[pid, 7, 3], [pid, 8, 3]]));
    assert_eq!(BTreeSet::from([rows(0), rows(1)]), [shared, [[pids[0], 9, 5]].into()].into());
    assert_contains(&shown, &format!("{:>8}  bash                9           5  ", pids[0]));
}

#[test]
fn a_failed_read_is_in_the_log_and_in_the_status() {
    let (card, host) = (Image::new(FatType::Fat12), Image::new(FatType::Fat16));
    let volume = card.open();
    volume.write("first", "first").and(volume.write("big", vec![1; 1 << 20])).unwrap();
    volume.close().unwrap();
    // The card's image lies on a volume that is cut off, so reading its second half gives EIO.
    host.open().write("card.img", card.bytes()).unwrap();
    host.sh("truncate -s 768K disk.img");
    let outer = host.mount("ro");
    let mount = Mount::new(&outer.path("card.img"), &card.folder().join("mnt"), "ro");
    assert_eq!(status(&card)["media_failure"], Value::Null);

    mount.sh_fails("cat big >/dev/null");
    assert_eq!(mount.sh("cat first"), "first");
    let report = status(&card);
    let cause = report["media_failure"].as_str().unwrap();
    assert!(cause.starts_with("cannot read") && cause.contains("Input/output error"), "{cause}");
    assert_contains(&mount.log(), cause);
    assert_contains(&card.sh("userfat status mnt"), &format!("Medium: failing; {cause}"));
    mount.unmount();
}
