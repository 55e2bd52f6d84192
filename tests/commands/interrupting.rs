//! Ctrl-C and SIGTERM leave nothing half made.

use crate::support::*;
use crate::{paths, with_tree};

/// Runs `userfat`, sends it `signal` once `condition` holds, and returns its exit status.
fn interrupt(image: &Image, arguments: &str, condition: &str, signal: &str) -> Option<i32> {
    let mut child = shell(image.folder(), &format!("exec userfat {arguments}")).spawn().unwrap();
    let pid = child.id();
    wait_until(condition, || image.try_sh(&format!("pid={pid}; {condition}")).status == 0);
    image.sh(&format!("kill -{signal} {pid}"));
    child.wait().unwrap().code()
}

#[test]
fn a_copy_that_waits_for_a_pipe_stops_and_leaves_the_volume_as_it_was() {
    let image = with_tree();
    let before = paths(&image);
    image.sh("mkfifo pipe");
    let has_opened = "[[ $(readlink /proc/$pid/fd/*) == */pipe* ]]";
    for (arguments, signal, status) in [
        ("cp pipe disk.img::/new", "INT", 130),
        ("cp pipe disk.img::/tree/one.txt", "TERM", 143),
        ("mv pipe tree/one.txt disk.img::/", "TERM", 143),
    ] {
        assert_eq!(interrupt(&image, arguments, has_opened, signal), Some(status));
        assert_eq!(paths(&image), before);
        assert!(!image.raw().is_dirty());
    }
    assert_eq!(image.sh("test -p pipe; userfat cat disk.img::/tree/one.txt"), "one\n");
}

#[test]
fn a_large_file_is_not_left_in_part() {
    let image = Image::sparse("-F 32 -s 64", 8 << 20);
    image.sh("mkdir tree; truncate -s 4000M tree/large; mkfs.fat -C old.img 1440; cp old.img same");
    let has_opened = "[[ $(readlink /proc/$pid/fd/*) == */tree/large* ]]";
    for arguments in [
        "cp tree/large disk.img::/",
        "mv tree/large disk.img::/",
        "format new.img --from tree",
        "format old.img --from tree --size fit --force",
    ] {
        assert_eq!(interrupt(&image, arguments, has_opened, "INT"), Some(130));
    }
    assert_eq!(paths(&image), "");
    let left = image.sh("cmp old.img same; ls -A . tree | xargs");
    assert_eq!(left, ".: disk.img old.img same tree tree: large\n");
}
