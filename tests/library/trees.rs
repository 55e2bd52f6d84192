//! Whole trees into a volume and out of it.

use userfat::{Attributes, ErrorKind, FatType, FormatOptions, Volume, VolumeOptions};

use crate::support::*;
use crate::{TYPES, memory, pi_image, saved};

const SAME_TREES: &str = "diff -r tree out
    times() { find $1 -mindepth 1 -printf '%P %T@\\n' | sort; }; diff <(times tree) <(times out)";

#[test]
fn a_tree_comes_out_as_it_went_in() {
    let host = Image::blank();
    make_tree(&host);
    let [tree, out] = ["tree", "out"].map(|it| host.folder().join(it));
    for (fat_type, size) in TYPES {
        for is_formatted_from_it in [true, false] {
            let (disk, mut options) = (memory(size), FormatOptions::new());
            if is_formatted_from_it {
                options.source(&tree);
            }
            options.fat_type(fat_type).format_device(disk.clone()).unwrap();
            let volume = VolumeOptions::new().open_device(disk.clone()).unwrap();
            if !is_formatted_from_it {
                volume.copy_in(&tree, "").unwrap();
            }
            volume.copy_out("/", &out).and_then(|()| volume.close()).unwrap();
            host.sh(&format!("{SAME_TREES}; rm -r out"));
            let image = saved(&disk.into_bytes());
            image.assert_clean();
            if fat_type != FatType::ExFat {
                image.sh(&format!(
                    "mcopy -s -i disk.img '::Sub Dir' .; diff -r -x '*ï*' 'Sub Dir' {tree:?}/Sub*"
                ));
            }
        }
    }
}

#[test]
fn directories_are_merged_and_files_replaced() {
    let image = Image::new(FatType::Fat16);
    image.sh("mkdir -p tree/dir; echo new >tree/dir/both; echo one >one");
    let (volume, on_host) = (image.open(), |name| image.folder().join(name));
    volume.create_dir_all("top/DIR").and_then(|()| volume.write("top/dir/kept", "kept")).unwrap();
    volume.write("top/dir/both", "old").unwrap();
    volume.set_attributes("top/dir/both", Attributes::READ_ONLY).unwrap();
    volume.copy_in(on_host("tree"), "top").unwrap();
    volume.copy_in(on_host("one"), "top/dir/renamed").unwrap();
    volume.copy_out("top/dir", on_host("tree/dir")).unwrap();
    volume.copy_out("top/dir/kept", on_host("one")).unwrap();
    assert_eq!(image.sh("cat tree/dir/{both,renamed,kept} one"), "new\none\nkeptkept");
    for (from, to, kind) in [
        ("one", "top", ErrorKind::IsADirectory),
        ("tree", "top/dir/kept", ErrorKind::NotADirectory),
        ("none", "x", ErrorKind::NotFound),
        ("tree", "none/x", ErrorKind::NotFound),
        ("disk.img", "x", ErrorKind::InvalidInput),
    ] {
        assert_eq!(volume.copy_in(on_host(from), to).unwrap_err().kind(), kind, "{from} to {to}");
    }
    assert_contains(
        &volume.copy_out("top/dir/kept", image.path()).unwrap_err().to_string(),
        "itself",
    );
    drop(volume);
    image.assert_clean();
}

#[test]
fn what_cannot_be_stored_is_listed_and_the_rest_is_copied() {
    let image = Image::new(FatType::Fat12);
    image.sh("mkdir tree; cd tree; touch a 'b?' z; ln -s a link; head -c 2M /dev/zero >large");
    let volume = image.open();
    let error = volume.copy_in(image.folder().join("tree"), "/").unwrap_err();
    assert_eq!(error.kind(), ErrorKind::InvalidName);
    for part in ["3 failures", "b?", "link: is a symbolic link", "large: no space"] {
        assert_contains(&error.to_string(), part);
    }
    assert_eq!(names_in(&volume, "/"), ["a", "z"]);
}

#[test]
fn ext_is_copied_out_but_not_into() {
    let image = pi_image();
    let volume = Volume::open(image.folder().join("raspios.img@2")).unwrap();
    assert_eq!(volume.type_name().unwrap(), "ext4");
    volume.copy_out("etc", image.folder().join("etc")).unwrap();
    assert_eq!(image.sh("cat etc/hostname"), "raspberrypi\n");
    let error = volume.copy_in(image.folder().join("etc"), "copy").unwrap_err();
    assert_eq!(error.kind(), ErrorKind::ReadOnlyFilesystem);
}
