//! Damage costs only what it touches, and an unclean volume opens with a warning.

use userfat::{ErrorKind, Volume};

use crate::build::*;
use crate::support::*;

const TWO_FILES: &str = "seq 3000 >victim; echo fine >other";

/// What reading `other` warns of.
#[track_caller]
fn warnings(image: &Image) -> String {
    let outcome = image.try_sh("userfat cat disk.img::/other");
    assert_eq!((outcome.status, &*outcome.stdout), (0, "fine\n"), "{}", outcome.stderr);
    outcome.stderr
}

#[test]
fn a_bad_record_costs_only_its_file() {
    let image = ntfs(TWO_FILES);
    let (sound, record) = (image.bytes(), RawRecord::of(&image, "victim"));
    let (data, pairs) = (record.attribute(DATA), record.mapping_pairs(DATA));
    let attributes = record.value(STANDARD_INFORMATION) + 32;
    let faults: [(&dyn Fn(), &str); 11] = [
        (&|| record.tear(), "torn"),
        (&|| record.set(0, b"BAAD"), "marked it as torn"),
        (&|| record.set(16, &[9]), "belongs to another file now"),
        (&|| record.set(22, &[0]), "it is free"),
        (&|| record.set(32, &[5, 0, 0, 0, 0, 0, 5, 0]), "an extension of MFT record 5"),
        (&|| record.set(data + 4, &[0, 0]), "does not fit"),
        (&|| record.set(data, &[0, 1]), "has no $DATA"),
        // The system attribute does not make it one of NTFS's own files, which may have none.
        (
            &|| [data + 1, attributes].into_iter().for_each(|at| record.set(at, &[4])),
            "has no $DATA",
        ),
        (&|| record.set(data + 16, &[1]), "first extent of its $DATA is missing"),
        (&|| record.set(data + 50, &[1]), "its runs have 16384 of its"),
        (&|| record.set(pairs, b"\x21\x04\xFF\x7F"), "outside the volume"),
    ];
    for (harm, cause) in faults {
        image.poke(0, &sound);
        harm();
        let volume = open(&image);
        assert_unreadable(&volume, "victim", ErrorKind::Damaged, cause);
        assert_eq!(text(&volume, "other"), "fine\n");
    }
}

#[test]
fn a_mount_logs_why_df_fails() {
    let image = ntfs(TWO_FILES);
    RawRecord::numbered(&image, 6).tear();
    let mount = image.mount("ro");
    assert_contains(&mount.sh_fails("df ."), "Input/output error");
    assert_contains(&mount.log(), "MFT record 6: it is torn");
    assert!(!mount.sh("userfat status .").contains("Cache:"));
}

#[test]
fn a_mount_lists_a_torn_file_and_logs_why_it_fails() {
    let image = ntfs(TWO_FILES);
    let record = RawRecord::of(&image, "victim");
    record.tear();
    let mount = image.mount("ro");
    assert_eq!(mount.sh("echo *; cat other"), "other victim\nfine\n");
    assert_contains(&mount.sh_fails("cat victim"), "Input/output error");
    assert_contains(&mount.log(), &format!("victim: MFT record {}: it is torn", record.number));
}

#[test]
fn an_extension_record_that_is_lost_is_noticed() {
    let image = ntfs(
        "echo fine >other; echo text >victim; for i in {1..12}; do ln victim a-long-name-$i; done",
    );
    let base = RawRecord::of(&image, "victim");
    let extension = RawRecord::numbered(&image, base.number + 1);
    assert_eq!(extension.get(32, 6), base.number);
    let first = extension.get(20, 2);
    extension.set(first, &[0xFF; 4]);
    assert_unreadable(
        &open(&image),
        "victim",
        ErrorKind::Damaged,
        "that the attribute list puts there",
    );
    extension.set(32, &[5]);
    assert_unreadable(&open(&image), "victim", ErrorKind::Damaged, "no longer an extension");
}

const MANY: &str = "mkdir many; cd many; for i in {1..200}; do echo $i >file-$i; done";

/// The byte of the image where each index block of `many` is, and whether it is an inner node.
fn index_blocks(image: &Image) -> Vec<(u64, bool)> {
    let is_block = |&at: &u64| peek(image, at, 4).to_le_bytes().starts_with(b"INDX");
    let has_file = |&at: &u64| {
        peek(image, at + 24 + peek(image, at + 24, 4) + 82, 8).to_le_bytes()[..] == utf16("file")
    };
    let blocks = (0..8 << 20).step_by(4096).filter(is_block).filter(has_file);
    blocks.map(|at| (at, peek(image, at + 36, 1) == 1)).collect()
}

#[test]
fn a_torn_index_block_costs_only_the_names_in_it() {
    let image = ntfs(MANY);
    let (sound, blocks) = (image.bytes(), index_blocks(&image));
    for is_inner in [false, true] {
        image.poke(0, &sound);
        image.poke(blocks.iter().find(|block| block.1 == is_inner).unwrap().0 + 1022, b"\xEE\xEE");
        let volume = open(&image);
        let mut entries = Vec::from_iter(volume.read_dir("many").unwrap());
        assert_contains(&entries.pop().unwrap().unwrap_err().to_string(), "it is torn");
        assert!((150..200).contains(&entries.len()), "{}", entries.len());
        let listed =
            Vec::from_iter(entries.into_iter().map(|it| it.unwrap().file_name().to_owned()));
        for number in 1..=200 {
            let path = format!("many/file-{number}");
            match listed.contains(&format!("file-{number}")) {
                true => assert_eq!(text(&volume, &path), format!("{number}\n")),
                false => assert_unreadable(&volume, &path, ErrorKind::Damaged, "it is torn"),
            }
        }
    }
}

#[test]
fn an_index_that_leads_in_a_circle_ends() {
    let image = ntfs(MANY);
    let (inner, _) = index_blocks(&image).into_iter().find(|block| block.1).unwrap();
    let first = inner + 24 + peek(&image, inner + 24, 4);
    image.poke(first + peek(&image, first + 8, 2) - 8, &peek(&image, inner + 16, 8).to_le_bytes());
    let volume = open(&image);
    let listed = volume.read_dir("many").unwrap().flatten().count();
    assert_eq!((listed, &*text(&volume, "many/file-1")), (200, "1\n"));
    assert_unreadable(&volume, "many/a", ErrorKind::Damaged, "twice");
}

#[test]
fn a_directory_inside_itself_is_not_entered() {
    let image = ntfs("mkdir -p outer/inner");
    let outer = RawRecord::of(&image, "outer");
    outer.set(outer.value(0x90) + 32, &outer.number.to_le_bytes());
    let error = open(&image).metadata("outer/inner").unwrap_err();
    assert_contains(&error.to_string(), "belongs in another directory");
}

#[test]
fn a_ruined_boot_sector_has_its_backup() {
    for (flags, offset, bytes) in [
        ("", 0, &[0; 512][..]),
        ("", 13, &[3]),
        ("", 0x30, &[9, 1, 0, 0, 0, 0, 0, 0, 9, 1]),
        ("-s 4096", 0, &[0; 512]),
    ] {
        let image = ntfs_with("8M", flags, TWO_FILES);
        image.poke(offset, bytes);
        assert_contains(&warnings(&image), "its backup is used");
        let report = image.sh("userfat info disk.img");
        assert_contains(&report, "NTFS with a ruined boot sector");
        assert!(!report.contains("--repair"), "{report}");
    }
}

#[test]
fn without_a_sound_boot_sector_the_flaw_is_named() {
    let image = ntfs(":");
    [13, (8 << 20) - 512 + 13].into_iter().for_each(|offset| image.poke(offset, &[3]));
    let error = Volume::open(image.path()).unwrap_err();
    assert_contains(&error.to_string(), "NTFS with no usable boot sector (1536 bytes a cluster)");
    assert_eq!(
        json(&image, "info disk.img")["volumes"][0]["boot_sector"]["sectors_per_cluster"],
        3
    );
}

#[test]
fn the_first_records_have_their_mirror() {
    let image = ntfs_with("8M", "-c 4096 -L Mirrored", TWO_FILES);
    let (mft, mirror) = (RawRecord::numbered(&image, 0).offset, peek(&image, 0x38, 8) * 4096);
    image.poke(mft, &[0; 4096]);
    assert_contains(&warnings(&image), "its mirror is used");
    assert_eq!(open(&image).label().unwrap().unwrap(), "Mirrored");
    image.poke(mirror, &[0; 4096]);
    assert_contains(&image.sh_fails("userfat ls disk.img::/"), "neither the MFT nor its mirror");
}

#[test]
fn info_tells_why_a_volume_with_a_torn_root_does_not_open() {
    let image = ntfs(":");
    RawRecord::numbered(&image, 5).tear();
    let cause = "the root directory: MFT record 5: it is torn";
    assert_contains(&image.sh_fails("userfat ls disk.img::/"), cause);
    assert_contains(&image.sh("userfat info disk.img"), cause);
}

#[test]
fn without_its_upcase_table_a_volume_uses_the_usual_one() {
    let image = ntfs("echo fine >other; echo text >Ärger");
    image.poke(RawRecord::numbered(&image, 10).first_run(DATA), &[0; 512]);
    assert_contains(&warnings(&image), "$UpCase is damaged");
    assert_eq!(text(&open(&image), "äRGER"), "text\n");
}

#[test]
fn an_image_that_is_cut_short_gives_what_it_has() {
    let image = ntfs("echo fine >other; head -c4M /dev/urandom >victim");
    image.sh("truncate -s 5M disk.img");
    assert_contains(&warnings(&image), "the image is shorter than its volume");
    assert_unreadable(&open(&image), "victim", ErrorKind::Io, "ends at byte 5242880");
    let mount = image.mount("ro");
    assert_contains(&mount.sh_fails("cat victim >/dev/null"), "Input/output error");
    let log = mount.log();
    assert!(log.lines().any(|it| it.contains("/victim: ") && it.contains("5242880")), "{log}");
}

/// The start of a restart page of `$LogFile`, whose one client has it open.
fn restart_page(lsn: u8, major_version: u8, flags: u8) -> [u8; 64] {
    let mut page = [0; 64];
    page[..4].copy_from_slice(b"RSTR");
    (page[24], page[28], page[48], page[62]) = (48, major_version, lsn, flags);
    page
}

#[test]
fn each_sign_of_an_unclean_volume_gives_one_warning() {
    let image = ntfs("echo fine >other; printf %8192s wake >hiberfil.sys");
    assert_eq!(warnings(&image), "");
    let (sound, volume) = (image.bytes(), RawRecord::numbered(&image, 3));
    let hiberfil = RawRecord::of(&image, "hiberfil.sys").first_run(DATA);
    let log = RawRecord::numbered(&image, 2).first_run(DATA);
    let pages = |first: [u8; 64], second: [u8; 64]| {
        image.poke(log, &first);
        image.poke(log + 4096, &second);
    };
    pages(restart_page(1, 1, 0), restart_page(2, 1, 2));
    assert_eq!(warnings(&image), "");
    let signs: [(&dyn Fn(), &str, &str); 5] = [
        (&|| volume.set(volume.value(0x70) + 10, &[1]), "dirty", "dirty"),
        (&|| image.poke(hiberfil, b"hibr"), "hibernated", "hibernated"),
        (&|| image.poke(hiberfil, b"HIBR"), "hibernated", "hibernated"),
        (
            &|| pages(restart_page(1, 1, 2), restart_page(2, 1, 0)),
            "journal not closed",
            "journal_unclean",
        ),
        (
            &|| pages(restart_page(2, 2, 2), restart_page(1, 2, 2)),
            "journal not closed",
            "journal_unclean",
        ),
    ];
    for (cause, sign, key) in signs {
        image.poke(0, &sound);
        cause();
        assert_contains(&warnings(&image), &format!("({sign})"));
        assert_eq!(json(&image, "info disk.img")["volumes"][0][key], true);
    }
    signs.iter().for_each(|(cause, ..)| cause());
    let (before, mount) = (image.bytes(), image.mount("ro"));
    assert_eq!(mount.sh("cat other"), "fine\n");
    assert_contains(&mount.log(), "(hibernated, dirty, journal not closed)");
    assert_eq!(mount.log().matches("Restart").count(), 1);
    mount.unmount();
    assert!(image.bytes() == before);
}
