//! `IMAGE@N::/path`: each operand names its own partition.

use crate::support::*;

/// A disk with FAT in partition 1, and with what `make_second` puts at 2 MiB in partition 2.
fn disk_with(make_second: &str) -> Image {
    let image = Image::blank();
    image.sh(&format!(
        "truncate -s 4M disk.img; printf '2048,2048,1\n4096,4096\n' | sfdisk -q disk.img
         mkfs.fat --offset 2048 disk.img 1024; echo content >file; {make_second}"
    ));
    image
}

fn two_fats() -> Image {
    disk_with("mkfs.fat --offset 4096 disk.img 2048; mcopy -i disk.img@@2M file ::")
}

#[test]
fn a_file_goes_from_the_ext_partition_to_the_fat_one() {
    let image =
        disk_with("mkdir tree; cp file tree; mke2fs -q -E offset=2097152 -d tree disk.img 2M");
    let before = image.bytes();
    image.sh(
        "userfat cp disk.img@2::/file disk.img@1::/a; userfat cp disk.img@2::/f* disk.img@1::/b",
    );
    assert_eq!(image.sh("for f in a b; do mtype -i disk.img@@1M ::$f; done"), "content\ncontent\n");
    assert_contains(
        &image.sh_fails("userfat cp disk.img@1::/a disk.img@2::"),
        "disk.img@2: ext is",
    );
    assert!(image.bytes()[2 << 20..] == before[2 << 20..]);
}

#[test]
fn each_command_takes_a_partition_from_its_operand_before_the_flag() {
    let image = two_fats();
    let script = "run() { userfat $1 --partition 2 \"${@:2}\"; }
        run mkdir disk.img@1::/d; run mv disk.img::/file disk.img@1::/d; run cp file disk.img@1::
        run attrib +h disk.img@1::/d/file; run rm 'disk.img@1::/f*'; run inspect disk.img@1::/d >&2
        run attrib disk.img@1::/d/file; run cat disk.img@1::/d/file; run ls disk.img@{1,2}";
    let expected = "-h-a disk.img@1::/d/file\ncontent\ndisk.img@1::/:\nd\n\ndisk.img@2::/:\n";
    assert_eq!(image.sh(script), expected);
    image.sh("for n in 1 2; do userfat check --partition $n disk.img; done");
    assert_contains(&image.sh_fails("userfat ls disk.img@3"), "partition 3");
}

#[test]
fn a_command_that_takes_no_path_takes_a_partition_too_and_names_it() {
    let image = two_fats();
    image.sh("userfat label disk.img@2 TWO; userfat map disk.img@2; mdel -i disk.img@@2M ::file");
    assert_contains(&image.sh("mlabel -s -i disk.img@@2M ::"), "TWO");
    assert_contains(&image.sh("userfat undelete disk.img@2"), "/_ile");
    for command in ["label --partition 2 disk.img a.b", "undelete --partition 2 disk.img none"] {
        assert_contains(&image.sh_fails(&format!("userfat {command}")), "userfat: disk.img@2: ");
    }
}

#[test]
fn two_ways_to_one_partition_open_it_once() {
    let image = two_fats();
    let same = image.sh_fails("userfat cp --offset 2M disk.img::/file ./disk.img@2::/FILE");
    assert_contains(&same, "are the same file");
    image.sh("userfat mv --offset 2M disk.img::/file disk.img@2::/new; mdir -i disk.img@@2M ::new");
}

#[test]
fn each_partition_is_locked_for_what_is_done_to_it() {
    let image = two_fats();
    let reader = userfat::VolumeOptions::new().partition(2).read_only(true).open(image.path());
    image.sh("userfat cp disk.img@2::/file disk.img@1::");
    assert_contains(&image.sh_fails("userfat cp disk.img@1::/file disk.img@2::/new"), "in use");
    assert_eq!(names_in(&reader.unwrap(), "/"), ["file"]);
}

#[test]
fn a_file_of_the_whole_name_keeps_its_meaning() {
    let image = two_fats();
    image.sh("mkfs.fat -C disk.img@1 360; userfat cp disk.img@2::/file disk.img@1::/whole
              mdir -i disk.img@1 ::whole
              userfat cp disk.img@1::/whole disk.img@2::host; cmp file disk.img@2::host
              mkdir disk.img::; userfat cp disk.img@1::/whole disk.img::/A::B; cmp file disk.img::/A::B");
}
