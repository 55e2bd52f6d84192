//! An option that guards something is honoured or refused.

use userfat::FatType;

use crate::support::*;

#[test]
fn a_guard_that_cannot_be_kept_is_refused_even_after_mount_s() {
    let image = Image::new(FatType::Fat12);
    let guard = Unmounter(image.folder().join("mnt"));
    image.sh("mkdir mnt; ln -s $(command -v userfat) mount.userfat
        mke2fs -q -t ext4 ext.img 4M; truncate -s 4M ntfs.img; mkntfs -qFf ntfs.img");
    for (source, options) in [
        (
            "disk.img",
            "check=strict check=s posix namecase=1 windows_names X-mount.subdir=a umaks=077",
        ),
        ("ext.img", "uid=1 gid=1 umask=077 dmask=077 fmask=077 showexec"),
        ("ntfs.img", "acl permissions"),
    ] {
        for option in options.split(' ') {
            let said = image.sh_fails(&format!("./mount.userfat {source} mnt -s -o {option}"));
            assert_contains(&said, &format!("mount option \"{option}\""));
            assert!(!is_mounted(&guard.0));
        }
    }
}

#[test]
fn keep_last_dots_keeps_one_name_from_overwriting_another() {
    let image = Image::new(FatType::Fat12);
    let mount = image.mount("keep_last_dots");
    mount.sh("echo first >notes; touch other");
    for change in ["echo second >notes.", "mkdir new."] {
        assert_contains(&mount.sh_fails(change), "nvalid argument");
    }
    let renamed = std::fs::rename(mount.path("other"), mount.path("notes."));
    assert_eq!(renamed.unwrap_err().raw_os_error(), Some(libc::EINVAL));
    assert_eq!(mount.sh("test ! -e notes.; cat notes; ls"), "first\nnotes\nother\n");
}

#[test]
fn user_implies_noexec_unless_exec_follows() {
    let image = Image::new(FatType::Fat12);
    for (options, is_noexec) in [("user", true), ("users", true), ("user,exec", false)] {
        assert_eq!(image.mount(options).sh("findmnt -no OPTIONS .").contains("noexec"), is_noexec);
    }
}

#[test]
fn a_remount_refuses_a_new_mask_and_accepts_the_old_one() {
    let image = Image::new(FatType::Fat12);
    let _mount = image.mount("umask=022,noexec");
    let remount = |options| format!("userfat mount -o remount,{options} disk.img mnt");
    image.sh(&remount("umask=0022,allow_other,default_permissions,noexec"));
    for (options, flags) in [("umask=077", "rw,"), ("ro,umask=077", "ro,")] {
        assert_contains(
            &image.sh_fails(&remount(options)),
            "cannot change the volume's own options",
        );
        assert_eq!(
            image.sh("findmnt -no VFS-OPTIONS mnt"),
            format!("{flags}nosuid,nodev,noexec,relatime\n")
        );
    }
}

#[test]
fn nofail_excuses_only_an_image_that_does_not_exist() {
    let image = Image::blank();
    image.sh("mkdir mnt; ln -s $(command -v userfat) mount.userfat; truncate -s 1M zeros.img");
    assert_eq!(image.sh("./mount.userfat absent.img mnt -o nofail 2>&1"), "");
    for arguments in ["absent.img mnt", "zeros.img mnt -o nofail"] {
        assert_eq!(image.try_sh(&format!("./mount.userfat {arguments}")).status, 32);
    }
}
