//! What cannot be read or done is refused by name.

use userfat::{ErrorKind, Volume};

use crate::build::*;
use crate::support::*;

#[track_caller]
fn assert_refused(image: &Image, parts: &[&str]) {
    let message = image.sh_fails("userfat ls disk.img");
    parts.iter().for_each(|part| assert_contains(&message, part));
    assert_eq!(Volume::open(image.path()).unwrap_err().kind(), ErrorKind::Unrecognized);
}

#[test]
fn an_incompatible_feature_is_named_or_numbered() {
    for (feature, name) in [
        ("compression", "compression"),
        ("dirdata", "dirdata"),
        ("FEATURE_I30", "incompat 0x40000000"),
    ] {
        let image = volume("-t ext4", "");
        debugfs(&image, &format!("feature {feature}"));
        assert_refused(&image, &[&format!("holds ext4 with the feature {name}, which cannot")]);
        assert_contains(&image.sh("userfat info disk.img"), "Blocks per group");
    }
}

#[test]
fn features_that_concern_only_writers_are_no_obstacle() {
    let image =
        volume("-t ext4 -O mmp,quota,project,fast_commit,large_dir,stable_inodes", "echo 1 >a");
    assert_eq!(image.sh("userfat cat disk.img::/a 2>&1"), "1\n");
}

#[test]
fn an_external_journal_and_a_sparse_image_are_named() {
    let image = Image::blank();
    image.sh("mke2fs -q -O journal_dev disk.img 4M");
    assert_refused(&image, &["journal_dev", "no files"]);
    // The header of Android's format, before what would otherwise be a volume.
    let image = volume("-t ext4", "");
    image.poke(0, b"\x3A\xFF\x26\xED\x01\0\0\0\x1C\0\x0C\0");
    assert_refused(&image, &["Android sparse", "simg2img"]);
}

#[test]
fn a_damaged_superblock_without_a_backup_is_left_to_e2fsck() {
    let image = volume("-t ext4 -b 4096", "");
    flip(&image, 1024 + 0x78);
    assert_refused(&image, &["damaged superblock (its checksum is", "e2fsck"]);
    let image = volume("-t ext2 -b 4096", "");
    image.poke(1024 + 0x28, &[0; 4]);
    assert_refused(&image, &["s_inodes_per_group is 0"]);
}

#[test]
fn what_is_encrypted_is_never_shown_as_plain() {
    let image = volume(
        "-t ext4 -O encrypt",
        "mkdir folder; echo 1 | tee folder/a file plain; ln -s plain link",
    );
    debugfs(&image, "sif folder flags 0x80800\nsif file flags 0x80800\nsif link flags 0x800");
    let mount = image.mount("ro");
    for script in ["ls folder", "stat folder/a", "cat file", "readlink -v link"] {
        assert_contains(&mount.sh_fails(script), "Required key not available");
    }
    assert_eq!(mount.sh("stat -c %s file; cat plain"), "2\n1\n");
    mount.unmount();

    let complaints = image.sh_fails("userfat cp -r disk.img::/ out");
    assert_eq!(complaints.matches("is encrypted").count(), 3, "{complaints}");
    assert_eq!(image.sh("find out ! -type d"), "out/plain\n");
    assert!(!image.sh("userfat inspect --all disk.img::/folder").contains("\"a\""));
}

#[test]
fn each_change_names_the_tool_to_use() {
    let image = volume("-t ext4", "touch file");
    let before = image.bytes();
    for (command, tool) in [
        ("mkdir disk.img::/new", "fuse2fs"),
        ("rm disk.img::/file", "fuse2fs"),
        ("mv disk.img::/file disk.img::/other", "fuse2fs"),
        ("cp tree/file disk.img::/new", "fuse2fs"),
        ("label disk.img NEW", "fuse2fs"),
        ("check disk.img", "e2fsck"),
        ("check --repair disk.img", "e2fsck"),
        ("defrag disk.img", "e4defrag"),
    ] {
        let message = image.sh_fails(&format!("userfat {command}"));
        assert!(message.contains("ext is read-only here") && message.contains(tool), "{message}");
    }
    assert!(image.open().is_read_only());
    assert_eq!(image.open().write("new", "").unwrap_err().kind(), ErrorKind::ReadOnlyFilesystem);
    assert!(image.bytes() == before);
}
