//! Paths as Windows writes them, and paths inside a mount.

use crate::support::*;

fn esp(flags: &str) -> Image {
    let image = Image::blank();
    image.sh(&format!(
        "mkdir -p tree/EFI/BOOT; echo loader >tree/EFI/BOOT/BOOTX64.EFI; echo one >'tree/[a].txt'
         userfat format disk.img --size 4M --from tree {flags}"
    ));
    image
}

#[test]
fn backslashes_and_drives_lead_where_slashes_do() {
    for flags in ["", "--type exfat"] {
        let image = esp(flags);
        for directory in
            [r"\EFI\BOOT\", r"C:\EFI\BOOT\", "e:/EFI/BOOT/", r"FS0:\efi\boot\", r"EFI\BOOT\"]
        {
            let said = image.sh(&format!(
                "at='disk.img::{directory}'; userfat cat \"$at*.efi\"; userfat mkdir \"${{at}}new\"
                 userfat cp \"${{at}}BOOTX64.EFI\" \"${{at}}copy\"; userfat inspect \"${{at}}copy\" >/dev/null
                 userfat ls disk.img::/EFI/BOOT; userfat rm -rf \"${{at}}copy\" \"${{at}}new\"
                 userfat ls \"$at\""
            ));
            assert_eq!(said, "loader\nBOOTX64.EFI\ncopy\nnew\nBOOTX64.EFI\n", "{directory}");
        }
        assert_eq!(image.sh(r"userfat cat 'disk.img::\[a]*' 'disk.img::C:\[a].txt'"), "one\none\n");
        assert_contains(&image.sh(r"userfat rescue disk.img 'C:\EFI\BOOT\*.EFI'"), "BOOTX64.EFI");
    }
}

#[test]
fn a_mixed_spelling_is_not_called_missing() {
    let image = esp("");
    for (command, meant) in [
        (r"rm -f 'disk.img::/EFI\BOOT\BOOTX64.EFI'", "disk.img::/EFI/BOOT/BOOTX64.EFI"),
        (r"rm -f 'disk.img::/EFI/BOOT\*'", "'disk.img::/EFI/BOOT/*'"),
        ("ls disk.img::/C:/EFI", "disk.img::/EFI"),
        (r"cp tree/EFI/BOOT/* 'disk.img::/EFI\BOOT/x'", "disk.img::/EFI/BOOT/x"),
        (r"ls --mapposix 'disk.img::\EFI'", "disk.img::/EFI"),
        (r"mkdir --mapposix 'disk.img::\EFI\new'", "disk.img::/EFI/new"),
    ] {
        let said = image.sh_fails(&format!("userfat {command}"));
        assert_contains(&said, &format!("is part of a name here; write {meant}\n"));
    }
    assert_eq!(image.sh(r"userfat rm -f 'disk.img::\EFI\none' 'disk.img::/EFI\none' 2>&1"), "");
}

#[test]
fn a_name_with_a_backslash_that_exists_is_meant() {
    let image = Image::blank();
    let said = image.sh(r"mkdir -p tree/a; echo slash | tee tree/a/{b,c} >/dev/null; echo back >'tree/a\b'
        mke2fs -q -t ext4 -d tree disk.img 4M >/dev/null; userfat cat 'disk.img::a\b' 'disk.img::a\c'");
    assert_eq!(said, "back\nslash\n");
}

#[test]
fn a_drive_of_windows_is_no_image_and_is_never_created() {
    let image = Image::blank();
    for command in ["format E: --size 1M", r"format 'C:\new.img' --size 1M", "info C:/disk.img"] {
        assert_contains(&image.sh_fails(&format!("userfat {command}")), "a drive of Windows");
    }
    assert_eq!(image.sh("ls -A"), "");
}

#[test]
fn a_path_inside_a_mount_stands_for_its_place_on_the_volume() {
    for (flags, options) in
        [("--table gpt", ""), ("--type exfat --table mbr", "fsname=card,offset=1M")]
    {
        let image = esp(flags);
        let mount = image.mount(&format!("noatime,{options}"));
        let volume = if options.is_empty() { "" } else { "--offset 1M" };
        for (typed, clean) in [
            (
                "inspect --json mnt/EFI/BOOT/BOOTX64.EFI",
                "inspect --json disk.img::/EFI/BOOT/BOOTX64.EFI",
            ),
            ("inspect --json mnt::/EFI", "inspect --json disk.img::/EFI"),
            ("inspect --fat=2-9 mnt", "inspect --fat=2-9 disk.img"),
            ("map --json mnt/EFI/", "map --json disk.img::/EFI"),
        ] {
            let run = |command: &str| image.sh(&format!("userfat {command}"));
            assert_eq!(run(typed), run(&format!("{clean} {volume}")));
        }
        assert_contains(&mount.sh("userfat info EFI"), "disk.img");
        assert_contains(&mount.sh("cd EFI; userfat status ."), "Daemon: pid");
        assert_contains(&image.sh_fails("userfat unmount mnt/EFI"), "lies inside a mount");
        for command in ["ls mnt/EFI", "check mnt", "rm -f mnt::/EFI", "format mnt"] {
            assert_contains(&image.sh_fails(&format!("userfat {command}")), "is mounted at");
        }
        assert_contains(&image.sh_fails("userfat ls mnt/EFI/BOOT/*"), "as a file of the mount at");
        let inner =
            mount.sh("userfat format inner.img --size 64K >/dev/null; userfat inspect inner.img");
        assert_contains(&inner, "the root directory");
    }
}
