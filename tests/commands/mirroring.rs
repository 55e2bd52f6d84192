//! `cp --delete`, `--dry-run`, `--exclude` and `--parents`, judged by `diff`, rsync and coreutils.

use userfat::FatType;

use crate::support::*;

const OLD: &str = "mkdir -p s/{gone/deep,to_file/in,Case,same}; cd s
    for name in gone/deep/f to_file/in/f to_dir Case/name same/f grown older touched 'long name.txt'
    do echo old >\"$name\"; done; find -exec touch -d 2020-01-01 {} +; cd ..";
const CHANGES: &str =
    "cd s; rm -r gone to_file to_dir 'long name.txt'; mv Case CASE; mv CASE/{name,Name}
    mkdir to_dir; for name in to_file to_dir/f older LONGNA~1.TXT; do echo new >$name; done
    echo more >>grown; touch -d 2010-01-01 older; touch -d 2021-01-01 touched; cd ..";
const PLAN: &str = "create LONGNA~1.TXT,create to_dir/,create to_dir/f,create to_file,\
    delete gone/,delete gone/deep/,delete gone/deep/f,delete long name.txt,delete to_dir,\
    delete to_file/,delete to_file/in/,delete to_file/in/f,rename CASE/,rename CASE/Name,\
    replace grown,replace older,touch touched\n";

#[test]
fn a_mirror_is_exact_in_every_direction_and_a_dry_run_foretells_it() {
    for image in [Image::new(FatType::Fat12), Image::exfat(4096, 4 << 10)] {
        image.sh(&format!(
            "{OLD}; userfat cp -r s/. disk.img::; userfat cp -r disk.img:: out
             cp disk.img two.img; cp disk.img before; {CHANGES}"
        ));
        let plan = |from: &str, to: &str| {
            image.sh(&format!(
                "userfat cp -ru --delete --dry-run {from} {to} | sed 's| {to}| |' | sort | paste -sd,"
            ))
        };
        assert_eq!(plan("s/.", "disk.img::/"), PLAN);
        image.sh("cmp disk.img before; userfat cp -ru --delete s/. disk.img::/; cp disk.img before
                  userfat cp -ru --delete s/. disk.img::/; cmp disk.img before");
        assert_eq!(plan("disk.img::/", "two.img::/"), PLAN);
        assert_contains(&plan("disk.img::/", "out/"), "delete Case/name");
        image.sh("test -e out/gone/deep/f; userfat cp -ru --delete disk.img:: out; diff -r s out
                  userfat cp -ru --delete disk.img:: two.img::
                  userfat cp -r two.img:: two; diff -r s two");
        for (from, to) in
            [("s/.", "disk.img::/"), ("disk.img::", "two.img::/"), ("two.img::", "out/")]
        {
            assert_eq!(plan(from, to), "\n");
        }
        image.assert_clean();
    }
}

#[test]
fn a_dry_run_without_u_compares_content_and_reports_what_would_fail() {
    let image = Image::new(FatType::Fat12);
    let plan =
        image.sh("mkdir s; echo a >s/f; touch -d 2020-01-01 s/f; touch -d 1970-01-02 s/early
        userfat cp -r s disk.img::; echo b >s/f; touch -d 2020-01-01 s/f
        userfat cp -r --dry-run s disk.img::");
    assert_eq!(plan, "replace disk.img::/s/f\n");
    let complaint = image.sh_fails("mkdir n; touch n/{a,A}; userfat cp -r --dry-run n disk.img::");
    assert_contains(&complaint, "would overwrite \"A\"");
}

#[test]
fn nothing_is_deleted_if_a_source_is_missing_unreadable_or_refused() {
    let image = Image::new(FatType::Fat12);
    image.sh("mkdir s; seq 999 >s/f; touch extra; userfat cp extra disk.img::
              cp disk.img bad.img; userfat rm bad.img::/extra; userfat cp s/f bad.img::/cut
              userfat mkdir disk.img::/blocked; userfat cp extra disk.img::/blocked
              dd if=/dev/zero of=bad.img bs=1 seek=515 count=9000 conv=notrunc status=none");
    for (setup, sources) in [
        (":", "s/. missing"),
        (":", "s/. missing.img::/"),
        (":", "s/. 'bad.img::/*.none'"),
        (":", "bad.img::/"),
        ("ln -s nowhere s/link", "-L s/."),
        ("rm s/link; ln -s /proc/self/mem s/blocked", "-L s/."),
        ("rm s/blocked; touch 's/what?'", "s/."),
    ] {
        let script = format!("{setup}; userfat cp -ru --delete {sources} disk.img::");
        assert_contains(&image.sh_fails(&script), "nothing is deleted");
        image.sh("userfat cat disk.img::/extra disk.img::/blocked/extra");
    }
    assert_contains(&image.sh_fails("userfat cp --delete extra disk.img::"), "give -r");
}

#[test]
fn a_mirror_deletes_nothing_outside_and_neither_its_image_nor_its_source() {
    let image = Image::new(FatType::Fat12);
    image.sh("mkdir -p s/d outside out/old; touch s/d/f s/g outside/precious
              userfat cp -r s/. disk.img::
              ln -s ../outside out/d; ln -s ../../outside out/old/link; ln -s ../outside/precious out/g
              userfat cp -r --delete disk.img:: out; diff -r --no-dereference s out
              test \"$(ls outside)\" = precious
              userfat cp -r --delete s disk.img::; userfat cat disk.img::/g");
    let script = "mkdir out/in; mv disk.img out/in; userfat cp -r --delete out/in/disk.img:: out";
    assert_contains(&image.sh_fails(script), "is the image itself, and is not deleted");
    let script = "mv out/in/disk.img .; userfat cp -r --delete disk.img::/s/. disk.img::";
    assert_contains(&image.sh_fails(script), "is a source, and is not deleted");
    let script = "userfat mkdir disk.img::/s/s; userfat cp -r --delete disk.img::/s/. disk.img::";
    assert_contains(&image.sh_fails(script), "is a source too");
    image.sh("userfat cat disk.img::/s/d/f");
    let script = "mkdir out/bound; unshare -m sh -c \
        'mount --bind outside out/bound && userfat cp -r --delete disk.img:: out'";
    assert_contains(&image.sh_fails(script), "is a mount point, and is not deleted");
    image.sh("test -e outside/precious");
}

#[test]
fn a_host_that_ignores_case_keeps_a_file_under_its_other_spelling() {
    let image = Image::new(FatType::Fat12);
    image.sh("cp disk.img from.img; echo new | userfat cp - from.img::/Name");
    let mount = image.mount("rw");
    let script =
        "echo old | tee mnt/NAME >mnt/extra; userfat cp -r --delete from.img:: mnt; cat mnt/*";
    assert_eq!(image.sh(script), "new\n");
    mount.unmount();
}

#[test]
fn two_spellings_do_not_become_one_file_on_a_host_that_ignores_case() {
    let image = Image::new(FatType::Fat12);
    image.sh("cp disk.img from.img; mkdir a b out; echo upper >a/F; echo lower >b/f
              userfat cp -r a b from.img::");
    let mount = image.mount("rw");
    let script = "touch mnt/extra; userfat cp -r --delete from.img::/a/F from.img::/b/f mnt";
    assert_contains(&image.sh_fails(script), "would overwrite \"F\"");
    assert_eq!(image.sh("cat mnt/F mnt/extra"), "upper\n");
    mount.unmount();
    let script = "touch out/F; ln out/{F,f}; userfat cp from.img::/a/F from.img::/b/f out
                  rm out/*; for run in 1 2; do userfat cp from.img::/a/F from.img::/b/f out; done
                  cat out/F out/f";
    assert_eq!(image.sh(script), "upper\nlower\n");
}

#[test]
fn a_pattern_protects_in_the_spelling_of_windows_too() {
    let image = Image::new(FatType::Fat12);
    image.sh("mkdir s; userfat mkdir -p disk.img::/EFI/BOOT/kept");
    for pattern in [r"EFI\BOOT", r"\EFI\BOOT\", r"E:\EFI\*", r".\EFI"] {
        image.sh(&format!(
            "userfat cp -r --delete --exclude '{pattern}' s/. disk.img::
             userfat ls disk.img::/EFI/BOOT/kept"
        ));
    }
    let script = "userfat cp -r --delete --exclude disk.img::/EFI s/. disk.img::";
    assert_contains(&image.sh_fails(script), "names an image");
}

#[test]
fn several_sources_share_a_mirror_and_deletions_make_room() {
    let image = Image::new(FatType::Fat12);
    image.sh("mkdir -p a/d b/d; seq 150000 >a/d/large; touch b/d/small file
              userfat cp -r --delete file a/. b/. disk.img::; mv a/d/{large,renamed}
              touch -d 2020-01-01 {a,b}/d; userfat cp -r --delete file a/. b/. disk.img::
              userfat cp -r disk.img:: out; cp -r file a/. b; diff -r b out
              test $(date -r out/d +%Y) = 2020");
    image.assert_clean();
}

#[test]
fn what_is_excluded_is_neither_copied_nor_deleted_as_with_rsync() {
    let image = Image::new(FatType::Fat12);
    image.sh("mkdir -p s/{d/boot,boot,cache} old/{gone/cache,d}; touch s/{a.o,d/cache,boot/f,cache/f}
              touch old/{b.o,gone/c.o,gone/x,gone/cache/f,d/y}; mv old o; mkdir old; cp -r o/. old; mv o old/s
              ln -s nowhere s/link; cp disk.img empty");
    for pattern in ["'*.o'", "/boot", "/s/boot", "cache/", "d/y", "s"] {
        for (ours, theirs) in [("s", "s"), ("s/.", "s/")] {
            let flags = format!("-r --delete --exclude link --exclude {pattern}");
            image.sh(&format!(
                "rm -rf ours theirs; cp empty disk.img; cp -r old theirs; userfat cp -r old/. disk.img::
                 rsync {flags} {theirs} theirs; userfat cp {flags} {ours} disk.img::
                 userfat cp -r disk.img:: ours; diff -r ours theirs"
            ));
        }
    }
    image.sh("userfat mkdir disk.img::/DCIM
              userfat cp -r --delete --exclude link --exclude dcim s/. disk.img::; userfat ls disk.img::/DCIM");
}

#[test]
fn parents_makes_the_paths_that_coreutils_makes() {
    let image = Image::new(FatType::Fat12);
    image.sh("mkdir -p a/b/c x theirs out; touch a/b/{f,c/g} x/f top; touch -d 2020-01-01 a/b
              set -- a/b/f ./x//f a/b/c $PWD/top; cp -r --parents $@ theirs
              for run in 1 2; do userfat cp -r --parents $@ disk.img::; done
              userfat cp -r disk.img:: ours; diff -r ours theirs; test $(date -r ours/a/b +%Y) = 2020
              userfat cp --parents 'disk.img::/*/b/f' out; test -f out/a/b/f");
    let plan = image.sh("userfat cp --parents --dry-run a/b/f a/b/c/g disk.img::/x | cut -d/ -f3-");
    assert_eq!(plan, "a/\na/b/\na/b/f\na/b/c/\na/b/c/g\n");
    for (operands, why) in [
        ("a/../top disk.img::/x", "would lead out of the target"),
        ("top disk.img::/none", "target directory"),
        ("x/f x/F disk.img::", "would overwrite"),
    ] {
        assert_contains(
            &image.sh_fails(&format!("touch x/F; userfat cp --parents {operands}")),
            why,
        );
    }
    image.assert_clean();
}
