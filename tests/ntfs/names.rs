//! Each name that is listed can be opened, in any case.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;

use userfat::ErrorKind;

use crate::build::*;
use crate::support::*;

#[test]
fn any_case_finds_a_name_and_the_exact_one_comes_first() {
    let image = ntfs(
        "for i in {1..80}; do for name in name-$i Name-$i NAME-$i; do echo $name >$name; done; done
         for i in {1..80}; do echo $i >Only-é-$i; done; echo sharp >straße",
    );
    let volume = open(&image);
    for number in 1..=80 {
        for name in ["name", "Name", "NAME"].map(|it| format!("{it}-{number}")) {
            assert_eq!(text(&volume, &name), name + "\n");
        }
        assert!(text(&volume, &format!("nAmE-{number}")).ends_with(&format!("-{number}\n")));
        for other_case in ["only-é", "ONLY-É"] {
            assert_eq!(text(&volume, &format!("{other_case}-{number}")), format!("{number}\n"));
        }
    }
    assert_eq!(text(&volume, "STRAßE"), "sharp\n");
    assert_unreadable(&volume, "STRASSE", ErrorKind::NotFound, "no such file");
    assert_unreadable(&volume, &"x".repeat(256), ErrorKind::NameTooLong, "too long");
}

#[test]
fn the_volume_s_own_table_decides_what_the_cases_are() {
    let image = ntfs("echo text >é");
    assert!(open(&image).exists("É").unwrap());
    image.poke(RawRecord::numbered(&image, 10).first_run(DATA) + 2 * 0xE9, &[0xE9, 0]);
    assert!(open(&image).exists("é").unwrap() && !open(&image).exists("É").unwrap());
}

#[test]
fn a_dos_alias_is_found_and_is_neither_listed_nor_a_link() {
    let image = ntfs(
        "echo text >'A long name.text'; setfattr -n system.ntfs_dos_name -v ALONGN~1.TEX 'A long name.text'",
    );
    assert_eq!(RawRecord::of(&image, "A long name.text").get(18, 2), 2);
    let mount = image.mount("ro");
    assert_eq!(mount.sh("ls; cat alongn~1.tex; stat -c %h A*"), "A long name.text\ntext\n1\n");
}

#[test]
fn names_that_are_no_text_stay_apart_and_open() {
    let image = ntfs(r"echo one >$'half\xed\xa0\x80'; echo two >$'half\xed\xb0\x80'");
    let (volume, mount) = (open(&image), image.mount("ro"));
    let paths = Vec::from_iter(volume.read_dir("").unwrap().map(|entry| entry.unwrap().path()));
    assert_eq!(paths, [b"half\xED\xA0\x80", b"half\xED\xB0\x80"].map(|it| OsStr::from_bytes(it)));
    assert_eq!(volume.read(&paths[1]).unwrap(), b"two\n");
    assert_eq!(mount.sh("cat half*"), "one\ntwo\n");
    assert_eq!(image.sh("userfat cp -r disk.img::/ out; cat out/half*"), "one\ntwo\n");
}

#[test]
fn a_name_that_linux_cannot_have_is_changed_and_opens() {
    for (stored, shown) in [("a/", "a\u{F02F}"), ("a\0", "a\u{F000}"), ("..", "\u{F02E}\u{F02E}")] {
        let image = ntfs("mkdir dir; echo text >dir/ab");
        let [directory, file] = ["dir", "dir/ab"].map(|it| RawRecord::of(&image, it));
        directory.set(directory.value(0x90) + 32 + 82, &utf16(stored));
        file.set(file.value(FILE_NAME) + 66, &utf16(stored));
        let volume = open(&image);
        assert_eq!(names_in(&volume, "dir"), [shown]);
        assert_eq!(text(&volume, &format!("dir/{shown}")), "text\n");
    }
}

#[test]
fn a_name_of_765_bytes_opens_and_a_copy_goes_on_without_it() {
    let long = "語".repeat(255);
    let image = ntfs(&format!("echo long >{long}; echo short >z"));
    assert_eq!(image.mount("ro").sh("cat 語*"), "long\n");
    assert_contains(&image.sh_fails("userfat cp -r disk.img::/ out"), "name too long");
    assert_eq!(image.sh("cat out/*"), "short\n");
}

#[test]
fn freed_index_blocks_and_slack_are_not_listed() {
    let image = ntfs(
        "mkdir dir; cd dir; for i in {1..100}; do : >a-name-that-takes-much-room-$i; done; rm *-{2..90}",
    );
    let directory = RawRecord::of(&image, "dir");
    let blocks = directory.get(directory.attribute(INDEX_ALLOCATION) + 48, 8) / 4096;
    assert!(u64::from(directory.get(directory.value(0xB0), 8).count_ones()) < blocks);
    assert_eq!(sorted_names(&open(&image), "dir").len(), 11);
}

#[test]
fn streams_are_told_apart_by_name_in_any_case() {
    let image = ntfs(
        "mkdir dir; echo main >file; echo lower >file:name; echo upper >file:NAME; echo dir >dir:note
         for i in {1..40}; do seq $i 400 >file:stream-$i; done",
    );
    let volume = open(&image);
    let read =
        ["file", "file:name", "FILE:NAME", "dir:Note", "dir/:note"].map(|it| text(&volume, it));
    assert_eq!(read.concat(), "main\nlower\nupper\ndir\ndir\n");
    for first in 1..=40 {
        assert_eq!(text(&volume, &format!("file:stream-{first}")).lines().count(), 401 - first);
    }
    assert_eq!(sorted_names(&volume, ""), ["dir", "file"]);
    assert_unreadable(&volume, "file:none", ErrorKind::NotFound, "no such file");
}

#[test]
fn a_name_with_a_colon_of_its_own_comes_before_a_stream() {
    let image = ntfs("echo stream >a:b");
    Ntfs3g::new(&image, "disk.img", "rw").sh("echo file >a:b");
    assert_eq!(text(&open(&image), "a:b"), "file\n");
}
