//! Which undo files are made, where, and what they hold.

use crate::cards::*;
use crate::support::*;

#[test]
fn the_printed_command_restores_every_byte() {
    for image in both() {
        let said = run(&image, "mv disk.img 'my card'; exits 1 userfat check --repair 'my card'");
        let command = said.split('`').find(|it| it.starts_with("userfat undo")).unwrap();
        run(
            &image,
            &format!("exits 1 cmp 'my card' damaged.img; {command}; cmp 'my card' damaged.img"),
        );
        assert_contains(&run(&image, command), "already as it was");
        assert_eq!(run(&image, "stat -c %a state/userfat/undo{,/*}"), "700\n600\n");
    }
}

#[test]
fn the_state_folder_keeps_the_last_ten_and_what_is_not_ours() {
    let script = "mkdir -p state/userfat/undo; touch state/userfat/undo/0-mine.undo
        for round in {1..12}; do
            cp damaged.img disk.img
            exits 1 userfat check --repair --json disk.img | grep '\"undo\"' | grep -o '[^/]*Z.undo'
        done >made
        diff <(echo 0-mine.undo; tail -n 10 made) <(ls state/userfat/undo)";
    run(&fat(), script);
}

#[test]
fn only_a_named_file_that_fails_stops_the_repair() {
    let image = fat();
    for file in ["missing/saved", "disk.img"] {
        let said = run(&image, &format!("exits 8 userfat check --repair --undo {file} disk.img"));
        assert_contains(&said, "nothing was repaired");
        run(&image, "cmp disk.img damaged.img");
    }
    let said = run(&image, "touch state; exits 1 userfat check --repair disk.img");
    assert_contains(&said, "cannot be undone");
    image.assert_clean();
}

#[test]
fn no_file_is_made_unasked_by_the_helpers_or_without_need() {
    let image = fat();
    let script = r#"for name in fsck.userfat fsck.vfat; do ln -s "$(command -v userfat)" $name; done
        for repair in './fsck.userfat -a' './fsck.vfat -a' 'userfat check --repair --no-undo'; do
            cp damaged.img disk.img
            exits 1 $repair disk.img
        done
        userfat check --repair --undo saved disk.img
        printf '\1' | dd of=disk.img bs=1 seek=37 conv=notrunc
        exits 1 userfat check --repair disk.img
        test ! -e state; test ! -e saved
        cp damaged.img disk.img
        exits 1 ./fsck.userfat -a --undo saved disk.img
        userfat undo saved disk.img; cmp disk.img damaged.img"#;
    run(&image, script);
}

#[test]
fn a_large_copy_onto_blank_clusters_makes_a_small_file() {
    let image = Image::sparse("-F 16", 64 << 10);
    std::fs::write(image.folder().join("A"), random_bytes(1, 20 << 20)).unwrap();
    image.sh("echo b >B; userfat cp A B disk.img::");
    let raw = image.raw();
    raw.write(raw.entry(b"B          ") + 26, &raw.read(raw.entry(b"A          ") + 26, 6));
    run(&image, &format!("cp disk.img damaged.img; {REPAIR}; userfat cat disk.img::/B | cmp - A"));
    let size = image.folder().join("saved").metadata().unwrap().len();
    assert!(size < 16 << 10, "{size}");
    run(&image, "userfat undo saved disk.img; cmp disk.img damaged.img");
}

#[test]
fn a_ruined_boot_sector_and_the_crash_mark_come_back() {
    const MARK: &str = "user.userfat.unflushed.0";
    let image = exfat();
    let is_marked = || rustix::fs::getxattr(image.path(), MARK, &mut [0_u8; 0][..]).is_ok();
    image.poke(0, &[0; 512]);
    for had_mark in [false, true] {
        if had_mark {
            rustix::fs::setxattr(image.path(), MARK, &[], rustix::fs::XattrFlags::empty()).unwrap();
        }
        run(&image, &format!("rm -f saved; cp disk.img damaged.img; {REPAIR}"));
        assert!(!is_marked());
        run(&image, "userfat undo saved disk.img; cmp disk.img damaged.img");
        assert_eq!(is_marked(), had_mark);
    }
}

#[test]
fn a_file_of_version_1_is_still_read() {
    let samples = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/undo/samples");
    let script = format!(
        "gzip -dc '{samples}/repaired.img.gz' >disk.img
        userfat undo '{samples}/version-1.undo' disk.img
        gzip -dc '{samples}/damaged.img.gz' | cmp - disk.img"
    );
    assert_contains(&Image::blank().sh(&script), "the repair is undone");
}
