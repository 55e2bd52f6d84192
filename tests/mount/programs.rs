//! Everyday programs on a mount.

use userfat::FatType;

use crate::support::*;

fn fat32_and_exfat() -> [Image; 2] {
    [Image::new(FatType::Fat32), Image::exfat(512, 34 << 10)]
}

#[test]
fn a_copied_and_moved_tree_is_whole_and_the_image_clean_at_once() {
    let exfat = (Image::exfat(512, 4 << 10), "fsck.exfat", "directories 1, files 0");
    let fat = WIDTHS.map(|width| (Image::new(width), "fsck.fat", " 0 files, "));
    for (image, fsck, empty) in fat.into_iter().chain([exfat]) {
        make_tree(&image);
        let mount = image.mount("");
        image.sh("cp -r tree mnt/; mv mnt/tree mnt/moved; diff -r tree mnt/moved");
        // The daemon gets no chance to do anything more.
        mount.signal("STOP");
        image.sh("umount -ic $PWD/mnt");
        image.assert_clean_to_fsck();
        drop(mount);

        let mount = image.mount("");
        image.sh("diff -r tree mnt/moved; rm -r mnt/moved");
        mount.unmount();
        image.assert_clean();
        assert_contains(&image.sh(&format!("{fsck} -n disk.img")), empty);
    }
}

#[test]
fn rsync_and_tar_keep_content_and_times() {
    let (fat, exfat) = (|| Image::with("-F 16 -s 2", 16 << 10), || Image::exfat(1024, 16 << 10));
    for (image, options) in [(fat(), ""), (fat(), "barrier"), (exfat(), ""), (exfat(), "barrier")] {
        make_tree(&image);
        let mount = image.mount(options);
        image.sh("rsync -rt tree/ mnt/synced; tar c tree | tar xC mnt --no-same-owner");
        mount.unmount();
        let mount = image.mount(options);
        for copy in ["synced", "tree"] {
            assert_eq!(image.sh(&format!("rsync -rtcin --delete tree/ mnt/{copy}")), "");
        }
        mount.unmount();
        image.assert_clean();
    }
}

#[test]
fn git_commits_packs_and_checks_out() {
    fat32_and_exfat().iter().for_each(use_git);
}

fn use_git(image: &Image) {
    make_tree(image);
    let mount = image.mount("");
    mount.sh("export HOME=$PWD/.. GIT_{AUTHOR,COMMITTER}_NAME=test GIT_{AUTHOR,COMMITTER}_EMAIL=test@localhost
        git init -q repo; cd repo; cp -r ../../tree .; git add .; git commit -qm one
        git rm -rq tree; git commit -qm two; git gc -q; git checkout -q HEAD~");
    mount.unmount();
    image.assert_clean();
    let mount = image.mount("");
    assert_eq!(
        mount.sh("cd repo; git fsck --strict; git status --short; diff -r tree ../../tree"),
        ""
    );
}

#[test]
fn sqlite_takes_writers_at_once_in_both_journal_modes() {
    fat32_and_exfat().iter().for_each(use_sqlite);
}

fn use_sqlite(image: &Image) {
    let mount = image.mount("");
    mount.sh("for mode in delete wal; do
            sqlite3 $mode.db \"pragma journal_mode=$mode; create table t(b)\"
            seq 40 | xargs -P4 -I{} sqlite3 -cmd '.timeout 60000' $mode.db 'insert into t values(randomblob({}00))'
            sqlite3 $mode.db vacuum
        done");
    mount.unmount();
    image.assert_clean();
    let mount = image.mount("");
    for mode in ["delete", "wal"] {
        let query = "pragma integrity_check; select count(*), sum(length(b)) from t";
        assert_eq!(mount.sh(&format!("sqlite3 {mode}.db '{query}'")), "ok\n40|82000\n");
    }
}

#[test]
fn fsx_finds_nothing() {
    let weights = "[weights]\nclose_open = 1\ntruncate = 3\nfsync = 0.1\nposix_fallocate = 1\n\
                   copy_file_range = 2\ninvalidate = 1\nsendfile = 1\nposix_fadvise = 1";
    let modes = ["barrier", "", "writeback"];
    let exfat = [512, 4096, 32 << 10].map(|cluster_size| Image::exfat(cluster_size, 4 << 10));
    let images = WIDTHS.map(Image::new).into_iter().chain(exfat);
    for (seed, (image, options)) in images.zip(modes.repeat(2)).enumerate() {
        std::fs::write(image.folder().join("fsx.toml"), weights).unwrap();
        let mount = image.mount(options);
        let said =
            image.sh(&format!("fsx -N 5000 -S {seed} -f fsx.toml -P . mnt/file; cp mnt/file seen"));
        assert_contains(&said, "All operations completed A-OK");
        mount.unmount();
        image.assert_clean();
        // exfat-fuse would show old bytes past ValidDataLength, so exFAT is read by a new mount.
        match is_exfat(&image.path()) {
            true => image.mount("ro").sh("cmp file ../seen"),
            false => image.sh("mcopy -i disk.img ::file - | cmp - seen"),
        };
    }
}

#[test]
fn processes_at_once_do_not_disturb_each_other() {
    let runs = ["cache=4K", "barrier"].map(|options| fat32_and_exfat().map(|it| (it, options)));
    for (image, options) in runs.into_iter().flatten() {
        make_tree(&image);
        let mount = image.mount(options);
        image.sh(r#"seq 6 | xargs -P6 -I{} bash -ec '
            for round in 1 2 3; do
                cp -r tree "mnt/new {}"; rm -rf "mnt/kept {}"; mv "mnt/new {}" "mnt/kept {}"
                diff -r tree "mnt/kept {}"
                for line in $(seq 20); do echo "{} $round $line" >>mnt/shared.log; done
            done'"#);
        mount.unmount();
        image.assert_clean();
        let _mount = image.mount("ro");
        assert_eq!(
            image.sh(
                "sort -u mnt/shared.log | wc -l; for n in mnt/kept*; do diff -r tree \"$n\"; done"
            ),
            "360\n"
        );
    }
}

#[test]
fn a_direct_write_that_fills_the_volume_is_cut_short_and_keeps_its_order() {
    let image = Image::new(FatType::Fat16);
    let _mount = image.mount("");
    let said = image.sh_fails(
        "room=$(($(stat -fc '%a * %S' mnt))); head -c $((room + 4096)) /dev/urandom >data
        dd if=data of=mnt/file bs=$((room + 4096)) oflag=direct",
    );
    assert_contains(&said, "No space left on device");
    image.sh("head -c -4096 data | cmp - mnt/file");
}
