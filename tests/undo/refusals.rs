//! What an undo refuses. It writes nothing then.

use userfat::VolumeOptions;

use crate::cards::*;
use crate::support::*;

#[track_caller]
fn assert_refused(image: &Image, why: &str) {
    let bytes = image.bytes();
    assert_contains(&image.sh_fails("userfat undo saved disk.img"), why);
    assert!(image.bytes() == bytes);
}

#[test]
fn another_volume_is_refused() {
    let image = fat();
    run(&image, REPAIR);
    for format in ["mkfs.fat -F 16 -s 1 -i 1234", "mkfs.exfat", "truncate -s 1M disk.img; mkfs.fat"]
    {
        image.sh(&format!("{format} disk.img"));
        assert_refused(&image, "another volume");
    }
}

#[test]
fn a_file_with_any_byte_changed_missing_or_added_is_refused() {
    let image = fat();
    run(&image, REPAIR);
    let (path, repaired) = (image.folder().join("saved"), image.bytes());
    let sound = std::fs::read(&path).unwrap();
    let flipped = |at: usize| [&sound[..at], &[sound[at] ^ 0x10], &sound[at + 1..]].concat();
    let spoilt = (0..sound.len()).flat_map(|at| [flipped(at), sound[..at].to_vec()]);
    for bytes in spoilt.chain([[&sound[..], &[0]].concat()]) {
        std::fs::write(&path, bytes).unwrap();
        let error = userfat::undo(&path, image.path(), &VolumeOptions::new()).unwrap_err();
        assert_contains(&error.to_string(), "undo file");
    }
    assert_refused(&image, "is damaged");
    assert_contains(
        &image.sh_fails("userfat undo disk.img saved"),
        "disk.img: is not an undo file",
    );
    assert!(image.bytes() == repaired);
}

#[test]
fn a_volume_that_has_been_used_is_refused() {
    for image in both() {
        run(&image, &format!("{REPAIR}; cp disk.img repaired.img; touch empty"));
        for change in [
            "userfat cp empty disk.img::/DIR/",
            "userfat cp A disk.img::/DIR/; userfat rm disk.img::/DIR/A",
            "userfat rm disk.img::/DIR/INNER",
            "userfat mv disk.img::/DIR/{INNER,OTHER}",
            "userfat rm -r disk.img::/FOUND.000",
            "userfat label disk.img NEW",
        ] {
            image.sh(&format!("cp repaired.img disk.img; {change}"));
            assert_refused(&image, "has been used since");
        }
        image.sh("cp repaired.img disk.img");
        let mount = image.mount("noatime");
        mount.sh("printf x | dd of=DIR/INNER conv=notrunc");
        mount.unmount();
        assert_refused(&image, "has been used since");
    }
}

#[test]
fn a_change_to_a_copy_or_its_source_is_noticed_without_any_entry() {
    let image = fat();
    run(&image, REPAIR);
    let raw = image.raw();
    for name in [b"A          ", b"B          "] {
        let at = raw.cluster_offset(raw.chain(raw.first_cluster(raw.entry(name)))[2]);
        let old = raw.read(at, 7);
        raw.write(at, b"changed");
        assert_refused(&image, "has been used since");
        raw.write(at, &old);
    }
    image.sh("userfat undo saved disk.img");
}

#[test]
fn a_mount_that_changed_nothing_is_no_use() {
    for image in both() {
        run(&image, REPAIR);
        let mount = image.mount("noatime");
        mount.sh("ls -lR; cmp A ../A");
        mount.unmount();
        image.sh("userfat undo saved disk.img; cmp disk.img damaged.img");
    }
}
