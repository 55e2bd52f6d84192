//! `info`, `inspect` and `map` on a volume that is mounted.

use std::fs;
use std::io::Write;
use std::sync::atomic::{AtomicBool, Ordering};

use serde_json::json;
use userfat::FatType;

use crate::support::*;
use crate::{list, partitioned_disk, report, text};

#[test]
fn the_present_state_shows_even_where_the_mount_holds_changes_back() {
    for image in [Image::new(FatType::Fat12), Image::new(FatType::Fat32), Image::exfat(4096, 4096)]
    {
        for options in ["", "barrier"] {
            let mount = image.mount(options);
            let mut unclosed = fs::File::create(mount.path("growing")).unwrap();
            for size in [5000, 10_000] {
                unclosed.write_all(&[1; 5000]).unwrap();
                let found = report(&image, "inspect disk.img::/growing");
                assert_eq!((&found["size"], &found["problems"]), (&json!(size), &json!([])));
            }
            fs::remove_file(mount.path("growing")).unwrap();
            let volume = &report(&image, "info disk.img")["volumes"][0];
            assert_eq!((&volume["dirty"], &volume["problems"]), (&json!(false), &json!([])));
            assert_eq!(report(&image, "map disk.img")["fragmentation"]["files"], 0);
            assert!(!text(&image, "inspect --boot disk.img").to_lowercase().contains("dirty"));
            drop(unclosed);
            mount.unmount();
            assert_eq!(report(&image, "info disk.img")["volumes"][0]["space"], volume["space"]);
        }
    }
}

#[test]
fn nothing_half_written_shows_while_the_mount_is_busy() {
    for (image, options) in
        [(Image::new(FatType::Fat32), ""), (Image::exfat(512, 4096), "barrier,sync")]
    {
        let (mount, is_done) = (image.mount(options), AtomicBool::new(false));
        mount.sh("for n in {1..60}; do mkdir $n; echo >$n/file; done");
        let churn = || {
            for round in (0..).take_while(|_| !is_done.load(Ordering::SeqCst)) {
                let [new, old] =
                    [round, round * 7].map(|it| mount.path(&format!("{}", 1 + it % 60)));
                fs::write(new.join("a new and longer name"), [1; 3000]).unwrap();
                fs::rename(new.join("a new and longer name"), old.join("file")).unwrap();
            }
        };
        let script = "for round in {1..15}; do userfat map --wait disk.img; userfat info --wait disk.img; done 2>&1";
        let outcome = std::thread::scope(|scope| {
            scope.spawn(churn);
            let outcome = image.try_sh(script);
            is_done.store(true, Ordering::SeqCst);
            outcome
        });
        let signs = ["userfat:", "Damaged", "lost", "Problem", "dirty"];
        let is_torn = |line: &&str| signs.iter().any(|sign| line.contains(sign));
        assert_eq!(Vec::from_iter(outcome.stdout.lines().filter(is_torn)), [""; 0]);
        assert_eq!((outcome.status, outcome.stdout.matches("Free space:").count()), (0, 15));
        mount.unmount();
        image.assert_clean();
    }
}

#[test]
fn each_way_to_the_bytes_finds_the_mount_that_has_them() {
    let image = partitioned_disk();
    let device = LoopDevice::new(&image.path(), "");
    let disk = device.0.display().to_string();
    image.sh("ln disk.img twin");
    let first =
        Mount::new(&image.folder().join("disk.img@1"), &image.folder().join("one"), "barrier");
    let sixth = Mount::new(format!("{disk}@6").as_ref(), &image.folder().join("six"), "");
    for (step, way) in ["disk.img", "twin", &disk].into_iter().enumerate() {
        for (mount, number) in [(&first, 1), (&sixth, 6)] {
            mount.sh(&format!("echo >file{step}"));
            assert_eq!(report(&image, &format!("inspect {way}@{number}::/file{step}"))["size"], 1);
        }
        let volumes = report(&image, &format!("info {way}"))["volumes"].clone();
        assert!(
            list(&volumes).len() == 3
                && list(&volumes).iter().all(|it| it["problems"] == json!([]))
        );
        assert_contains(
            &text(&image, &format!("map --offset 1M {way}")),
            &format!("of {} file", step + 1),
        );
    }
    first.unmount();
    sixth.unmount();
}

#[test]
fn the_locks_still_keep_all_others_out() {
    let image = Image::new(FatType::Fat12);
    let mount = image.mount("");
    image.sh("userfat info disk.img");
    for command in
        ["mkdir disk.img::/new", "check disk.img", "ls disk.img", "format --force disk.img"]
    {
        assert_contains(&image.sh_fails(&format!("userfat {command}")), "is in use");
    }
    // The mount table still has this name, but the file under it is another writer's.
    image.sh("cp disk.img copy; ln disk.img old; mv copy disk.img");
    let writer = image.open();
    for command in ["info", "inspect", "inspect --boot", "inspect --fat", "map"] {
        assert_contains(&image.sh_fails(&format!("userfat {command} disk.img")), "is in use");
    }
    drop(writer);
    mount.unmount();
}

#[test]
fn real_damage_shows_on_a_mounted_volume_too() {
    let image = Image::new(FatType::Fat16);
    let mount = image.mount("");
    mount.sh("seq 1000 >file; sync file");
    image.raw().set_fat(3, 0);
    assert_contains(&text(&image, "inspect disk.img::/file"), "Damage");
    image.poke(13, &[3]);
    assert_contains(&text(&image, "inspect --boot disk.img"), "WRONG: should be a power of two");
    mount.unmount();
}
