//! Ctrl-C and SIGTERM leave nothing half made.

use std::os::unix::process::ExitStatusExt;
use std::process::Child;

use crate::support::*;
use crate::{paths, with_tree};

/// Is killed if the test fails, since it would keep the test's output open for ever.
struct Running(Child);

impl Drop for Running {
    fn drop(&mut self) {
        self.0.kill().ok();
        self.0.wait().ok();
    }
}

/// Runs `userfat`, sends it `signal` once `condition` holds, and returns its status as a shell does.
fn interrupt(image: &Image, arguments: &str, condition: &str, signal: &str) -> Option<i32> {
    // A job in the background starts with SIGINT ignored.
    let script = format!("exec env --default-signal=INT userfat {arguments}");
    let mut child = Running(shell(image.folder(), &script).spawn().unwrap());
    let pid = child.0.id();
    wait_until(condition, || image.try_sh(&format!("pid={pid}; {condition}")).status == 0);
    image.sh(&format!("kill -{signal} {pid}"));
    wait_until("it has ended", || child.0.try_wait().unwrap().is_some());
    let status = child.0.wait().unwrap();
    status.code().or(status.signal().map(|signal| 128 + signal))
}

#[test]
fn a_copy_that_waits_for_a_pipe_stops_and_leaves_the_volume_as_it_was() {
    let image = with_tree();
    let before = paths(&image);
    image.sh("mkfifo pipe");
    let _writer = std::fs::File::options().read(true).write(true).open(image.folder().join("pipe"));
    let has_opened = "[[ $(readlink /proc/$pid/fd/*) == */pipe*memfd:* ]]";
    for (arguments, signal, status) in
        [("cp pipe disk.img::/new", "INT", 130), ("cp pipe disk.img::/tree/one.txt", "TERM", 143)]
    {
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
