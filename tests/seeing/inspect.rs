//! `userfat inspect`

use serde_json::{Value, json};
use userfat::FatType;

use crate::support::{Image, WIDTHS, assert_contains};
use crate::{column, floppy_with_a_split_file, host_file, number, report};

/// The bytes of the image that a report's runs point to.
fn bytes_in_runs(image: &Image, found: &Value) -> Vec<u8> {
    let (disk, sector) = (image.bytes(), number(&found["volume"]["sector_size"]));
    let mut bytes = Vec::new();
    for run in found["runs"].as_array().unwrap() {
        let (start, end) =
            (number(&run["offset"]), number(&run["offset"]) + number(&run["length"]));
        assert_eq!(number(&run["first_sector"]) * sector, start);
        assert_eq!((number(&run["last_sector"]) + 1) * sector, end);
        assert_eq!(number(&run["file_offset"]), bytes.len() as u64);
        bytes.extend(&disk[start as usize..end as usize]);
    }
    bytes.truncate(number(&found["size"]) as usize);
    bytes
}

fn assert_slots_are_where_it_says(image: &Image, slots: &Value) {
    let disk = image.bytes();
    assert_ne!(slots, &json!([]));
    for slot in slots.as_array().unwrap() {
        let stored = &disk[number(&slot["offset"]) as usize..][..32];
        assert_eq!(slot["hex"], stored.iter().map(|it| format!("{it:02X}")).collect::<String>());
    }
}

#[test]
fn each_field_of_a_known_entry_is_decoded() {
    let image = Image::new(FatType::Fat16);
    let entry =
        b"READMBR C   \x00\x3C\x86\x5B\xA5\x3E\xA5\x3E\0\0\xCF\x79\xA4\x3E\x40\x2E\xBD\x0A\0\0";
    image.raw().write(image.raw().root_offset, entry);
    let text = image.sh("userfat inspect disk.img::/readmbr.c | tr -s ' '");
    for row in [
        " 0 52 45 41 44 4D 42 52 20 43 20 20 short name READMBR.C,",
        " 11 20 attributes archive\n",
        " 13 3C created 0.60 s",
        " 14 86 5B A5 3E created 2011-05-05 11:28:12\n",
        " 18 A5 3E accessed 2011-05-05\n",
        " 22 CF 79 A4 3E modified 2011-05-04 15:14:30\n",
        " 26 40 2E cluster low first cluster 11840\n",
        " 28 BD 0A 00 00 size 2749 bytes\n",
    ] {
        assert_contains(&text, row);
    }
}

#[test]
fn a_long_name_is_found_in_any_case_and_by_its_alias() {
    let image = Image::new(FatType::Fat32);
    image.sh("touch ReadBiosSector.c; mmd -i disk.img ::Src; mcopy -i disk.img *.c ::Src");
    for path in ["/Src/ReadBiosSector.c", "/SRC/readbiossector.C", "/src/../src/./readbi~1.c"] {
        let found = report(&image, &format!("inspect disk.img::{path}"));
        assert_eq!(found["path"], "/Src/ReadBiosSector.c");
        assert_eq!(column(&found["slots"], "text"), json!(["r.c", "ReadBiosSecto", null]));
        assert_eq!(column(&found["slots"], "part"), json!([2, 1, null]));
        assert_eq!(column(&found["slots"], "checksum"), json!([0x43, 0x43, 0x43]));
        assert_eq!((&found["runs"], &found["problems"]), (&json!([]), &json!([])));
    }
}

#[test]
fn runs_and_their_links_are_those_of_the_fat() {
    let image = floppy_with_a_split_file();
    let found = report(&image, "inspect disk.img::/SPLIT.BIN");
    assert_eq!(column(&found["runs"], "first_cluster"), json!([4, 8]));
    assert_eq!(column(&found["runs"], "last_cluster"), json!([5, 10]));
    assert_eq!(column(&found["runs"], "link"), json!([8, 0xFFF]));
    assert_eq!(column(&found["runs"], "link_offset"), json!([512 + 7, 512 + 15]));
    assert!(
        bytes_in_runs(&image, &found) == std::fs::read(image.folder().join("SPLIT.BIN")).unwrap()
    );
    let text = image.sh("userfat inspect disk.img::/SPLIT.BIN | tr -s ' '");
    assert_contains(&text, " 4-5 0 35-36 0x4600-0x49ff 0x8 at 0x207: on to 8\n");
    assert_contains(&text, "ends at 0x53c3, which leaves 60 bytes of slack");
}

#[test]
fn offsets_include_the_start_of_the_partition() {
    for (flags, start) in
        [("-F 12", 2048), ("-F 32 -s 1", 63), ("-F 12 -S 4096", 2048), ("-F 12 -S 4096", 63)]
    {
        let image = Image::sparse(flags, if flags.contains("32") { 34 << 10 } else { 2048 });
        let content = host_file(&image, "A boot loader.efi", 9000);
        image.sh(&format!(
            "mcopy -i disk.img *.efi ::; mv disk.img volume.img
             dd if=volume.img of=disk.img bs=64K seek={start}b oflag=seek_bytes conv=sparse status=none
             echo start={start},type=c | sfdisk -q disk.img"
        ));
        let found = report(&image, "inspect --partition 1 'disk.img::/a boot loader.efi'");
        assert_eq!(found["volume"]["offset"], start * 512);
        assert!(bytes_in_runs(&image, &found) == content);
        assert_slots_are_where_it_says(&image, &found["slots"]);
    }
}

#[test]
fn a_directory_shows_every_slot_up_to_its_end_mark() {
    for width in WIDTHS {
        let image = Image::new(width);
        image.sh("mkdir D; for n in $(seq 10 29); do echo $n >D/File$n; done
                  mcopy -s -i disk.img D ::; mdel -i disk.img ::D/File17; fatlabel disk.img DISK");
        let directory = report(&image, "inspect disk.img::/D");
        let contents = directory["contents"].as_array().unwrap();
        assert_eq!(contents.len(), 2 + 20 * 2 + 1);
        assert_eq!((&contents[1]["alias"], &contents[42]["kind"]), (&json!(".."), &json!("end")));
        let deleted: Vec<_> = contents.iter().filter(|it| it["is_deleted"] == true).collect();
        assert_eq!(
            (&deleted[0]["text"], &deleted[1]["alias"]),
            (&json!("File17"), &json!("?ILE17"))
        );
        assert_slots_are_where_it_says(&image, &directory["contents"]);

        let root = report(&image, "inspect disk.img");
        assert_eq!(column(&root["contents"], "alias"), json!(["D", "DISK", null]));
        assert_eq!(root["fixed_root"].is_null(), width == FatType::Fat32);
        assert_eq!(root["contents"][0]["offset"], image.raw().root_offset);
        assert_contains(&image.sh("userfat inspect disk.img::/"), "volume label");
        assert_contains(&image.sh("userfat inspect --all disk.img::/D"), "deleted short entry");
    }
}

#[test]
fn a_damaged_chain_is_shown_as_far_as_it_goes() {
    for (link, last, problem) in [
        (4, 9, "loops back to cluster 4"),
        (0, 9, "leads to cluster 9, which is free"),
        (0xFF7, 9, "leads to cluster 9, which is marked bad"),
        (4000, 9, "leads to cluster 4000, which is out of range"),
        (0xFFF, 9, "length is 4, and 2500 bytes need 5"),
    ] {
        let image = floppy_with_a_split_file();
        image.raw().set_fat(9, link);
        let found = report(&image, "inspect disk.img::/SPLIT.BIN");
        assert_eq!(column(&found["runs"], "last_cluster"), json!([5, last]));
        assert_contains(&image.sh("userfat inspect disk.img::/SPLIT.BIN"), problem);
    }
}

#[test]
fn a_long_name_that_does_not_count_is_explained() {
    let image = Image::new(FatType::Fat12);
    image.open().write("Long name", "").unwrap();
    image.raw().write(image.raw().entry(b"LONGNA~1   "), b"M");
    let text = image.sh("userfat inspect disk.img::/mongna~1");
    assert_contains(&text, "NOT the short name's");
    assert_contains(&text, "the long name does not count: its checksum");
}

#[test]
fn a_path_that_leads_nowhere_names_the_missing_step() {
    let image = floppy_with_a_split_file();
    assert_contains(
        &image.sh_fails("userfat inspect disk.img::/x/y"),
        r#"disk.img::/x/y: no "x" in "/""#,
    );
    assert_contains(
        &image.sh_fails("userfat inspect disk.img::/a.bin/y"),
        r#""A.BIN" is not a directory"#,
    );
    assert_contains(&image.sh_fails("userfat inspect none.img::/a"), "none.img: ");
}
