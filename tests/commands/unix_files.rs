//! What FAT lacks: links, modes, holes, special files, and names that are bytes. The volumes are
//! made by `mke2fs` and damaged by `debugfs`, and the judge is the tree that they were made from.

use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;

use serde_json::{Value, json};
use userfat::ErrorKind;

use crate::support::*;

/// An ext4 volume of all that `script` makes in `tree`.
pub fn ext_with(script: &str) -> Image {
    let image = Image::blank();
    image.sh(&format!("mkdir tree; (cd tree; {script})\n{MAKE_VOLUME}"));
    image
}

/// Without checksums, a test can change bytes of a directory. `mke2fs` keeps only whole seconds.
const MAKE_VOLUME: &str = "find tree -exec touch -h -d '2001-02-03 04:05:06' {} +
    mke2fs -q -t ext4 -O ^has_journal,^metadata_csum -d tree disk.img 4M
    debugfs -w -R 'rmdir lost+found' disk.img";

fn with_links() -> Image {
    ext_with(
        "mkdir -p usr/lib etc; echo inside >etc/passwd; echo libc >usr/lib/libc; echo up >usr/up
         ln -s usr/lib lib; ln -s /etc/passwd usr/absolute; ln -s ../../../../etc/passwd usr/high
         ln -s missing dangling; ln -s loop loop",
    )
}

/// A line for each file below `folder`, with what `format` asks of `find`.
pub fn facts(image: &Image, folder: &str, format: &str) -> String {
    image.sh(&format!("find {folder} -mindepth 1 -printf '%P {format}\\n' | LC_ALL=C sort"))
}

#[test]
fn paths_resolve_as_on_linux() {
    let image = ext_with(
        "mkdir -p a/b; echo 1 >a/file; echo 22 >file; ln -s a/b deep; ln -s file/ slash
         ln -s a/b/ fine; ln -s missing dangling; ln -s .. a/up; ln -s . here; ln -s file l0
         for i in {1..40}; do ln -s l$((i - 1)) l$i; done",
    );
    let volume = image.open();
    let paths = "deep deep/ deep/. deep/../file fine/../file a/up/file a/up/a/b/../file slash \
                 dangling dangling/ dangling/.. l0/x l0/.. file/.. FILE l39 l40 here/l38 here/l39";
    for path in paths.split(' ') {
        let ours = |it: userfat::Result<userfat::Metadata>| {
            it.map(|it| (it.mode().unwrap(), it.is_file().then_some(it.len()))).map_err(|it| {
                match it.kind() {
                    ErrorKind::NotFound => libc::ENOENT,
                    ErrorKind::NotADirectory => libc::ENOTDIR,
                    ErrorKind::FilesystemLoop => libc::ELOOP,
                    _ => panic!("{it}"),
                }
            })
        };
        let theirs = |it: std::io::Result<std::fs::Metadata>| {
            let it = it.map_err(|it| it.raw_os_error().unwrap());
            it.map(|it| (it.mode(), it.is_file().then_some(it.len())))
        };
        let on_host = image.folder().join("tree").join(path);
        assert_eq!(ours(volume.metadata(path)), theirs(on_host.metadata()), "{path}");
        assert_eq!(
            ours(volume.symlink_metadata(path)),
            theirs(on_host.symlink_metadata()),
            "{path}"
        );
        assert_eq!(volume.read_link(path).ok(), on_host.read_link().ok(), "{path}");
    }
}

#[test]
fn links_lead_to_the_files_of_the_image_and_never_to_the_hosts() {
    let image = with_links();
    assert_eq!(image.open().read("usr/absolute").unwrap(), b"inside\n");
    let read = image.sh("userfat cat disk.img::/{usr/absolute,usr/high,lib/../up,'l*/libc'}");
    assert_eq!(read, "inside\ninside\nup\nlibc\n");
    assert_contains(&image.sh_fails("userfat cat disk.img::/loop"), "too many levels");
}

#[test]
fn the_library_tells_of_modes_owners_and_link_counts_where_they_are_stored() {
    let image = ext_with("echo >one; ln one two; chmod 4750 one; mkfifo pipe; mkdir -p d/e");
    image.sh("printf 'sif one uid 70000\nsif one gid 5' | debugfs -w -f - disk.img");
    let facts = |it: userfat::Metadata| (it.mode(), it.uid(), it.gid(), it.nlink());
    let volume = image.open();
    assert_eq!(facts(volume.metadata("two").unwrap()), (Some(0o104750), Some(70000), Some(5), 2));
    assert_eq!(volume.metadata("d").unwrap().nlink(), 3);
    assert_contains(&volume.read("pipe").unwrap_err().to_string(), "pipe: is a FIFO");
    let fat = crate::with_tree();
    assert_eq!(facts(fat.open().metadata("tree").unwrap()), (None, None, None, 1));
}

#[test]
fn a_file_larger_than_any_memory_is_an_error_to_read_whole() {
    let image = ext_with("echo start >huge");
    image.sh("debugfs -w -R 'sif huge size 0x30000000000' disk.img");
    // Where the kernel promises any amount of memory, the holes take none of it.
    match image.open().read("huge") {
        Ok(content) => assert_eq!((content.len(), &content[..7]), (3 << 40, &b"start\n\0"[..])),
        Err(error) => assert_eq!(error.kind(), ErrorKind::FileTooLarge),
    }
}

#[test]
fn names_are_bytes_and_their_case_counts() {
    let image = ext_with(
        r"for name in a A b $'\xfe.x' $'\xff.x' A::B; do echo $name >$name; done; echo star >'*'",
    );
    assert_eq!(image.sh("userfat ls disk.img"), "*\nA\nA::B\na\nb\n\\xfe.x\n\\xff.x\n");
    assert_eq!(image.sh("userfat ls 'disk.img::/[a-z]'"), "disk.img::/a\ndisk.img::/b\n");
    assert_eq!(image.sh("userfat cat disk.img::/{A::B,'*'}"), "A::B\nstar\n");
    image.sh(r"userfat cat $'disk.img::/\xff*' | cmp - tree/$'\xff.x'
               userfat cp -r disk.img:: out; diff -r tree out");
    let paths = Vec::from_iter(image.open().read_dir("").unwrap().map(|it| it.unwrap().path()));
    assert!(paths.iter().any(|path| path.as_os_str().as_bytes() == b"\xff.x"));
}

#[test]
fn ls_follows_the_links_that_coreutils_follows() {
    let image = with_links();
    for arguments in ["-R @", "@lib", "-d @lib", "@dangling", "@lib/..", "-R @lib", "-d @*/lib*"] {
        let ours =
            image.sh(&format!("set -f; userfat ls {}", arguments.replace('@', "disk.img::/")));
        let theirs = image.sh(&format!("ls {}", arguments.replace('@', "tree/")));
        assert_eq!(ours.replace("disk.img::/", "tree/"), theirs, "{arguments}");
    }
}

#[test]
fn a_long_listing_shows_modes_owners_targets_and_devices() {
    let image = ext_with(
        "for mode in 4755 2640 1777 7000 0123; do echo >$mode; chmod $mode $mode; done
         ln 4755 twin; ln -s /somewhere link; mkfifo pipe",
    );
    let ours = image.sh("userfat ls -l disk.img | tr -s ' '");
    let theirs =
        "ls -ln --time-style='+%F %T' tree | tail -n +2 | sed 's/^\\(.\\{10\\}\\)[.+]/\\1/'";
    assert_eq!(ours, image.sh(&format!("{theirs} | tr -s ' '")));

    image.sh("debugfs -w -R 'mknod tty c 4 64' disk.img");
    let line = image.sh("userfat ls -l disk.img::/tty");
    assert!(line.starts_with('c') && line.contains(" 4, 64 "), "{line}");
    let report = image.sh("userfat ls --json disk.img::/{link,tty,twin}");
    let entries: Vec<Value> = serde_json::from_str(&report).unwrap();
    let values = |index: usize, keys: [&str; 3]| json!(keys.map(|key| &entries[index][key]));
    assert_eq!(values(0, ["type", "target", "size"]), json!(["symlink", "/somewhere", 10]));
    assert_eq!(values(1, ["type", "major", "minor"]), json!(["char_device", 4, 64]));
    assert_eq!(values(2, ["type", "mode", "links"]), json!(["file", "4755", 2]));
}

#[test]
fn a_tree_comes_out_with_its_links_modes_and_holes_but_no_set_id_bit() {
    let image = ext_with(
        "mkdir -p closed shared; echo 1 >closed/secret; echo 2 >program; ln program twin
         ln -s /etc absolute; ln -s closed relative; ln -s missing dangling; mkfifo -m 620 pipe
         echo middle | dd of=sparse bs=1M seek=20 status=none; truncate -s 40M sparse hole
         chmod 400 closed/secret; chmod 6755 program; chmod 3777 shared; chmod 750 closed",
    );
    let dropped = image.sh_fails("userfat cp -a disk.img:: all");
    assert_contains(&dropped, "all/program: is copied without its set-user-ID bit, and without");
    assert_contains(&dropped, "all/shared: is copied without its set-group-ID bit\n");
    image.sh("chmod ug-s tree/{program,shared}; (umask 0; userfat cp -r disk.img:: out)
              for f in sparse hole twin; do cmp tree/$f out/$f; done");
    assert_eq!(facts(&image, "out", "%M %T@ %l"), facts(&image, "tree", "%M %T@ %l"));
    assert_eq!(facts(&image, "all", "%M %T@ %l %n"), facts(&image, "tree", "%M %T@ %l %n"));
    assert_eq!(image.sh("stat -c %h out/twin"), "1\n");
    let blocks = |name| image.folder().join("out").join(name).metadata().unwrap().blocks();
    assert!(blocks("sparse") + blocks("hole") < 2048);

    assert_eq!(image.sh_fails("userfat cp -af disk.img:: all").lines().count(), 2);
    assert_eq!(facts(&image, "all", "%M %T@ %l %n"), facts(&image, "tree", "%M %T@ %l %n"));
}

#[test]
fn only_preserve_gives_a_copy_its_owner_and_a_device_is_reported() {
    let image = ext_with("echo >file");
    image.sh("printf 'sif file uid 1234\nmknod null c 1 3' | debugfs -w -f - disk.img");
    assert_contains(
        &image.sh_fails("userfat cp -a disk.img:: out"),
        "null: is the character device 1:3",
    );
    let user = image.sh("id -u");
    assert_eq!(image.sh("userfat cp disk.img::/file plain; stat -c %u plain"), user);
    assert_eq!(image.sh("stat -c %u out/*"), if user == "0\n" { "1234\n" } else { &user });
}

#[test]
fn named_links_are_followed_when_coreutils_follows_them() {
    let image = ext_with("mkdir d; echo 1 >d/f; ln -s f d/in; ln -s d to-d; ln -s d/f to-f");
    for arguments in ["@to-f", "-P @to-f", "-r @to-f @to-d", "-r @to-d/.", "-rL @to-d", "-a @to-*"]
    {
        let (ours, theirs) =
            (arguments.replace('@', "disk.img::/"), arguments.replace('@', "tree/"));
        image.sh(&format!(
            "rm -rf ours theirs; mkdir ours theirs; userfat cp {ours} ours; cp {theirs} theirs"
        ));
        assert_eq!(facts(&image, "ours", "%y %l"), facts(&image, "theirs", "%y %l"), "{arguments}");
    }
}

#[test]
fn no_link_and_no_name_leads_a_write_out_of_the_target() {
    let image = ext_with(
        "mkdir -p one two/door twinB; echo 1 | tee two/door/f two/file twinB/f xxxescaped self-f
         ln -s ../outside one/door; ln -s ../outside/kept one/file; ln -s ../outside twinA
         ln -s ../outside self",
    );
    // A link and a directory get one name, and a file gets a path for a name.
    for (old, new) in [("twinB", "twinA"), ("xxxescaped", "../escaped")] {
        let at = image.bytes().windows(old.len()).position(|it| it == old.as_bytes()).unwrap();
        image.poke(at as u64, new.as_bytes());
    }
    image.sh("mkdir outside merged through; echo kept >outside/kept; ln -s . through/self");
    let before = facts(&image, "outside", "%M %T@ %s");
    for arguments in [
        "-af disk.img::/. out",
        "-af disk.img::/. out",
        "-af disk.img::/{one,two}/. merged",
        "-a --remove-destination disk.img::/{one,two}/. merged",
        "-af disk.img::/{self,self-f} through/self",
    ] {
        image.sh_fails(&format!("userfat cp {arguments}"));
        assert_eq!(facts(&image, "outside", "%M %T@ %s"), before, "{arguments}");
    }
    assert_eq!(image.sh("ls | xargs"), "disk.img merged out outside through tree\n");
    assert_eq!(
        image.sh("cat out/two/door/f through/self-f; readlink merged/door"),
        "1\n1\n../outside\n"
    );
}

#[test]
fn a_hard_link_never_goes_to_a_copy_that_has_been_replaced() {
    let image = ext_with("mkdir -p {a,b}/d; echo 1 >a/d/f; echo 2 >b/d/f; ln a/d/f twin");
    let script = "mkdir out; userfat cp -a disk.img::/{a/d,b/d,twin} out; cat out/d/f out/twin";
    assert_eq!(image.sh(script), "2\n1\n");
}

#[test]
fn a_file_that_cannot_be_read_costs_only_itself() {
    let image = ext_with("for name in bad-inode bad-map good secret; do seq 999 >$name; done");
    image.sh("printf 'sif bad-inode mode 0\nsif bad-map block[0] 0\nsif secret flags 0x80800' |
              debugfs -w -f - disk.img; mkdir out; echo old >out/bad-map");
    let copy = image.try_sh("userfat cp -r disk.img:: out");
    assert_eq!((copy.status, copy.stderr.lines().count()), (1, 3), "{}", copy.stderr);
    assert_eq!(image.sh("cmp {tree,out}/good; ls -A out; cat out/bad-map"), "bad-map\ngood\nold\n");
    for command in ["ls", "ls -l", "ls --json", "attrib -R"] {
        let listing = image.try_sh(&format!("userfat {command} disk.img::"));
        assert_eq!(listing.status, 1);
        assert_contains(&listing.stderr, "disk.img::/bad-inode: ");
        ["good", "secret"].iter().for_each(|name| assert_contains(&listing.stdout, name));
    }
    let entries = Vec::from_iter(image.open().read_dir("").unwrap());
    assert!(entries.len() == 4 && entries.iter().any(Result::is_err));
}

#[test]
fn a_walk_ends_although_directories_have_several_names() {
    let image = ext_with("mkdir -p $(printf 'd/%.0s' {1..40})");
    // Each level has a second name for the next, and the last leads back to the first.
    image.sh("{ for i in {1..40}; do echo ln d e; echo cd d; done; echo ln /d back; } |
              debugfs -w -f - disk.img");
    for command in ["ls -R disk.img", "attrib -R disk.img::", "cp -r disk.img:: out"] {
        let outcome = image.try_sh(&format!("timeout 60 userfat {command}"));
        assert_eq!(outcome.status, 1);
        assert_contains(&outcome.stderr, "back: leads back to a directory above it");
        assert_eq!(outcome.stderr.matches("has another name").count(), 40);
    }
}

#[test]
fn fat_takes_from_an_image_what_it_takes_from_the_host() {
    let image = ext_with(
        r"mkdir d; echo 1 >d/f; echo 2 >locked; chmod 444 locked; ln locked twin; touch a:b $'\xff'
          ln -s d to-d; ln -s missing dangling; mkfifo pipe; truncate -s 50K hole",
    );
    for arguments in ["-r @.", "-a @.", "-rL @.", "-r @to-d", "-rP @to-d"] {
        let [ours, theirs] = ["disk.img::/", "tree/"].map(|top| {
            image.sh("rm -f fat.img; mkfs.fat -C fat.img 360");
            let outcome =
                image.try_sh(&format!("userfat cp {} fat.img::", arguments.replace('@', top)));
            let mut complaints =
                Vec::from_iter(outcome.stderr.lines().map(|it| it.replace(top, "")));
            complaints.sort();
            (outcome.status, complaints, image.sh("userfat ls -lR fat.img"))
        });
        assert_eq!(ours, theirs, "{arguments}");
    }
}
