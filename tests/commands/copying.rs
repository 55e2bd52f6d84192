//! `cp`, and `mv` where it has to copy.

use userfat::FatType;

use crate::support::*;
use crate::{paths, with_tree};

#[test]
fn a_tree_keeps_its_content_and_times_in_every_direction() {
    for width in WIDTHS {
        let (image, source) = (Image::new(width), with_tree());
        let folder = source.folder().display();
        image.sh(&format!(
            "cp -a {folder}/tree .; userfat cp -r tree disk.img::/in
             userfat cp -r ./disk.img::/IN disk.img::/within
             userfat cp -r disk.img::/within {folder}/disk.img::/between
             userfat cp -r {folder}/disk.img::/between out; diff -r tree out
             mcopy -s -i disk.img ::within theirs; diff -r tree theirs"
        ));
        assert_eq!(image.sh("stat -c %Y out/one.txt out/sub"), "981173106\n981173106\n");
        image.assert_clean();
        source.assert_clean();
    }
}

#[test]
fn operands_mean_what_they_do_to_coreutils() {
    for arguments in [
        "@tree/one.txt @new",
        "@tree/one.txt @new/",
        "@tree/one.txt/ @new",
        "@tree/one.txt @tree/.hidden @tree/sub",
        "@tree/one.txt @tree/.hidden @new",
        "@missing @tree/one.txt @tree/empty/",
        "@tree/one.txt @missing/new",
        "@tree/one.txt @tree/.hidden",
        "@tree/one.txt @tree/one.txt",
        "@tree/one.txt @tree/sub/..",
        "-t @tree/empty @tree/one.txt @tree/sub",
        "-T @tree/one.txt @tree/empty",
        "-T @tree/sub @tree/empty",
        "-T @tree/empty @tree/sub",
        "@tree/sub @new",
        "@tree/sub/ @new/",
        "@tree/sub/ @tree/empty",
        "@tree/sub/. @tree/empty",
        "@tree/sub @tree/one.txt",
        "@tree/sub @tree",
        "@tree/sub/deep @",
    ] {
        for command in ["cp", "cp -r", "mv"] {
            let image = with_tree();
            let run = |line: String| image.try_sh(&line).status;
            image.sh("mkdir host; cp -a tree host");
            let theirs = run(format!("{command} {}", arguments.replace('@', "host/")));
            let ours = run(format!("userfat {command} {}", arguments.replace('@', "disk.img::/")));
            let difference =
                run("mkdir out; mcopy -s -i disk.img '::*' out; diff -r host out".into());
            assert_eq!((ours, difference), (theirs, 0), "{command} {arguments}");
            image.assert_clean();
        }
    }
}

#[test]
fn nothing_is_copied_onto_or_into_itself_under_any_spelling() {
    let image = with_tree();
    image.sh("ln disk.img twin.img");
    let before = image.bytes();
    for (arguments, complaint) in [
        ("disk.img::/tree/one.txt twin.img::/TREE/ONE.TXT", "are the same file"),
        ("'disk.img::/tree/sub/A long name.text' disk.img::/tree/sub/ALONGN~1.TEX", "same file"),
        ("-r disk.img::/tree disk.img::/TREE/sub", "into itself"),
        ("-r disk.img:: disk.img::/new", "into itself"),
        ("disk.img disk.img::/", "is the image itself"),
        ("disk.img::/tree/one.txt twin.img", "is the image itself"),
        ("tree/one.txt disk.img", "IMAGE::/path"),
    ] {
        assert_contains(&image.sh_fails(&format!("userfat cp {arguments}")), complaint);
    }
    assert!(image.bytes() == before);
}

#[test]
fn a_failed_copy_leaves_the_old_target_whole_and_no_new_one() {
    let image = with_tree();
    let before = paths(&image);
    image.sh("truncate -s 5M large; truncate -s 4G huge");
    for target in ["one.txt", "new"] {
        for (source, complaint) in [
            ("large", "no space left"),
            ("huge", "4 GiB"),
            ("<(cat large)", "no space left"),
            ("/proc/self/mem", "/proc/self/mem: i/o error"),
        ] {
            let refusal = image.sh_fails(&format!("userfat cp {source} disk.img::/tree/{target}"));
            assert_contains(&refusal, complaint);
        }
    }
    assert_eq!(paths(&image), before);
    assert_eq!(image.sh("mtype -i disk.img ::tree/one.txt"), "one\n");
}

#[test]
fn a_killed_copy_leaves_the_old_target_whole() {
    let image = with_tree();
    // The copy is killed at its third write to the image.
    let status = image.sh("head -c 2M <(yes) >new
        strace -qq -o trace -P disk.img -e inject=pwrite64,pwritev:signal=KILL:when=3 \\
            userfat cp new disk.img::/tree/one.txt || echo $?");
    assert_eq!(status, "137\n");
    assert_eq!(image.sh("mtype -i disk.img ::tree/one.txt"), "one\n");
}

#[test]
fn update_finishes_a_copy_that_was_killed() {
    for image in [Image::sparse("-F 16", 80 << 10), Image::sparse_exfat("-c 4096", "80M")] {
        // A commit follows the first 32 MiB, and the kill comes with the read after 36.
        let sizes = image.sh("head -c 40M <(yes) >big; touch -d 2001-01-01 big
            strace -fqq -o trace -P big -e trace=read userfat cp big disk.img::/traced; userfat rm disk.img::/traced
            reads=$(wc -l <trace)
            strace -fqq -o trace -P big -e inject=read:signal=KILL:when=$((reads * 9 / 10)) \\
                userfat cp big disk.img:: || userfat cat disk.img::/big | wc -c
            userfat cp -u big disk.img::; userfat cat disk.img::/big | cmp - big
            mkdir out; strace -qq -o trace -e inject=write:signal=KILL:when=2 \\
                userfat cp disk.img::/big out || cat out/* | wc -c
            userfat cp -u disk.img::/big out; cmp out/big big");
        let is_part = |size: &str| (1..40 << 20).contains(&size.parse::<u32>().unwrap());
        assert_eq!(sizes.lines().filter(|it| is_part(it)).count(), 2, "{sizes}");
    }
}

#[test]
fn update_replaces_a_file_of_another_size_where_the_times_cannot_tell() {
    let image = Image::new(FatType::Fat12);
    for time in ["2001-01-01", "@1"] {
        image.sh(&format!(
            "echo part >f; touch -d {time} f; userfat cp f disk.img::; userfat cp disk.img::/f out
             echo whole >f; touch -d {time} f
             userfat cp -u f disk.img::; userfat cp -u disk.img::/f out; cmp f out"
        ));
    }
}

#[test]
fn what_cannot_be_stored_is_reported_and_the_rest_is_copied() {
    let image = Image::new(FatType::Fat12);
    image.sh(
        "mkdir -p from/{Dir,dir}; cd from; echo 1 >Twin; echo 2 >twin; touch a:b z; ln -s z link
              mkfifo pipe; echo long >longfilename; echo short >LONGFI~1",
    );
    let complaints = image.sh_fails("userfat cp -r from/. disk.img::");
    for part in
        ["a:b: a FAT name", "link: is a sym", "pipe: is a pipe", "twin: would", "dir: would"]
    {
        assert_contains(&complaints, part);
    }
    assert_eq!(paths(&image), "Dir/ LONGFI~1 Twin longfilename z");
    let contents = image.sh("userfat cat disk.img::/{twin,longfilename,LONGFI~1}");
    assert_eq!(contents, "1\nlong\nshort\n");
    assert_contains(&image.sh_fails("userfat cp from/{Twin,twin} disk.img::/dir"), "just made");
    image.sh(
        "rm -r from/{a:b,pipe,twin,dir}; userfat cp -rL from/. disk.img::; mdir -i disk.img ::link",
    );
}

#[test]
fn no_name_in_an_image_leads_out_of_the_target_folder() {
    let image = with_tree();
    image.sh("mkdir -p out/tree elsewhere; echo safe >victim
              ln -s ../../victim out/tree/one.txt; ln -s ../../elsewhere out/tree/sub
              mcopy -i disk.img victim ::xxxescaped.text");
    let raw = image.raw();
    let first_long_slot = raw.entry(b"XXXESC~1TEX") - 32;
    raw.write(first_long_slot + 1, b".\0.\0/\0");
    let complaints = image.sh_fails("userfat cp -r disk.img:: out");
    assert_contains(&complaints, "out/tree/one.txt: is a link");
    assert_contains(&complaints, "out/tree/sub: is a link");
    let state = image.sh("cat victim out/tree/.hidden; ls elsewhere; ls");
    assert_eq!(state, "safe\ndot\ndisk.img\nelsewhere\nout\ntree\nvictim\n");
}

#[test]
fn damaged_objects_are_reported_and_the_rest_is_copied_out() {
    let image = Image::new(FatType::Fat16);
    image.sh("seq 900 | tee A >C; mmd -i disk.img B; mcopy -i disk.img A C ::; mkdir out; echo old >out/A");
    let raw = image.raw();
    raw.set_fat(raw.first_cluster(raw.entry(b"A          ")), 0);
    raw.set_first_cluster(raw.entry(b"B          "), 60_000);
    let complaints = image.sh_fails("userfat cp -r disk.img:: out");
    assert_eq!(complaints.matches("is damaged").count(), 2, "{complaints}");
    assert_eq!(image.sh("cmp C out/C; ls -A out; cat out/A"), "A\nC\nold\n");
    let listing = image.try_sh("userfat ls -R disk.img");
    assert_eq!((listing.status, &*listing.stdout), (1, "disk.img::/:\nA\nB\nC\n"));
}

#[test]
fn flags_decide_about_existing_files_and_attributes() {
    let image = with_tree();
    let state = || image.sh("userfat cat disk.img::/f; userfat attrib disk.img::/f");
    image.sh(
        "echo 1 >f; echo 2 >g; chmod a-w f; userfat cp -p f disk.img::; mattrib -i disk.img +s f",
    );
    image.sh("userfat cp -n g disk.img::/f");
    assert_contains(&image.sh_fails("userfat cp g disk.img::/f"), "is read-only; give -f");
    assert_eq!(state(), "1\nr-sa disk.img::/f\n");
    assert_eq!(image.sh("userfat cp -fv g disk.img::/F"), "'g' -> 'disk.img::/F'\n");
    assert_eq!(state(), "2\nr-sa disk.img::/f\n");
    let modes = "chmod 600 g; for to in g new; do userfat cp disk.img::/f $to; done
                 userfat cp -p disk.img::/f kept; stat -c %a g new kept";
    assert_eq!(image.sh(modes), "600\n644\n444\n");
    image.assert_clean();
}

#[test]
fn pipes_and_links_that_are_named_are_read_and_written() {
    let image = with_tree();
    image.sh("seq 99999 | userfat cp /dev/stdin disk.img::/piped
              userfat cp disk.img::/piped /dev/stdout | cmp - <(seq 99999)
              touch real; ln -s real link; userfat cp disk.img::/piped link; cmp real <(seq 99999)
              touch File::Find.3; userfat cp -r File::Find.3 disk.img::no-slash");
    assert_eq!(image.sh("userfat ls disk.img"), "no-slash\npiped\ntree\n");
}

#[test]
fn a_move_between_sides_removes_its_source_only_when_all_has_arrived() {
    let image = with_tree();
    image.sh("userfat mv disk.img::/tree out; diff -r tree out");
    assert_eq!(paths(&image), "");
    image.sh_fails("touch out/a:b; userfat mv out disk.img::/partial");
    image.sh("rm out/a:b; diff -r tree out; userfat mv -n out/one.txt disk.img::/partial
              userfat mv out disk.img::/whole; test ! -e out
              mcopy -s -i disk.img ::whole back; diff -r tree back");
    image.assert_clean();
}

#[test]
fn a_source_date_makes_edits_reproducible() {
    with_tree().sh("export SOURCE_DATE_EPOCH=1700000000; cp disk.img other.img
                    edit() { userfat cp -r tree $1::/new; userfat mkdir $1::/d; userfat label $1 L; }
                    TZ=Asia/Tokyo edit disk.img; touch -d tomorrow tree/empty; edit other.img
                    cmp disk.img other.img");
}

#[test]
fn a_large_file_arrives_whole_or_not_at_all() {
    let image = Image::sparse("-F 16", 32 << 10);
    for length in [9 << 20, (9 << 20) + 1] {
        std::fs::write(image.folder().join("large"), random_bytes(6, length)).unwrap();
        image.sh("userfat cp large disk.img::; mtype -i disk.img ::large | cmp - large
                  userfat cp disk.img::/large /dev/stdout >out; cmp out large");
    }
    let refusal = image.sh_fails("trap '' XFSZ; ulimit -f 4096; userfat cp disk.img::/large out");
    assert_contains(&refusal, "out: file too large");
    assert_eq!(image.sh("cmp out large; ls -A"), "disk.img\nlarge\nout\n");
    image.assert_clean();
}

#[test]
fn a_source_named_like_the_alias_of_another_file_does_not_replace_it() {
    let image = Image::new(FatType::Fat12);
    image.sh("mkdir from; echo long >longfilename.txt; echo short >from/LONGFI~1.TXT
              userfat cp -r longfilename.txt from disk.img::/");
    for command in [
        "cp from/LONGFI~1.TXT",
        "cp -r from/.",
        "mv from/LONGFI~1.TXT",
        "mv disk.img::/from/longfi~1.txt",
    ] {
        let refusal = image.sh_fails(&format!("userfat {command} disk.img::/"));
        assert_contains(&refusal, "is the short name of \"longfilename.txt\"");
    }
    assert_eq!(image.sh("userfat cat disk.img::/longfilename.txt"), "long\n");
    let typed = "userfat cp from/* disk.img::/LONGFI~1.TXT; userfat cat disk.img::/LONGFI~1.TXT";
    assert_eq!(image.sh(typed), "short\n");
}

#[test]
fn a_copy_to_a_descriptor_goes_after_what_is_there() {
    let log =
        with_tree().sh("copy() { userfat cp disk.img::/tree/one.txt $1; }; ln -s /dev/stdout link
        { echo a; copy /dev/stdout; echo b; } >log; copy link >>log
        copy /dev/stderr 2>>log; copy /dev/fd/5 5>>log; xargs <log");
    assert_eq!(log, "a one b one one one\n");
}

#[test]
fn update_copies_only_what_is_missing_or_newer() {
    let image = with_tree();
    let update =
        |change| image.sh(&format!("{change}; userfat cp -ruv tree disk.img:: | sed /txt/!d"));
    assert_eq!(update("touch -d '2001-02-03 04:05:07.5' tree/one.txt"), "");
    assert_contains(&update("touch -d '2001-02-03 04:05:08' tree/one.txt"), "one.txt");
    assert_contains(&update("touch -d 1999-01-01 tree/new.txt"), "new.txt");
    let out = "echo mine >mine; userfat cp -u disk.img::/tree/one.txt mine; cat mine
               touch -d 2000-01-01 mine; userfat cp -u disk.img::/tree/one.txt mine; cat mine";
    assert_eq!(image.sh(out), "mine\none\n");
}

#[test]
fn no_dereference_refuses_a_named_link_and_the_last_flag_wins() {
    let image = with_tree();
    image.sh(
        "ln -s tree/one.txt link; userfat cp -PL link disk.img::; userfat cp -rP tree disk.img::",
    );
    assert_contains(&image.sh_fails("userfat cp -LP link disk.img::"), "is a symbolic link");
}

#[test]
fn preserve_keeps_what_its_list_names() {
    let image = with_tree();
    image.sh("SOURCE_DATE_EPOCH=1000000000 userfat cp tree/one.txt disk.img::/old
              userfat attrib +h disk.img::/old");
    for (list, expected) in
        [("", [true, true]), ("=mode", [true, false]), ("=ownership,timestamps", [false, true])]
    {
        let report = image.sh(&format!(
            "userfat cp --preserve{list} disk.img::/{{old,new}}
             userfat ls --json disk.img::/new; userfat rm disk.img::/new"
        ));
        assert_eq!(["hidden", "2001-09-09T"].map(|it| report.contains(it)), expected);
    }
}

#[test]
fn remove_destination_replaces_files_that_leave_no_room_for_their_successors() {
    for width in WIDTHS {
        let image = Image::new(width);
        let free = image.open().space().unwrap().free;
        image.sh(&format!(
            "mkdir boot; truncate -s {} old; mcopy -i disk.img old ::zImage
             mattrib -i disk.img +r ::zImage; head -c {free} <(yes) >boot/zImage
             truncate -s {} large; truncate -s 4G huge",
            free - 700,
            free + 1
        ));
        let refusal =
            |arguments| image.sh_fails(&format!("userfat cp {arguments} disk.img::/zImage"));
        assert_contains(&refusal("-f boot/zImage"), "--remove-destination");
        assert!(!refusal("-f large").contains("--remove-destination"));
        assert_contains(&refusal("--remove-destination large"), "which is kept");
        assert_contains(&refusal("--remove-destination huge"), "4 GiB");
        assert_contains(&refusal("--remove-destination missing"), "no such file");
        assert_contains(&refusal("--remove-destination disk.img::/ZIMAGE"), "the same file");
        image.sh("userfat cp -n --remove-destination boot/zImage disk.img::/
                  mtype -i disk.img ::zImage | cmp - old
                  userfat cp -r --remove-destination boot/. disk.img::/
                  mtype -i disk.img ::zImage | cmp - boot/zImage");
        assert_eq!(paths(&image), "zImage");
    }
}

#[test]
fn remove_destination_removes_a_link_and_not_what_it_leads_to() {
    let image = with_tree();
    let script = "echo kept >file; ln -s file link
                  userfat cp --remove-destination disk.img::/tree/one.txt link; cat file link";
    assert_eq!(image.sh(script), "kept\none\n");
}

#[test]
fn files_that_are_read_ahead_keep_their_own_content_when_others_are_skipped() {
    let image = Image::sparse("-F 16", 32 << 10);
    // Each directory holds more than is read ahead at a time, and a file too large for that.
    for (seed, directory) in
        ["tree/a", "tree/a/9-below", "tree/b:skipped", "tree/c"].iter().enumerate()
    {
        let directory = image.folder().join(directory);
        std::fs::create_dir_all(&directory).unwrap();
        for number in 0..30 {
            let content = random_bytes((seed * 30 + number) as u64, number * 9500);
            std::fs::write(directory.join(number.to_string()), content).unwrap();
        }
    }
    assert_eq!(image.sh_fails("userfat cp -r tree/. disk.img::").lines().count(), 1);
    image.sh("userfat format new.img --size 32M --from tree --exclude 'b:*'; rm -r tree/b:skipped
              for name in disk new; do
                  mkdir $name; mcopy -s -i $name.img '::*' $name; diff -r tree $name
              done");
}
