//! One pipeline reads an image and writes it.

use crate::support::*;
use crate::{paths, with_tree};

#[test]
fn a_file_is_edited_through_a_pipe_whichever_end_starts_first() {
    let image = Image::sparse("-F 16", 64 << 10);
    image.sh("mkfifo fifo; mkdir tmp");
    // The largest is more than either end keeps in memory.
    for lines in [1, 50_000, 1_500_000] {
        for pipeline in [
            "read_it | edit | userfat cp - disk.img::/f",
            "userfat cp disk.img::/f - | edit | userfat cp /dev/stdin disk.img::/f",
            "userfat cp <(read_it | edit) disk.img::/f",
            // A FIFO opens only once the writer of the image has come to it.
            "{ exec >fifo; read_it | edit; } & userfat cp fifo disk.img::/f; wait $!",
        ] {
            image.sh(&format!(
                "export TMPDIR=tmp; seq {lines} >text; userfat cp - disk.img::/f <text
                 read_it() {{ userfat cat disk.img::/f; }}; edit() {{ tr 1 x; }}; {pipeline}
                 mtype -i disk.img ::f | cmp - <(edit <text)"
            ));
        }
    }
    assert_eq!(image.sh("ls tmp"), "");
}

#[test]
fn the_writer_outwaits_a_reader_that_outlives_the_input() {
    let image = Image::sparse("-F 16", 32 << 10);
    // The reader is stuck in its pipe, with the lock, until the writer has been refused once.
    let script = "seq 1500000 | userfat cp - disk.img::/f
        { userfat cat disk.img::/f 2>&- || :; } |
            { head -n 1; exec >&-; timeout 60 sh -c 'until grep -qs EAGAIN trace; do :; done'; } |
            strace -qq -o trace -e trace=fcntl userfat cp - disk.img::/f; mtype -i disk.img ::f";
    assert_eq!(image.sh(script), "1\n");
}

#[test]
fn a_listing_feeds_commands_that_write() {
    let image = with_tree();
    // The listing is longer than a pipe holds.
    image.sh(
        "mkdir many; (cd many; touch $(printf '%0200d ' {1..400})); userfat cp -r many disk.img::
              userfat ls 'disk.img::/many/*' | { read -r one; userfat rm $one; xargs userfat rm; }
              userfat rm -r disk.img::/tree",
    );
    assert_eq!(paths(&image), "many/");
}

#[test]
fn standard_input_is_read_from_where_it_stands_and_needs_a_name() {
    let image = with_tree();
    let rest =
        "seq 3 >text; { read -r; userfat cp - disk.img::/f; } <text; userfat cp disk.img::/f -";
    assert_eq!(image.sh(rest), "2\n3\n");
    for (command, complaint) in [
        ("cp - disk.img::/tree", "standard input has no name"),
        ("cp /dev/zero disk.img::/g", "larger than the whole image"),
        ("cp - disk.img::/g <disk.img", "is the image itself"),
        ("mv - disk.img::/g", "cannot be moved"),
        ("mv disk.img::/f -", "cannot be moved"),
        ("mv disk.img::/f /dev/stdout", "cannot be moved"),
        ("mv <(echo) disk.img::/g", "cannot be moved"),
    ] {
        assert_contains(&image.sh_fails(&format!("userfat {command}")), complaint);
    }
    assert_eq!(image.sh("userfat ls disk.img; ls"), "f\ntree\ndisk.img\ntext\ntree\n");
}
