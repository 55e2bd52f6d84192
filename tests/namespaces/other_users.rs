//! Users other than root. `/dev/fuse` may be root's alone, so each script runs in a private mount
//! namespace with a device node of its own.

use userfat::FatType;

use crate::support::*;

/// Runs `script` as root, with `as UID COMMAND` to run something as another user.
fn with_users(image: &Image, script: &str) -> String {
    let setup = r#"
        chmod 777 .; mkdir own mnt; chown 65534 mnt disk.img
        mount -t tmpfs none own; mknod -m 666 own/fuse c 10 229; mount --bind own/fuse /dev/fuse
        cp "$(command -v userfat)" own; PATH=$PWD/own:$PATH; mount -t tmpfs none /run
        trap 'umount -icl $PWD/mnt 2>/dev/null || true' EXIT
        as() { setpriv --reuid=$1 --regid=$1 --clear-groups bash -ec "$2"; }
        refused() { ! as "$@" 2>&1; }
        unmounted() { ! findmnt "$1"; }
    "#;
    std::fs::write(image.folder().join("script"), format!("{setup}{script}")).unwrap();
    image.sh("unshare -m bash -euo pipefail script")
}

#[test]
fn an_ordinary_user_mounts_copies_and_unmounts() {
    for (width, unmount) in WIDTHS.into_iter().zip(["umount", "fusermount3 -u", "userfat unmount"])
    {
        let image = Image::new(width);
        make_tree(&image);
        let shown = with_users(&image, &format!("as 65534 '
            userfat mount disk.img mnt; cp -r tree mnt/; mv mnt/tree mnt/moved; diff -r tree mnt/moved
            findmnt -rno SOURCE,FSTYPE mnt; stat -c %u:%g mnt/moved; {unmount} mnt'; unmounted mnt"));
        assert_eq!(shown, format!("{} fuse.userfat\n65534:65534\n", image.path().display()));
        image.assert_clean();
    }
}

#[test]
fn the_read_only_attribute_stops_the_owner() {
    let image = Image::new(FatType::Fat12);
    let said = with_users(&image, "
        as 65534 'userfat mount disk.img mnt; echo text >mnt/file; chmod a-w mnt/file; test ! -w mnt/file'
        refused 65534 'echo more >>mnt/file'; refused 65534 'truncate -s 0 mnt/file'
        as 65534 'chmod u+w mnt/file; echo more >>mnt/file; cat mnt/file'");
    assert_eq!(said.matches("Permission denied").count(), 2);
    assert!(said.ends_with("text\nmore\n"));
}

#[test]
fn a_write_protected_image_mounts_read_only_with_a_warning() {
    let image = Image::new(FatType::Fat12);
    let said = with_users(
        &image,
        "chmod 444 disk.img
        as 65534 'userfat mount disk.img mnt 2>&1'; refused 65534 'touch mnt/file'",
    );
    assert_contains(&said, "disk.img: is write-protected");
    assert_contains(&said, "Read-only file system");
}

#[test]
fn allow_other_lets_others_in_as_far_as_the_permissions_go() {
    let image = Image::new(FatType::Fat12);
    let said = with_users(&image, "
        userfat mount disk.img mnt; echo text >mnt/file; refused 1 'cat mnt/file'; userfat unmount mnt
        userfat mount -o allow_other,uid=1,umask=022 disk.img mnt
        as 1 'echo more >>mnt/file; fatattr +h mnt/file'; as 2 'cat mnt/file'
        refused 2 'echo no >>mnt/file'; refused 2 'rm -f mnt/file'; refused 2 'fatattr -h mnt/file'");
    assert_contains(&said, "text\nmore\n");
    assert_eq!(
        (said.matches("Permission denied").count(), said.matches("not permitted").count()),
        (3, 1)
    );
}

/// An ext volume of root's files, each of which holds its own name.
fn ext_with_permissions() -> Image {
    let image = Image::blank();
    image.sh(
        "mkdir tree; cd tree; for name in open secret granted denied; do echo $name >$name; done
              chmod 755 .; chmod 644 open denied; chmod 600 secret granted
              setfacl -m u:1:r granted; setfacl -m u:1:- denied
              mke2fs -q -t ext4 -E root_owner=0:0 -d . ../disk.img 4M",
    );
    image
}

#[test]
fn whoever_mounts_ext_reads_all_of_it_unless_permissions_are_asked_for() {
    let said = with_users(
        &ext_with_permissions(),
        "as 65534 'userfat mount -o ro disk.img mnt; stat -c %u:%a mnt/secret; cat mnt/secret
                   userfat unmount mnt; userfat mount -o ro,default_permissions disk.img mnt'
         refused 65534 'cat mnt/secret'",
    );
    assert_eq!(said, "0:600\nsecret\ncat: mnt/secret: Permission denied\n");
}

#[test]
fn only_allow_other_lets_others_into_ext_and_its_modes_and_acls_then_count() {
    let said = with_users(
        &ext_with_permissions(),
        "userfat mount -o ro disk.img mnt; stat -c %u:%a mnt/secret
         refused 1 'cat mnt/open' >/dev/null; userfat unmount mnt
         userfat mount -o ro,allow_other disk.img mnt
         for user in 1 2; do as $user 'cat mnt/{open,secret,granted,denied} | xargs'; done",
    );
    assert_eq!(said, "0:600\nopen granted\nopen denied\n");
}

#[test]
fn only_root_and_the_owner_see_the_open_files() {
    let image = Image::new(FatType::Fat12);
    let said = with_users(
        &image,
        "
        as 65534 'userfat mount disk.img mnt; userfat status mnt'; userfat status mnt
        refused 1 'userfat status mnt'; userfat unmount mnt
        userfat mount -o allow_other,umask=0 disk.img mnt; refused 1 'userfat status mnt'",
    );
    assert_eq!(said.matches("Per-process open-file table").count(), 2);
    assert_eq!(said.matches("only root and the user who mounted it").count(), 2);
}

#[test]
fn a_mount_that_is_open_to_all_lets_all_set_times_and_honours_quiet() {
    let image = Image::new(FatType::Fat12);
    let said = with_users(&image, "
        userfat mount -o allow_other,umask=0,quiet disk.img mnt
        as 1 'touch -d 2001-01-01 mnt/file; chmod a-w mnt/file; cp --preserve=timestamps mnt/file mnt/copy; date -r mnt/copy +%Y; stat -c %a mnt/file'
        chmod a-w mnt/file; refused 1 'echo >mnt/file'");
    assert!(said.starts_with("2001\n777\n") && said.contains("Permission denied"), "{said}");
}

#[test]
fn an_owner_or_a_mask_from_root_admits_whom_the_permissions_admit() {
    let image = Image::new(FatType::Fat12);
    let script = "
        try() { as $1 \"$2\" >/dev/null 2>&1 && printf y || printf n; }
        userfat cp script disk.img::file
        for options in rw uid=1 uid=1,umask=077 gid=2,umask=007 dmask=0 fmask=077; do
            userfat mount -o $options disk.img mnt
            printf '%s ' $options
            for user in 1 2; do try $user 'cat mnt/file'; try $user 'echo >>mnt/file'; done
            echo; userfat unmount mnt
        done
        as 65534 'userfat mount -o uid=1,umask=0 disk.img mnt'; try 1 'cat mnt/file'";
    let expected = "rw nnnn\nuid=1 yyyn\nuid=1,umask=077 yynn\ngid=2,umask=007 nnyy\n\
                    dmask=0 ynyn\nfmask=077 nnnn\nn";
    assert_eq!(with_users(&image, script), expected);
}

#[test]
fn allow_utime_and_rodir_bind_others_on_a_mount_that_is_open_to_all() {
    let image = Image::new(FatType::Fat12);
    let said = with_users(
        &image,
        "
        userfat mount -o umask=0,gid=2,allow_utime=020,rodir disk.img mnt
        mkdir mnt/dir; chmod a-w mnt/dir; refused 1 'touch mnt/dir/file'
        as 1 'touch mnt/file'; refused 1 'touch -d 2001-01-01 mnt/file'
        as 2 'touch -d 2002-02-02 mnt/file'; date -r mnt/file +%Y",
    );
    assert_contains(&said, "dir/file': Permission denied");
    assert!(said.ends_with("Operation not permitted\n2002\n"), "{said}");
}

#[test]
fn root_reaches_a_users_mount_wherever_it_lies() {
    let image = Image::new(FatType::Fat12);
    let said = with_users(
        &image,
        "
        mkdir -m 770 team; mkdir team/mnt; chgrp 4242 team; chown 65534 team/mnt
        setpriv --reuid 65534 --regid 65534 --groups 4242 userfat mount disk.img team/mnt
        userfat status team/mnt; userfat unmount team/mnt; unmounted team/mnt
        chown 65534 team; as 65534 'userfat mount disk.img team/mnt'
        setpriv --bounding-set -dac_override,-dac_read_search userfat status disk.img
        userfat unmount disk.img; unmounted team/mnt",
    );
    assert_eq!(said.matches("Per-process open-file table").count(), 2);
}

#[test]
fn whoever_may_write_a_file_may_empty_it_with_writeback_too() {
    let image = Image::new(FatType::Fat12);
    let script = "for options in dmask=022,fmask=0 umask=0,allow_utime=0,quiet; do
            userfat mount -o writeback,$options disk.img mnt
            echo longer >mnt/file; as 1 'echo hi >mnt/file'; cat mnt/file; userfat unmount mnt
        done";
    assert_eq!(with_users(&image, script), "hi\nhi\n");
}

#[test]
fn a_users_card_is_complete_when_the_unmount_returns_unless_noflush() {
    let image = Image::new(FatType::Fat16);
    let device = LoopDevice::new(&image.path(), "");
    // A stopped daemon stands in for a slow card.
    let script = format!(
        r#"mknod -m 666 own/card b $(stat -c '0x%t 0x%T' {:?})
        for change in 'echo text >a' 'mkdir d' 'mv a d/B' 'touch -d 2001-01-01 d/B' 'chmod a-w d/B' 'rm -f d/B'; do
            as 65534 'userfat mount own/card mnt'; daemon=$(userfat status mnt | grep -Po 'pid \K\d+')
            as 65534 "cd mnt; $change"; kill -STOP $daemon
            as 65534 'fusermount3 -u mnt' || true; cp disk.img pulled.img; kill -CONT $daemon
            unmounted mnt; userfat check own/card >/dev/null; cmp disk.img pulled.img
        done
        for options in rw noflush; do
            as 65534 "userfat mount -o $options own/card mnt"
            userfat status --json mnt | grep flush; userfat unmount mnt
        done
        userfat mount own/card mnt; userfat status --json mnt | grep flush; userfat unmount mnt"#,
        device.0
    );
    let said = with_users(&image, &script);
    assert_eq!(said.replace(['"', ' ', '\n'], ""), "flush:true,flush:false,flush:false,");
}

#[test]
fn a_users_nosymfollow_is_honoured_or_refused() {
    let image = Image::new(FatType::Fat12);
    let said = with_users(&image, "
        as 65534 'userfat mount -o nosymfollow disk.img mnt; userfat unmount mnt'
        mkdir tree; echo text >tree/file; ln -s file tree/link; mke2fs -q -t ext4 -d tree ext.img 4M >/dev/null
        refused 65534 'userfat mount -o ro,nosymfollow ext.img mnt; cat mnt/link'");
    assert!(said.contains("'nosymfollow'") || said.contains("Too many levels"), "{said}");
}

#[test]
fn a_label_of_selinux_does_not_break_a_users_mount() {
    let image = Image::new(FatType::Fat12);
    let said = with_users(&image, "
        mount -t tmpfs none /sys/fs; mkdir /sys/fs/selinux; touch /sys/fs/selinux/enforce
        as 65534 'userfat mount -o context=system_u:object_r:removable_t:s0 disk.img mnt 2>&1; touch mnt/file'");
    assert_contains(&said, "only root can give context=");
}

#[test]
fn allow_root_lets_root_in_and_shows_others_nothing_that_is_cached() {
    let image = Image::new(FatType::Fat12);
    let said = with_users(&image, "
        echo user_allow_other >own/fuse.conf; mount --bind own/fuse.conf /etc/fuse.conf
        mkdir -p tree/dir; echo text >tree/dir/file; ln -s target tree/link
        mke2fs -q -t ext4 -d tree ext.img 4M >/dev/null; userfat cp -r tree/dir disk.img::/
        for source in disk.img ext.img; do
            as 65534 \"userfat mount -r -o allow_root,allow_other $source mnt\"; cat mnt/dir/file
            for look in 'ls mnt' 'ls mnt/dir' 'stat mnt/dir/file' 'cat mnt/dir/file' 'stat mnt/link'; do
                as 65534 'ls -lR mnt >/dev/null; test ! -e mnt/missing'; refused 1 \"$look\"
            done
            userfat unmount mnt
        done");
    assert_eq!(said.matches("text\n").count(), 2, "{said}");
    assert_eq!(said.matches("Permission denied").count(), 10, "{said}");
}

#[test]
fn a_users_mount_takes_fsname_and_auto_unmount() {
    let image = Image::new(FatType::Fat12);
    let said = with_users(
        &image,
        r#"
        as 65534 'userfat mount -o auto_unmount,fsname=card disk.img mnt; findmnt -no SOURCE mnt'
        kill -KILL $(userfat status disk.img | sed -n 's/^Daemon: pid \([0-9]*\).*/\1/p')
        timeout 60 sh -c 'while grep -q " $PWD/mnt " /proc/self/mounts; do sleep 0.01; done'"#,
    );
    assert_eq!(said, "card\n");
}
