//! Images that hold something already.

use std::io;
use std::sync::{Arc, Mutex};

use userfat::{BlockDevice, ErrorKind, FormatOptions, VolumeOptions};

use crate::support::*;
use crate::{formatted, probe};

#[test]
fn a_filesystem_or_table_is_overwritten_only_with_force_and_leaves_no_signature() {
    for (maker, content) in [
        ("mkfs.fat -F 32", "FAT32"),
        ("mkfs.ext4 -q", "ext"),
        ("mkswap -q", "swap"),
        ("echo ,,83 | sfdisk -q", "MBR"),
        ("echo 'label: gpt' | sfdisk -q", "GPT"),
    ] {
        let image = Image::blank();
        image.sh(&format!("truncate -s 40M disk.img; {maker} disk.img; cp disk.img before"));
        for arguments in ["", "--size 8M", "--full", "--table gpt"] {
            let refusal = image.sh_fails(&format!("userfat format disk.img {arguments}"));
            assert_contains(&refusal, content);
            assert_contains(&refusal, "--force");
        }
        image.sh("cmp disk.img before; userfat format disk.img --force");
        assert_eq!(image.sh("wipefs -i -O TYPE disk.img | sort -u"), "vfat\n");
        image.assert_clean();
    }
}

#[test]
fn a_volume_behind_a_zeroed_first_sector_is_overwritten_only_with_force() {
    for (flags, advice) in [
        ("--offset 2048", "--offset 1048576"),
        ("--offset 63", "--offset 32256"),
        ("-F 12", "the allocation table of a volume"),
        ("-F 16", "the allocation table of a volume"),
        ("-F 16 -f 1", "the allocation table of a volume"),
    ] {
        let image = Image::blank();
        image.sh(&format!(
            "truncate -s 20M disk.img; mkfs.fat {flags} disk.img
             dd if=/dev/zero of=disk.img count=1 conv=notrunc; cp disk.img before"
        ));
        assert_contains(&image.sh_fails("userfat format disk.img"), advice);
        image.sh("cmp disk.img before; userfat format disk.img --force");
    }
}

#[test]
fn unknown_data_is_overwritten_only_with_force() {
    let pattern = [0xF8, 0xFF, 0xFF, 0xFF].repeat(1 << 19);
    for junk in [random_bytes(1, 2 << 20), vec![0xFF; 2 << 20], vec![JUNK; 2 << 20], pattern] {
        let image = Image::blank();
        std::fs::write(image.path(), &junk).unwrap();
        for arguments in ["", "--size 1M", "--size 2M", "--quick", "--table mbr"] {
            let refusal = image.sh_fails(&format!("userfat format disk.img {arguments}"));
            assert_contains(&refusal, "--force");
        }
        assert!(image.bytes() == junk);
        image.sh("userfat format disk.img --force");
        image.assert_clean();
    }
}

#[test]
fn data_behind_zeros_needs_force_and_no_message_advises_a_format() {
    for (table, name) in [("", "disk.img"), ("echo 2048,,7 | sfdisk -q disk.img", "disk.img@1")] {
        // One byte in what is read whole, and stretches that only a sample meets.
        for (at, length) in [((9 << 20) + 77, 1), (128 << 20, 2 << 20), (700 << 20, 5 << 20)] {
            let image = Image::blank();
            image.sh(&format!(
                "truncate -s 1G disk.img; {table}
                 head -c {length} <(yes) | dd of=disk.img bs=1M seek={at} oflag=seek_bytes conv=notrunc"
            ));
            let refusal = image.sh_fails(&format!("userfat format {name}"));
            assert_contains(&refusal, "holds unknown data at byte");
            assert_contains(&image.sh_fails(&format!("userfat ls {name}")), "holds data at byte");
            for command in ["ls", "check", "undelete"] {
                let script = format!("userfat {command} disk.img || userfat {command} {name}");
                let advice = image.sh_fails(&script);
                assert!(!advice.contains("format"), "{advice}");
            }
            image.sh(&format!("userfat format {name} --force; userfat ls {name}"));
        }
    }
}

#[test]
fn data_behind_the_size_of_a_volume_at_an_offset_needs_no_force() {
    let image = Image::blank();
    image.sh("truncate -s 3M disk.img; echo kept >>disk.img
              userfat format disk.img --offset 1M --size 2M");
    assert_eq!(image.sh("tail -c 5 disk.img"), "kept\n");
}

#[test]
fn a_mounted_image_is_refused_even_with_force() {
    let image = formatted("--size 8M");
    let mount = image.mount("");
    mount.sh("echo kept >file");
    for arguments in ["", "--size 4M", "--quick", "--table mbr"] {
        let refusal = image.sh_fails(&format!("userfat format disk.img --force {arguments}"));
        assert_contains(&refusal, "mounted at");
    }
    mount.unmount();
    assert_eq!(image.sh("userfat cat disk.img::/file"), "kept\n");
}

#[test]
fn quick_keeps_boot_code_label_and_bad_clusters_and_nothing_else() {
    for width in WIDTHS {
        let image = Image::new(width);
        image.sh(
            "fatlabel disk.img KEPT; mkdir tree; for n in {1..40}; do seq $n >tree/file$n; done
                  mcopy -s -i disk.img tree tree/* ::",
        );
        let (raw, bad) = (image.raw(), [1001, 1002, image.raw().cluster_count + 1]);
        bad.iter().for_each(|&cluster| raw.set_fat(cluster, raw.end_mark() - 8));
        let boot = raw.read(0, 512);
        raw.write(raw.state_offset(), &[1]);
        assert_contains(&image.sh_fails("userfat format disk.img --quick"), "--force");
        let refusal = image.sh_fails("userfat format disk.img --quick --force --cluster-size 8K");
        assert_contains(&refusal, "512 bytes a cluster, not 8192");

        image.sh("userfat format disk.img --quick --force");
        assert_eq!((raw.read(0, 512), probe(&image, "LABEL")), (boot, "KEPT".to_owned()));
        assert_eq!(image.sh("userfat ls disk.img"), "");
        let used: Vec<_> = (3..raw.cluster_count + 2).filter(|&it| raw.fat(it) != 0).collect();
        assert_eq!(used, bad);
        image.assert_clean();

        image.sh("userfat format disk.img --quick --force --label NEW --from tree
                  mkdir out; mcopy -s -i disk.img '::*' out; diff -r tree out");
        assert_eq!(probe(&image, "LABEL"), "NEW");
        image.assert_clean();
    }
}

#[test]
fn only_full_zeroes_the_data_area() {
    let image = Image::with("-F 12 -s 16", 20 << 10);
    let junk_left = || image.bytes()[512..].contains(&JUNK);
    image.sh("userfat format disk.img --force");
    assert!(junk_left());
    image.assert_clean();
    image.sh("userfat format disk.img --force --full");
    assert!(!junk_left());
    assert_eq!(probe(&image, "VERSION"), "FAT16");
}

#[test]
fn a_replaced_image_keeps_its_mode_and_its_links() {
    let image = Image::blank();
    image.sh("ln -s disk.img link; userfat format link --size 1M; chmod 640 disk.img
              userfat format link --size 2M --force");
    assert_eq!(image.sh("stat -c '%a %s' disk.img; readlink link"), "640 2097152\ndisk.img\n");
    image.sh("ln disk.img twin; userfat format twin --size 3M --force --label BOTH");
    assert_eq!((probe(&image, "LABEL"), image.bytes().len()), ("BOTH".to_owned(), 3 << 20));
    assert_eq!(image.sh("ls -A"), "disk.img\nlink\ntwin\n");
    image.assert_clean();
}

#[test]
fn a_failure_midway_leaves_no_new_image_and_an_old_one_untouched() {
    let image = formatted("--size 1M");
    // This file has size 0 and yet some content, as if it had grown since it was looked at.
    image.sh("mkdir tree; ln -s /proc/version tree/grows");
    let before = image.bytes();
    for name in ["new.img", "disk.img"] {
        let command = format!("userfat format {name} --size 4M --force --from tree -L");
        assert_contains(&image.sh_fails(&command), "tree/grows: has changed meanwhile");
    }
    assert!(image.bytes() == before);
    assert_eq!(image.sh("ls -A"), "disk.img\ntree\n");
}

/// Memory whose write number `.1` fails.
struct Flaky(Mutex<(Vec<u8>, i32)>);

impl BlockDevice for Flaky {
    fn size(&self) -> u64 {
        self.0.lock().unwrap().0.len() as u64
    }

    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        buffer.copy_from_slice(&self.0.lock().unwrap().0[offset as usize..][..buffer.len()]);
        Ok(())
    }

    fn write_all_at(&self, data: &[u8], offset: u64) -> io::Result<()> {
        let (bytes, countdown) = &mut *self.0.lock().unwrap();
        *countdown -= 1;
        if *countdown == -1 {
            return Err(io::Error::other("worn out"));
        }
        bytes[offset as usize..][..data.len()].copy_from_slice(data);
        Ok(())
    }

    fn flush(&self) -> io::Result<()> {
        Ok(())
    }
}

#[test]
fn a_device_that_fails_at_any_write_is_left_with_no_volume() {
    let tree = Image::blank();
    tree.sh("mkdir sub; seq 2000 >sub/file");
    for failing_write in 0.. {
        let device = Arc::new(Flaky(Mutex::new((vec![0; 300 << 10], failing_write))));
        let outcome = FormatOptions::new().source(tree.folder()).format_device(device.clone());
        let opened = VolumeOptions::new().open_device(device);
        let Err(error) = outcome else {
            assert_eq!(opened.unwrap().metadata("sub/file").unwrap().len(), 8893);
            return assert!(failing_write > 8);
        };
        assert_contains(&error.to_string(), "worn out");
        assert_eq!(opened.unwrap_err().kind(), ErrorKind::Unrecognized);
    }
}
