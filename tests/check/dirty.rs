//! A dirty volume is checked before it is opened for writing.

use userfat::{ErrorKind, FatType, VolumeOptions};

use crate::sample::*;
use crate::support::*;

fn cross_linked(width: FatType) -> Image {
    let image = sample(width);
    let raw = image.raw();
    raw.set_fat(chain_of(&raw, B)[0], chain_of(&raw, A)[1]);
    image
}

#[test]
fn with_leftovers_it_takes_writes_and_stays_dirty() {
    for width in WIDTHS {
        let image = sample(width);
        let raw = image.raw();
        raw.set_fat(far_cluster(&raw), chain_of(&raw, A)[1]);
        set_size(&raw, raw.entry(B), 10);
        set_dirty(&raw);
        let bytes = image.bytes();
        image.open().close().unwrap();
        assert!(image.bytes() == bytes);

        let outcome = image.try_sh("userfat label disk.img NEW");
        assert_eq!(outcome.status, 0);
        assert_contains(&outcome.stderr, "safe to write, and `userfat check --repair disk.img`");
        image.open().write("A.BIN", "new").unwrap();
        assert!(raw.is_dirty());
        repair_fully(&image);
        assert_eq!(content(&tree(&image), "/A.BIN"), b"new");
    }
}

#[test]
fn with_damage_it_is_read_only_and_names_the_repair() {
    let in_the_fat: fn(&Raw) = |raw| raw.set_fat(1, raw.end_mark() >> 1);
    for (width, mark_dirty) in
        [(FatType::Fat12, set_dirty as fn(&Raw)), (FatType::Fat32, in_the_fat)]
    {
        let image = cross_linked(width);
        mark_dirty(&image.raw());
        let (bytes, volume) = (image.bytes(), image.open());
        assert!(volume.is_read_only());
        assert_eq!(volume.read("DIR/INNER.BIN").unwrap().len(), 1000);
        let error = volume.write("NEW", "data").unwrap_err();
        assert_eq!(error.kind(), ErrorKind::ReadOnlyFilesystem);
        assert_contains(&error.to_string(), "userfat check --repair /");
        volume.close().unwrap();
        assert!(image.bytes() == bytes);

        repair_fully(&image);
        image.open().write("NEW", "data").unwrap();
    }
}

#[test]
fn the_repair_command_that_is_named_can_be_run_as_it_stands() {
    let image = cross_linked(FatType::Fat16);
    set_dirty(&image.raw());
    image.sh("{ head -c 4096 /dev/zero; cat disk.img; } > \"it's here.img\"");
    let warning = image.sh_fails("userfat label --offset 4K it*.img NEW");
    assert_contains(&warning, "/B.BIN: it shares cluster");
    assert_eq!(image.try_sh(warning.split('`').nth(1).unwrap()).status, 1);
}

#[test]
fn a_mount_of_a_damaged_dirty_volume_is_read_only() {
    let image = cross_linked(FatType::Fat16);
    set_dirty(&image.raw());
    let (bytes, mount) = (image.bytes(), image.mount(""));
    assert_contains(&mount.sh_fails("touch new"), "Read-only file system");
    assert_contains(&mount.log(), "userfat check --repair");
    mount.unmount();
    assert!(image.bytes() == bytes);
}

#[test]
fn a_reader_is_not_warned_and_cannot_repair() {
    let image = cross_linked(FatType::Fat16);
    set_dirty(&image.raw());
    assert_eq!(image.sh("userfat label disk.img 2>&1"), "");
    let refusal = userfat::repair(image.path(), VolumeOptions::new().read_only(true)).unwrap_err();
    assert_eq!(refusal.kind(), ErrorKind::InvalidInput);
}
