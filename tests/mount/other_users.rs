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
    "#;
    std::fs::write(image.folder().join("script"), format!("{setup}{script}")).unwrap();
    image.sh("unshare -m bash -euo pipefail script")
}

#[test]
fn an_ordinary_user_mounts_copies_and_unmounts() {
    for (width, unmount) in WIDTHS.into_iter().zip(["umount", "fusermount3 -u", "userfat unmount"])
    {
        let image = Image::new(width);
        crate::programs::make_tree(&image);
        let shown = with_users(&image, &format!("as 65534 '
            userfat mount disk.img mnt; cp -r tree mnt/; mv mnt/tree mnt/moved; diff -r tree mnt/moved
            findmnt -rno SOURCE,FSTYPE mnt; stat -c %u:%g mnt/moved; {unmount} mnt'; ! findmnt mnt"));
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
