//! A volume opens by what is left of its superblocks and its descriptors.

use crate::build::*;
use crate::support::*;

fn sample(flags: &str, size: &str) -> Image {
    let image = Image::blank();
    image.sh(&format!(
        "mkdir -p tree/d; seq 9999 >tree/d/file; touch tree/{{1..70}}
         mke2fs -qF -N 128 -d tree {flags} disk.img {size}; mkdir tree/lost+found"
    ));
    image
}

/// Copies all, compares it, and returns the warnings.
#[track_caller]
fn warnings(image: &Image) -> String {
    image.sh("rm -rf out; userfat cp -r disk.img::/ out 2>&1; diff -r tree out")
}

#[test]
fn the_backups_stand_in_for_a_blank_superblock_and_blank_descriptors() {
    for (flags, size, block_size) in [
        ("-t ext2 -b 1024", "32M", 1024),
        ("-t ext3 -b 2048", "80M", 2048),
        ("-t ext4 -b 4096", "300M", 4096),
        ("-t ext4 -b 1024 -O meta_bg,^resize_inode", "32M", 1024),
        ("-t ext4 -b 1024 -O sparse_super2,^metadata_csum,uninit_bg", "32M", 1024),
    ] {
        let image = sample(flags, size);
        image.poke(0, &vec![0; 2048.max(block_size) + block_size]);
        let said = warnings(&image);
        assert_contains(&said, "the superblock is ruined, so its backup in group 1 is used");
        assert_contains(&said, "the descriptor of group 0");
        assert_eq!(said.lines().count(), 2, "{said}");
        assert_contains(&image.sh("userfat info disk.img"), "its backup in group 1");
        image.sh("userfat map disk.img; userfat inspect disk.img::/d/file");
    }
}

#[test]
fn a_damaged_superblock_leads_to_backups_in_unusual_places_and_past_a_ruined_one() {
    let image = sample("-t ext4 -b 1024 -g 2048", "16M");
    flip(&image, 1024 + 0x78);
    flip(&image, 2049 * 1024 + 0x78);
    assert_contains(&warnings(&image), "its backup in group 3 is used");
}

#[test]
fn a_volume_without_backups_opens_after_wipefs() {
    for kind in ["ext2", "ext4"] {
        let image = sample(&format!("-t {kind} -b 4096"), "16M");
        image.sh("wipefs -qa disk.img");
        assert_contains(&warnings(&image), "has lost its magic number");
        assert_contains(&image.sh_fails("userfat format disk.img"), "--force");
        image.poke(0, &[0; 4096]);
        assert_contains(
            &image.sh_fails("userfat ls disk.img"),
            "holds ext with a ruined superblock",
        );
    }
}

#[test]
fn backups_do_not_outrank_a_later_volume_nor_stand_for_a_partition() {
    let image = sample("-t ext4 -b 1024", "64M");
    image.sh("mkfs.fat disk.img");
    assert_eq!(image.sh("userfat ls disk.img 2>&1"), "");
    // The partition's own superblock lies where a whole disk would have its first backup.
    let image = Image::blank();
    image.sh("truncate -s 40M disk.img; mke2fs -qF -b 1024 -E offset=8388608 disk.img 32M");
    assert!(!image.sh_fails("userfat ls disk.img").contains("backup"));
}
