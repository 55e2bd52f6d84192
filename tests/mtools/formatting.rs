//! `mformat`, `mkfs.exfat`, and the further names of dosfstools.

use crate::support::*;
use crate::{linked, ours};

#[test]
fn mformat_sets_what_its_flags_set_in_mtools() {
    let image = linked();
    let floppy =
        "sector size|cluster size|reserved|fats|root|small size|media|per fat|per track|heads";
    for (arguments, fields) in [
        ("-C -f 2880 -L 16", floppy),
        ("-C -f 720 -v lower -N 1234abcd", &format!("{floppy}|label|serial")),
        ("-C -t 80 -h 2 -s 18", floppy),
        ("-C -t 0120 -h 0x2 -s 022", floppy),
        ("-C -t 40 -h 2 -n 8 -c 2", floppy),
        (
            "-C -T 20000 -r 8 -R 4 -d 1 -H 63 -m 0xf0 -c 8",
            "reserved|fats|root|hidden|media|cluster size|small size",
        ),
        ("-C -T 20000 -M 4096 -v 'far too long a label'", "sector size|small size|label"),
        ("-C -F -T 131072 -h 64 -s 32", "type=|big size|per track|^heads"),
        ("-F", "type=|big size"),
    ] {
        let format =
            format!("rm -f disk.img; truncate -s 70M disk.img; mformat {arguments} -i disk.img ::");
        // The label that counts is the root's. Only in the boot sector does mtools keep its case.
        let show = format!(
            "stat -c %s disk.img; mlabel -s -i disk.img ::
             minfo -i disk.img :: | sed -n '/^bootsector/,$p' | grep -E '{fields}' | tr a-z A-Z"
        );
        let theirs = image.sh(&format!("{format}; {show}"));
        assert_eq!(image.sh(&format!("{}; {show}", ours(&format))), theirs, "{arguments}");
        image.assert_clean();
    }
}

#[test]
fn mformat_at_an_offset_leaves_the_rest_of_the_disk_alone() {
    let image = linked();
    image.sh("truncate -s 12M disk.img; printf 'label: gpt\n1M,4M\n5M,4M\n' | sfdisk -q disk.img
              mkfs.fat -n SECOND --offset 10240 disk.img 4096; cp disk.img start.img");
    for arguments in ["-T 4096", "-C -T 8192", ""] {
        image
            .sh(&ours(&format!("mformat {arguments} -i disk.img@@1M ::; mmd -i disk.img@@1M ::a")));
        image.sh(
            "cmp -n 1M disk.img start.img; cmp -i 5M disk.img start.img; mdir -i disk.img@@1M ::a",
        );
    }
    // The image grows as needed, and the length of an old volume sets no limit.
    for sectors in [4096, 8192] {
        image.sh(&ours(&format!("mformat -C -T {sectors} -i new.img@@1M ::")));
        let shown = image.sh("stat -c %s new.img; minfo -i new.img@@1M ::");
        assert!(shown.starts_with(&format!("{}\n", (2048 + sectors) * 512)), "{shown}");
        assert_contains(&shown, &format!("small size: {sectors} sectors"));
    }
    assert_contains(&image.sh_fails(&ours("mformat -f 1440 -i missing.img")), "give -C");
}

#[test]
fn mformat_takes_boot_code() {
    let image = linked();
    image.sh("mkfs.fat -C other.img 1440; head -c 512 other.img >code.bin");
    image.sh(&ours("mformat -C -f 720 -B code.bin -i disk.img ::"));
    image.sh("cmp -i 62 -n 450 disk.img code.bin");
    image.assert_clean();
}

#[test]
fn mkfs_exfat_sets_what_its_flags_set_in_exfatprogs() {
    let image = linked();
    let usual = "Volume Length|Cluster size|Volume label";
    let aligned = "FAT Offset|Heap Offset|Cluster Count|Cluster size";
    for (arguments, fields) in [
        ("", usual),
        ("-L 'Fotos é' -c 32K -v", usual),
        ("-n OLD --cluster-size=1M --full-format", usual),
        ("-b 4M", aligned),
        ("--boundary-align=64K -c 16k", aligned),
        ("-b 2M --pack-bitmap", aligned),
    ] {
        let format = format!("truncate -s 20M disk.img; mkfs.exfat {arguments} disk.img >said");
        let show = format!("dump.exfat disk.img | grep -E '{fields}'");
        let theirs = image.sh(&format!("{format}; {show}"));
        assert_eq!(image.sh(&format!("{}; {show}", ours(&format))), theirs, "{arguments}");
        assert_fsck_exfat_clean(&image.path());
        image.sh("userfat cp b.bin disk.img::/; userfat check disk.img");
    }
    let has_old_data = |flags| {
        image.sh(&ours(&format!(
            "echo stale | dd of=disk.img bs=1M seek=9 conv=notrunc; mkfs.exfat {flags} disk.img"
        )));
        image.try_sh("grep -q stale disk.img").status == 0
    };
    assert_eq!(["", "-f"].map(has_old_data), [true, false]);
}

#[test]
fn mkfs_exfat_fails_as_exfatprogs_does() {
    let image = linked();
    image.sh("truncate -s 100K small.img");
    for arguments in ["", "missing.img", "small.img", "-Z small.img"] {
        let script = format!("mkfs.exfat {arguments}");
        assert_eq!(image.try_sh(&ours(&script)).status, image.try_sh(&script).status, "{script}");
    }
    image.sh("test ! -e missing.img");
    assert_contains(&image.sh_fails(&ours("mkfs.exfat -b 3000 small.img")), "a power of two");
}

#[test]
fn the_older_names_of_dosfstools_work() {
    let image = linked();
    image.sh(&ours("mkfs.msdos -F 12 -C disk.img 4096; dosfslabel disk.img NAMED"));
    assert_eq!(image.sh("dosfslabel disk.img"), "NAMED\n");
    image.assert_clean();
}
