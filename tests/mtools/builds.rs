//! The programs and the command lines of real builds, with nothing of mtools or dosfstools in reach.

use crate::support::*;
use crate::{assert_same_transcripts, linked, ours, transcript};

/// Runs `program` with only our links on the path, and the tools of coreutils that it calls.
fn alone(image: &Image, program: &str, arguments: &str) {
    image.sh(&format!(
        "mkdir -p plain; for name in dd rm mkdir cp; do ln -sf $(command -v $name) plain; done
         program=$(command -v {program}); PATH=$PWD/ours:$PWD/plain $program {arguments}"
    ));
}

#[test]
fn genimage_and_syslinux_make_a_disk_that_boots() {
    for (settings, size, directory) in
        [("", "6M", ""), ("extraargs = '-F 32'", "64M", "/boot/syslinux")]
    {
        let image = linked();
        image.sh(&format!(
            "mkdir root input; cp -r tree b.bin input
             printf 'SERIAL 0\nCONSOLE 0\nSAY Read from the volume\n' >input/menu
             userfat format mbr.img --size 2M --table mbr; head -c 440 mbr.img >input/mbr.bin
             cat >genimage.cfg <<END
             image boot.vfat {{
                 vfat {{ label = BOOT {settings} files = {{ tree, b.bin }}
                         file boot/syslinux/syslinux.cfg {{ image = menu }}
                         file boot/syslinux/again {{ image = menu }} }}
                 size = {size} }}
             image disk.img {{
                 hdimage {{ align = 1M }}
                 partition code {{ in-partition-table = false offset = 0 image = mbr.bin }}
                 partition boot {{ partition-type = 0xC bootable = true image = boot.vfat }} }}\nEND"
        ));
        alone(&image, "genimage", "--outputpath .");
        // The second run replaces the files of the first, which are hidden and read-only.
        let place = if directory.is_empty() { String::new() } else { format!("-d {directory}") };
        for _ in 0..2 {
            alone(&image, "syslinux", &format!("--install --offset 1048576 {place} disk.img"));
        }
        assert_eq!(
            image.sh(&format!("mattrib -i disk.img@@1M ::{directory}/ldlinux.sys")),
            format!("  A  SHR     ::{directory}/ldlinux.sys\n")
        );
        image.sh("mkdir out; mcopy -s -i disk.img@@1M ::tree out; diff -r tree out/tree
                  dd if=disk.img of=volume.img bs=1M skip=1 conv=sparse; fsck.fat -n volume.img");
        assert_boot_prints(&image, "ide", &["SYSLINUX", "Read from the volume"]);
    }
}

#[test]
fn the_lines_of_builds_do_what_they_do_with_mtools() {
    let image = linked();
    for (build, lines) in [
        ("grub-mkrescue", "m mformat -C -f 2880 -L 16 ::; m mcopy -s tree ::/"),
        ("NixOS", "mkfs.vfat -C disk.img 4000 >&2; m mmd ::/tree; m mcopy -psvm ./tree ./a.txt ::"),
        ("U-Boot", "mkfs.vfat -C disk.img 4000 >&2; m mcopy -vsmpQ tree/* ::/"),
        (
            "Buildroot",
            "mkdosfs -C disk.img 4000 >&2; m mmd -DsS ::a; m mmd -DsS ::a; m mcopy -sp tree ::a/b",
        ),
        (
            "systemd-repart, which mkosi runs",
            "mkfs.msdos -C disk.img 4000 >&2; m mcopy -s -p -Q -m tree b.bin ::",
        ),
        (
            "wic",
            "mkdosfs -C disk.img 4000 >&2; m mcopy -s tree/* ::/; m mcopy -snop b.bin ::x
             mkdir out; mcopy -snompi disk.img :: out; mcopy -snompi disk.img out/* ::; rm -r out
             mdel -i disk.img ::sub 2>&1 | grep -c 'not found'; m mdeltree ::sub; m mdel ::.dot",
        ),
    ] {
        let script = format!(
            "rm -rf disk.img all; mkdir all; {lines}
             $JUDGE/mcopy -s -i disk.img :: all; find all | sort; find all -type f | sort | xargs cksum"
        );
        let theirs = transcript(&image, false, &script);
        assert_same_transcripts(&transcript(&image, true, &script), &theirs, build);
        assert_contains(&theirs, "/x\n");
        image.assert_clean();
    }
}

/// Debian 12's `mcopy -b` writes damaged files, so here the source is the judge.
#[test]
fn a_batched_copy_is_whole_and_can_be_reproduced() {
    let image = linked();
    let build = "export SOURCE_DATE_EPOCH=1700000000; mformat -C -T 9000 -v ESP -i disk.img ::
                 mcopy -b -s -p -Q -n -i disk.img tree b.bin ::; mmd -i disk.img ::EFI";
    image.sh(&format!(
        "{0}; mv disk.img first.img; touch b.bin; {0}; cmp disk.img first.img",
        ours(build)
    ));
    image.sh("mkdir out; mcopy -s -i disk.img :: out; diff -r tree out/tree; cmp b.bin out/b.bin");
    image.assert_clean();
}
