//! What real volumes have, and is no fault.

use userfat::FatType;

use crate::sample::*;
use crate::support::*;

type Oddity = (&'static str, fn(&Raw));

const ANYWHERE: [Oddity; 9] = [
    ("another media byte", |raw| raw.set_fat(0, raw.end_mark() - 1)),
    ("another end mark", |raw| raw.set_fat(chain_of(raw, B)[3], raw.end_mark() - 7)),
    ("a bad cluster", |raw| {
        raw.set_fat(far_cluster(raw), raw.end_mark() - 8);
        if raw.bits == 32 {
            raw.write(512 + 488, &[0xFF; 4]);
        }
    }),
    ("a name that starts with E5", |raw| raw.write(raw.entry(B), &[5])),
    ("a double-byte name", |raw| raw.write(raw.entry(B), b"\x95\x5C\x83\x7C\x83a")),
    ("names in two cases of a letter that is not ASCII", |raw| {
        raw.write(raw.entry(A), b"\x83A");
        raw.write(raw.entry(B), b"\x83a");
    }),
    ("flags of encryption", |raw| raw.write(raw.entry(B) + 12, &[0xE1])),
    ("a slash in a long name", |raw| raw.write(raw.entry(LONG) - 32 + 3, b"/")),
    ("impossible dates", |raw| raw.write(raw.entry(B) + 13, &[0xFF; 7])),
];

const ON_FAT16: [Oddity; 4] = [
    ("no signature", |raw| raw.write(510, &[0, 0])),
    ("code in place of the extended BPB", |raw| raw.write(0x24, &[0x91; 26])),
    ("a high cluster word", |raw| raw.write(raw.entry(B) + 20, &[1, 2])),
    ("a label in the boot sector alone", |raw| raw.write(0x2B, b"ONLY HERE  ")),
];

const ON_FAT32: [Oddity; 5] = [
    ("no FSInfo", |raw| raw.write(512, &[0; 512])),
    ("the root's cluster in dot-dot", |raw| {
        raw.set_first_cluster(start_of(raw, raw.entry(DIR)) + 32, 2);
    }),
    ("the top bits of an entry", |raw| {
        (0..2)
            .for_each(|copy| raw.write(raw.fat_offset + copy * raw.fat_size + 4 * 9 + 3, &[0xA0]));
    }),
    ("only the second FAT in use", |raw| {
        [40, 6 * 512 + 40].into_iter().for_each(|at| raw.write(at, &[0x81]));
        raw.write(raw.fat_offset, &[0; 512]);
    }),
    ("other boot code than in the backup", |raw| raw.write(200, b"code")),
];

#[test]
fn an_odd_volume_is_clean_and_is_not_written() {
    for (width, own) in [(FatType::Fat16, &ON_FAT16[..]), (FatType::Fat32, &ON_FAT32)] {
        let sound = sample(width);
        for (name, make) in ANYWHERE.iter().chain(own) {
            let image = copy_of(&sound);
            make(&image.raw());
            let (bytes, report) = (image.bytes(), repair(&image));
            assert!(report.is_clean() && !report.was_repaired(), "{name}: {report:#?}");
            assert!(image.bytes() == bytes, "{name}");
        }
    }
}

#[test]
fn a_repair_that_runs_anyway_tidies_what_other_checkers_mind() {
    let image = sample(FatType::Fat32);
    let raw = image.raw();
    for (_, make) in [ON_FAT32[0], ON_FAT32[1], ON_FAT32[4]] {
        make(&raw);
    }
    raw.write(0x47, b"ONLY HERE  ");
    set_dirty(&raw);
    assert_eq!(repair_fully(&image).len(), 5);
    assert!(kinds(&check(&image)).is_empty());
}

#[test]
fn stray_bits_in_a_long_name_are_a_fault_since_other_checkers_mind_them() {
    for (field, bits) in [(11, 0x4F), (12, 1), (26, 8), (27, 8)] {
        let image = sample(FatType::Fat16);
        let (sound, raw) = (image.bytes(), image.raw());
        raw.write(raw.entry(LONG) - 32 + field, &[bits]);
        assert_eq!(repair_fully(&image).len(), 1, "byte {field}");
        assert!(image.bytes() == sound, "byte {field}");
    }
}

#[test]
fn what_mtools_writes_is_clean_at_any_sector_and_cluster_size() {
    for flags in ["-F 12 -s 64", "-F 16 -S 4096 -s 1", "-F 16 -f 1", "-F 32 -s 1 -n LABEL"] {
        let image = Image::sparse(flags, 40 << 10);
        image.sh("mkdir -p tree/one/two; for n in {1..40}; do seq $((n * 99)) > \"tree/one/File $n\"; done
             mcopy -s -i disk.img tree ::; mdel -i disk.img '::tree/one/File 2*'");
        let report = check(&image);
        assert!(kinds(&report).is_empty(), "{flags}: {report:#?}");
    }
}
