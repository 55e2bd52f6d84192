//! What the public API promises beyond the model.

use std::io::{Read, Seek, SeekFrom, Write};

use userfat::{Attributes, ErrorKind, FatType, File, Volume, VolumeOptions};

use crate::support::*;

#[test]
fn each_failure_has_its_kind_and_names_its_path() {
    let image = Image::new(FatType::Fat16);
    let volume = image.open();
    volume.create_dir_all("dir/inner").and_then(|()| volume.write("file", "")).unwrap();
    let create_new =
        |path| File::options().write(true).create_new(true).open(&volume, path).map(drop);
    for (outcome, kind, path) in [
        (volume.read("none").map(drop), ErrorKind::NotFound, "none"),
        (volume.read("dir").map(drop), ErrorKind::IsADirectory, "dir"),
        (volume.read("/").map(drop), ErrorKind::IsADirectory, "/"),
        (volume.read_dir("file").map(drop), ErrorKind::NotADirectory, "file"),
        (volume.write("file/x", ""), ErrorKind::NotADirectory, "file/x"),
        (volume.write("a:b", ""), ErrorKind::InvalidName, "a:b"),
        (volume.write("x".repeat(256), ""), ErrorKind::NameTooLong, "xxx"),
        (create_new("FILE"), ErrorKind::AlreadyExists, "FILE"),
        (volume.create_dir_all("file/x"), ErrorKind::AlreadyExists, "file"),
        (volume.remove_dir("dir"), ErrorKind::DirectoryNotEmpty, "dir"),
        (volume.remove_file("dir"), ErrorKind::IsADirectory, "dir"),
        (volume.remove_dir_all("file"), ErrorKind::NotADirectory, "file"),
        (volume.rename("dir", "dir/inner/x"), ErrorKind::InvalidInput, "dir to dir/inner/x"),
        (volume.rename("file", "dir/inner"), ErrorKind::IsADirectory, "file"),
        (volume.rename("dir", "file"), ErrorKind::NotADirectory, "dir"),
        (Volume::open(image.path()).map(drop), ErrorKind::ResourceBusy, "disk.img"),
    ] {
        let error = outcome.unwrap_err();
        assert_eq!(error.kind(), kind, "{error}");
        assert_contains(&error.to_string(), path);
    }
}

#[test]
fn a_file_reads_writes_and_seeks_and_keeps_its_volume_open() {
    let image = Image::new(FatType::Fat12);
    let mut file =
        File::options().read(true).write(true).create(true).open(&image.open(), "file").unwrap();
    file.write_all(b"hello world").unwrap();
    assert_eq!(file.seek(SeekFrom::End(-5)).unwrap(), 6);
    file.write_all(b"there").unwrap();
    assert!(file.seek(SeekFrom::Current(-12)).is_err());
    let mut text = String::new();
    file.rewind().and_then(|()| file.read_to_string(&mut text)).unwrap();
    drop(file);
    assert_eq!([text, image.sh("mtype -i disk.img ::file")], ["hello there"; 2]);
    assert_eq!(
        File::open(&image.open(), "file").unwrap().set_len(0).unwrap_err().kind(),
        ErrorKind::PermissionDenied
    );
}

#[test]
fn case_is_ignored_beyond_ascii_but_nothing_is_normalised() {
    let image = Image::new(FatType::Fat12);
    let volume = image.open();
    volume.write("Ωμέγα é ß", "").unwrap();
    let exists = |name| volume.exists(name).unwrap();
    assert!(exists("ΩΜΈΓΑ É ß") && !exists("Ωμέγα e\u{301} ß") && !exists("Ωμέγα é SS"));
    volume.rename("Ωμέγα é ß", "ωμέγα É ß").unwrap();
    assert_eq!(names_in(&volume, ""), ["ωμέγα É ß"]);
}

#[test]
fn attributes_and_the_label_reach_other_tools() {
    for image in WIDTHS.map(Image::new) {
        let volume = image.open();
        volume.write("FILE", "").unwrap();
        volume.set_attributes("FILE", Attributes::HIDDEN | Attributes::READ_ONLY).unwrap();
        assert_eq!(image.sh("mattrib -i disk.img FILE | tr -d ' '"), "HR::/FILE\n");
        for label in ["FIRST", "SECOND ONE", ""] {
            volume.set_label(label).unwrap();
            assert_eq!(image.sh("blkid -p -o value -s LABEL disk.img").trim(), label);
            image.assert_clean();
        }
        let serial = image.sh("blkid -p -o value -s UUID disk.img | tr -d -");
        assert_eq!(volume.serial(), u64::from_str_radix(serial.trim(), 16).ok());
    }
}

#[test]
fn a_read_only_volume_refuses_changes() {
    let image = Image::new(FatType::Fat12);
    let volume = VolumeOptions::new().read_only(true).open(image.path()).unwrap();
    let error = std::io::Error::from(volume.write("file", "").unwrap_err());
    assert!(volume.is_read_only() && error.kind() == std::io::ErrorKind::ReadOnlyFilesystem);
}

#[test]
fn threads_share_a_volume() {
    let image = Image::new(FatType::Fat32);
    let volume = image.open();
    std::thread::scope(|scope| {
        for seed in 0..4 {
            let volume = &volume;
            scope.spawn(move || {
                for round in 0..100 {
                    let (data, name) = (random_bytes(seed, round * 97), format!("dir/file {seed}"));
                    volume
                        .create_dir_all("dir")
                        .and_then(|()| volume.write(format!("new {seed}"), &data))
                        .unwrap();
                    volume.rename(format!("new {seed}"), &name).unwrap();
                    assert!(volume.read(&name).unwrap() == data);
                }
            });
        }
    });
    image.assert_clean();
    volume.remove_dir_all("dir").unwrap();
    assert_contains(&image.sh("fsck.fat -n disk.img"), " 0 files, 1/");
}

#[test]
fn a_name_may_hold_the_padding_character_but_not_end_in_it() {
    let image = Image::new(FatType::Fat16);
    let name = "a\u{FFFF}b";
    image.open().write(name, "").unwrap();
    assert_eq!(names_in(&image.open(), "/"), [name]);
    assert_eq!(image.open().write("a\u{FFFF}", "").unwrap_err().kind(), ErrorKind::InvalidName);
    assert_contains(&image.sh("userfat check disk.img"), "clean");
    image.assert_clean();
}
