//! An image that is built, and then flashed or handed on.

use std::fs::File;
use std::ops::Range;

use rustix::fs::{SeekFrom, seek};

use crate::support::*;
use crate::{formatted, probe};

fn holes(image: &Image) -> Vec<Range<u64>> {
    let file = File::open(image.path()).unwrap();
    let size = file.metadata().unwrap().len();
    let after = |offset| {
        let start = seek(&file, SeekFrom::Hole(offset)).ok().filter(|&start| start < size)?;
        Some(start..seek(&file, SeekFrom::Data(start)).unwrap_or(size))
    };
    std::iter::successors(after(0), |hole| after(hole.end)).collect()
}

/// The bytes of the image from the first free cluster to the end of the last, if the files are packed.
fn free_bytes(image: &Image) -> Range<u64> {
    let report: serde_json::Value =
        serde_json::from_str(&image.sh("userfat info --json disk.img")).unwrap();
    let (volume, number) = (&report["volumes"][0], |it: &serde_json::Value| it.as_u64().unwrap());
    let data =
        volume["regions"].as_array().unwrap().iter().find(|it| it["name"] == "data").unwrap();
    let end = number(&volume["offset"]) + number(&data["offset"]) + number(&data["size"]);
    end - number(&volume["space"]["free_bytes"])..end
}

#[test]
fn only_free_clusters_are_holes() {
    for command in [
        "userfat format disk.img --size 64M --type fat32",
        "userfat format disk.img --size 64M --full --table gpt",
        "userfat format disk.img --size 64M --cluster-size 32K --table mbr --from tree",
        "userfat format disk.img --size 3G --type exfat --table gpt --from tree",
        "userfat format disk.img --size 64M --type exfat --cluster-size 128K
         fallocate -d disk.img; userfat format disk.img --quick --force --from tree",
        "truncate -s 64M disk.img; echo ,,c | sfdisk -q disk.img; fallocate -l 1M disk.img
         dd if=disk.img of=disk.img bs=1M count=1 conv=notrunc; userfat format disk.img@1 --from tree",
        "./mkfs.fat -F 32 -C disk.img 65536",
        "truncate -s 64M disk.img; ./mkfs.fat disk.img",
    ] {
        let image = Image::blank();
        make_tree(&image);
        image.sh(&format!("ln -s {USERFAT} mkfs.fat; truncate -s 100K tree/zeros; {command}"));
        let (holes, free) = (holes(&image), free_bytes(&image));
        let is_free = |hole: &Range<u64>| free.start <= hole.start && hole.end <= free.end;
        assert!(holes.iter().all(is_free), "{command}: {holes:?} outside {free:?}");
        let sparse: u64 = holes.iter().map(|hole| hole.end - hole.start).sum();
        assert!(sparse + (16 << 10) > free.end - free.start, "{command}: {holes:?} of {free:?}");
    }
}

#[test]
fn a_directory_or_a_gap_that_is_added_later_is_no_hole_either() {
    for arguments in ["--cluster-size 32K", "--type exfat --cluster-size 128K"] {
        let image = formatted(&format!("--size 64M {arguments}"));
        let volume = image.open();
        volume.create_dir("folder").unwrap();
        userfat::File::create(&volume, "gap").unwrap().write_all_at(b"end", 300_000).unwrap();
        volume.close().unwrap();
        for hole in holes(&image) {
            image.poke(hole.start, &vec![JUNK; (hole.end - hole.start) as usize]);
        }
        let volume = image.open();
        assert_eq!(names_in(&volume, "folder"), [""; 0]);
        assert!(volume.read("gap").unwrap() == [&[0; 300_000][..], b"end"].concat());
    }
}

#[test]
fn a_new_build_keeps_nothing_of_the_last_one() {
    let partition = "truncate -s 12M disk.img; echo ,,c | sfdisk -q disk.img";
    for (prepare, first, second) in [
        ("touch disk.img; ln disk.img twin", "disk.img --size 12M", "disk.img --size 12M"),
        ("touch disk.img; ln disk.img twin", "disk.img --size 12M", "disk.img"),
        (partition, "disk.img@1", "disk.img@1"),
        (partition, "disk.img@1", "disk.img@1 --size 1M"),
        (partition, "disk.img@1", "disk.img@1 --quick"),
        (":", "disk.img --size 12M --type exfat", "disk.img --quick"),
        (":", "disk.img --size 40M --type fat32", "disk.img --quick"),
        ("truncate -s 12M disk.img", "disk.img --offset 4M", "disk.img --offset 4M --size 1M"),
    ] {
        let image = Image::blank();
        image.sh(&format!(
            "{prepare}; mkdir old new; seq -f SECRET%g 300000 >old/key; echo public >new/readme
             userfat format {first} --force --from old; grep -q SECRET disk.img
             userfat format {second} --force --from new"
        ));
        assert_eq!(image.try_sh("grep -c SECRET disk.img").stdout, "0\n", "{second}");
    }
}

#[test]
fn a_replaced_image_keeps_its_owner_acl_and_attributes_and_gains_none() {
    let show = "getfacl -n disk.img; getfattr -d disk.img";
    for change in ["setfacl -m u:4001:rw disk.img; setfattr -n user.origin -v ci disk.img", ":"] {
        let image = formatted("--size 1M");
        image.sh(&format!(
            "chown 4000:4100 disk.img; chmod 600 disk.img; {change}; setfacl -dm u:4002:r ."
        ));
        let (access, inode) = (image.sh(show), image.sh("stat -c %i disk.img"));
        image.sh("userfat format disk.img --force --size 2M");
        assert_ne!(image.sh("stat -c %i disk.img"), inode);
        assert_eq!(image.sh(show), access);
    }
}

#[test]
fn an_image_under_a_loop_device_is_formatted_in_place_and_keeps_its_length() {
    let image = formatted("--size 8M");
    let device = LoopDevice::new(&image.path(), "");
    let (disk, _keeps_cache) = (device.0.display(), File::open(&device.0).unwrap());
    image.sh(&format!("mkdir tree; echo new >tree/file; mdir -i {disk}"));
    image.sh("userfat format disk.img --force --size 8M --from tree --label KEPT");
    assert_eq!(image.sh(&format!("mtype -i {disk} ::file")), "new\n");
    let refusal = image.sh_fails("userfat format disk.img --force --size 9M");
    assert_contains(&refusal, &format!("`losetup -d {disk}`"));
    assert_eq!(probe(&image, "LABEL"), "KEPT");
}

#[test]
fn the_name_of_a_new_image_is_flushed_after_its_content() {
    let image = Image::blank();
    image.sh(&format!("ln -s {USERFAT} mkfs.fat; mkdir out"));
    for command in [
        "userfat format out/a.img --size 1M",
        "userfat format out/a.img --size 2M --force",
        "./mkfs.fat -C out/b.img 1440",
    ] {
        let calls = image
            .sh(&format!("strace -fyqq -e trace=/sync$,/^rename,pwrite64 {command} 2>&1 >log"));
        let calls = Vec::from_iter(calls.lines().filter(|it| !it.contains("rename")));
        let [.., content, folder] = calls[..] else { panic!("{calls:?}") };
        assert!(content.contains("sync(") && content.contains("/out/"), "{command}: {content}");
        assert!(folder.contains("fsync(") && folder.contains("/out>"), "{command}: {folder}");
    }
}
