//! Nothing old goes before what replaces it is on the medium, and that takes few flushes.

use crate::support::*;

/// What `command` does, one letter a call: `W` writes to the image and `F` flushes it; `w` writes to
/// a file in `host`, `f` flushes there, `r` renames and `u` removes.
fn calls(image: &Image, command: &str) -> String {
    let trace = image.sh(&format!(
        "strace -f -qq -y -s0 -o trace -e trace=/write,/sync,/rename,/unlink,rmdir,copy_file_range \
         userfat {command}; cat trace"
    ));
    let letter = |line: &str| {
        let (call, is_image) = (line.split_once('(')?.0, line.contains("disk.img>"));
        match call {
            _ if call.contains("sync") => Some(if is_image { 'F' } else { 'f' }),
            _ if call.contains("rename") => Some('r'),
            _ if call.contains("unlink") || call.contains("rmdir") => Some('u'),
            _ => Some(if is_image { 'W' } else { 'w' }),
        }
    };
    trace.lines().filter_map(letter).collect()
}

/// The same calls with each row of like ones as one.
fn phases(calls: &str) -> String {
    let mut letters = Vec::from_iter(calls.chars());
    letters.dedup();
    letters.into_iter().collect()
}

/// 200 files in 20 folders of `host`.
const FILL: &str = "for d in {1..20}; do mkdir -p host/$d
    for f in {1..10}; do echo $round $d $f >\"host/$d/holiday $f.jpg\"; done; done";

fn images() -> [Image; 2] {
    [Image::sparse("-F 16", 32 << 10), Image::exfat(4096, 16 << 10)]
}

#[test]
fn a_move_removes_its_sources_after_a_few_flushes_of_all_copies() {
    for image in images() {
        image.sh(&format!("round=1; {FILL}; cp -r host expected"));
        let inward = calls(&image, "mv host/* disk.img::/");
        let (before, after) = inward.split_at(inward.find('u').unwrap());
        assert!(before.ends_with('F') && phases(after) == "u", "{inward}");
        assert!(inward.matches('F').count() <= 20, "{inward}");

        let outward = calls(&image, "mv 'disk.img::/*' host");
        assert!(phases(&outward).trim_start_matches("wr").starts_with("fW"), "{outward}");
        assert!(outward.matches(['f', 'F']).count() <= 20, "{outward}");
        assert_eq!(image.sh("diff -r host expected; userfat ls disk.img"), "");

        // One for the file, and one for its name.
        image.sh("userfat cp host/1/*1.jpg disk.img::/one");
        assert!(calls(&image, "mv disk.img::/one host").starts_with("wrffW"));
    }
}

#[test]
fn old_files_make_way_only_for_flushed_ones() {
    for image in images() {
        image.sh(&format!("round=1; {FILL}; userfat cp -r host disk.img::; round=2; {FILL}"));
        let inward = calls(&image, "cp -r host disk.img::");
        assert!(inward.matches('F').count() <= 30, "{inward}");
        image.assert_clean();

        image.sh(&format!("cp -a host expected; round=3; {FILL}"));
        let outward = calls(&image, "cp -r disk.img::/host .");
        assert_eq!((&*phases(&outward), outward.matches('f').count()), ("wfr", 1));
        image.sh("diff -r host expected; test $(stat -c %Y host/1) = $(date +%s -d \"$(
                  userfat ls -ld disk.img::/host/1 | awk '{print $3, $4}')\")");

        // A file with two names is written to, while a whole copy lies beside it.
        image.sh("echo old >host/linked; ln host/linked twin");
        assert_eq!(phases(&calls(&image, "cp 'disk.img::/host/1/*1.jpg' host/linked")), "wfwfu");
        assert_eq!(image.sh("cat twin"), "2 1 1\n");
    }
}

#[test]
fn a_flush_that_fails_costs_neither_a_source_nor_an_old_file() {
    let image = crate::with_tree();
    image.sh("mkdir out; echo old >out/old");
    let failing = "strace -qq -o trace -e inject=fsync,syncfs:error=EIO userfat";
    let complaint = image.sh_fails(&format!("{failing} cp disk.img::/tree/one.txt out/old"));
    assert_contains(&complaint, "the old file is kept");
    assert_eq!(image.sh("cat out/*"), "old\n");
    let complaint = image.sh_fails(&format!("{failing} mv disk.img::/tree/one.txt out/new"));
    assert_contains(&complaint, "no source is removed");
    assert_eq!(image.sh("mtype -i disk.img ::tree/one.txt"), "one\n");
}

#[test]
fn a_move_leaves_what_has_changed_since_it_was_copied() {
    let image = crate::with_tree();
    // The move cannot end until all that it prints has been read, and a pipe does not hold that.
    let outcome = image.try_sh(
        "mkdir from; echo 1 >from/a; (cd from; touch $(printf 'z%0200d ' {1..300}))
         userfat mv -v from disk.img:: | { read -r; read -r; echo 2 >>from/a; touch from/b; cat; }",
    );
    assert_eq!(outcome.status, 1);
    assert_contains(&outcome.stderr, "from/a: has changed since it was copied");
    assert_eq!(image.sh("ls from; cat from/a"), "a\nb\n1\n2\n");
}

#[test]
fn waiting_copies_give_up_their_room_when_the_host_is_full() {
    let image = Image::sparse("-F 16", 32 << 10);
    image.sh("mkdir from small; for f in {1..8}; do head -c 100K <(yes $f) >from/$f; done
              userfat cp -r from disk.img::
              unshare -m bash -ec 'mount -t tmpfs -o size=1M none small; cp from/* small
                  for f in small/*; do printf x 1<>$f; done
                  userfat cp -r disk.img::/from/. small; diff -r from small'");
}
