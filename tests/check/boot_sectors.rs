//! Boot sectors that a repair must leave as they are.

use userfat::{FatType, FindingKind, VolumeOptions};

use crate::faults::{all, for_each};
use crate::sample::*;
use crate::support::*;

/// Puts code where the extended BPB was, as on a floppy of DOS 2 or an Atari.
fn make_old(raw: &Raw) {
    raw.write(0, &[0x60, 0x1C]);
    raw.write(0x1E, &[0x4E, 0x71].repeat(241));
}

#[test]
fn no_repair_writes_a_boot_sector_without_an_extended_bpb() {
    for_each(FatType::Fat12, all(), |fault, image, _| {
        let raw = image.raw();
        make_old(&raw);
        let before = raw.read(0, 512);
        assert!(repair(image).is_clean() && raw.read(0, 512) == before, "{}", fault.name);
    });
}

#[test]
fn an_old_volume_without_its_empty_end_is_mended_but_not_shortened() {
    let image = sample(FatType::Fat12);
    let raw = image.raw();
    make_old(&raw);
    raw.set_fat(200, raw.end_mark());
    image.sh("truncate -s 200K disk.img");
    let (before, report) = (raw.read(0, 512), repair(&image));
    assert_eq!(
        Vec::from_iter(report.remaining().map(|it| it.kind())),
        [FindingKind::VolumeTooLong]
    );
    assert!(report.was_repaired() && raw.read(0, 512) == before);
    assert_contains(report.remaining().next().unwrap().description(), "to 1474560 bytes");
    image.sh("truncate -s 1474560 disk.img");
    assert!(check(&image).is_clean());
}

#[test]
fn a_floppy_with_no_bpb_gets_none() {
    let image = Image::blank();
    image.sh("mformat -C -f 360 -i disk.img ::; seq 999 > file; mcopy -i disk.img file ::");
    let raw = image.raw();
    raw.write(0, &[0x90; 512]);
    raw.set_fat(200, raw.end_mark());
    let report = repair(&image);
    assert!(report.was_repaired() && report.is_clean() && raw.read(0, 512) == [0x90; 512]);
}

#[test]
fn a_volume_that_a_partition_cuts_off_is_not_called_a_short_image_or_written() {
    // The first would change its type if it were shortened, and the second would not.
    for flags in ["-F 16", "-F 12 -s 64"] {
        let image = Image::sparse(flags, 100_000);
        image.sh("echo 2048,,c | sfdisk -q disk.img; mkfs.fat -F 32 --offset 2048 disk.img 98976");
        set_dirty(&image.raw());
        let start = || image.raw().read(0, 2 << 20);
        let (before, mut options) = (start(), VolumeOptions::new());
        let report = userfat::repair(image.path(), options.offset(0)).unwrap();
        let finding = report.remaining().find(|it| it.kind() == FindingKind::VolumeTooLong);
        assert_contains(
            finding.unwrap().description(),
            "partition 1, which starts at byte 1048576",
        );
        assert_contains(report.obstacle().unwrap(), "`--partition 1`");
        assert!(start() == before);
    }
}
