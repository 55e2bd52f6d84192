//! `userfat check` and `fsck.userfat`: output, flags and exit codes.

use serde_json::{Value, json};
use userfat::FatType;

use crate::sample::*;
use crate::support::*;

/// An image with one fault, and `./fsck.userfat` beside it.
fn looped() -> (Image, u32) {
    let image = sample(FatType::Fat16);
    let raw = image.raw();
    let chain = chain_of(&raw, B);
    raw.set_fat(chain[3], chain[1]);
    image.sh(&format!("ln -s {USERFAT:?} fsck.userfat"));
    (image, chain[1])
}

#[test]
fn a_finding_shows_its_path_clusters_and_repair() {
    let (image, cluster) = looped();
    let outcome = image.try_sh("userfat check disk.img");
    let expected = format!(
        "damage: /B.BIN: its chain goes on past its 2048 bytes, and loops back to cluster {cluster}
  clusters: {cluster}
  repair: end the chain at cluster 13
disk.img: 1 fault; run `userfat check --repair disk.img`\n"
    );
    assert_eq!((outcome.status, outcome.stdout, outcome.stderr), (4, expected, String::new()));
    let outcome = image.try_sh("userfat check --repair disk.img");
    assert_eq!(outcome.status, 1);
    assert!(outcome.stdout.ends_with("disk.img: repaired 1 fault\n"));
    assert_eq!(image.sh("userfat check --repair disk.img"), "disk.img: clean\n");
}

#[test]
fn json_has_the_findings_and_the_outcome() {
    let (image, cluster) = looped();
    let run = |flags| {
        let outcome = image.try_sh(&format!("userfat check --json {flags} disk.img"));
        (outcome.status, serde_json::from_str::<Value>(&outcome.stdout).unwrap())
    };
    let findings = json!([{
        "kind": "chain_loop",
        "severity": "damage",
        "path": "/B.BIN",
        "clusters": [{ "first": cluster, "count": 1 }],
        "description": check(&image).findings()[0].description(),
        "repair": "end the chain at cluster 13",
    }]);
    let report = |is_repaired: bool, remaining: &Value| {
        json!({ "clean": is_repaired, "repaired": is_repaired, "findings": findings,
                "unlisted": 0, "remaining": remaining, "obstacle": null, "undo": null })
    };
    assert_eq!(run(""), (4, report(false, &findings)));
    assert_eq!(run("--repair --no-undo"), (1, report(true, &json!([]))));
}

#[test]
fn fsck_repairs_only_when_told_to() {
    for (flags, status) in [
        ("", 4),
        ("-n", 4),
        ("-r -v", 4),
        ("-n -y", 4),
        ("-a", 1),
        ("-p -C0", 1),
        ("-fy -C 3", 1),
        ("-a -p -C", 1),
    ] {
        let (image, _) = looped();
        let before = image.bytes();
        assert_eq!(
            image.try_sh(&format!("./fsck.userfat {flags} disk.img")).status,
            status,
            "{flags}"
        );
        assert_eq!(image.bytes() == before, status == 4, "{flags}");
    }
}

#[test]
fn the_system_s_fsck_finds_and_runs_it() {
    let (image, _) = looped();
    // Without this line fsck goes by the content, and runs fsck.vfat whatever `-t` says.
    image.sh("echo $PWD/disk.img /nowhere userfat noauto 0 2 > fstab");
    let fsck = "FSTAB_FILE=fstab PATH=$PWD:$PATH fsck -t userfat -C -f -a $PWD/disk.img";
    assert_eq!(image.try_sh(fsck).status, 1);
    assert_contains(&image.sh(fsck), "disk.img: clean");
}

#[test]
fn what_cannot_be_checked_exits_8() {
    let (image, _) = looped();
    image.sh("head -c 1M /dev/zero > blank.img; head -c 2000 disk.img > cut.img");
    for program in ["userfat check", "./fsck.userfat"] {
        for wrong in ["missing.img", "blank.img", "cut.img", "--wrong"] {
            let outcome = image.try_sh(&format!("{program} {wrong}"));
            assert_eq!(outcome.status, 8, "{program} {wrong}");
            assert_contains(&outcome.stderr, wrong);
        }
    }
}

#[test]
fn a_volume_in_use_is_not_repaired() {
    let (image, _) = looped();
    let (before, _volume) = (image.bytes(), image.open());
    assert_eq!(image.try_sh("userfat check --repair disk.img").status, 8);
    assert!(image.bytes() == before);
}

#[test]
fn a_repair_stays_within_its_partition() {
    let image = sample(FatType::Fat32);
    let sound = image.bytes();
    image.raw().write(0, &[0xFF; 512]);
    image.sh("{ head -c 1M /dev/zero; cat disk.img; head -c 1M /dev/zero; } > whole.img
         echo 2048,4096,c | sfdisk -q whole.img");
    let mut expected = std::fs::read(image.folder().join("whole.img")).unwrap();
    expected[1 << 20..][..sound.len()].copy_from_slice(&sound);
    assert_eq!(image.try_sh("userfat check --repair whole.img").status, 1);
    assert!(std::fs::read(image.folder().join("whole.img")).unwrap() == expected);
}

#[test]
fn a_name_cannot_control_the_terminal() {
    let image = sample(FatType::Fat12);
    let raw = image.raw();
    raw.write(raw.entry(LONG) - 32 + 3, b"\x1B");
    assert_contains(&image.try_sh("userfat check disk.img").stdout, r"/A\u{1b}long file");
}
