//! The file commands and the library on a volume that they may only read.

use userfat::{ErrorKind, Volume};

use crate::build::*;
use crate::links::junction;
use crate::support::*;

#[test]
fn the_reading_commands_show_files_streams_attributes_and_the_label() {
    let image = ntfs_with(
        "8M",
        "-L 'My Windows disk'",
        "echo main >file; echo side >file:side; attributes file 0x00000023; ln -s file link
         touch -d '2001-02-03 04:05:06' file",
    );
    let listing = image.sh("userfat ls -l disk.img::/");
    assert_contains(&listing, "5 2001-02-03 04:05:06 file");
    assert_contains(&listing, "link -> file");
    assert_eq!(
        image.sh("userfat cat disk.img::/FILE disk.img::/file:side disk.img::/link"),
        "main\nside\nmain\n"
    );
    assert_contains(&image.sh("userfat attrib disk.img::/file").to_lowercase(), "rh");
    assert_eq!(image.sh("userfat label disk.img"), "My Windows disk\n");
}

#[test]
fn a_copy_keeps_holes_and_links_and_follows_none() {
    let image = ntfs(&format!(
        "mkdir -p top/dir; compress top/dir; seq 50000 >top/dir/packed; ln top/dir/packed top/same
         echo end | dd of=top/sparse bs=1M seek=500; ln -s /etc top/outside; {}",
        junction("top/dir/up", r"\??\C:\top")
    ));
    image.sh("userfat cp -a disk.img::/top out");
    assert_eq!(image.sh("cat out/dir/packed"), seq(50_000));
    assert_eq!(image.sh("readlink out/outside out/dir/up; find out | wc -l"), "/etc\n..\n7\n");
    assert_eq!(
        image.sh("tail -c4 out/sparse; stat -c %s out/sparse; stat -c %h out/same"),
        "end\n524288004\n2\n"
    );
    image.sh("test $(stat -c %b out/sparse) -lt 1000");
}

#[test]
fn whatever_would_write_names_the_tool_to_use() {
    let image = ntfs("echo text >file");
    let before = image.bytes();
    for (command, tool) in [
        ("cp judge.log disk.img::/new", "ntfs-3g"),
        ("mv disk.img::/file disk.img::/new", "ntfs-3g"),
        ("rm disk.img::/file", "ntfs-3g"),
        ("mkdir disk.img::/new", "ntfs-3g"),
        ("attrib +h disk.img::/file", "ntfs-3g"),
        ("label disk.img NEW", "ntfs-3g"),
        ("check disk.img", "chkdsk"),
        ("check --repair disk.img", "chkdsk"),
        ("defrag disk.img", "`defrag` in Windows"),
    ] {
        let message = image.sh_fails(&format!("userfat {command}"));
        assert_contains(&message, "NTFS is read-only here");
        assert_contains(&message, tool);
    }
    let volume = Volume::open(image.path()).unwrap();
    assert!(volume.is_read_only());
    assert_eq!(volume.write("file", "new").unwrap_err().kind(), ErrorKind::ReadOnlyFilesystem);
    drop(volume);
    for flags in ["", "--quick"] {
        assert_contains(
            &image.sh_fails(&format!("userfat format {flags} disk.img")),
            "holds NTFS; give --force",
        );
    }
    assert!(image.bytes() == before);
    image.sh("userfat format --force disk.img; userfat mkdir disk.img::/new");
}

#[test]
fn an_archive_keeps_named_streams_or_names_those_that_it_cannot() {
    let image = ntfs(
        "mkdir d; echo 1 >d/f; echo 2 >d/f:note; echo 3 >d:own; echo 4 >big; seq 20000 >big:long",
    );
    let kept = "userfat cp -a disk.img::/d out; getfattr --only-values -n user.note out/f
                getfattr --only-values -n user.own out; userfat cp disk.img::/d/f plain
                userfat cp -a disk.img::/d/f:note note; getfattr -d plain note";
    assert_eq!(image.sh(kept), "2\n3\n");
    let complaint = image.sh_fails("userfat cp --preserve=xattr disk.img::/big big");
    assert_contains(&complaint, "big: is copied without its extended attribute user.long");
    let to_fat = "mkfs.fat -C fat.img 360 >&2; userfat cp -a disk.img::/d/f fat.img::";
    assert_contains(&image.sh_fails(to_fat), "is copied without user.note");
    assert_eq!(image.sh("cat big; mtype -i fat.img ::f"), "4\n1\n");
    let run = &json(&image, "inspect disk.img::/big:long")["runs"][0];
    assert!(run.get("offset").is_some() && run.get("link").is_none(), "{run}");
}
